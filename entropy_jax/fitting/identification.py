"""Say in words why a linear model's coefficients cannot be told apart."""

from collections.abc import Sequence

import numpy as np

from entropy_jax.specs.errors import quoted
from entropy_jax.specs.model import Equation, Model

# The sine of the angle at which cross products stop being invertible in float64.
_DEPENDENT = 1e-6


def explain_singularity(values: np.ndarray, weights: np.ndarray, model: Model) -> str | None:
    """Return the first reason why least squares has no unique answer, or None.

    ``values`` is ``(n, variables)``. The regressors are examined first, then the instruments, and
    last the equations' errors, so an estimator that needs only the first is never blamed for more.
    """
    rows = min(np.count_nonzero(weights), weights.sum())
    there_are = "there is 1 row" if rows == 1 else f"there are {rows:g} rows"

    def columns(names: Sequence[str]) -> np.ndarray:
        return np.asarray(values[:, model.columns(names)] * np.sqrt(weights)[:, None])

    def where(equation: Equation) -> str:
        return f" in equation '{equation.name}'" if len(model.equations) > 1 else ""

    for equation in model.equations:
        count = len(equation.terms)
        if weights.sum() <= count or rows < count:
            return f"{there_are} for {count} coefficients{where(equation)}"
        if found := _dependence(columns(equation.terms), equation.terms):
            return f"the regressors{where(equation)} are collinear: {found}"

    instruments = columns(model.exogenous)
    if rows < len(model.exogenous):
        return f"{there_are} for {len(model.exogenous)} instruments"
    if found := _dependence(instruments, model.exogenous):
        return f"the instruments are collinear: {found}"
    basis = np.linalg.qr(instruments).Q
    residuals = []
    for equation in model.equations:
        regressors, response = columns(equation.terms), columns([equation.response])[:, 0]
        if found := _underidentified(equation, model, basis.T @ regressors, regressors):
            return f"the model is under-identified{where(equation)}: {found}"
        coefficients = np.linalg.lstsq(basis.T @ regressors, basis.T @ response)[0]
        residuals.append(response - regressors @ coefficients)
        if np.linalg.norm(residuals[-1]) <= 1e-12 * np.linalg.norm(response):
            return f"equation '{equation.name}' is an identity, with no error"
    names = [equation.name for equation in model.equations]
    if found := _dependence(np.stack(residuals, axis=1), names):
        return f"the equations' errors are collinear: {found}"
    return None


def _underidentified(
    equation: Equation, model: Model, projected: np.ndarray, regressors: np.ndarray
) -> str | None:
    """Check the order condition, and then the rank condition."""
    endogenous = [term for term in equation.terms if term not in model.exogenous]
    excluded = [name for name in model.exogenous if name not in equation.terms]
    if len(excluded) < len(endogenous):
        have = f"only {quoted(excluded)}" if excluded else "none"
        return (
            f"each endogenous regressor ({quoted(endogenous)}) needs an exogenous variable "
            f"from outside the equation, and there is {have}"
        )
    scaled = projected / np.linalg.norm(regressors, axis=0)
    if endogenous and np.linalg.svd(scaled, compute_uv=False)[-1] < _DEPENDENT:
        return f"the instruments {quoted(excluded)} do not move {quoted(endogenous)} independently"
    return None


def _dependence(columns: np.ndarray, names: Sequence[str]) -> str | None:
    """Describe the first column that is a combination of earlier ones."""
    lengths = np.linalg.norm(columns, axis=0)
    if (lengths == 0).any():
        return f"'{names[int(np.argmin(lengths))]}' is zero in every row"
    triangle = np.asarray(np.linalg.qr(columns / lengths, mode="r"))
    dependent = np.flatnonzero(np.abs(np.diagonal(triangle)) < _DEPENDENT)
    if not dependent.size:
        return None
    first = int(dependent[0])
    shares = np.abs(np.linalg.solve(triangle[:first, :first], triangle[:first, first]))
    partners = [names[i] for i in np.flatnonzero(shares > _DEPENDENT * shares.max()).tolist()]
    relation = "a multiple" if len(partners) == 1 else "a combination"
    return f"'{names[first]}' is {relation} of {quoted(partners)}"
