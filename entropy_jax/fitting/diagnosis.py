"""Say why a fit failed, or what to beware of in one that did not."""

from collections.abc import Iterator

import numpy as np

from entropy_jax.core.status import ROWS_AT_EDGE, Flag, Status
from entropy_jax.estimators.result import Entropy, Estimate
from entropy_jax.fitting import remedies
from entropy_jax.fitting.identification import explain_singularity
from entropy_jax.fitting.setup import Setup
from entropy_jax.fitting.shrinkage import Unshrunk
from entropy_jax.fitting.solving import entropy_of, has_row_errors
from entropy_jax.specs.entropy import EntropySpec
from entropy_jax.specs.errors import listing

NEAR_EDGE = 0.05
"""The share of a support's width, at each end, in which an estimate draws a warning."""
UNSETTLED = "No solution: the passes did not settle. Raise max_passes, or set unsettled: keep."


def failure_message(setup: Setup, estimate: Estimate, unshrunk: Unshrunk | None) -> str:
    """Return why there is no estimate and what to try."""
    status, entropy, spec = Status(int(estimate.status)), entropy_of(estimate), setup.spec
    if status == Status.INFEASIBLE and entropy and isinstance(spec, EntropySpec):
        cause = _infeasibility(setup, spec, entropy)
        return f"No solution: {cause}. {remedies.advice(setup, entropy, unshrunk)}"
    if status == Status.SINGULAR and (reason := _singularity(setup)):
        change = "Change start or the model" if setup.nonlinear else "Change the model"
        return f"No solution: {reason}. {change}, or use an entropy estimator such as gme."
    if status == Status.NOT_FINITE and (name := constant_response(setup)):
        problem = f"'{name}' does not vary, so a support that is scaled by it has no width."
        return f"No solution: {problem} Give the supports as points."
    if status == Status.NOT_FINITE and setup.nonlinear:
        problem = "at the start, an equation or its slope has no finite value in some row"
        cause = "as with a division by a parameter that starts at 0, or a system with no solution"
        return f"No solution: {problem}, {cause}. Change start."
    return f"No solution. {status.advice}{' Or change start.' * bool(setup.nonlinear)}"


def cautions(
    setup: Setup, estimate: Estimate, cov: np.ndarray, unshrunk: Unshrunk | None = None
) -> list[str]:
    """Return the warnings of a fit that converged."""
    entropy = entropy_of(estimate)
    unsound = list(_dominant_rows(setup, estimate, cov))
    unsound += unshrunk.cautions(setup, estimate, cov) if unshrunk else ()
    if unsound and entropy and isinstance(setup.spec, EntropySpec):
        unsound = [" ".join([*unsound, remedies.advice(setup, entropy, unshrunk)])]
    return [
        *(_near_edges(setup, estimate, entropy) if entropy else ()),
        *unsound,
        *_flagged(setup, estimate, cov),
        *row_cautions(setup),
    ]


def _infeasibility(setup: Setup, spec: EntropySpec, entropy: Entropy) -> str:
    reach = remedies.reach(setup, entropy)
    furthest = reach.max(axis=0)
    outside = np.argsort(-furthest, kind="stable")[: np.count_nonzero(furthest > 1)]
    if not (outside.size and has_row_errors(setup, entropy)):
        return "no coefficients in their supports meet every constraint"
    row, equation = outside[0], int(reach[:, outside[0]].argmax())
    error, support = entropy.errors[equation, row], entropy.error_support[equation]
    end = np.clip(error, *support.bounds())
    noisy = spec.noisy(setup.model)
    where = f" in '{noisy[equation].name}'" if len(noisy) > 1 else ""
    worst, others = setup.rows(outside[:1]), outside[1:]
    digits = 3 if furthest[row] > 1.02 else 7
    text = (
        f"at the closest fit, {worst} needs an error of {error:.{digits}g}{where}, "
        f"and the error support ends at {end:.{digits}g}"
    )
    verb = "is" if len(others) == 1 else "are"
    return f"{text}; {setup.rows(others)} {verb} outside it too" if others.size else text


