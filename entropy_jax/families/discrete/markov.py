"""First-order Markov chains, from individuals' histories or from aggregate shares."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag
from jax.typing import ArrayLike

from entropy_jax.core import newton
from entropy_jax.core.status import Status
from entropy_jax.core.support import Support
from entropy_jax.estimators.layout import Observations
from entropy_jax.estimators.result import Derived, Details, Estimate, conclude
from entropy_jax.families.discrete import markov_dual, multinomial
from entropy_jax.families.discrete.margins import delta_errors
from entropy_jax.families.discrete.markov_dual import ChainMoments, Transitions
from entropy_jax.families.discrete.model import ChainModel, base_states

NARROWEST = 1e-4
"""The default half-width of the errors of shares that hardly change."""


class ChainDetails(NamedTuple):
    """The ``details.extra`` of :func:`markov`.

    ``effects[k, j, s]`` is the derivative of p[k, j] in instrument s of one row with the mean
    origins, with the multipliers held (Golan 2006, 7.6). It needs noise and instruments.
    """

    effects: Array | None
    error_support: Support | None


def markov(
    origins: ArrayLike,
    destinations: ArrayLike,
    *,
    shares: bool = False,
    instruments: ArrayLike | None = None,
    prior: ArrayLike | None = None,
    noise: bool = True,
    error_support: Support | None = None,
    row_weights: ArrayLike | None = None,
    max_iterations: int | Array = newton.MAX_ITERATIONS,
) -> Estimate:
    """Fit one transition matrix. ``params`` are its K rows in turn, and each sums to one.

    ``origins`` and ``destinations`` ``(n, K)`` indicate an individual's state in one period and the
    next, or are aggregate ``shares``. With ``instruments`` ``(n, S)``, only the moments with those
    are imposed (Golan 2006, 7.25). A zero in ``prior`` ``(K, K)`` stays zero. ``error_support``
    has by default three points, and the half-width 1/√n or, for shares, 1.1 times their largest
    change. Only individuals' histories without instruments have a covariance.
    """
    more = [] if instruments is None else [instruments]
    columns, (before, after, *rest), masses, valid = _checked(
        [origins, destinations, *more], prior, row_weights
    )
    moments = ChainMoments(before, after, columns.weights, rest[0] if rest else None, masses)
    change = jnp.maximum(1.1 * jnp.abs(after - before).max(), NARROWEST)
    support = multinomial.resolve_support(
        noise, error_support, change if shares else columns.nobs**-0.5
    )
    influence = effects = None
    if shares or rest:
        if support is None:
            solved = markov_dual.solve_exact(moments, max_iterations)
        else:
            solved = markov_dual.solve_noisy(moments, support, max_iterations)
        cov = jnp.full((masses.size, masses.size), jnp.nan, masses.dtype)
    else:
        solved, cov, influence = _from_counts(moments, support, max_iterations)
    if rest and noise:
        mean = before @ columns.weights / columns.nobs
        centred = solved.multipliers - (solved.matrix @ solved.multipliers)[:, None]
        effects = (mean[:, None] * solved.matrix)[..., None] * centred
    estimate = conclude(
        solved.matrix.ravel(),
        cov,
        solved.status,
        finite_data=valid,
        iterations=solved.iterations,
        objective=solved.cross_entropy,
        details=Details(influence=influence),
    )
    if effects is not None:
        effects = jnp.where(estimate.status == Status.CONVERGED, effects, jnp.nan)
    return multinomial.with_details(estimate, extra=ChainDetails(effects, support))


def markov_logit(
    origins: ArrayLike,
    destinations: ArrayLike,
    regressors: ArrayLike,
    *,
    prior: ArrayLike | None = None,
    noise: bool = True,
    error_support: Support | None = None,
    row_weights: ArrayLike | None = None,
    max_iterations: int | Array = newton.MAX_ITERATIONS,
) -> Estimate:
    """Fit individuals' moves from each state as a multinomial choice, given ``regressors``.

    ``params`` are the ``(K, K, k)`` multipliers by origin, destination and regressor, flattened.
    They are zero for a move that ``prior`` rules out, for an origin that no row has, and for the
    base: staying, or the first possible move if staying is ruled out. ``details.extra`` is
    :class:`.multinomial.Choices` with a leading axis for the origin.
    """
    columns, (before, after, terms), masses, valid = _checked(
        [origins, destinations, regressors], prior, row_weights
    )

    def from_state(rows: Array, row_prior: Array, base: Array) -> Any:
        weights, settings = rows * columns.weights, (noise, error_support, max_iterations)
        return multinomial.fit_choice(after, terms, weights, row_prior[:, None], base, *settings)

    choices, extra = jax.vmap(from_state)(before, masses, base_states(masses))
    unknown = _unknown_rows(before @ columns.weights, masses)[:, None, None]
    influence = jnp.where(unknown, jnp.nan, choices.influence * before[..., None])
    estimate = conclude(
        choices.multipliers.ravel(),
        block_diag(*jnp.where(unknown, jnp.nan, choices.cov)),
        choices.status[jnp.argmax(choices.status != Status.CONVERGED)],
        finite_data=valid,
        iterations=choices.iterations.max(),
        objective=choices.cross_entropy.sum(),
        details=Details(influence=jnp.concatenate(list(influence), axis=1)),
    )
    extra = multinomial.blank_choices(extra, estimate.status)
    separated = (choices.status == Status.INFEASIBLE)[:, None, None]
    divergence = jnp.where(separated, extra.divergence, jnp.nan)
    return multinomial.with_details(estimate, extra=extra._replace(divergence=divergence))


def fit_model(
    data: Array,
    model: ChainModel,
    *,
    offset: Any = None,
    error_support: Any = None,
    **settings: Any,
) -> Estimate:
    """Fit the columns of ``model``. ``offset`` turns a logit's multipliers into log odds."""
    count = len(model.states)
    origins, destinations, terms = jnp.split(data, [count, 2 * count], axis=1)
    settings["error_support"] = multinomial.only_support(error_support)
    if not model.free:
        instruments = terms if model.terms else None
        return markov(
            origins, destinations, shares=model.shares, instruments=instruments, **settings
        )

    estimate = markov_logit(origins, destinations, terms, **settings)
    assert estimate.details is not None
    average, size = estimate.details.extra.average, count * len(model.terms)
    by_origin = estimate.cov.reshape(count, size, count, size)
    blocks = jnp.stack([by_origin[state, :, state] for state in range(count)])
    visited = average.probabilities.sum(axis=1, keepdims=True) != 0
    matrix = jnp.where(visited, average.probabilities, settings["prior"])
    values = matrix, average.effects[..., model.varying]
    errors = (
        delta_errors(average.probability_slopes, blocks),
        delta_errors(average.effect_slopes[:, :, model.varying], blocks[:, None]),
    )
    derived = (jnp.concatenate([part.ravel() for part in pair]) for pair in (values, errors))
    kept = multinomial.selected(estimate, model.free)
    kept = kept._replace(params=kept.params + offset)
    return multinomial.with_details(kept, derived=Derived(*derived))


