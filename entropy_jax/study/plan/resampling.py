"""Check an estimator's ``cross_validate`` and ``bootstrap`` against a design."""

from typing import Any, NamedTuple

from entropy_jax.specs.design import Population
from entropy_jax.specs.errors import SettingError, within
from entropy_jax.specs.estimator import EstimatorSpec
from entropy_jax.specs.frame import Frame
from entropy_jax.specs.model import Model
from entropy_jax.specs.nonlinear import NonlinearEstimator
from entropy_jax.specs.resampling import (
    CHOSEN,
    CrossValidateSpec,
    Dependence,
    Resampling,
    combinations,
    require_folds,
)
from entropy_jax.specs.resampling_rules import bootstrap_of, changed, choice_of, require_resampling
from entropy_jax.study.plan.frames import Framing

USUAL_LEVELS = (0.01, 0.05, 0.1)
"""Percentile intervals are stored at these levels, and at any other that the study has."""
_MOST_UNCOUNTED = 4000  # A split is kept for every count of rows that a sample may have.


class Folding(NamedTuple):
    """Each candidate's values and keywords, and how samples of these ``counts`` are split."""

    values: list[list[float]]
    arguments: list[dict[str, Any]]
    folds: int
    seed: int | None
    counts: range


class Resampled(NamedTuple):
    """How a unit resamples."""

    static: Resampling
    folding: Folding | None

    @property
    def fits(self) -> int:
        """How many fits one sample takes."""
        folding = self.folding
        return 1 + self.static.draws + (len(folding.values) * folding.folds if folding else 0)


def resampled(
    estimator: EstimatorSpec, model: Model, population: Population, framing: Framing | None
) -> Resampled | None:
    """Return the plan of an estimator that resamples, or raise a ``SettingError``."""
    choice, draws = choice_of(estimator), bootstrap_of(estimator)
    if choice is None and draws is None:
        return None
    require_resampling(estimator, model)
    frame, rows = (framing.frame, framing.rows) if framing else (None, population.n)
    if frame and frame.absorb not in (None, frame.clusters):
        problem = "this would break up the groups whose means absorb took out."
        setting = "cross_validate" if choice else "bootstrap"
        raise SettingError(setting, f"{problem} Cluster by them, which keeps them whole.")
    static = Resampling(
        chooses=any(name.startswith(CHOSEN) for name in estimator.derived_names(model)),
        predictor=estimator.predictor if isinstance(estimator, NonlinearEstimator) else None,
    )
    if draws is not None:
        cov_type = frame.sandwich.cov_type if frame else "unadjusted"
        weighted = bool(frame and frame.weights is not None)
        ties = Dependence(cov_type, estimator.autocorrelated, weighted, rows)
        with within("bootstrap"):
            method = ties.method(draws.method, draws.block_length)
        static = static._replace(
            method=method, draws=draws.draws, weighted=weighted, autocorrelated=ties.autocorrelated
        )
    folding = _folding(estimator, choice, model, population, framing) if choice else None
    return Resampled(static, folding)


def _folding(
    estimator: EstimatorSpec,
    choice: CrossValidateSpec,
    model: Model,
    population: Population,
    framing: Framing | None,
) -> Folding:
    grid = list(combinations(choice.axes(estimator)))
    with within("cross_validate"):
        arguments = [changed(estimator, **one).arguments(model, population) for one in grid]
        if (
            len({one.get("solver") for one in [*arguments, estimator.arguments(model, population)]})
            > 1
        ):
            problem = "with more coefficients than rows, 0 and 1 need another solver than the rest."
            raise SettingError("weight", f"{problem} Use values from 0.001 to 0.999.")
        counts = _counts(choice.folds, population, framing)
    serial = estimator.time_series or bool(framing and framing.frame.serial)
    values = [list(one.values()) for one in grid]
    return Folding(values, arguments, choice.folds, None if serial else choice.seed, counts)


def _counts(folds: int, population: Population, framing: Framing | None) -> range:
    """Return how many rows or clusters a sample that can be split may have."""
    most, clustered = population.n, bool(framing and framing.frame.clusters is not None)
    if framing is not None:
        most = (framing.clusters or most) if clustered else framing.rows
    require_folds(folds, most, clustered=clustered)
    if framing is None or _is_counted(framing.frame):
        return range(most, most + 1)
    if population.n > _MOST_UNCOUNTED:
        raise SettingError(
            (),
            "where missing values, weights or drawn clusters decide what there is to split, "
            f"a sample may have {_MOST_UNCOUNTED:,} rows. Lower n, or sweep the values instead.",
        )
    return range(folds, population.n + 1)


def _is_counted(frame: Frame) -> bool:
    return not frame.incomplete and frame.weights is None and frame.clusters in (None, frame.unit)
