"""Estimators as functions of a sample's cross products, with every entropy taken as quadratic.

A control variate is such a function's first-order term. It need only resemble the estimator: what
it leaves out, such as restrictions or a support's curvature, lowers the gain and biases nothing.

This is NumPy code that runs once for a design. A variable is a vector of loadings on uncorrelated
shocks of unit size, so the mean of the product of two variables is their dot product.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from entropy_jax.estimators.layout import TermGrid
from entropy_jax.estimators.scaling import from_settings
from entropy_jax.specs.model import INTERCEPT, Equation, Model, unique

_STEPS = 30
_SWELLING = 0.01
_FLOOR = 1e-13  # This share of its diagonal keeps a singular Hessian solvable.


class Limit(NamedTuple):
    """An estimator's settings, and the loadings of a design's variables.

    The first ``exogenous`` shocks make the regressors, and the rest the errors. Supports are
    sized as if the standard deviation of the ``swollen`` variable were a little larger.
    """

    model: Model
    arguments: Mapping[str, Any]
    variables: Mapping[str, np.ndarray]
    exogenous: int
    swollen: str | None = None

    def of(self, names: Sequence[str]) -> np.ndarray:
        """Return the loadings of these variables."""
        return np.array([self.variables[name] for name in names])

    def centred(self, loadings: np.ndarray) -> np.ndarray:
        """Return variables less their means."""
        constant = self.of([INTERCEPT])[0]
        return loadings - np.outer(loadings @ constant, constant)

    def responses(self, equations: Sequence[Equation]) -> np.ndarray:
        """Return the loadings of each equation's left-hand side."""
        return self.of([one.response for one in equations])

    def terms(self, equations: Sequence[Equation]) -> np.ndarray:
        """Return the loadings of each coefficient's variable."""
        return self.of([term for one in equations for term in one.terms])


class Conditions(NamedTuple):
    """First-order conditions at a point: for each parameter, Σ terms·errors over the rows = pull.

    Their derivative is Σ links·terms·termsᵀ + stiffness. The prior gives the last two.
    """

    terms: np.ndarray  # (parameters, shocks)
    errors: np.ndarray  # (parameters, shocks)
    links: np.ndarray  # (parameters, parameters)
    pull: np.ndarray
    stiffness: np.ndarray

    def gap(self, n: int) -> np.ndarray:
        """Return how far they are from holding, with the population's cross products in n rows."""
        return np.asarray(n * (self.terms * self.errors).sum(axis=1) - self.pull)

    def hessian(self, n: int) -> np.ndarray:
        """Return their derivative there."""
        return _definite(n * self.links * (self.terms @ self.terms.T) + self.stiffness)


Estimating = Callable[[np.ndarray], Conditions]


class Prior(NamedTuple):
    """The means of some supports, and their weights in the objective over their variances."""

    mean: np.ndarray
    precision: np.ndarray


class Linearised(NamedTuple):
    """An estimator near the ``point`` that the population's cross products give it.

    A sample's cross products differ from those by Δ. The conditions then miss by ``mixing`` times
    the diagonal of terms·Δ·errorsᵀ. These have further rows for the responses, whose variances size
    the supports.
    """

    point: np.ndarray
    hessian: np.ndarray
    links: np.ndarray
    terms: np.ndarray
    errors: np.ndarray
    mixing: np.ndarray


def linearise(
    estimator: Callable[[Limit], Estimating], limit: Limit, start: np.ndarray, n: int
) -> Linearised:
    """Return an estimator's first-order behaviour in samples of n rows."""
    point, found = _solved(estimator(limit), start, n)
    names = unique(one.response for one in limit.model.equations + limit.model.reduced_equations)
    responses = limit.centred(limit.of(names))
    moved = [estimator(limit._replace(swollen=name))(point).gap(n) - found.gap(n) for name in names]
    rise = 2 * _SWELLING * n * covariance(responses).diagonal()
    return Linearised(
        point,
        found.hessian(n),
        found.links,
        np.vstack([found.terms, responses]),
        np.vstack([found.errors, responses]),
        np.hstack([np.eye(len(point)), np.transpose(moved) / rise]),
    )


def _solved(conditions: Estimating, start: np.ndarray, n: int) -> tuple[np.ndarray, Conditions]:
    """Return the estimate from the population's cross products, and the conditions there.

    If Gauss-Newton steps do not settle, ``start`` serves instead.
    """
    point = start
    for _ in range(_STEPS):
        try:
            found = conditions(point)
            step = np.linalg.solve(found.hessian(n), gap := found.gap(n))
        except np.linalg.LinAlgError:
            break
        if abs(step @ gap) <= 1e-12:  # The objective has no units.
            return point, found
        point = point + step
    return start, conditions(start)


