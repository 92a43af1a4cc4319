"""What a demand system adds to a fit's summary, warnings and failure messages."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from entropy_jax.families.demand.fourier_form import Coordinates
from entropy_jax.families.demand.model import FourierModel
from entropy_jax.families.demand.settings import Fourier
from entropy_jax.fitting.intervals import number_table
from entropy_jax.fitting.setup import Setup
from entropy_jax.report.formats import interval_ends
from entropy_jax.report.tables.table import Table
from entropy_jax.specs.errors import listing
from entropy_jax.specs.estimator import EstimatorSpec

CONDITIONS = ("monotone", "concave")


def form(model: FourierModel, spec: EstimatorSpec) -> Iterator[tuple[str, str]]:
    """Yield a summary's facts about the cost function and the method."""
    waves = f"order {model.order}: a translog and {2 * len(model.waves):,} Fourier terms"
    yield "Form", waves if model.waves else "translog"
    if isinstance(spec, Fourier):
        method = "iterated SUR" if spec.iterate else "two-step SUR"
        method = method if spec.error_covariance is None else "GLS with a known covariance"
        yield "Method", f"{method}, without the share of {model.inputs[model.dropped]}"


def tables(implied: pd.DataFrame, at_mean: pd.DataFrame, level: float) -> list[Table]:
    """Return a summary's tables of the implied coefficients and of the elasticities."""
    header = ["Estimate", "Std. error", *interval_ends(level)]
    return [
        number_table(["Implied", *header[:2]], implied),
        number_table(["At the mean", *header], at_mean),
    ]


def notes(model: FourierModel) -> Iterator[str]:
    """Yield the notes on how to read those tables."""
    yield "price.i.j is the elasticity of the demand for i in the price of j."
    if model.centred:
        yield "The coefficients are those of logs that are measured from their means."


def cautions(model: FourierModel, setup: Setup, checks: pd.DataFrame) -> Iterator[str]:
    """Yield the warnings that only a demand system has. ``checks`` are those of regularity."""
    size, count = len(model.parameters), setup.weights.sum() * (len(model.responses) - 1)
    if isinstance(setup.spec, Fourier) and setup.spec.error_covariance is None and 3 * size > count:
        yield (
            f"{size:,} parameters take up much of the {count:,.10g} observations, so the residuals "
            "and the standard errors are too small."
        ) + " Lower the order, or use fourier-gme." * bool(model.waves)
    shares = setup.values[:, model.cost : len(model.responses)]
    negative = np.flatnonzero((shares < 0).any(axis=1) & (setup.weights > 0))
    if negative.size:
        yield f"A share is negative in {setup.rows(negative)}. Check the data."
    used = np.flatnonzero(setup.weights > 0)
    for name in CONDITIONS:
        failing = used[~checks[name].to_numpy()]
        if failing.size:
            yield (
                f"The fitted cost function is not {name} in {setup.rows(failing)}. No technology "
                "has its elasticities there."
            )


def singularity(model: FourierModel, names: Sequence[str], found: Coordinates) -> str:
    """Say why least squares has no solution."""
    lost = np.flatnonzero(np.diagonal(found.transform) == 0)
    fewer = "Lower the order, or use fourier-gme." if model.waves else "Use fourier-gme."
    if not lost.size:
        problem = "the residuals of the equations are collinear, so their covariance is singular"
        return f"No solution: {problem}. There are too few rows, or a share has no error. {fewer}"
    problem = f"the data cannot identify {listing([names[k] for k in lost.tolist()])}."
    if lost[0] < len(model.translog):
        cause = "Some prices move in proportion, or output does not vary."
        return f"No solution: {problem} {cause} Merge those inputs, or leave output out."
    return f"No solution: {problem} The terms are collinear over these prices. {fewer}"
