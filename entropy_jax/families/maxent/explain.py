"""Say why no distribution has some moments."""

import numpy as np
from scipy import optimize

from entropy_jax.core.status import Status
from entropy_jax.families.maxent.read import MomentProblem
from entropy_jax.specs.errors import listing

_MOST_CELLS = 2_000_000  # Beyond this, the linear programs would take longer than the answer helps.


def explain(
    problem: MomentProblem,
    status: Status,
    weights: np.ndarray,
    features: np.ndarray,
    *,
    density: bool,
) -> str:
    """Return the message of a failed search, from the prior and features of its outcomes."""
    features, narrowed = features[:, weights > 0], not weights.all()
    if status != Status.INFEASIBLE:
        advice = "Centre and scale x, use fewer moments, or give them an error_support."
        advice = "Move power towards 0." if problem.power else advice
        return f"No solution: the search stopped short of the moments. {advice}"
    where = "the interval" if density else "the outcomes"
    where += " that the prior allows" if narrowed else ""
    remedy = "widen error_support" if problem.noise else "allow for noise with error_support"
    advice = f"Check the moments, or {remedy}."
    least, most = problem.noise.bounds() if problem.noise else [0 * problem.targets] * 2
    lower, upper = problem.targets - most, problem.targets - least

    count = len(lower)
    conditional = range(1, count) if features.size * count <= _MOST_CELLS else ()
    for row, given in [*((row, 0) for row in range(count)), *((row, row) for row in conditional)]:
        low, high = _attainable(features[row], features[:given], lower[:given], upper[:given])
        if lower[row] > high or upper[row] < low:
            size = np.abs(features[row]).max()
            ends = [_shown(end, size if given or density else 0) for end in (low, high)]
            span = f"be {ends[0]}" if ends[0] == ends[1] else f"lie from {ends[0]} to {ends[1]}"
            if given and min(abs(lower[row] - high), abs(upper[row] - low)) < 1e-9 * size:
                continue  # The linear program cannot tell so small a miss from none.
            asked = [
                f"{name} = {value:.10g}"
                for name, value in zip(problem.names, problem.targets, strict=True)
            ]
            where += f", and given {listing(asked[:given])}," if given else ""
            claim = f"on {where} the mean of {problem.names[row]} can only {span}"
            value = f"{problem.targets[row]:.12g}"
            if problem.noise and most[row] > least[row]:
                value += f" less an error from {least[row]:.6g} to {most[row]:.6g}"
            ends_too = " A density cannot reach the ends." if density else ""
            return f"No solution: {claim}, and {value} was asked for.{ends_too} {advice}"
    subject = f"the moments of {listing(problem.names)}"
    if density:
        reason = f"{subject} are on or beyond the edge of what a density on {where} can have"
        rounding = "If x varies little for its size, rounding may be the cause: centre it."
        return f"No solution: {reason}, as a variance of zero is. {advice} {rounding}"
    return f"No solution: no distribution on {where} has {subject} together. {advice}"


def _attainable(
    values: np.ndarray, others: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[float, float]:
    """Return the range of one mean while the others keep to their bounds; NaN if they cannot."""
    if not len(others):
        return values.min(), values.max()
    rows = np.vstack([values, others])
    origins, spans = rows.min(axis=1), np.ptp(rows, axis=1)
    spans = np.where(spans > 0, spans, 1)
    scaled = (rows - origins[:, None]) / spans[:, None]
    bounds = (np.r_[1, (one - origins[1:]) / spans[1:]] for one in (lower, upper))
    constraints = optimize.LinearConstraint(np.vstack([np.ones_like(values), scaled[1:]]), *bounds)
    ends = []
    for sign in (1, -1):
        found = optimize.milp(sign * scaled[0], constraints=constraints)
        ends.append(origins[0] + spans[0] * sign * found.fun if found.success else np.nan)
    return ends[0], ends[1]


def _shown(value: float, size: float) -> str:
    return f"{0.0 if abs(value) < 1e-10 * size else value:.6g}"