def prior(limit: Limit, setting: str, equations: Sequence[Equation]) -> Prior:
    """Return the prior of the ``supports`` or the ``error_support`` of these equations."""
    rule, weight = from_settings(limit.arguments[setting]), limit.arguments["weight"]
    swelling = [[1 + _SWELLING * (one.response == limit.swollen)] for one in equations]
    responses = limit.responses(equations) * swelling

    def sd(loadings: np.ndarray) -> np.ndarray:
        return np.linalg.norm(limit.centred(loadings), axis=1)

    if setting == "supports":
        responses = responses[TermGrid(tuple(equations)).owner]
    scales = [(rule.response, sd(responses))]
    scales.append((rule.residual, np.linalg.norm(responses[:, limit.exogenous :], axis=1)))
    if rule.coefficient is not None:
        terms = limit.terms(equations)
        sizes = [np.linalg.norm(one, axis=1) for one in (responses, terms)]
        varies = sd(terms) > 1e-9 * sizes[1]
        above, below = np.where(varies, [sd(responses), sd(terms)], sizes)
        scales.append((rule.coefficient, above / np.where(below > 0, below, 1)))
    width = rule.support.half_width + sum(x * scale for x, scale in scales if x is not None)
    mean, variance = map(np.asarray, replace(rule.support, half_width=width).prior_moments())
    return Prior(mean, max(weight if setting == "supports" else 1 - weight, 1e-9) / variance)


def less_prior_means(limit: Limit, equations: Sequence[Equation], errors: Prior) -> np.ndarray:
    """Return the left-hand sides, less the means of their errors' priors."""
    return limit.responses(equations) - errors.mean[:, None] * limit.of([INTERCEPT])


def membership(equations: Sequence[Equation]) -> np.ndarray:
    """Return ones where a coefficient belongs to an equation, ``(equations, parameters)``."""
    return np.eye(len(equations))[:, TermGrid(tuple(equations)).owner]


def regression(
    limit: Limit,
    responses: np.ndarray,
    weights: Callable[[np.ndarray], np.ndarray],
    coefficients: Prior | None = None,
    instrumented: bool = False,
) -> Estimating:
    """Return the conditions of penalised least squares, whose ``weights`` follow the residuals."""
    model = limit.model
    member, terms = membership(model.equations), limit.terms(model.equations)
    mean, precision = coefficients or np.zeros((2, len(terms)))
    used = terms
    if instrumented:
        instruments = limit.of(model.exogenous)
        used = terms @ np.linalg.pinv(instruments) @ instruments

    def conditions(params: np.ndarray) -> Conditions:
        residuals = responses - member * params @ terms
        scores = member.T @ weights(residuals)
        pull = precision * (params - mean)
        return Conditions(used, scores @ residuals, scores @ member, pull, np.diag(precision))

    return conditions


def covariance(residuals: np.ndarray) -> np.ndarray:
    """Return the residuals' mean products, which are invertible even if an equation is exact."""
    return _definite(residuals @ residuals.T)


def _definite(matrix: np.ndarray) -> np.ndarray:
    return np.asarray(matrix + np.diag(_FLOOR * matrix.diagonal() + (matrix.diagonal() == 0)))


def _separately(residuals: np.ndarray) -> np.ndarray:
    return np.diag(1 / covariance(residuals).diagonal())


def _jointly(residuals: np.ndarray) -> np.ndarray:
    return np.linalg.inv(covariance(residuals))


def ols(limit: Limit) -> Estimating:
    """Return the conditions of ordinary least squares."""
    return regression(limit, limit.responses(limit.model.equations), _separately)


def sur(limit: Limit) -> Estimating:
    """Return the conditions of seemingly unrelated regressions."""
    return regression(limit, limit.responses(limit.model.equations), _jointly)


def two_sls(limit: Limit) -> Estimating:
    """Return the conditions of two-stage least squares."""
    return regression(limit, limit.responses(limit.model.equations), _separately, instrumented=True)


def three_sls(limit: Limit) -> Estimating:
    """Return the conditions of three-stage least squares."""
    return regression(limit, limit.responses(limit.model.equations), _jointly, instrumented=True)
