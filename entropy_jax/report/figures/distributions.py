"""Sampling distributions of the estimates."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from statistics import median_low

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from scipy import special

from entropy_jax.report.escape import plain
from entropy_jax.report.figures import canvas
from entropy_jax.report.figures.canvas import COLOURS, Canvas, Picture
from entropy_jax.report.figures.lettering import short
from entropy_jax.report.run import Run, axis_text, spaced
from entropy_jax.study.summary import statistics
from entropy_jax.study.summary.draws import Draws

Range = tuple[float | None, float | None]
Panel = tuple[Axes, str, dict[int, Draws]]
"""A panel with its title, and its draws by the estimator's position."""
_BINS = 400
_FEWEST_FOR_A_DENSITY = 10
_QQ_REACH, _QQ_LIMIT = 3.2, 7.0


def window(samples: Sequence[np.ndarray]) -> tuple[float, float]:
    """Return a range that holds the bulk of each sample.

    A sample reaches at most three interquartile ranges beyond its quartiles. One that is far wider
    than the others gets four times their typical width, so that it cannot flatten them.
    """
    tail, first, median, third, end = np.transpose(
        [np.quantile(values, [0.001, 0.25, 0.5, 0.75, 0.999]) for values in samples]
    )
    lows = np.maximum(tail, first - 3 * (third - first))
    highs = np.minimum(end, third + 3 * (third - first))
    widths = (highs - lows)[highs > lows]
    reach = 2 * median_low(widths) if len(widths) else 0
    narrow = highs - lows <= 2 * reach
    centres = np.clip(median, lows[narrow].min(), highs[narrow].max())
    lows = np.where(narrow, lows, np.maximum(lows, centres - reach))
    return lows.min(), np.where(narrow, highs, np.minimum(highs, centres + reach)).max()


