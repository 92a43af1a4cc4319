"""A Fourier factor demand system by generalised maximum entropy."""

from dataclasses import dataclass, replace
from typing import Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from entropy_jax.core.concentrated import Residuals, Step, dense_step
from entropy_jax.core.least_squares import least_squares
from entropy_jax.core.linalg import checked_inverse
from entropy_jax.core.support import Support
from entropy_jax.estimators import entropy
from entropy_jax.estimators.covariance import information, score_covariance
from entropy_jax.estimators.entropy import RestrictedOptions, Solved
from entropy_jax.estimators.layout import TermGrid, prepare
from entropy_jax.estimators.linear import ridge
from entropy_jax.estimators.result import Details, Estimate, conclude
from entropy_jax.estimators.scaling import ScaledSupport, Scales, SupportLike
from entropy_jax.families.demand import fourier_form
from entropy_jax.families.demand.fourier_form import Coordinates, Scaling, System
from entropy_jax.families.demand.model import FourierModel, length
from entropy_jax.families.demand.settings import DECAY, SPAN
from entropy_jax.specs.model import Model

# The translog's coefficients are shares and their slopes, which have no units: these sizes leave
# them free. The constant is log cost at the means.
_SLOPE_SIZE, _CONSTANT_SIZE = 2.0, 20.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SharedResiduals(Residuals):
    """The residuals of linear equations that share their parameters."""

    responses: Array  # (equations, n)
    design: Array  # (equations, n, parameters)

    def __call__(self, params: Array) -> Array:
        """Return the residuals, shape ``(equations, n)``."""
        return self.responses - self.design @ params

    def linearise(self, params: Array, slope: Array, curvature: Array) -> tuple[Array, Step]:
        """Assemble the Hessian from the design."""
        gradient = -jnp.tensordot(slope, self.design, 2)
        return gradient, dense_step(information(self.design, curvature), 0.0)


def fourier_gme(
    data: ArrayLike,
    model: FourierModel,
    supports: SupportLike,
    error_support: SupportLike,
    *,
    decay: ArrayLike = DECAY,
    span: ArrayLike = SPAN,
    at: ArrayLike | None = None,
    scaling: Scaling | None = None,
    **options: Unpack[RestrictedOptions],
) -> Estimate:
    """Fit the cost equation, if there is one, and every share, each with an error support.

    The other arguments are as for ``fourier``; ``model`` should be ``centred``. In a
    ``ScaledSupport``, ``residual`` multiplies the root mean square of the translog's residuals, and
    ``coefficient`` a Fourier term's natural size: the coefficient that makes the term as large as
    those residuals, over |k| to the power ``decay``.

    The covariance is the sampling covariance of the shrunken estimate. It leaves out the bias.
    """
    columns = prepare(data, model, options.get("row_weights"))
    rows = columns.weights
    system = fourier_form.system(model, columns, span, scaling, rescale_shares=True)
    residuals, squares = SharedResiduals(*system[:2]), rows @ system.design**2
    misses, noise, identified = _translog_errors(system, rows, len(model.translog))
    scales = Scales(columns.responses(model, model.equations), lambda: system.design, rows)
    sizes = _natural_sizes(model, noise**-2 @ squares / rows.sum(), decay)
    coefficients = scales.resolve(_sized(supports, "coefficient", sizes), np.zeros(len(sizes), int))
    errors = scales.errors(_sized(error_support, "residual", noise), lambda: misses)

    leverage = errors.half_width**-2 @ squares
    problem = entropy.pose(residuals, coefficients, errors, rows, options, leverage)
    weight = entropy.get_weight(options, rows)
    start = _start(residuals, coefficients, errors, rows, weight)
    solved = entropy.solve(problem, start, options, len(rows))
    cov, influence = _sandwich(solved, system.design, rows, weight, identified)
    identity = jnp.eye(len(cov), dtype=cov.dtype)
    found = Coordinates(system.scaling, identity, solved.params, cov, influence)
    derived = fourier_form.derive(model, solved.params, found, at)
    return conclude(
        solved.params,
        cov,
        solved.status,
        finite_data=columns.finite,
        flags=solved.flags,
        iterations=solved.iterations,
        objective=solved.objective,
        details=Details(influence, solved.entropy, derived=derived, extra=found),
    )


