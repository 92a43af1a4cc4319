"""Find the distribution that has some moments and assumes nothing more."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, overload

from entropy_jax.families.maxent.density import MaxentDensity
from entropy_jax.families.maxent.model import Criterion, check_interval, require_one_range
from entropy_jax.families.maxent.read import as_labels, make_problem
from entropy_jax.families.maxent.result import MaxentDistribution
from entropy_jax.fitting.outcome import warn
from entropy_jax.specs.base import plain

Moments = float | Sequence[float] | Mapping[str, float]


@overload
def maxent(moments: Moments, *, outcomes: Iterable[Any], **more: Any) -> MaxentDistribution: ...
@overload
def maxent(moments: Moments, *, interval: Sequence[float], **more: Any) -> MaxentDensity: ...
def maxent(  # type: ignore[misc]
    moments: Moments,
    *,
    outcomes: Iterable[Any] | None = None,
    interval: Sequence[float] | None = None,
    features: Mapping[str, Any] | None = None,
    prior: Any = None,
    error_support: Any = None,
    error_supports: Mapping[str, Any] | None = None,
    power: float = 0.0,
) -> MaxentDistribution | MaxentDensity:
    """Return the distribution on ``outcomes``, or density on an ``interval``, with these moments.

    Of all that have them it is the closest to ``prior`` in cross entropy, and so without a prior
    the one of maximum entropy. ``moments`` is a mean, a list of the means of x, x², …, or a mapping
    to means from expressions such as ``"log(x)"`` and from the names in ``features``. A feature
    and the prior are each a function of an array, or a value for each outcome.

    Moments are exact unless ``error_support`` (for all) or ``error_supports`` (by name) gives their
    errors a support. ``power`` chooses a Cressie-Read criterion: -1 is empirical likelihood.

    Wrong input raises :class:`InputError`. A problem without a solution raises nothing: its
    result has a ``status`` and a ``message``, and no numbers.
    """
    require_one_range(outcomes, interval)
    noise = {"error_support": error_support, "error_supports": error_supports or {}}
    problem = make_problem(moments, features, prior, noise | {"power": power})
    result: MaxentDistribution | MaxentDensity
    if interval is None:
        result = MaxentDistribution(problem, as_labels(outcomes))
    else:
        Criterion(power=problem.power).require_cross_entropy()
        result = MaxentDensity(problem, check_interval(interval))
    result.warnings[:0] = map(str, Criterion.parse(plain(noise)).unused_noise(problem.names))
    warn(result.warnings)
    return result
