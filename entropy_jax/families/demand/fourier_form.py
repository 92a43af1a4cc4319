"""The Fourier flexible log cost function, and the linear system that Shephard's lemma makes of it.

A point holds the log prices, and then log output if the model has it.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from entropy_jax.estimators.layout import Observations
from entropy_jax.estimators.result import Derived
from entropy_jax.families.demand.elasticities import elasticities
from entropy_jax.families.demand.model import FourierModel


class Scaling(NamedTuple):
    """What turns a point into the waves' angles: (point - centre) × frequency."""

    centre: Array
    frequency: Array


class Coordinates(NamedTuple):
    """An estimate in a basis where its covariance keeps its digits.

    The coefficients are ``values @ transform``. That matrix is lower triangular, so the Fourier
    terms are zero exactly when their coordinates are. ``influence`` is ``(n, parameters)``.
    """

    scaling: Scaling
    transform: Array
    values: Array
    cov: Array
    influence: Array

    @property
    def held_in_resamples(self) -> dict[str, Scaling]:
        """Under a scaling of its own, a resample's coefficients would be those of other terms."""
        return {"scaling": self.scaling}

    def first_rows(self, count: int) -> "Coordinates":
        """Drop the other rows."""
        return self._replace(influence=self.influence[:count])


class System(NamedTuple):
    """``responses = design @ params + errors``, for log cost if it is there and for every share."""

    responses: Array  # (equations, n)
    design: Array  # (equations, n, parameters)
    scaling: Scaling


def scale(model: FourierModel, points: Array, rows: Array, span: ArrayLike) -> Scaling:
    """Centre ``points`` ``(arguments, n)``, and fit them into the share ``span`` of a period.

    A homogeneous wave sees only ratios of prices. So it is the widest log ratio that must fit, and
    not the widest log price: ratios further apart than a period could not be told apart.
    """

    def frequency(values: Array) -> Array:
        highest = jnp.where(rows > 0, values, -jnp.inf).max(axis=-1)
        width = (highest - jnp.where(rows > 0, values, jnp.inf).min(axis=-1)).max()
        varies = width > jnp.finfo(rows.dtype).eps ** 0.75
        return 2 * math.pi * jnp.asarray(span, rows.dtype) / jnp.where(varies, width, 1)

    count = len(model.inputs)
    first, second = np.triu_indices(count, 1)
    parts = [frequency(points[first] - points[second])] * count
    parts += [frequency(points[count:])] if model.output else []
    return Scaling(points @ rows / rows.sum(), jnp.stack(parts))


def terms(model: FourierModel, scaling: Scaling, point: Array) -> Array:
    """Return what each coefficient multiplies in log cost, in the order of ``model.parameters``.

    ``model`` is ``Demand.fourier(order)``, and ``point`` holds the log prices and any log output.
    """
    count = len(model.inputs)
    logs = point - scaling.centre if model.centred else point
    relative = logs - logs[model.dropped] * (np.arange(len(point)) < count)
    # Each term is a product of two factors, of which the last stands for the number one.
    pairs = np.array([(*term, len(point), len(point))[:2] for term in model.translog])
    select = np.eye(len(point) + 1, dtype=point.dtype)[pairs.T]
    halves = np.array([0.5 if len(set(term)) < len(term) else 1 for term in model.translog])
    factors = select @ jnp.append(relative, 1)
    translog = halves.astype(point.dtype) * factors[0] * factors[1]
    if not model.waves:
        return translog
    angles = np.array(model.waves, point.dtype) @ ((point - scaling.centre) * scaling.frequency)
    return jnp.concatenate([translog, jnp.stack([jnp.cos(angles), jnp.sin(angles)], 1).ravel()])


def log_cost(model: FourierModel, scaling: Scaling, params: Array, point: Array) -> Array:
    """Return log cost. Without a cost equation it is known only up to a function of output."""
    origin = scaling.centre[model.dropped] if model.centred else 0
    return point[model.dropped] - origin + terms(model, scaling, point) @ params


def system(
    model: FourierModel,
    columns: Observations,
    span: ArrayLike,
    scaling: Scaling | None,
    *,
    rescale_shares: bool,
) -> System:
    """Return the equations. Shares that are rescaled sum to one, however they were rounded."""
    count, size = len(model.inputs), len(model.responses)
    points = columns.values[size : size + len(model.arguments)]
    used = scale(model, points, columns.weights, span) if scaling is None else scaling

    def row(point: Array) -> Array:
        slopes, levels = jax.jacfwd(lambda x: (terms(model, used, x),) * 2, has_aux=True)(point)
        return jnp.concatenate([levels[None], slopes.T[:count]])[1 - model.cost :]

    shares = columns.values[model.cost : size]
    if rescale_shares:
        shares = shares / jnp.where(columns.weights > 0, shares.sum(axis=0), 1)
    responses = shares - (np.arange(count) == model.dropped)[:, None]
    if model.cost:
        known = points[model.dropped] - (used.centre[model.dropped] if model.centred else 0)
        responses = jnp.concatenate([columns.values[:1] - known, responses])
    return System(responses, jax.vmap(row, 1, 1)(points), used)


def measures(model: FourierModel, scaling: Scaling, params: Array, point: Array) -> Array:
    """Return the values of ``model.derived`` at a point."""
    found = elasticities(lambda x: log_cost(model, scaling, params, x), point, len(model.inputs))
    matrix, constant = (part.astype(params.dtype) for part in _homogeneity(model))
    return jnp.concatenate([found.flat(), constant + matrix @ params[: len(model.translog)]])


def linearised(
    model: FourierModel, scaling: Scaling, params: Array, point: Array
) -> tuple[Array, Array]:
    """Return :func:`measures`, and their Jacobian in the coefficients."""
    both = jax.jacfwd(lambda moved: (measures(model, scaling, moved, point),) * 2, has_aux=True)
    jacobian, values = both(params)
    return values, jacobian


def derive(model: FourierModel, params: Array, found: Coordinates, at: ArrayLike | None) -> Derived:
    """Return the measures with delta-method errors. A NaN in ``at`` stands for the sample mean."""
    point = found.scaling.centre
    if at is not None:
        point = jnp.where(jnp.isnan(at), point, jnp.asarray(at, point.dtype))
    values, jacobian = linearised(model, found.scaling, params, point)
    slopes = jacobian @ found.transform.T
    return Derived(values, jnp.sqrt(jnp.sum(slopes @ found.cov * slopes, axis=1)))


def _homogeneity(model: FourierModel) -> tuple[np.ndarray, np.ndarray]:
    """Return the affine map from the translog's free coefficients to the implied ones."""
    others = [place for place in range(len(model.inputs)) if place != model.dropped]

    def row(term: tuple[int, ...]) -> np.ndarray:
        if model.dropped not in term:
            return np.array([free == tuple(sorted(term)) for free in model.translog], float)
        place = term.index(model.dropped)
        return -np.sum([row((*term[:place], one, *term[place + 1 :])) for one in others], axis=0)

    first_order = [len(term) == 1 for term in model.implied]
    return np.array([row(term) for term in model.implied]), np.array(first_order, float)