def density(values: np.ndarray, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a grid and a Gaussian kernel density on it, with Silverman's bandwidth.

    What lies outside the range keeps its share, so the curve's area is the share inside.
    """
    step = (high - low) / _BINS
    first, third = np.quantile(values, [0.25, 0.75])
    with np.errstate(over="ignore"):
        spread = min(values.std(ddof=1), (third - first) / 1.349)
    bandwidth = min(max(0.9 * spread * len(values) ** -0.2 / step, 0.5), _BINS)
    reach = math.ceil(4 * bandwidth)
    edges = low + step * np.arange(-reach, _BINS + reach + 1)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / bandwidth) ** 2)
    heights = np.convolve(np.histogram(values, edges)[0], kernel / kernel.sum(), mode="valid")
    return edges[reach : reach + _BINS] + step / 2, heights / (len(values) * step)


def _densities(
    axes: Axes, samples: Mapping[int, Draws], labels: Sequence[str], shaded: Range
) -> None:
    """Overlay the estimators, given by their positions in the study."""
    truths = np.concatenate([np.empty(0), *(draws["truth"] for draws in samples.values())])
    truths = np.unique(truths[np.isfinite(truths)])
    centred = len(truths) > 1 and shaded == (None, None)
    series = {i: draws["error" if centred else "estimate"] for i, draws in samples.items()}
    series = {i: v[np.isfinite(v)] for i, v in series.items() if np.isfinite(v).any()}
    if not series:
        canvas.blank(axes, "no estimates")
        return
    truth = [0.0] if centred else list(truths) if len(truths) == 1 else []
    marks = [*window(list(series.values())), *truth, *(end for end in shaded if end is not None)]
    low, high = canvas.padded(min(marks), max(marks), 0.06)
    if shaded != (None, None):
        start, stop = low if shaded[0] is None else shaded[0], shaded[1]
        axes.axvspan(start, high if stop is None else stop, color=canvas.SHADE, linewidth=0)
    peaks = []
    for index, values in series.items():
        style = canvas.line_style(index)
        if len(values) < _FEWEST_FOR_A_DENSITY or values.min() == values.max():
            place = axes.get_xaxis_transform()
            axes.vlines(np.unique(values), 0, 0.5, transform=place, **style)
            continue
        grid, heights = density(values, low, high)
        axes.plot(grid, heights, **style)
        peaks.append(heights.max())
    top = (min(max(peaks), 8 * median_low(peaks)) if peaks else 0) or 1
    for value in truth:
        axes.axvline(value, **canvas.DASHED)
    axes.set(xlim=(low, high), ylim=(0, 1.12 * top))
    axes.set_xlabel("estimate − truth" if centred else "estimate")
    if not peaks:
        axes.set_yticks([])
    cut, worst = max((np.mean((v < low) | (v > high)), index) for index, v in series.items())
    cuts = [f"{math.ceil(round(1000 * cut, 6)) / 10:g}% cut"] * bool(cut)
    cuts += [f"of {short(plain(labels[worst]), 12)}"] * bool(cut >= 0.05)
    text = "\n".join(cuts + ["peak cut"] * bool(max(peaks, default=0) > top))
    axes.text(1, 1, text, transform=axes.transAxes, ha="right", va="top", size=6.5, c=canvas.GREY)


class _Panels:
    """A panel for each parameter, at some values of the first sweep axis, and their captions."""

    def __init__(self, run: Run, rows: int, parameters: Sequence[str] = ()) -> None:
        self.estimators, fewer = canvas.coloured(run.spec.estimators)
        axis = next(iter(run.axes), None) if rows > 1 else None
        places = [{axis: value} for value in spaced(run.axes[axis], rows)] if axis else [{}]
        cells = [run.cell(at) for at in places]
        known = list(dict.fromkeys(p for cell in cells for p in run.parameters(cell)))
        chosen = list(parameters) or known[: 4 * (1 if len(places) > 1 else min(rows, 3))]
        # Zipped axes and exclusions can move another axis from one row to the next.
        fixed = {
            other: " then ".join(dict.fromkeys(axis_text(cell.values[other]) for cell in cells))
            for other in run.axes
            if other != axis
        }
        self.parameters, self.places, self.held = chosen, places, run.held(fixed)
        self.run, self.labels = run, [run.names[label] for label in self.estimators]
        self.samples = [run.sample(cell, self.estimators, chosen) for cell in cells]
        self.omissions = [
            "" if parameters else canvas.left_out(len(chosen), len(known), "parameters"),
            canvas.left_out(len(places), len(run.axes[axis]), f"values of {run.names.field(axis)}")
            if axis
            else "",
            fewer,
            run.draws_remark,
        ]

    def draw(self, y: str, drawn: str, *keys: tuple[str, Artist]) -> tuple[Canvas, list[Panel]]:
        """Return a figure whose legend ends with these keys, and empty panels for one vector."""
        across, count = len(self.parameters), len(self.parameters) * len(self.places)
        columns = across if 1 < across <= 4 else canvas.columns_for(count)
        legend = [*canvas.line_keys(self.labels), *keys]
        figure, panels = Canvas(math.ceil(count / columns), columns, legend), []
        figure.notes.append(self.held)
        pairs = product(zip(self.places, self.samples, strict=True), self.parameters)
        for number, ((at, sample), parameter) in enumerate(pairs):
            where = {axis: self.run.spelling[axis][text] for axis, text in at.items()}
            title = self.run.names.settings({"parameter": parameter} | where)
            row, column = divmod(number, columns)
            names = enumerate((label, parameter) for label in self.estimators)
            own = {index: sample[name] for index, name in names if name in sample}
            axes = figure.panel(row, column, title, y=y * (column == 0))
            for index, draws in own.items():
                counts = np.isfinite(draws[drawn]).sum(), draws.run
                figure.count(axes, self.labels[index], counts)
            panels.append((axes, title, own))
        return figure, panels


def distributions(
    run: Run,
    rows: int,
    *,
    name: str = "distributions",
    caption: str = "Sampling distributions.",
    parameters: Sequence[str] = (),
    shaded: Range = (None, None),
) -> Picture | None:
    """Return densities by parameter, for up to ``rows`` values of the first sweep axis."""
    layout = _Panels(run, rows, parameters)
    if not any(layout.samples):
        return None
    keys: list[tuple[str, Artist]] = [("truth", canvas.key(**canvas.DASHED))]
    if shaded != (None, None):
        keys.append((_range_text(shaded), Patch(color=canvas.SHADE)))
    figure, panels = layout.draw("density", "estimate", *keys)
    estimators, shares = layout.labels, []
    for axes, title, own in panels:
        _densities(axes, own, estimators, shaded)
        if shaded != (None, None) and own:
            found = [
                f"{estimators[i]} {statistics.share(d, *shaded).value:.1%}" for i, d in own.items()
            ]
            canvas.corner(axes, [(COLOURS[i], text) for i, text in zip(own, found, strict=True)])
            shares.append(f"Share of {title} {_range_text(shaded)}: {', '.join(found)}.")
    drawn = figure.figure.axes
    return figure.finish(
        name,
        caption,
        *shares,
        "Kernel densities of the converged fits.",
        "A few, or identical, estimates are strokes." if any(a.collections for a in drawn) else "",
        "“Cut” is the largest share of an estimator's fits outside the panel.",
        *layout.omissions,
    )


def _studentised(draws: Draws) -> np.ndarray:
    """Return the sorted values of (estimate - truth)/standard error that exist."""
    with np.errstate(all="ignore"):
        ratios = draws["error"] / draws["std_error"]
    return np.sort(ratios[np.isfinite(ratios)])


def _quantiles(axes: Axes, samples: Mapping[int, Draws]) -> bool:
    """Draw each estimator's quantiles against the normal's, and return whether any has them."""
    series = {index: _studentised(draws) for index, draws in samples.items()}
    series = {index: one for index, one in series.items() if len(one) >= _FEWEST_FOR_A_DENSITY}
    if not series:
        canvas.blank(axes, "no standard errors or truth")
        return False

    def ranks(count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return ranks, from 1, about evenly spaced on the normal's scale, and their places."""
        chosen = np.ceil(count * special.ndtr(np.linspace(-_QQ_REACH, _QQ_REACH, 121)))
        kept = np.unique(chosen.astype(int))
        return kept, special.ndtri((kept - 0.375) / (count + 0.25))

    # The k-th smallest of n uniform numbers is beta(k, n + 1 - k).
    count = max(map(len, series.values()))
    kept, normal = ranks(count)
    ends = [special.ndtri(special.betaincinv(kept, count + 1 - kept, p)) for p in (0.025, 0.975)]
    axes.fill_between(normal, *ends, color=canvas.SHADE, linewidth=0)
    axes.axline((0, 0), slope=1, **canvas.DASHED)
    low, high, beyond = -4.0, 4.0, []
    for index, values in series.items():
        if abs(median := np.median(values)) > _QQ_LIMIT - 2:
            beyond.append((COLOURS[index], f"off scale: median {median:.3g}".replace("-", "−")))
            continue
        kept, normal = ranks(len(values))
        axes.plot(normal, values[kept - 1], linewidth=1, **canvas.line_style(index))
        first, last = np.quantile(values, [0.025, 0.975])
        low, high = min(low, first), max(high, last)
    low, high = max(low, -_QQ_LIMIT), min(high, _QQ_LIMIT)
    axes.set(xlim=(-_QQ_REACH, _QQ_REACH), ylim=(low, high), xticks=[-2, 0, 2])
    axes.set_xlabel("normal quantile")
    canvas.corner(axes, beyond)
    return True


def normality(run: Run, rows: int) -> Picture | None:
    """Return normal Q-Q plots, laid out as :func:`distributions`; None if none can be drawn."""
    layout = _Panels(run, rows)
    if not any(layout.samples):
        return None
    key = "N(0, 1)", canvas.key(**canvas.DASHED)
    figure, panels = layout.draw("quantile of z", "wald_truth", key)
    drawn = [_quantiles(axes, own) for axes, _, own in panels]
    if not any(drawn):
        return None
    return figure.finish(
        "normality",
        "Normal Q–Q plots of z = (estimate − truth)/standard error.",
        "A shifted line shows bias, a steep one standard errors that are too small, a flat one",
        "standard errors that are too large, and a bent one skewness or heavy tails. The band",
        "holds each quantile of a standard normal sample 95% of the time.",
        *layout.omissions,
    )


def _range_text(shaded: Range) -> str:
    lower, upper = shaded
    if lower is None or upper is None:
        return f"below {upper:g}" if lower is None else f"above {lower:g}"
    return f"between {lower:g} and {upper:g}"
