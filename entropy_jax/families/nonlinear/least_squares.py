"""Nonlinear least squares, by damped Gauss-Newton steps that end as Newton's own."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from entropy_jax.core import newton
from entropy_jax.core.concentrated import Residuals
from entropy_jax.core.least_squares import Basis, least_squares
from entropy_jax.core.linalg import solve_definite
from entropy_jax.core.status import Status
from entropy_jax.estimators.layout import Observations
from entropy_jax.estimators.result import Details, Estimate, conclude

# The steps that each pass tries: (Marquardt's damping, the share of that step).
_TRIALS = np.array([(0, 1), (0, 0.3), (0, 0.05), *((10.0**x, 1) for x in (-6, -4, -2, 0, 2))])
_LONGEST = 0.5  # A step moves no parameter by more than this share of its size, or of its start.
_NEAR = 1e-3  # Once a linear step would remove less than this share of the squares, Newton's serve.


def solve(
    residuals: Residuals,
    responses: Array,
    columns: Observations,
    start: Array,
    coefficients: np.ndarray,
    max_iterations: Array | int,
) -> Estimate:
    """Minimise the sum of the squares of all the equations' ``residuals`` ``(equations, n)``.

    ``coefficients`` are what each equation's error variance takes from the count of rows.
    """
    rows, dtype = columns.weights, start.dtype
    root, eps = jnp.sqrt(rows), jnp.finfo(dtype).eps
    units = jnp.where(start == 0, 1, jnp.abs(start))
    level = jnp.abs(responses * root).ravel()
    floor = jnp.maximum(eps**2 * level @ level, jnp.finfo(dtype).tiny ** 0.5)
    identity = jnp.eye(len(start), dtype=dtype)
    damping, shares = jnp.asarray(_TRIALS.T, dtype)

    def errors(point: Array) -> Array:
        return (residuals(units * point) * root).ravel()

    def squares(point: Array) -> Array:
        return jnp.sum(errors(point) ** 2) + floor

    def linearised(point: Array) -> tuple[Array, Array, Basis]:
        slopes = jax.jacfwd(errors)(point).T
        return errors(point), slopes, least_squares(slopes, slopes[:0])

    first = squares(start / units)

    def objective(point: Array, _: Array) -> newton.Local:
        """Return the logarithm of the squares, so that the stopping rule is free of their units."""
        values, slopes, basis = linearised(point)
        total, axes = values @ values + floor, basis.transform
        # Along these axes the Jacobian is orthonormal, so no step squares its condition number.
        downhill = -(basis.orthonormal @ values)
        curvature = axes @ jax.jacfwd(jax.jacfwd(lambda x: errors(x) @ values))(point) @ axes.T
        lengths = axes * jnp.linalg.norm(slopes, axis=1)
        matrices = identity + damping[:, None, None] * (lengths @ lengths.T)
        matrices = jnp.concatenate([matrices, (identity + curvature)[None]])
        inverses = solve_definite(matrices, jnp.broadcast_to(identity, matrices.shape))
        steps = (inverses @ downhill) @ axes
        exact, trials = steps[-1], steps[:-1] * shares[:, None]
        trials = _bounded(trials, point)
        # What the residuals' curvature adds along a step is taken back, to follow a bent valley.
        bends = jax.vmap(errors)(point + trials) - values - trials @ slopes
        back = jnp.einsum("tab,bn,tn->ta", inverses[:-1], basis.orthonormal, bends) @ axes
        trials = jnp.concatenate([trials, _bounded(trials - back, point)])
        reached = jax.vmap(squares)(point + trials)
        best = trials[jnp.argmin(jnp.where(jnp.isnan(reached), jnp.inf, reached))]
        noise = 4 * (eps * jnp.abs(values) @ level + floor) / total
        near = downhill @ downhill <= (_NEAR + noise) * total
        sound = jnp.isfinite(slopes).all()
        return newton.Local(
            jnp.where(sound, jnp.log(total / first) / 2 - 1, jnp.nan),
            slopes @ values / total,
            lambda share, _: jnp.where(near & (share == 1), exact, best),
            noise=noise,
        )

    found = newton.minimise(objective, start / units, max_iterations=max_iterations)
    params = units * found.point
    basis = linearised(found.point)[2]
    left = residuals(params)
    axes = basis.transform * units
    directions = basis.orthonormal.reshape(len(start), *left.shape)
    spare = jnp.sqrt(columns.nobs - coefficients.astype(dtype))
    variance = (left * rows) @ left.T / jnp.outer(spare, spare)
    cov = axes.T @ jnp.einsum("aen,ef,bfn->ab", directions, variance, directions) @ axes
    scores = jnp.einsum("aen,en->na", directions, left / jnp.where(rows > 0, root, 1))
    enough = len(left) * jnp.minimum(columns.nobs, jnp.sum(rows > 0)) > len(start)
    singular = (found.status != Status.NOT_FINITE) & ~(basis.independent.all() & enough)
    return conclude(
        params,
        cov,
        jnp.where(singular, jnp.int32(Status.SINGULAR), found.status),
        finite_data=columns.finite,
        iterations=found.iterations,
        details=Details(influence=-scores @ axes),
    )


def _bounded(steps: Array, point: Array) -> Array:
    """Shorten the steps that could leap to a plateau, where some parameter has no effect."""
    reach = jnp.max(jnp.abs(steps) / jnp.maximum(jnp.abs(point), 1), axis=1, keepdims=True)
    return steps / jnp.maximum(reach / _LONGEST, 1)
