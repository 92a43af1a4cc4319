"""The numbers behind a paper's illustrations, so that drawing them needs no fitting."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jax import Array

from entropy_jax.core.conjugate import conjugate
from entropy_jax.core.status import Status
from entropy_jax.core.support import Support
from entropy_jax.papers.fixed_fits import Regression
from entropy_jax.papers.published import Paper
from entropy_jax.papers.settings import IllustrationSpec
from entropy_jax.programs import compiler
from entropy_jax.specs.errors import SettingError, within
from entropy_jax.specs.estimator import ESTIMATORS, require_variables
from entropy_jax.study.plan.config import Study
from entropy_jax.study.plan.units import Task
from entropy_jax.study.run import kernels

Figure = dict[str, Any]
_NODES = np.linspace(-1, 1, 81) * (1 - 1e-9)  # φ is defined strictly inside a support.
_LEVELS = (0.5, 1, 2, 4, 8)  # The contours, in multiples of the minimum.


def illustrate(paper: Paper, studies: Mapping[str, Study]) -> list[Figure]:
    """Return each illustration as plain numbers: lines, points and, for contours, a grid.

    A line or a set of points has a ``label``, ``x`` and ``y``. ``grid["z"][j][i]`` is the height
    at ``x[i]`` and ``y[j]``.
    """
    figures = []
    for index, spec in enumerate(paper.spec.illustrations):
        with paper.document.located(), within("illustrations", index):
            if spec.study is not None:
                drawn = _scatter(spec, studies[spec.study])
            else:
                entry = next(entry for entry in paper.spec.fits if entry.name == spec.fit)
                with within("fit"):
                    objective = _Objective(Regression.of(entry, paper.document.folder))
                drawn = objective.curves() if spec.kind == "curves" else objective.contours()
        words = spec.model_dump(include={"name", "caption", "kind", "xlabel", "ylabel"})
        figures.append(words | drawn)
    return figures


def _series(label: str, x: Any, y: Any) -> Figure:
    return {"label": label, "x": np.ravel(x).tolist(), "y": np.ravel(y).tolist()}


def _conjugate_kernel(_: None, support: Support, values: Array) -> Array:
    return conjugate(support, support.standardise(values)).value


def _entropy(support: Support, values: np.ndarray) -> np.ndarray:
    return np.asarray(compiler.run(_conjugate_kernel, None, support, values, small=True))


class _Objective:
    """The cross entropy of y = b·x + e, for one coefficient and one observation."""

    def __init__(self, regression: Regression) -> None:
        model, size = regression.model, (len(regression.model.parameters), regression.counts.sum())
        if not regression.estimator.data_constraint or size != (1, 1):
            kinds = " or ".join(k for k, one in ESTIMATORS.classes.items() if one.data_constraint)
            raise SettingError((), f"name a {kinds} fit with one coefficient and one observation.")
        estimate = regression.fit()
        if estimate.status != Status.CONVERGED:
            raise SettingError((), f"it has no solution. {Status(int(estimate.status)).advice}")
        entropy = estimate.details.entropy
        self.coefficient, self.error = entropy.supports, entropy.error_support
        if self.coefficient.continuous or self.error.continuous:
            raise SettingError((), "only discrete supports can be drawn. Give the fit points.")
        _, response, terms = model.equations[0]
        self.y, self.x = regression.data[0, model.columns([response, *terms])]
        self.weight, self.estimate = regression.arguments()["weight"], estimate.params[0]
        self.minimum = float(estimate.objective)

    def feasible(self) -> tuple[np.ndarray, np.ndarray]:
        """Return coefficients, and the errors that they leave, that are both in their supports."""
        ends = np.sort((self.y - _span(self.error)[[0, -1]]) / self.x)
        lower, upper = np.clip(ends, *_span(self.coefficient)[[0, -1]])
        coefficients = np.linspace(lower, upper, len(_NODES))
        return coefficients, self.y - self.x * coefficients

    def curves(self) -> Figure:
        """Return both cross entropies and their weighted sum, against the coefficient."""
        coefficients, errors = self.feasible()
        own, other = _entropy(self.coefficient, coefficients), _entropy(self.error, errors)
        whole = _span(self.coefficient)
        return {
            "lines": [
                _series("coefficient", whole, _entropy(self.coefficient, whole)),
                _series("error", coefficients, other),
                _series("weighted sum", coefficients, self._weighted(own, other)),
            ],
            "points": [_series("estimate", self.estimate, self.minimum)],
        }

    def contours(self) -> Figure:
        """Return the weighted sum over both supports, and the line that the observation allows."""
        x, y = _span(self.coefficient), _span(self.error)
        z = self._weighted(_entropy(self.coefficient, x), _entropy(self.error, y)[:, None])
        levels = [multiple * self.minimum for multiple in _LEVELS]
        means = (one.prior_moments()[0] for one in (self.coefficient, self.error))
        return {
            "lines": [_series("observation", *self.feasible())],
            "points": [
                _series("prior means", *means),
                _series("estimate", self.estimate, self.y - self.x * self.estimate),
            ],
            "grid": {"x": x.tolist(), "y": y.tolist(), "z": z.tolist(), "levels": levels},
        }

    def _weighted(self, coefficient: np.ndarray, error: np.ndarray) -> np.ndarray:
        return np.asarray(self.weight * coefficient + (1 - self.weight) * error)


def _span(support: Support) -> np.ndarray:
    return np.asarray(support.centre + support.half_width * _NODES)


def _scatter(spec: IllustrationSpec, study: Study) -> Figure:
    source = Study(study, {"design.n": spec.rows, "sweep": {}}).units[0].source
    model, names = source.population.model, spec.variables or []
    with within("variables"):
        require_variables(names, model.variables)
    with compiler.numerics():
        data = np.asarray(kernels.simulate(Task(source, 0, 1, (), 1)).data)
    x, y = data[0, : spec.rows, model.columns(names)]
    ends = np.array([x.min(), x.max()])
    return {
        "lines": [_series("least-squares line", ends, np.polyval(np.polyfit(x, y, 1), ends))],
        "points": [_series("sample", x, y)],
    }