def _dominant_rows(setup: Setup, estimate: Estimate, cov: np.ndarray) -> Iterator[str]:
    if not estimate.flags & ROWS_AT_EDGE:
        return
    entropy, cause = entropy_of(estimate), "an error is on the edge of its support."
    if entropy and has_row_errors(setup, entropy):
        # Near the edge, a row's weight in the fit is about one over its gap.
        gaps = np.maximum(1 - remedies.reach(setup, entropy).max(axis=0), 1e-6)
        rows = np.argsort(gaps, kind="stable")[: np.count_nonzero(gaps <= 3 * gaps.min())]
        carry = "carries the fit, with an error" if len(rows) == 1 else "carry the fit, with errors"
        where = "on" if estimate.flags & Flag.ERROR_AT_EDGE else "close to"
        cause = f"{setup.rows(rows)} {carry} {where} the edge of the error support."
    if np.isnan(cov).any():
        yield (
            f"{_lack(cov)}: {cause} The asymptotic formula fails there, so the intervals and "
            "tests that rest on it are withheld too."
        )
    else:
        yield cause[0].upper() + cause[1:]


def _lack(cov: np.ndarray) -> str:
    none = np.isnan(np.diagonal(cov)).all()
    return "No standard errors exist" if none else "Some standard errors do not exist"


def _singularity(setup: Setup) -> str | None:
    if setup.linear:
        return explain_singularity(setup.values, setup.weights, setup.model)
    return "the data do not identify every parameter at this estimate"


def constant_response(setup: Setup) -> str | None:
    """Return the first endogenous variable that does not vary, if there is one."""
    names = setup.model.endogenous
    spread = np.ptp(setup.values[:, setup.model.columns(names)][setup.weights > 0], axis=0)
    return next((name for name, one in zip(names, spread, strict=True) if one == 0), None)


def _near_edges(setup: Setup, estimate: Estimate, entropy: Entropy) -> Iterator[str]:
    supports = entropy.supports
    place = (estimate.params - supports.centre) / supports.half_width
    lower, upper = supports.bounds()
    high = upper - estimate.params < estimate.params - lower
    bounds = np.where(high, upper, lower)
    near = [
        f"{setup.names[i]} = {estimate.params[i]:.4g} "
        f"({'upper' if high[i] else 'lower'} bound {bounds[i]:.4g})"
        for i in np.flatnonzero(supports.reach(place) > 1 - 2 * NEAR_EDGE)
    ]
    if near:
        yield (
            f"Near the edge of its support: {listing(near)}. The bound may be deciding the "
            "estimate, and its standard error does not allow for that. Widen the support unless "
            "the bound is certain."
        )
    elif estimate.flags & Flag.AT_EDGE:
        yield "An implied coefficient is on the edge of its support. Widen the reduced forms'."


def _flagged(setup: Setup, estimate: Estimate, cov: np.ndarray) -> Iterator[str]:
    if estimate.flags & Flag.WIDENED:
        yield "No solution lay within error_support, so it was widened. See the summary."
    if estimate.flags & Flag.UNSETTLED:
        yield "The iteration did not settle, and these are the estimates of its last pass."
    if np.isnan(np.diagonal(cov)).any() and not estimate.flags & ROWS_AT_EDGE:
        cause = _singularity(setup) or "the covariance is singular at this estimate"
        yield f"{_lack(cov)}: {cause}."


def row_cautions(setup: Setup) -> Iterator[str]:
    """Yield the warning about fractional weights."""
    weights = setup.weights
    if (weights % 1).any():
        yield (
            "Some weights are not whole numbers. Weights count as frequencies, so the standard "
            f"errors are those of {weights.sum():.6g} independent observations."
        )
