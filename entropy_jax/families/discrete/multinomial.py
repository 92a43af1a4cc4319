"""Generalised maximum entropy for unordered choices (Golan 2006, 7.4); logit without noise."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from entropy_jax.core import newton
from entropy_jax.core.status import Status
from entropy_jax.core.support import Support
from entropy_jax.core.tilting import log_or_impossible
from entropy_jax.estimators.layout import Observations, prepare, take
from entropy_jax.estimators.result import Derived, Details, Estimate, conclude
from entropy_jax.estimators.scaling import ScaledSupport
from entropy_jax.families.discrete.margins import Margins, delta_errors, margins
from entropy_jax.families.discrete.model import ChoiceModel
from entropy_jax.families.discrete.multinomial_dual import ChoiceSolution, solve_choice
from entropy_jax.specs.model import Model


class Choices(NamedTuple):
    """The ``details.extra`` of a multinomial fit, for all J categories.

    A row's probabilities are proportional to prior·exp(``multipliers``·x). A fit that failed has
    NaN throughout, except that separated data give ``divergence``: the direction in which the
    multipliers grow without bound.
    """

    multipliers: Array  # (J, k)
    probabilities: Array  # (n, J)
    errors: Array  # (n, J)
    average: Margins
    at_means: Margins
    divergence: Array  # (J, k)

    def first_rows(self, count: int) -> "Choices":
        """Drop the other rows."""
        kept = np.s_[..., :count, :]
        return self._replace(probabilities=self.probabilities[kept], errors=self.errors[kept])


def gme_multinomial(
    outcomes: ArrayLike,
    regressors: ArrayLike,
    *,
    base: int = 0,
    prior: ArrayLike | None = None,
    noise: bool = True,
    error_support: Support | None = None,
    row_weights: ArrayLike | None = None,
    max_iterations: int | Array = newton.MAX_ITERATIONS,
) -> Estimate:
    """Fit ``outcomes`` ``(n, J)``, indicators or shares, to ``regressors`` ``(n, k)``.

    ``params`` are the multipliers of each category but ``base``, k at a time, and ``cov`` is the
    inverse of the dual's Hessian. ``prior`` is ``(J,)`` or ``(n, J)``, and uniform by default.
    ``error_support`` is by default -1/√n, 0 and 1/√n. With collinear regressors ``cov`` is NaN.
    Separated data without ``noise`` are ``INFEASIBLE``. ``details.extra`` is :class:`Choices`.
    """
    given = [jnp.asarray(outcomes), jnp.asarray(regressors)]
    blocks = given if prior is None or np.ndim(prior) < 2 else [*given, jnp.asarray(prior)]
    columns, (chosen, terms, *by_row) = stack_blocks(blocks, row_weights)
    count, size = len(chosen), len(terms)
    if count < 2 or not 0 <= base < count or (prior is not None and np.shape(prior)[-1] != count):
        raise ValueError(
            f"The outcomes have {count} columns. Give two or more, with base the position of one "
            "and a prior weight for each."
        )
    masses = jnp.ones((count, 1), chosen.dtype)
    if by_row:
        masses = jnp.where(columns.weights > 0, by_row[0], 1)
    elif prior is not None:
        masses = jnp.asarray(prior, chosen.dtype)[:, None]
    choice, extra = fit_choice(
        chosen, terms, columns.weights, masses, base, noise, error_support, max_iterations
    )
    valid = are_shares(chosen, columns.weights) & (masses >= 0).all() & (columns.nobs > 0)
    estimate = conclude(
        choice.multipliers.ravel(),
        choice.cov,
        choice.status,
        finite_data=columns.finite & valid,
        iterations=choice.iterations,
        objective=choice.cross_entropy,
        details=Details(influence=choice.influence),
    )
    free = np.flatnonzero(np.repeat(np.arange(count) != base, size))
    return with_details(selected(estimate, free), extra=blank_choices(extra, estimate.status))


def fit_model(
    data: Array, model: ChoiceModel, *, offset: Array, error_support: Any = None, **settings: Any
) -> Estimate:
    """Fit the columns of ``model``. ``offset`` turns the multipliers into log odds."""
    count = len(model.categories)
    estimate = gme_multinomial(
        data[:, :count],
        take(data.T, model.columns(model.exogenous)).T,
        base=model.base,
        error_support=only_support(error_support),
        **settings,
    )
    assert estimate.details is not None
    average, size = estimate.details.extra.average, len(model.exogenous)
    free = np.flatnonzero(np.repeat(np.arange(count) != model.base, size))
    errors = delta_errors(average.effect_slopes[..., free], estimate.cov)
    derived = Derived(*(part[:, model.varying].ravel() for part in (average.effects, errors)))
    return with_details(estimate._replace(params=estimate.params + offset), derived=derived)


def fit_choice(
    outcomes: Array,
    regressors: Array,
    weights: Array,
    masses: Array,
    base: int | Array,
    noise: bool,
    error_support: Support | None,
    max_iterations: int | Array,
) -> tuple[ChoiceSolution, Choices]:
    """Solve one choice whose rows are on the last axis, and take its marginal effects."""
    total = jnp.where(weights.sum() > 0, weights.sum(), 1)
    support = resolve_support(noise, error_support, total**-0.5)
    prior, shares = masses / masses.sum(axis=0), weights / total
    choice = solve_choice(outcomes, regressors, weights, prior, base, support, max_iterations)
    mean_prior = prior if prior.shape[1] == 1 else (prior @ shares)[:, None]
    means, whole = (regressors @ shares)[:, None], jnp.ones(1, shares.dtype)
    return choice, Choices(
        choice.multipliers,
        choice.probabilities.T,
        choice.errors.T,
        margins(choice.multipliers, log_or_impossible(prior), regressors, shares),
        margins(choice.multipliers, log_or_impossible(mean_prior), means, whole),
        choice.divergence,
    )


def resolve_support(noise: bool, given: Support | None, half_width: Array) -> Support | None:
    """Return the errors' support: none, the one given, or three points of this half-width."""
    if given is None:
        unit = Support.from_points([-1, 0, 1]).astype(half_width.dtype)
        return unit.scaled(half_width) if noise else None
    if not noise or np.shape(given.centre):
        raise ValueError("error_support must be a single support, and needs noise=True.")
    return given.astype(half_width.dtype)


