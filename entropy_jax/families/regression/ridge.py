"""Ridge regression (Hoerl and Kennard 1970), with a penalty that is given or chosen by GCV."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from entropy_jax.core.least_squares import least_squares
from entropy_jax.core.linalg import svd
from entropy_jax.estimators.layout import TermGrid, prepare
from entropy_jax.estimators.result import Derived, Details, Estimate, conclude, singular_unless
from entropy_jax.specs.model import Model

_GRID = 128
_BEYOND = 1e6  # The search reaches this far beyond the squared singular values, on each side.
_HALVINGS = 48


class _Spectrum(NamedTuple):
    """One equation, net of its constant, along the singular vectors of its regressors."""

    squares: Array  # The squared singular values; zero where the columns do not reach.
    response: Array  # Its coordinates along them.
    rest: Array  # The sum of squares that no penalty changes.
    spare: Array  # The rows less the constant and the rank.

    def gcv(self, log_penalty: Array) -> tuple[Array, Array]:
        """Return RSS/(n - trace of the hat matrix)², and a number with the sign of its slope."""
        penalty = jnp.exp(log_penalty)
        lost = jnp.where(self.squares > 0, penalty / (self.squares + penalty), 0)
        slopes = lost * self.squares / (self.squares + penalty)
        left, free = self.rest + jnp.sum((lost * self.response) ** 2), self.spare + lost.sum()
        return left / free**2, jnp.sum(
            lost * slopes * self.response**2
        ) * free - left * slopes.sum()

    def best_penalty(self) -> Array:
        """Return the minimum of GCV: the best of a grid, refined by bisection on the slope."""
        top = jnp.where(self.squares.any(), self.squares.max(), 1)
        bottom = jnp.where(self.squares > 0, self.squares, top).min()
        grid = jnp.linspace(jnp.log(bottom / _BEYOND), jnp.log(top * _BEYOND), _GRID)
        best = jax.vmap(self.gcv)(grid)[0].argmin()

        def halve(_: Array, ends: Array) -> Array:
            middle = ends.mean()
            return jnp.where((self.gcv(middle)[1] > 0) == np.array([False, True]), middle, ends)

        ends = grid[jnp.clip(best + np.array([-1, 1], np.int32), 0, _GRID - 1)]
        return jnp.exp(lax.fori_loop(0, _HALVINGS, halve, ends).mean())


def ridge(
    data: ArrayLike,
    model: Model,
    *,
    penalty: ArrayLike | str,
    constant: ArrayLike,
    row_weights: ArrayLike | None = None,
    debiased: bool = True,
) -> Estimate:
    """Minimise each equation's sum of squares plus ``penalty`` times that of its slopes.

    ``constant`` is 1 for each parameter that is a constant, and so is not penalised. With the
    penalty ``"gcv"``, each equation's is chosen and is in ``details.derived``. The covariance is
    σ²·A·XᵀX·A, where A inverts XᵀX plus the penalty. If ``debiased``, σ² divides by n less the
    trace of the hat matrix.
    """
    columns, grid = prepare(data, model, row_weights), TermGrid(model.equations)
    weights, count = columns.weights, columns.nobs
    root, dtype = jnp.sqrt(weights), weights.dtype

    def one(terms: Array, response: Array, unit: Array, present: Array) -> tuple[Array, ...]:
        means, mean = (unit.sum() * (x @ weights) / count for x in (terms, response))
        centred = (terms - means[:, None]) * (1 - unit[:, None])
        # Rounding must not make a regressor of a column that does not vary.
        varies = centred**2 @ weights > (64 * jnp.finfo(dtype).eps) ** 2 * (terms**2 @ weights)
        centred, response = jnp.where(varies[:, None], centred, 0), response - mean
        basis = least_squares(centred * root, (response * root)[None])
        left, values, right = (x[0] for x in svd((basis.orthonormal @ (centred * root).T)[None]))
        rank = basis.independent.sum()
        reached = np.arange(len(values), dtype=np.int32) < rank
        values, spare = jnp.where(reached, values, 0), count - unit.sum() - rank
        along = (basis.orthonormal @ (response * root)) @ left
        spectrum = _Spectrum(values**2, along, jnp.sum(basis.residuals**2), spare)
        used = spectrum.best_penalty() if isinstance(penalty, str) else jnp.asarray(penalty, dtype)
        inverse = jnp.where(reached, 1 / jnp.where(reached, values**2 + used, 1), 0)
        slopes, maps = (values * inverse * along) @ right, (right.T * inverse) @ right @ centred
        params = slopes + unit * (mean - means @ slopes)
        maps = maps + unit[:, None] * (1 / count - means @ maps)
        unique = (used > 0) | (rank + unit.sum() == present.sum())
        free = unit.sum() + inverse @ values**2
        return params, maps, response - slopes @ centred, free, used, unique

    params, maps, residuals, free, used, unique = jax.vmap(one)(
        grid.terms(columns.values, model.variables),
        columns.responses(model, model.equations),
        grid.spread(jnp.asarray(constant, dtype)),
        jnp.asarray(grid.present),
    )
    spare = jnp.sqrt(jnp.where(count - free > 1e-9, count - debiased * free, jnp.nan))
    errors = (residuals * weights) @ residuals.T / jnp.outer(spare, spare)
    influence, maps = grid.collect(maps * residuals[:, None]), grid.collect(maps)
    chosen = Derived(used, used * jnp.nan) if isinstance(penalty, str) else None
    return conclude(
        grid.collect(params),
        grid.by_parameter(errors) * ((maps * weights) @ maps.T),
        singular_unless(unique.all() & (count > 0)),
        finite_data=columns.finite,
        details=Details(influence.T, free_coefficients=free, derived=chosen),
    )
