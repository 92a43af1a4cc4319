"""The draws that a design's expressions may call, and the range of each one's arguments."""

from typing import NamedTuple


class Distribution(NamedTuple):
    """A draw's ``arguments``, and conditions on them, which are themselves expressions.

    It is a function of its arguments and of one ``noise``, which is normal or uniform.
    """

    arguments: str
    conditions: tuple[str, ...]
    noise: str = "uniform"


DISTRIBUTIONS = {
    "normal": Distribution("mean, sd", ("sd >= 0",), "normal"),
    "uniform": Distribution("lower, upper", ("lower <= upper",)),
    "t": Distribution("df", ("df > 0",)),
    "chi2": Distribution("df", ("df > 0",)),
    "gamma": Distribution("shape, scale", ("shape > 0", "scale >= 0")),
    "beta": Distribution("a, b", ("a > 0", "b > 0")),
    "exponential": Distribution("mean", ("mean >= 0",)),
    "lognormal": Distribution("mean, sd", ("sd >= 0",), "normal"),
    "laplace": Distribution("mean, scale", ("scale >= 0",)),
    "cauchy": Distribution("median, scale", ("scale >= 0",)),
    "bernoulli": Distribution("p", ("p >= 0 and p <= 1",)),
    # Beyond this mean, rounding in the logarithm of a probability would bias the draw.
    "poisson": Distribution("mean", ("mean >= 0 and mean <= 1e10",)),
    "choice": Distribution("p0, p1, …", ()),
    # The normal distribution function underflows at about 37 standard deviations.
    "truncated_normal": Distribution(
        "mean, sd, lower, upper",
        ("sd > 0", "lower < upper", "lower <= mean + 35*sd", "upper >= mean - 35*sd"),
    ),
}
UNBOUNDED = {("truncated_normal", "lower"), ("truncated_normal", "upper")}
"""The arguments that may be infinite."""


def described(name: str, count: int) -> tuple[list[str], tuple[str, ...]]:
    """Return the names of a call's ``count`` arguments, and the conditions on them."""
    if name != "choice":
        return DISTRIBUTIONS[name].arguments.split(", "), DISTRIBUTIONS[name].conditions
    keys = [f"p{index}" for index in range(count)]
    return keys, (f"min({', '.join(keys)}) >= 0", f"abs({' + '.join(keys)} - 1) < 1e-6")
