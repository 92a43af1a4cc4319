"""Where a figure's values go: the range of its ordinate, and the scale of its abscissa."""

import math
from collections.abc import Sequence
from string import ascii_uppercase

import numpy as np
from matplotlib.axes import Axes

from entropy_jax.report.escape import plain
from entropy_jax.report.figures import canvas

POSITIVE = ("spread", "loss")  # The natures of statistics that cannot be negative.
Z = 1.96
_CHARACTER = 0.062  # The inches of a digit in a tick's label.


def limits(
    values: np.ndarray, errors: np.ndarray, nature: str, scale: str | None = None
) -> tuple[float, float, bool]:
    """Return a panel's range, and whether it is logarithmic.

    A point whose error is far above the others' comes from heavy tails, and does not set the range.
    """
    finite = np.isfinite(values)
    values, errors = values[finite], np.nan_to_num(errors[finite], posinf=np.finfo(float).max / 100)
    if scale == "log" and values.max() > 0:
        low, high = values[values > 0].min(), values.max()
        margin = min(max((high / low) ** 0.08, 1.05), 1.6)
        return low / margin, high * margin, True
    if not scale and nature in POSITIVE and values.min() > 0 and values.max() > 20 * values.min():
        kept = values[values <= 1e4 * np.quantile(values, 0.5, method="lower")]
        if kept.max() > 20 * kept.min():
            return kept.min() / 1.6, kept.max() * 1.6, True
    typical = np.quantile(errors[errors > 0], 0.5, method="lower") if errors.any() else 0
    steady = (errors <= 25 * typical) | (errors <= 0.1 * abs(values))
    low, high = (values - Z * errors)[steady].min(), (values + Z * errors)[steady].max()
    return *canvas.padded(low, high, 0.07), False


def best_scale(numbers: np.ndarray) -> str:
    """Return linear or log, whichever suits some rising numbers, or even if both crowd them."""
    first, last = numbers[0], numbers[-1]
    logarithmic = first > 0 and last >= 10 * first and np.median(numbers) < (first + last) / 3
    places = np.log(numbers) if logarithmic else numbers
    # Among many values a close pair matters little, so they count as crowded if half of them are.
    gaps = np.diff(places) / (places[-1] - places[0] or 1)
    if len(gaps) > 1 and (
        gaps.min() < 0.03 if len(gaps) < 12 else np.median(gaps) < 0.1 / len(gaps)
    ):
        return "even"
    return "log" if logarithmic else "linear"


def distinct_texts(numbers: Sequence[float], digits: int = 5) -> list[str]:
    """Return numbers with as few more than these significant digits as tell them apart."""
    for more in range(digits, 18):
        texts = [f"{x:.0f}" if x == round(x) and abs(x) < 1e7 else f"{x:.{more}g}" for x in numbers]
        rounded = any(float(t) == 1 != x for t, x in zip(texts, numbers, strict=True))
        if len(set(texts)) == len(set(numbers)) and not rounded:
            break
    return [text.replace("e-0", "e-").replace("e+0", "e").replace("-", "−") for text in texts]


class Abscissa:
    """The values along a horizontal axis: numbers on a scale, or else categories.

    ``labels`` are what is printed for the ``texts``, and ``inches`` is the axis's length.
    """

    def __init__(
        self,
        texts: Sequence[str],
        labels: Sequence[str],
        numbers: Sequence[float],
        scale: str | None,
        inches: float,
    ) -> None:
        self.numeric, self.inches, self.key = bool(numbers), inches, ""
        if numbers:
            self.texts = [texts[index] for index in np.argsort(numbers)]
            self.places = np.sort(np.array(numbers, float))
            self.labels = distinct_texts(self.places.tolist())
            self.scale = (scale or best_scale(self.places)) if len(numbers) > 1 else "linear"
            return
        self.texts, self.labels, self.scale = list(texts), list(labels), "linear"
        self.places = np.arange(len(texts), dtype=float)
        if len(texts) * (max(len(plain(one)) for one in labels) + 1) * _CHARACTER > inches:
            marks = ascii_uppercase if len(texts) <= 26 else map(str, range(1, len(texts) + 1))
            pairs = list(zip(marks, labels, strict=False))
            self.labels = [mark for mark, _ in pairs]
            self.key = "; ".join(f"{mark} is {label}" for mark, label in pairs) + "."

    def apply(self, axes: Axes) -> None:
        """Give a panel this scale, with a tick at each value that there is room for."""
        places = scaled = self.places
        if self.scale == "log":
            axes.set_xscale("log")
            scaled = np.log(places)
        elif self.scale == "even":
            scaled = np.arange(len(places), dtype=float)
            functions = _Broken(places, scaled), _Broken(scaled, places)
            axes.set_xscale("function", functions=functions)
        canvas.plain_ticks(axes.xaxis, 4 if self.inches < 2.3 else 6)
        if self.numeric:
            axes.update_datalim([(places[0], 1), (places[-1], 1)], updatey=False)
        else:
            axes.set_xlim(-0.5, len(places) - 0.5)
        inches = 0.9 * self.inches * (scaled - scaled[0]) / (scaled[-1] - scaled[0] or 1)
        halves = [_CHARACTER * (len(plain(label)) + 0.7) / 2 for label in self.labels]
        ticks = [0]
        for index in range(1, len(places)):
            if inches[index] - inches[ticks[-1]] > halves[index] + halves[ticks[-1]]:
                ticks.append(index)
        if not self.numeric and not self.key:
            ticks = list(range(len(places)))
        if len(ticks) == len(places) or self.scale != "linear" or not self.numeric:
            step = math.ceil(len(ticks) / 12) if self.numeric else 1
            canvas.set_ticks(axes.xaxis, {places[i]: self.labels[i] for i in ticks[::step]})


class _Broken:
    """The broken line through some points, which goes straight on beyond them."""

    def __init__(self, x: np.ndarray, y: np.ndarray) -> None:
        self.x, self.y = x, y

    def __call__(self, values: np.ndarray) -> np.ndarray:
        x, y = self.x, self.y
        at = np.clip(np.searchsorted(x, values), 1, len(x) - 1)
        return np.asarray(y[at] + (values - x[at]) * (y[at] - y[at - 1]) / (x[at] - x[at - 1]))
