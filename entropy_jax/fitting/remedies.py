"""Find wider supports that give a sound fit, by trying them."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np

from entropy_jax.core.status import Flag, Status
from entropy_jax.estimators.result import Entropy
from entropy_jax.fitting.covariance import covariance
from entropy_jax.fitting.setup import Setup
from entropy_jax.fitting.shrinkage import FAR, Unshrunk
from entropy_jax.fitting.solving import has_row_errors, solve
from entropy_jax.specs.entropy import EntropySpec
from entropy_jax.specs.errors import InputError
from entropy_jax.specs.supports import SupportSpec

_STEPS = {
    "error_support": "widen the errors' support",
    "stretch": "widen the coefficients' supports",
    "weight": "lower the weight on the coefficients",
}
_STRETCHES = (2, 5, 10, 100, 1000, 1e4, 1e6)
_LIGHTER = (10, 100, 1000)
_GROWTH = (1.5, 2.5, 10, 100)
_NEAR = 0.5  # A remedy this many standard errors from the unshrunk estimate ends the search.


def advice(setup: Setup, entropy: Entropy, unshrunk: Unshrunk | None) -> str:
    """Name supports whose fit converges without a flag, and lies near the unshrunk estimate.

    An error support is tried with a few priors, and only one that serves gets the full search.
    """
    spec = setup.spec
    assert isinstance(spec, EntropySpec)
    errors = list(_error_supports(setup, spec, entropy))
    priors: list[dict[str, Any]] = [{}, *({"stretch": spec.stretch * by} for by in _STRETCHES)]
    # A support that may not be stretched, such as a correlation's, can still count for less.
    priors += [{"weight": _rounded_up(spec.weight / by)} for by in _LIGHTER if spec.weight]

    @cache
    def distance(error: int, prior: int) -> float:
        changes = errors[error] | priors[prior]
        return _distance(setup.changed(**changes), unshrunk) if changes else math.inf

    probes = (0, _STRETCHES.index(100) + 1, len(_STRETCHES), len(priors) - 1)
    for near, error in product((_NEAR, FAR), range(len(errors))):
        if any(distance(error, prior) <= near for prior in probes):
            prior = next(one for one in range(len(priors)) if distance(error, one) <= near)
            return _sentence(errors[error] | priors[prior])
    if unshrunk is not None:
        # A support with a sign that the data reject keeps every fit away, however it is stretched.
        sound = [one for number, one in enumerate(errors) if distance(number, 0) < math.inf]
        if sound and _distance(setup, None) == math.inf:
            far = f"The coefficients' supports then still keep the fit far from {unshrunk.name}."
            return f"{_sentence(sound[0])} {far}"
        return f"No wider supports gave a sound fit near {unshrunk.name}, so consider that instead."
    if getattr(spec, "restrictions", None):
        return "Wider supports did not help. Check that the restrictions can all hold."
    return "Wider supports did not help. Check the model and the data."


def _sentence(changes: dict[str, Any]) -> str:
    steps = " and ".join(_STEPS[key] for key in changes if key in _STEPS)
    written = " with ".join(f"{key}: {_flow(value)}" for key, value in changes.items())
    return f"{steps.replace('and widen', 'and').capitalize()} ({written} would do)."


def reach(setup: Setup, entropy: Entropy) -> np.ndarray:
    """Return how far out in its support each error ``(equations, n)`` is: 1 on the edge."""
    support = entropy.error_support[:, None]
    found = np.nan_to_num(support.reach((entropy.errors - support.centre) / support.half_width))
    return np.where(setup.weights > 0, found, 0) if has_row_errors(setup, entropy) else found


def _distance(setup: Setup, unshrunk: Unshrunk | None) -> float:
    """Return a fit's largest distance from the unshrunk estimate; infinite if it is not sound."""
    found = solve(setup)
    if found.status != Status.CONVERGED or int(found.flags) & ~int(Flag.UNSETTLED):
        return math.inf
    if unshrunk is None:
        return 0
    cov = covariance(setup, found)
    largest = float(unshrunk.compared(setup, found, cov)["distance"].abs().max())
    return largest if unshrunk.too_far(setup, found, cov).empty else max(largest, 2 * FAR)


def _error_supports(setup: Setup, spec: EntropySpec, entropy: Entropy) -> Iterator[dict[str, Any]]:
    """Yield the settings to try: as they are, then automatic, and then ever wider."""
    yield {}
    automatic: dict[str, Any] = {"error_support": "auto"}
    automatic |= {"error_supports": {}} if spec.error_supports else {}
    with suppress(InputError):  # Not every estimator has least-squares residuals.
        setup.changed(**automatic).arguments()
        yield automatic
    needed = float(reach(setup, entropy).max(initial=1))
    sd = float(np.nan_to_num(entropy.error_support.half_width).max())
    for growth in _GROWTH:
        widen = partial(_widened, factor=needed * growth, sd=sd)
        exceptions = {key: widen(one) for key, one in spec.error_supports.items()}
        others = {"error_supports": exceptions} if exceptions else {}
        yield {"error_support": widen(spec.error_support)} | others


def _widened(support: SupportSpec, factor: float, sd: float) -> dict[str, Any]:
    """Return a support at least ``factor`` times as wide, written as its user wrote it.

    An exponential one has no width to multiply, so its bound moves out by ``factor - 1`` times
    ``sd``. One with no bound stays.
    """
    written = support.model_dump(exclude_defaults=True)
    if not support.family.has_edge:
        return written
    if not support.family.is_bounded:
        side, sign = ("lower", -1) if support.upper is None else ("upper", 1)
        return written | {side: written.get(side, 0) + sign * _rounded_up((factor - 1) * (sd or 1))}
    if support.is_sigma_rule and not support.margin:
        return written | {"sigmas": _rounded_up((support.sigmas or 3) * factor)}
    return written | {"stretch": _rounded_up(support.stretch * factor)}


def _rounded_up(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit) * unit:.2g}")


def _flow(value: Any) -> str:
    """Write settings on one line of YAML."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_flow, value))}]"
    return f"{value:.15g}" if isinstance(value, float) else str(value)