def _checked(
    blocks: list[ArrayLike], prior: ArrayLike | None, row_weights: ArrayLike | None
) -> tuple[Observations, list[Array], Array, Array]:
    """Return the masked columns and blocks, the prior with rows of sum one, and their validity."""
    columns, parts = multinomial.stack_blocks([jnp.asarray(one) for one in blocks], row_weights)
    count = len(parts[0])
    masses = jnp.asarray(np.ones((count, count)) if prior is None else prior, parts[0].dtype)
    if count < 2 or len(parts[1]) != count or masses.shape != (count, count):
        raise ValueError(
            f"There are {count} origins and {len(parts[1])} destinations, and the prior has the "
            f"shape {masses.shape}. Give the same two or more states to each."
        )
    valid = columns.finite & (masses >= 0).all() & (columns.nobs > 0)
    masses = masses / masses.sum(axis=1, keepdims=True)
    for part in parts[:2]:
        valid &= multinomial.are_shares(part, columns.weights)
    return columns, parts, masses, valid & jnp.isfinite(masses).all()


def _unknown_rows(visits: Array, prior: Array) -> Array:
    """Mark the origins that have no data, and more than one possible move."""
    return (visits == 0) & ((prior > 0).sum(axis=1) > 1)


def _from_counts(
    moments: ChainMoments, support: Support | None, max_iterations: int | Array
) -> tuple[Transitions, Array, Array]:
    """Fit histories, whose moments are the counts of moves; add the covariance and influence."""
    before, after, weights, _, prior = moments
    counts, visits = (before * weights) @ after.T, before @ weights
    divisor, identity = (
        jnp.where(visits > 0, visits, 1)[:, None],
        jnp.eye(len(prior), dtype=prior.dtype),
    )
    observed = jnp.where(visits[:, None] > 0, counts / divisor, prior)
    if support is None:
        distance, zero = markov_dual.distance(observed, prior), jnp.int32(0)
        solved = Transitions(observed, jnp.nan * observed, distance, zero, zero)
    else:
        pooled = ChainMoments(identity, observed.T, visits, None, prior)
        solved = markov_dual.solve_noisy(pooled, support, max_iterations)
    forbidden = ((counts > 0) & (prior == 0)).any()
    solved = solved._replace(
        status=jnp.where(forbidden, jnp.int32(Status.INFEASIBLE), solved.status)
    )

    scale = jnp.where(_unknown_rows(visits, prior)[:, None], jnp.nan, 1 / divisor)[..., None]
    blocks = scale * solved.matrix[..., None] * (identity - solved.matrix[:, None])
    influence = scale * before[:, None] * (after - observed[..., None])
    return solved, block_diag(*blocks), influence.reshape(prior.size, -1).T