def _translog_errors(system: System, rows: Array, size: int) -> tuple[Array, Array, Array]:
    """Return the translog's residuals, their root mean squares, and whether it is identified."""
    root = jnp.sqrt(rows)
    stacked = (system.design[..., :size] * root[:, None]).reshape(-1, size).T
    basis = least_squares(stacked, (system.responses * root).reshape(1, -1))
    weighted = basis.residuals.reshape(-1, len(rows))
    # A support needs a width, also where the translog fits exactly.
    noise = jnp.sqrt(jnp.sum(weighted**2, axis=1) / rows.sum() + jnp.finfo(rows.dtype).eps ** 0.75)
    return weighted / jnp.where(rows > 0, root, 1), noise, basis.independent.all()


def _natural_sizes(model: FourierModel, strength: Array, decay: ArrayLike) -> Array:
    """Return each coefficient's size, from its term's mean square in units of the noise."""
    translog = np.array([_SLOPE_SIZE if term else _CONSTANT_SIZE for term in model.translog])
    # A cosine and its sine get one size, so that the shrinkage does not depend on their phase.
    pairs = strength[len(translog) :].reshape(-1, 2).mean(axis=1)
    lengths = np.array([length(index) for index in model.waves], strength.dtype)
    waves = jnp.repeat(pairs**-0.5 / jnp.power(lengths, decay), 2)
    return jnp.concatenate([translog, waves], dtype=strength.dtype)


def _sized(rule: SupportLike, scale: str, sizes: Array) -> SupportLike:
    """Add a rule's multiples of one scale to its half-widths, given that scale's ``sizes``."""
    if not isinstance(rule, ScaledSupport) or getattr(rule, scale) is None:
        return rule
    half_width = rule.support.half_width + getattr(rule, scale) * sizes
    rest = {name: value for name, value in rule._asdict().items() if name not in (scale, "support")}
    return ScaledSupport(replace(rule.support, half_width=half_width), **rest)


def _start(
    residuals: SharedResiduals, supports: Support, errors: Support, rows: Array, weight: Array
) -> Array:
    """Return the ridge estimate, with each equation in units of its error's prior sd."""
    mean, variance = errors.prior_moments()
    weights = rows / variance[:, None]
    gram = information(residuals.design, weights)
    moments = jnp.tensordot((residuals.responses - mean[:, None]) * weights, residuals.design, 2)
    grid = TermGrid(Model.regression(len(gram)).equations)
    return ridge(grid, gram[None], moments[None], supports, jnp.ones(1, rows.dtype), weight)


def _sandwich(
    solved: Solved, design: Array, rows: Array, weight: Array, identified: Array
) -> tuple[Array, Array]:
    """Return the sandwich covariance and the rows' influence, with the supports in the bread.

    The other entropy estimators leave the supports out, as their share vanishes with n. Here they
    are what keeps the Fourier terms in check, so the limit would be far from the estimate's spread.
    """
    supports, tiny = solved.entropy.supports, jnp.finfo(rows.dtype).eps
    variances = supports.cumulants(solved.entropy.multipliers).variance.clip(tiny)
    prior_curvature = weight / jnp.maximum(1 - weight, tiny) / (variances * supports.half_width**2)
    matrix = information(design, solved.stiffness[:, None] * rows)
    inverse = checked_inverse(matrix + jnp.diag(prior_curvature))
    maps = solved.stiffness[:, None, None] * (design @ inverse)
    # The shares sum to one, so one equation tells nothing new.
    spare = 1 - jnp.sum(inverse * matrix) / (rows.sum() * (len(design) - 1))
    scores = solved.scores * jnp.where(identified & (spare > 1e-3), spare**-0.5, jnp.nan)
    mixed = jnp.tensordot(score_covariance(scores, rows), maps * rows[:, None], 1)
    return jnp.tensordot(maps, mixed, ((0, 1), (0, 1))), jnp.sum(maps * scores[..., None], axis=0)
