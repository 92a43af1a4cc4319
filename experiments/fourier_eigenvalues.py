"""The smallest eigenvalue of the four expansions in Table 1 of Gallant and Souza (1989).

There are two inputs, so cost has one argument x, the scaled log price ratio. It is uniform on a
share of the period: all of it for Q, and less for X. With the cost equation, the one share and
Ω = I, the matrix is G = E[φφᵀ + φ′φ′ᵀ] for the terms φ.

Each eigenvalue is found twice: in float64 from the package's own terms, by quadrature; and from
closed forms of G's entries, in 180 digits. Give a path to save the figure there.
"""

import sys
from decimal import Decimal, getcontext
from functools import cache

import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from entropy_jax.arrays import Demand, FourierScaling, fourier_terms

HARMONICS = 55
EXPANSIONS = {  # Whether there is a translog, and the share of the period.
    "Fourier on Q": (False, "1"),
    "Translog + Fourier on Q": (True, "1"),
    "Fourier on X": (False, "0.9"),
    "Translog + Fourier on X": (True, "0.9"),
    "Translog + Fourier on half of Q": (True, "0.5"),
}
getcontext().prec = 180


def kept(translog: bool, harmonics: int) -> list[int]:
    """Return the positions of an expansion's terms among 1, x, x²/2, cos x, sin x, cos 2x, …."""
    return [0, *[1, 2] * translog, *range(3, 3 + 2 * harmonics)]


@jax.jit
def levels_and_slopes(x: np.ndarray) -> tuple[jax.Array, jax.Array]:
    """Return every term and its derivative at each x."""
    model = Demand.of(["a", "b"], cost=True).fourier(2 * HARMONICS)
    scaling, first = FourierScaling(np.zeros(2), np.ones(2)), np.array([1.0, 0.0])
    at = jax.vmap(lambda one: fourier_terms(model, scaling, one * first))
    return jax.jvp(at, (x,), (np.ones(len(x)),))


def by_quadrature(span: str) -> np.ndarray:
    """Return G in float64."""
    nodes, weights = np.polynomial.legendre.leggauss(6 * HARMONICS)
    with jax.enable_x64(True):
        parts = jax.device_get(levels_and_slopes(np.pi * float(span) * nodes))
    return sum(part.T * weights / 2 @ part for part in parts)


@cache
def pi() -> Decimal:
    """Return π. Near it, x + sin x triples the correct digits."""
    value = Decimal(3)
    for _ in range(6):
        value += wave(value)[1]
    return value


def wave(angle: Decimal) -> tuple[Decimal, Decimal]:
    """Return the cosine and sine of an angle below 2π, by their series."""
    sums, term = [Decimal(0), Decimal(0)], Decimal(1)
    for power in range(200):
        sums[power % 2] += term if power % 4 < 2 else -term
        term *= angle / (power + 1)
    return sums[0], sums[1]


def exactly(span: str) -> np.ndarray:
    """Return G in decimals."""
    reach = pi() * Decimal(span)

    @cache
    def mean(power: int, frequency: int, sine: bool) -> Decimal:
        """Return the mean of x^power times a cosine or a sine on ±reach, integrated by parts."""
        if (power + sine) % 2 or (sine and not frequency):
            return Decimal(0)
        if not frequency:
            return reach**power / (power + 1)
        cos, sin = wave(frequency * reach % (2 * pi()))
        rest = power * mean(power - 1, frequency, not sine) if power else 0
        edge = reach ** (power - 1)
        return (rest - edge * cos if sine else edge * sin - rest) / frequency

    def product(first: tuple, second: tuple) -> Decimal:
        """Return the mean product of two terms, each (factor, power, frequency, sine)."""
        (a, p, j, s), (b, q, k, t) = sorted([first, second], key=lambda one: -one[3])
        total, difference = mean(p + q, j + k, s != t), mean(p + q, j - k, s != t)
        return a * b * (difference - total if s and t else difference + total) / 2

    levels = [(1, 0, 0, False), (1, 1, 0, False), (Decimal("0.5"), 2, 0, False)]
    slopes = [(0, 0, 0, False), (1, 0, 0, False), (1, 1, 0, False)]
    for j in range(1, HARMONICS + 1):
        levels += [(1, 0, j, False), (1, 0, j, True)]
        slopes += [(-j, 0, j, True), (j, 0, j, False)]
    return sum(np.array([[product(a, b) for b in one] for a in one]) for one in (levels, slopes))


def smallest_by_size(matrix: np.ndarray) -> list[float]:
    """Return the smallest eigenvalue of each leading block of a matrix of decimals.

    It is one over the largest eigenvalue of the inverse, which float64 does hold in full.
    """
    inverse, found = np.empty((0, 0), object), []
    for size in range(len(matrix)):
        border = np.append(inverse @ matrix[:size, size], -1)
        inverse = np.pad(inverse, (0, 1)) - np.outer(border, border) / (
            border @ matrix[: size + 1, size]
        )
        found.append(1 / np.linalg.eigvalsh(inverse.astype(float))[-1])
    return found


def eigenvalues(translog: bool, span: str) -> pd.DataFrame:
    """Return the smallest eigenvalue by p, ``exact`` and in ``float64``."""
    every = np.ix_(*[kept(translog, HARMONICS)] * 2)
    exact, rounded = smallest_by_size(exactly(span)[every]), by_quadrature(span)[every]
    sizes = [len(kept(translog, count)) for count in range(1, HARMONICS + 1)]
    rows = [(exact[p - 1], np.linalg.eigvalsh(rounded[:p, :p])[0]) for p in sizes]
    return pd.DataFrame(rows, pd.Index(sizes, name="p"), ["exact", "float64"])


def lost(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows from the first in which float64 is wrong by a tenth."""
    return table[((table["float64"] / table["exact"] - 1).abs() > 0.1).cummax()]


def draw(tables: dict[str, pd.DataFrame], path: str) -> None:
    """Save the figure."""
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.add_subplot(yscale="log", ylim=(1e-22, 10), xlim=(0, 115))
    colours = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#8c8c8c"]
    for colour, (name, table) in zip(colours, tables.items(), strict=True):
        axes.plot(table["exact"], color=colour, label=name)
        axes.plot(table["float64"].abs(), ".", color=colour, markersize=4)
    axes.plot([], [], "k.", markersize=4, label="Its size in float64")
    axes.set(xlabel="Parameters, p", ylabel="Smallest eigenvalue of G")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=8)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    tables = {name: eigenvalues(*expansion) for name, expansion in EXPANSIONS.items()}
    shown = pd.DataFrame(
        {name: one["exact"][[5, 11, 21, 41, 81]] for name, one in tables.items()}
    ).T
    shown["float64 fails at p"] = [str(min(lost(one).index, default="")) for one in tables.values()]
    print(shown.to_string(float_format="%.1e"))
    if len(sys.argv) > 1:
        draw(tables, sys.argv[1])
