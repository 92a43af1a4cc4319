"""Cross-validate and bootstrap one sample, inside the program that fits a batch of them.

The folds and the resamples are loops, so every pass fits a whole batch as a plain study does.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from entropy_jax.core import trace
from entropy_jax.core.status import Flag, Status
from entropy_jax.estimators import frames, prediction, resamples
from entropy_jax.estimators.resamples import Groups
from entropy_jax.estimators.result import Derived, Details, Estimate, conclude, first_failure
from entropy_jax.programs.binding import Program, bind
from entropy_jax.specs.frame import Frame
from entropy_jax.specs.nonlinear_model import NonlinearModel
from entropy_jax.specs.registry import imported
from entropy_jax.specs.resampling import Resampling, assign_folds
from entropy_jax.specs.resampling_rules import bootstrap_of
from entropy_jax.study.plan.units import Unit
from entropy_jax.study.run import streams

_NO_REPLICATION = 2**32 - 1  # It parts the resamples' random numbers from every sample's.


class Choosing(NamedTuple):
    """The numbers of a cross-validation."""

    settings: list[Any]  # The estimator's traced values, with a row for each candidate.
    values: Any  # (candidates, chosen settings)
    folds: Any
    splits: Any  # Row i has the folds of a sample with fewest + i rows or clusters.
    fewest: Any


class Drawing(NamedTuple):
    """The numbers of a bootstrap. A ``block_length`` of zero asks for the default."""

    words: Any
    block_length: Any
    levels: Any


class Numbers(NamedTuple):
    """What a unit's resampling traces."""

    choosing: Choosing | None
    drawing: Drawing | None


@functools.lru_cache(maxsize=16)
def numbers(unit: Unit) -> Numbers:
    """Return the traced values of a unit that resamples."""
    plan, choosing, drawing = unit.resampled, None, None
    assert plan is not None
    if (folding := plan.folding) is not None:
        bound = [bind(unit.estimator.load(), one, unit.model)[1] for one in folding.arguments]
        counts, rows = folding.counts, unit.source.rows
        splits = np.zeros((1 if len(counts) == 1 else rows, rows), np.int32)
        for row, count in zip(splits, counts, strict=False):
            row[:count] = assign_folds(count, folding.folds, folding.seed)
        stacked = [np.stack(leaves) for leaves in zip(*bound, strict=True)]
        folds, fewest = np.int32(folding.folds), np.int32(counts[0])
        choosing = Choosing(stacked, np.array(folding.values), folds, splits, fewest)
    if (spec := bootstrap_of(unit.estimator)) is not None:
        own = np.array([_NO_REPLICATION, *divmod(spec.seed, 2**32)], np.uint32)
        words = np.concatenate([streams.stream_words(unit.source), own])
        drawing = Drawing(words, np.int32(spec.block_length or 0), np.array(unit.levels))
    return Numbers(choosing, drawing)


def fit(
    static: Resampling,
    estimator: Program,
    frame: Frame | None,
    traced: list[Array],
    given: Numbers,
    seen: frames.Framed,
    replication: Array,
) -> tuple[Estimate, Array | None]:
    """Return the estimate, and any percentile intervals ``(levels, 2, stored values)``."""
    if given.choosing is not None:
        best, status = _choose(static, estimator, given.choosing, seen)
        traced = [leaf[best] for leaf in given.choosing.settings]
    estimate = estimator(traced, seen.data, seen.rows.weights)
    estimate = frames.with_covariance(frame, seen.rows, estimate)
    if given.choosing is not None:
        estimate = _with_choice(estimate, given.choosing.values[best], status)
    if given.drawing is None:
        return estimate, None
    key = jax.random.fold_in(streams.stream_key(given.drawing.words), replication)
    draws = _refits(static, estimator, traced, given.drawing, seen, estimate, key)
    return _with_spread(estimate, draws, given.drawing.levels)