def only_support(table: ScaledSupport | None) -> Support | None:
    """Return the support in a table of one row, as settings give it."""
    return None if table is None else table.support[0]


def stack_blocks(
    blocks: list[Array], row_weights: ArrayLike | None
) -> tuple[Observations, list[Array]]:
    """Mask and check ``(n, ·)`` arrays together, and return each with its rows on the last axis."""
    if any(one.ndim != 2 or len(one) != len(blocks[0]) or not one.size for one in blocks):
        shapes = ", ".join(str(one.shape) for one in blocks)
        raise ValueError(f"The shapes are {shapes}. Give matrices with the same number of rows.")
    table = jnp.concatenate(blocks, axis=1)
    columns = prepare(table, Model.regression(table.shape[1] - 1), row_weights)
    return columns, jnp.split(columns.values, np.cumsum([one.shape[1] for one in blocks[:-1]]))


def are_shares(values: Array, weights: Array) -> Array:
    """Return whether every row in use, on the last axis, is a distribution."""
    adds_up = jnp.abs(values.sum(axis=0) - 1) <= jnp.finfo(values.dtype).eps ** 0.5
    return (values >= 0).all() & (adds_up | (weights == 0)).all()


def blank_choices(extra: Choices, status: Array) -> Choices:
    """Replace the numbers of a failed fit with NaN."""
    kept: Choices = jax.tree.map(lambda x: jnp.where(status == Status.CONVERGED, x, jnp.nan), extra)
    return kept._replace(
        divergence=jnp.where(status == Status.INFEASIBLE, extra.divergence, jnp.nan)
    )


def selected(estimate: Estimate, free: Sequence[int] | np.ndarray) -> Estimate:
    """Return the estimate of the parameters at these positions."""
    influence = take(cast(Array, cast(Details, estimate.details).influence).T, free).T
    params, cov = take(estimate.params, free), take(take(estimate.cov, free).T, free)
    return with_details(estimate._replace(params=params, cov=cov), influence=influence)


def with_details(estimate: Estimate, **parts: Any) -> Estimate:
    """Return the estimate with some of its details replaced."""
    return estimate._replace(details=(estimate.details or Details())._replace(**parts))
