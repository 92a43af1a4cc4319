"""The two kinds of moment conditions, each centred on its first-step estimate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from entropy_jax.core.least_squares import least_squares
from entropy_jax.core.linalg import small_product
from entropy_jax.core.status import Status
from entropy_jax.estimators.by_row import Named, Values, by_row
from entropy_jax.estimators.layout import TermGrid, prepare, take
from entropy_jax.estimators.result import first_failure, singular_unless
from entropy_jax.families.moments import gmm_steps
from entropy_jax.families.moments.conditions import Conditions
from entropy_jax.families.moments.settings import require_enough_instruments
from entropy_jax.specs.errors import InputError
from entropy_jax.specs.model import Model

MomentFunction = Callable[[Values, Values], Any]


class CentredModel(NamedTuple):
    """Conditions, the status of their first step, and whether the data are finite.

    ``unwhitened(point)`` gives the moments as the user stated them.
    """

    conditions: Conditions
    status: Array
    finite: Array
    unwhitened: Callable[[Array], Array]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Instrumented(Conditions):
    """Each equation's error times each instrument, equation by equation."""

    instruments: Array  # (instruments, n)
    linear: Array  # (equations + k, n): errors at the point zero, above each coordinate's regressor
    columns: Array  # (m + k, n): the instruments, once for each equation, above the regressors
    grid: TermGrid = field(metadata={"static": True})

    @property
    def _equations(self) -> int:
        return len(self.grid.equations)

    def residuals(self, point: Array) -> Array:
        """Return the errors at a point."""
        spread, (errors, regressors) = self.grid.spread, jnp.split(self.linear, [self._equations])
        return errors - small_product(spread(point)[:, None], spread(regressors))[:, 0]

    def __call__(self, point: Array) -> Array:
        """Return each row's moments."""
        return _by_instrument(self.residuals(point), self.instruments)

    def totals(self, point: Array, shares: Array) -> tuple[Array, Array]:
        """Return the weighted sum and its Jacobian, from one matrix product."""
        count, sums = self._equations, (self.linear * shares) @ self.instruments.T
        own = np.arange(count)[:, None, None] == self.grid.owner
        jacobian = jnp.where(own, -sums[count:].T, 0).reshape(-1, len(point))
        return sums[:count].ravel() + small_product(jacobian, point[:, None])[:, 0], jacobian

    def index(self, point: Array, multipliers: Array) -> tuple[Array, Array]:
        """Return λᵀgᵢ, and the moments above its derivatives."""
        count, errors = self._equations, self.residuals(point)
        loads = small_product(multipliers.reshape(count, -1), self.instruments)
        # A moment is its column times an error, and a derivative its column times minus a load.
        # Choosing the factors by a product vectorises, which a concatenation would not.
        owner = np.append(np.arange(count).repeat(len(self.instruments)), count + self.grid.owner)
        choice = np.eye(2 * count, dtype=errors.dtype)[owner]
        factors = small_product(choice[:, :count], errors) - small_product(choice[:, count:], loads)
        return jnp.sum(loads * errors, axis=0), factors * self.columns

    def index_hessian(self, point: Array, multipliers: Array, shares: Array) -> Array:
        """Return zero: the moments are linear."""
        return jnp.zeros_like(self.basis)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Stated(Conditions):
    """A user's moments: ``rows(params)`` is ``(m, n)``."""

    rows: Any

    def __call__(self, point: Array) -> Array:
        """Return each row's moments."""
        return self.whitening @ self.rows(self.params(point))


def instrumented(
    data: ArrayLike, model: Model, row_weights: ArrayLike | None, origin: Array | None = None
) -> CentredModel:
    """Pose a linear model, centred on ``origin``: by default on two-stage least squares."""
    require_enough_instruments(model)
    columns, grid = prepare(data, model, row_weights), TermGrid(model.equations)
    shares, exogenous = columns.weights / columns.nobs, columns.take(model, model.exogenous)
    responses = columns.responses(model, model.equations)
    terms = grid.terms(columns.values, model.variables)

    root = jnp.sqrt(shares)
    outer = least_squares(exogenous * root, exogenous[:0])
    seen = (columns.values * root) @ outer.orthonormal.T
    left = take(seen, model.columns(equation.response for equation in model.equations))
    inner = least_squares(grid.terms(seen, model.variables), left[:, None])
    origin = grid.collect(inner.coefficients[:, 0]) if origin is None else origin

    errors = responses - small_product(grid.spread(origin)[:, None], terms)[:, 0]
    regressors = grid.collect(small_product(inner.transform, terms))
    noise, level, reach = (jnp.sqrt(part**2 @ shares) for part in (errors, responses, regressors))
    instruments, regressors = small_product(outer.transform, exogenous), regressors / reach[:, None]
    conditions = Instrumented(
        weights=columns.weights,
        origin=origin,
        basis=grid.block_diagonal(inner.transform).T * (take(noise, grid.owner) / reach),
        whitening=jnp.kron(jnp.diag(1 / noise), outer.transform),
        instruments=instruments,
        linear=jnp.concatenate([errors / noise[:, None], regressors]),
        columns=jnp.concatenate([*[instruments] * len(errors), regressors]),
        grid=grid,
    )
    sound = outer.independent.all() & (inner.independent == grid.present).all()
    sound &= (noise > 100 * jnp.finfo(noise.dtype).eps * level).all()
    return CentredModel(
        conditions,
        singular_unless(sound & _enough_rows(conditions)),
        columns.finite,
        lambda point: _by_instrument(conditions.residuals(point) * noise[:, None], exogenous),
    )