def _choose(
    static: Resampling, estimator: Program, given: Choosing, seen: frames.Framed
) -> tuple[Array, Array]:
    """Return the best candidate. If each fails in some fold, the status is the first failure's."""
    model, weights, groups = estimator.model, seen.rows.weights, Groups.of(seen.rows)
    assert model is not None
    data = jnp.where(weights[:, None] > 0, seen.data, 0)
    responses = data[:, np.array(prediction.response_columns(model))]
    fold_of = given.splits[jnp.maximum(groups.total - given.fewest, 0)][groups.rank]

    def score(traced: list[Array]) -> tuple[Array, Array]:
        def add(fold: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
            held = fold_of == fold
            training = jnp.where(held, 0, weights)
            with trace.recorder(None):  # A replay shows only the fit that counts.
                estimate = estimator(traced, data, training)
                guesses = _predicted(static, estimator, traced, data, training, estimate.params)
            loss = prediction.held_out_loss(responses, guesses, weights, held, jnp)
            total = found[0] + loss * jnp.where(held, weights, 0).sum()
            return total, first_failure(found[1], estimate.status).astype(jnp.int32)

        start = jnp.zeros((), data.dtype), jnp.int32(Status.CONVERGED)
        found: tuple[Array, Array] = lax.fori_loop(jnp.int32(0), given.folds, add, start)
        return found

    losses, statuses = lax.map(score, given.settings)
    failure = first_failure(statuses[0], jnp.int32(Status.NOT_FINITE))
    status = jnp.where(jnp.isnan(losses).all(), failure, jnp.int32(Status.CONVERGED))
    status = jnp.where(groups.total < given.fewest, jnp.int32(Status.SINGULAR), status)
    return jnp.where(jnp.isnan(losses), jnp.inf, losses).argmin(), status


def _predicted(
    static: Resampling,
    estimator: Program,
    traced: list[Array],
    data: Array,
    training: Array,
    params: Array,
) -> Any:
    model = estimator.model
    assert model is not None
    if not isinstance(model, NonlinearModel):
        return prediction.predicted(data, training, model, params, jnp)
    keywords = estimator.keywords(traced)
    if static.predictor:
        return imported(static.predictor)(model, data, training, params, keywords)
    found = model.evaluate([*data.T, *params], keywords["numbers"], jnp)
    return jnp.stack([jnp.broadcast_to(one, len(data)) for one in found], axis=1)


def _with_choice(estimate: Estimate, values: Array, status: Array) -> Estimate:
    details = estimate.details or Details()
    return conclude(
        *estimate[:2],
        first_failure(status, estimate.status),
        finite_data=estimate.status != Status.NOT_FINITE,
        flags=estimate.flags,
        iterations=estimate.iterations,
        details=details._replace(derived=Derived(values, values * jnp.nan)),
    )


def _values(estimate: Estimate) -> Array:
    """Return the estimates, and then the derived values that are functions of them."""
    derived = estimate.details and estimate.details.derived
    return jnp.concatenate([estimate.params, derived.values]) if derived else estimate.params


def _refits(
    static: Resampling,
    estimator: Program,
    traced: list[Array],
    given: Drawing,
    seen: frames.Framed,
    estimate: Estimate,
    key: Array,
) -> Array:
    """Return the values from each resample, which are NaN where its fit failed."""
    model, weights, groups = estimator.model, seen.rows.weights, Groups.of(seen.rows)
    assert model is not None
    data, params = jnp.where(weights[:, None] > 0, seen.data, 0), estimate.params
    if static.method in ("residual", "wild"):
        if isinstance(model, NonlinearModel):
            fitted = _predicted(static, estimator, traced, data, weights, params)
            errors, effect = prediction.response_mechanism(data, model, fitted)
        else:
            errors, effect = prediction.mechanism(data, weights, model, params, jnp)
        errors, rho = jnp.where(weights[:, None] > 0, errors, 0), params[len(model.parameters) :]
        if static.autocorrelated:
            rho = jnp.pad(rho, (0, errors.shape[1] - len(rho)))
        shocks = resamples.innovations(errors, rho) if static.autocorrelated else errors

    def resample(key: Array) -> tuple[Array, Array]:
        if static.method == "block":
            default = jnp.round(jnp.cbrt(groups.total.astype(data.dtype))).astype(jnp.int32)
            length = jnp.where(given.block_length > 0, given.block_length, jnp.maximum(default, 1))
            return data, resamples.block_weights(key, groups, weights, length)
        if static.method == "pairs":
            by_row = static.weighted and seen.rows.clusters is None
            pick = resamples.frequency_weights if by_row else resamples.pairs_weights
            return data, pick(key, groups, weights)
        draw = resamples.wild_errors if static.method == "wild" else resamples.redrawn_errors
        drawn = draw(key, groups, weights, shocks)
        drawn = resamples.accumulated(drawn, rho) if static.autocorrelated else drawn
        return data + (drawn - errors) @ effect, weights

    # An estimator may name keywords that every resample takes from the sample itself.
    held = getattr(estimate.details and estimate.details.extra, "held_in_resamples", {})

    def refit(number: Array) -> Array:
        with trace.recorder(None):
            return _values(estimator(traced, *resample(jax.random.fold_in(key, number)), **held))

    draws: Array = lax.map(refit, jnp.arange(static.draws, dtype=jnp.int32))
    return draws[:, : len(params)] if static.chooses else draws


def _with_spread(estimate: Estimate, draws: Array, levels: Array) -> tuple[Estimate, Array]:
    """Replace the covariance by that of the resamples that have an estimate."""
    size, usable = len(estimate.params), estimate.status == Status.CONVERGED
    used = jnp.isfinite(draws[:, :size]).all(axis=1, keepdims=True)
    count = used.sum().astype(draws.dtype)
    centred = jnp.where(used, draws - jnp.where(used, draws, 0).sum(axis=0) / count, 0)
    enough = usable & (count >= 2)
    cov = jnp.where(enough, centred.T @ centred / (count - 1), jnp.nan)
    shares = jnp.stack([levels / 2, 1 - levels / 2], axis=1)
    ends = jnp.nanquantile(draws, shares.ravel(), axis=0).reshape(*shares.shape, -1)
    details = estimate.details
    if details and details.derived and draws.shape[1] > size:
        errors = jnp.sqrt(jnp.diagonal(cov)[size:])
        details = details._replace(derived=details.derived._replace(std_errors=errors))
    flags = estimate.flags | jnp.where(usable & ~used.all(), int(Flag.FAILED_RESAMPLES), 0)
    found = estimate._replace(cov=cov[:size, :size], flags=flags, details=details)
    return found, jnp.where(enough, ends, jnp.nan)
