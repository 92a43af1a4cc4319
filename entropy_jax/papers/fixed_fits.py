"""A paper's fits to fixed data, as labelled results."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from entropy_jax.core.status import Status
from entropy_jax.estimators.pure import cross_entropy, update_shares
from entropy_jax.papers.published import Fields, Judged, Paper
from entropy_jax.papers.settings import DistributionSpec, FitEntry, MatrixSpec
from entropy_jax.papers.verdict import Ours
from entropy_jax.programs import compiler
from entropy_jax.programs.binding import bind, fit_once
from entropy_jax.specs.design import Population
from entropy_jax.specs.errors import InputError, SettingError, suggest, within
from entropy_jax.specs.estimator import EstimatorSpec
from entropy_jax.specs.model import INTERCEPT, Model, unique
from entropy_jax.specs.model_keys import MODEL_KEYS
from entropy_jax.study.plan.axes import value_text

_ROW_BLOCK = 8  # Rows are padded to a multiple of this, so that small examples share a program.
Values = dict[tuple[str, str], float]
"""Numbers by parameter and statistic."""


class Regression(NamedTuple):
    """An estimator with its model, its data ``(n, variables)`` and each row's count."""

    estimator: EstimatorSpec
    model: Model
    data: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, entry: FitEntry, folder: Path) -> "Regression":
        """Read the data of an entry. ``folder`` is the paper file's."""
        estimator, source = entry.estimator, entry.data
        if estimator is None or estimator.equations is None or source is None:
            raise SettingError((), "this needs a fit of an estimator to data.")
        for key in estimator.canonical().keys() & {*MODEL_KEYS} - {*estimator.plugin_settings}:
            raise SettingError(("estimator", key), "a paper's fit does not take this. Remove it.")
        responses = [one.lhs or name for name, one in estimator.equations.items()]
        terms = [term for one in estimator.equations.values() for term in one.terms]
        used = unique([*responses, *terms, *(estimator.exogenous or ())])
        names = [name for name in used if name != INTERCEPT]
        with within("data"):
            data = _columns(names, source, folder)
        counts = np.array(entry.counts or [1] * len(data), float)
        if len(counts) != len(data):
            raise SettingError("counts", f"give one count for each of the {len(data)} rows.")
        exogenous = unique(term for term in terms if term not in responses)
        with within("estimator"):
            model = estimator.model(Model((*names, INTERCEPT), (), exogenous, (), qualified=False))
        return cls(estimator, model, np.column_stack([data, np.ones(len(data))]), counts)

    def arguments(self) -> dict[str, Any]:
        """Return the keywords of the estimator's function."""
        with within("estimator"):
            population = Population(self.model, int(self.counts.sum()))
            return self.estimator.arguments(self.model, population)

    def fit(self) -> Any:
        """Return the estimate, as NumPy arrays."""
        bound = bind(self.estimator.load(), self.arguments(), self.model)
        extra = -len(self.data) % _ROW_BLOCK
        padded = np.pad(self.data, ((0, extra), (0, 0))), np.pad(self.counts, (0, extra))
        return compiler.run(fit_once, *bound, *padded, small=True)

    def residuals(self, params: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        """Yield each equation's name, and its left side less its right side."""
        start = 0
        for name, response, terms in self.model.equations:
            columns = self.data[:, self.model.columns([response, *terms])]
            yield name, columns[:, 0] - columns[:, 1:] @ params[start : start + len(terms)]
            start += len(terms)


def _columns(names: list[str], given: str | dict[str, list[float]], folder: Path) -> np.ndarray:
    if isinstance(given, str):
        from entropy_jax.data.tables import read_regressors  # pandas is slow to import.

        try:
            given = read_regressors(folder / given, names)
        except InputError as error:
            raise SettingError((), str(error)) from None
    for name in names:
        if name not in given:
            raise SettingError((), f"there is no column '{name}'. {suggest(name, given)}")
    if len({len(given[name]) for name in names}) > 1:
        raise SettingError((), "the columns differ in length. Give each one value for every row.")
    return np.array([given[name] for name in names]).T


def _pure_kernel(function: Callable[..., Any], *arrays: Array) -> Any:
    return function(*arrays)


def _regression(regression: Regression) -> tuple[Values, int]:
    estimate = regression.fit()
    names = [parameter.name for parameter in regression.estimator.parameters(regression.model)]
    values: Values = {}
    for name, value, variance in zip(names, estimate.params, np.diag(estimate.cov), strict=True):
        values |= {(name, "estimate"): value, (name, "se"): np.sqrt(variance)}
    for name, residuals in regression.residuals(estimate.params):
        values |= _numbered(f"residual.{name}", residuals)
    return values, estimate.status


def _pure(spec: DistributionSpec | MatrixSpec) -> tuple[Values, int]:
    if isinstance(spec, DistributionSpec):
        arrays = map(np.array, (spec.prior, spec.features, spec.targets))
        solved = compiler.run(_pure_kernel, cross_entropy, *arrays, small=True)
        values = _numbered("probability", solved.probabilities)
    else:
        arrays = map(np.array, (spec.prior, spec.row_totals, spec.column_totals))
        solved = compiler.run(_pure_kernel, update_shares, *arrays, small=True)
        values = _numbered("share", solved.probabilities)
        values |= _numbered("flow", solved.probabilities * spec.column_totals)
    return values | {("", "cross_entropy"): solved.cross_entropy}, solved.status


def _numbered(stem: str, array: np.ndarray) -> Values:
    """Name the entries of an array ``stem.1``, or ``stem.1.1``, and so on."""
    return {
        (".".join([stem, *(str(position + 1) for position in index)]), "estimate"): value
        for index, value in np.ndenumerate(array)
    }


def labelled_fit(entry: FitEntry, folder: Path) -> list[tuple[Fields, Ours]]:
    """Fit, and label each number as the paper would."""
    pure = entry.distribution or entry.matrix
    values, status = _pure(pure) if pure else _regression(Regression.of(entry, folder))
    known = unique(name for name, _ in values if name)
    published = {"": ""} | {name: name for name in known} | (entry.parameters or {})
    for label, name in published.items():
        if name not in ("", *known):
            problem = f"the fit has no '{name}'. {suggest(name, known)}"
            raise SettingError(("parameters", label), problem)
    labels = {name: value_text(value) for name, value in entry.labels.items()}
    failure = "" if status == Status.CONVERGED else Status(int(status)).label
    return [
        (labels | {"parameter": label, "statistic": statistic}, Ours(float(value), failure=failure))
        for label, wanted in published.items()
        for (name, statistic), value in values.items()
        if name == wanted
    ]


def compare_fits(paper: Paper) -> Iterator[Judged]:
    """Yield the verdicts of each of a paper's fits."""
    for index, entry in enumerate(paper.spec.fits):
        with paper.document.located(), within("fits", index):
            results = labelled_fit(entry, paper.document.folder)
        yield from paper.compare(entry, results)