def stated(
    data: Mapping[str, ArrayLike],
    moments: MomentFunction,
    parameters: Sequence[str],
    start: ArrayLike,
    row_weights: ArrayLike | None,
    first_step: str | None,
    max_iterations: Array | int,
    weighting: Array | None = None,
) -> CentredModel:
    """Pose a user's function, centred on the GMM estimate that is reached from ``start``.

    ``first_step`` weights that estimate by the ``identity``, which is GMM's convention. ``scaled``
    frees it of the moments' units, and makes it only a start. None leaves the centre at ``start``.
    Either weight applies to the moments times the matrix ``weighting``, if there is one.
    """
    names = tuple(data)
    table = jnp.stack([jnp.asarray(column) for column in data.values()], axis=1)
    columns = prepare(table, Model(names, (), (), (), qualified=False), row_weights)
    rows = by_row(columns, lambda x, row, _: row_moments(moments, parameters, names, x, row), None)
    origin = jnp.broadcast_to(jnp.asarray(start, columns.values.dtype), (len(parameters),))
    shares, status = columns.weights / columns.nobs, jnp.int32(Status.CONVERGED)

    def centred(origin: Array, whitening: Array) -> Stated:
        slopes = jnp.tensordot(whitening, jax.jacfwd(rows)(origin), 1)
        slopes = (slopes.T * jnp.sqrt(shares / len(slopes))[:, None]).reshape(len(origin), -1)
        axes = least_squares(*lax.stop_gradient((slopes, slopes[:0])))
        reach = jnp.linalg.norm(slopes, axis=1)
        plain = jnp.diag(1 / jnp.where(reach > 0, reach, 1))
        basis = jnp.where(axes.independent.all(), axes.transform.T, plain)
        return Stated(columns.weights, origin, *lax.stop_gradient((basis, whitening)), rows)

    values = rows(origin)
    squares = (values if weighting is None else weighting @ values) ** 2 @ shares
    finite = columns.finite & jnp.isfinite(squares).all()
    if first_step is not None:
        squares = jnp.full_like(squares, squares.mean()) if first_step == "identity" else squares
        scaling = jnp.diag(lax.rsqrt(jnp.where(squares > 0, squares, 1)))
        rough = centred(origin, scaling if weighting is None else scaling @ weighting)
        identity = jnp.eye(len(squares), dtype=origin.dtype)
        first = gmm_steps.one_step(rough, identity, 0 * origin, max_iterations)
        reached = rough.params(first.point)
        if first_step == "identity":
            origin, status = jnp.where(jnp.isfinite(reached).all(), reached, origin), first.status
        else:
            origin = lax.stop_gradient(jnp.where(first.status == Status.CONVERGED, reached, origin))

    values = lax.stop_gradient(rows(origin) * jnp.sqrt(shares))
    span = least_squares(values, values[:0])
    conditions = centred(origin, span.transform)
    sound = span.independent.all() & _enough_rows(conditions)
    return CentredModel(
        conditions,
        first_failure(singular_unless(sound), status),
        finite,
        replace(conditions, whitening=jnp.eye(len(squares), dtype=origin.dtype)),
    )


def row_moments(
    moments: MomentFunction,
    parameters: Sequence[str],
    names: Sequence[str],
    params: Array,
    row: Array,
) -> Array:
    """Call a user's function on one row, and check what it returns."""
    found = moments(Named("parameter", parameters, params), Named("column", names, row))
    try:
        values = jnp.atleast_1d(jnp.asarray(found, params.dtype))
    except (TypeError, ValueError):
        values = None
    if found is None or values is None or values.ndim > 1:
        raise InputError("The moment function must return a list of numbers for one row.")
    if len(values) < len(parameters):
        count = f"{len(values)} moment{'s' * (len(values) != 1)} for {len(parameters)} parameters"
        raise InputError(f"The model is under-identified: it has {count}. Add moments.")
    return values


def _by_instrument(errors: Array, instruments: Array) -> Array:
    return (errors[:, None] * instruments).reshape(-1, errors.shape[-1])


def _enough_rows(conditions: Conditions) -> Array:
    return jnp.sum(conditions.weights > 0) > len(conditions.whitening)
