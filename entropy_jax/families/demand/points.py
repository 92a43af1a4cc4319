"""A fitted cost function, evaluated at many points in one compiled call."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from scipy.linalg import null_space

from entropy_jax.estimators.result import Estimate
from entropy_jax.families.demand import fourier_form
from entropy_jax.families.demand.elasticities import elasticities
from entropy_jax.families.demand.fourier_form import Scaling
from entropy_jax.families.demand.model import FourierModel
from entropy_jax.fitting.padding import capacity, padded
from entropy_jax.fitting.setup import Setup
from entropy_jax.fitting.solving import Bound
from entropy_jax.programs.binding import bind
from entropy_jax.programs.compiler import run

_ROUNDING = 1e-9


class CostFunction(NamedTuple):
    """A fitted cost function. ``transform`` is that of its estimate's ``Coordinates``."""

    model: FourierModel
    scaling: Scaling
    params: Array
    transform: Array


def sample(model: FourierModel, setup: Setup) -> np.ndarray:
    """Return the sample's points, shape ``(n, arguments)``."""
    return setup.values[:, model.columns(model.exogenous[1:])]


def measures(form: CostFunction, points: np.ndarray, cov: np.ndarray) -> dict[str, np.ndarray]:
    """Return the ``estimate`` and ``std_error`` of ``model.derived``, with a row for each point."""
    values, jacobians = _at_points(_measures_kernel, form, points)
    slopes = jacobians @ form.transform.T
    variances = np.sum(slopes @ cov * slopes, axis=-1)
    return {"estimate": values, "std_error": np.sqrt(np.maximum(variances, 0))}


def fitted(form: CostFunction, points: np.ndarray) -> np.ndarray:
    """Return log cost, if the model has it, and every share."""
    levels, slopes, _ = _at_points(_local_kernel, form, points)
    shares = slopes[:, : len(form.model.inputs)]
    return np.column_stack([levels, shares]) if form.model.cost else shares


def regularity(form: CostFunction, points: np.ndarray) -> dict[str, np.ndarray]:
    """Return the conditions R1 and R2 of Gallant and Souza (1989) at each point."""
    _, slopes, substitution = _at_points(_local_kernel, form, points)
    count = len(form.model.inputs)
    table = {"smallest_share": slopes[:, :count].min(axis=1)}
    if form.model.cost and form.model.output:
        table["cost_elasticity"] = slopes[:, count]
    monotone = np.min(list(table.values()), axis=0) > 0
    contrasts = null_space(np.ones((1, count)))
    largest = np.linalg.eigvalsh(contrasts.T @ substitution @ contrasts)[:, -1]
    checks = {"largest_eigenvalue": largest, "monotone": monotone, "concave": largest <= _ROUNDING}
    return table | checks


def warn_outside(model: FourierModel, setup: Setup, points: np.ndarray) -> None:
    """Warn of a price ratio or an output beyond the data's, where the waves only repeat."""
    if not model.waves:
        return
    count = len(model.inputs)
    first, second = np.triu_indices(count, 1)
    seen, asked = (
        np.column_stack([one[:, first] - one[:, second], one[:, count:]])
        for one in (sample(model, setup)[setup.weights > 0], points)
    )
    outside = (asked < seen.min(axis=0) - _ROUNDING) | (asked > seen.max(axis=0) + _ROUNDING)
    pairs = zip(first, second, strict=True)
    names = [
        *(f"The price of {model.inputs[i]} over {model.inputs[j]}" for i, j in pairs),
        "Output",
    ]
    for place in np.flatnonzero(outside.any(axis=0))[:1]:
        low, high = np.exp([seen[:, place].min(), seen[:, place].max()])
        problem = f"{names[place]} is outside the data's range, {low:.4g} to {high:.4g}."
        warnings.warn(f"{problem} The Fourier terms say nothing there.", stacklevel=4)


def with_fixed_scaling(setup: Setup, scaling: Scaling) -> Bound:
    """Return an estimator that keeps this scaling, and whose estimates include elasticities.

    Under a scaling of its own, each resample's coefficients would be those of other terms.
    """
    held = {"scaling": scaling, "fit": setup.spec.load()}
    return bind(_with_derived, setup.arguments() | held, setup.model)


def _with_derived(
    data: ArrayLike, model: FourierModel, *, fit: Callable[..., Any], **arguments: Any
) -> Estimate:
    estimate = fit(data, model, **arguments)
    values = jax.numpy.concatenate([estimate.params, estimate.details.derived.values])
    return Estimate(values, *estimate[1:-1])


def _at_points(kernel: Callable[..., Any], form: CostFunction, points: np.ndarray) -> Any:
    """Run a kernel whose results have a row for each point, in a program that others share."""
    count = len(points)
    rows = capacity(count, len(form.params)) if count > 1 else count
    arrays = form.scaling, form.params, padded(points, rows)
    found = run(kernel, form.model.anonymous(), *arrays, small=True)
    return [part[:count] for part in found]


def _measures_kernel(model: FourierModel, scaling: Scaling, params: Array, points: Array) -> Any:
    return jax.vmap(lambda point: fourier_form.linearised(model, scaling, params, point))(points)


def _local_kernel(model: FourierModel, scaling: Scaling, params: Array, points: Array) -> Any:
    def log_cost(point: Array) -> Array:
        return fourier_form.log_cost(model, scaling, params, point)

    def local(point: Array) -> tuple[Array, ...]:
        matrix = elasticities(log_cost, point, len(model.inputs)).substitution
        return *jax.value_and_grad(log_cost)(point), matrix

    return jax.vmap(local)(points)
