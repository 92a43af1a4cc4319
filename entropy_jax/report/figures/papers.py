"""Our values against published ones, and a paper's own figures from stored points."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from entropy_jax.report.compared import Compared, distance, outcome, table_name, tally
from entropy_jax.report.figures import canvas
from entropy_jax.report.figures.canvas import COLOURS, Canvas, Picture
from entropy_jax.report.formats import counted
from entropy_jax.report.tables.pivot import Record, counts

_OUTCOMES: dict[str, dict[str, Any]] = {
    "match": {"marker": "o", "color": COLOURS[0], "markeredgewidth": 0, "alpha": 0.65},
    "weak": {"marker": "D", "color": COLOURS[4], "markerfacecolor": "none"},
    "differs": {"marker": "x", "color": COLOURS[1], "markersize": 3.8},
}
_MOST_BANDS = 4


def against_published(papers: Sequence[Compared], name: str) -> Picture:
    """Return two panels for each paper: the values, and their gaps in units of the band."""
    names = {"match": "match", "weak": "weak match", "differs": "differs"}
    legend = [(names[one], canvas.key(linestyle="", **style)) for one, style in _OUTCOMES.items()]
    single = len(papers) == 1
    figure = Canvas(*((1, 2) if single else (2, len(papers))), legend, size=(3.5, 2.9), left=0.95)
    missing = 0
    for number, paper in enumerate(papers):
        cells = paper.cells or [cell for other in paper.variants.values() for cell in other]
        variant = paper.main_variant if paper.cells else ", ".join(paper.variants)
        title = f"{paper.spec.title}, {variant}" if variant else paper.spec.title
        _values(axes := figure.panel(0, number, title, "published", "ours"), cells)
        for cell in cells:
            figure.count(axes, cell["estimator"], counts(cell))
        place = (0, 1) if single else (1, number)
        matches = tally(cells).replace(" of them weakly", " weakly")
        _gaps(figure.panel(*place, matches, "(ours − published) / band"), cells)
        missing += sum(not np.isfinite(distance(cell)) for cell in cells)
    return figure.finish(
        name,
        "Ours against published. The values are on a scale that is logarithmic away from zero.",
        "The gaps are by table, with its count of matches, and a cell matches inside the shaded",
        f"band. A gap of over {_MOST_BANDS} bands, or a value beyond its panel, is at the edge.",
        f"No gap can be drawn for {counted(missing, 'cell')}." if missing else "",
    )


def _points(axes: Axes, cells: Sequence[Record], x: np.ndarray, y: np.ndarray) -> None:
    outcomes = np.array([outcome(cell) for cell in cells])
    for name, style in _OUTCOMES.items():
        if (own := outcomes == name).any():
            axes.plot(x[own], y[own], linestyle="", clip_on=False, **style)


def _values(axes: Axes, cells: Sequence[Record]) -> None:
    published = np.array([float(cell["published"]) for cell in cells])
    sizes = abs(published[published != 0])
    linear = 10 ** np.floor(np.log10(np.quantile(sizes, 0.1))) if len(sizes) else 1.0
    low, high = min(3 * published.min(), 0), max(3 * published.max(), linear)
    powers = linear * 10.0 ** np.arange(12)
    ticks = [tick for tick in (*-powers[::-1], 0, *powers) if low <= tick <= high]
    step = -(-len(ticks) // 6)
    for scale, axis in ((axes.set_xscale, axes.xaxis), (axes.set_yscale, axes.yaxis)):
        scale("symlog", linthresh=linear)
        canvas.plain_ticks(axis)
        axis.set_ticks(ticks[ticks.index(0) % step :: step])
    axes.plot([low, high], [low, high], color=canvas.GREY, linewidth=0.6)
    _points(axes, cells, published, np.clip([cell["value"] for cell in cells], low, high))
    axes.set(xlim=(low, high), ylim=(low, high))


def _gaps(axes: Axes, cells: Sequence[Record]) -> None:
    tables: dict[str, list[Record]] = {}
    for cell in cells:
        tables.setdefault(cell["table"], []).append(cell)
    ordered = [cell for own in tables.values() for cell in own]
    heights = np.concatenate(
        [
            row + 0.64 * ((np.arange(len(own)) + 0.5) / len(own) - 0.5)
            for row, own in enumerate(tables.values())
        ]
    )
    axes.axvspan(-1, 1, color=canvas.SHADE, linewidth=0)
    gaps = np.clip([distance(cell) for cell in ordered], -_MOST_BANDS, _MOST_BANDS)
    _points(axes, ordered, gaps, heights)
    labels = [
        f"{table_name(name).replace('Section', '§')}  "
        f"{sum(cell['verdict'] == 'match' for cell in own)}/{len(own)}"
        for name, own in tables.items()
    ]
    axes.set_yticks(range(len(tables)), labels)
    axes.tick_params(axis="y", length=0)
    axes.set(xlim=(-_MOST_BANDS - 0.2, _MOST_BANDS + 0.2), ylim=(len(tables) - 0.5, -0.5))
    ends = f"≤ −{_MOST_BANDS}", f"≥ {_MOST_BANDS}"
    axes.set_xticks([-_MOST_BANDS, -1, 0, 1, _MOST_BANDS], [ends[0], "−1", "0", "1", ends[1]])


def from_data(paper: str, data: Mapping[str, Any]) -> Picture:
    """Return a figure from an entry of ``figure-data``: contours, lines and points, as it has."""
    lines, points = data.get("lines") or [], data.get("points") or []
    styles: list[dict[str, Any]] = [
        {"color": COLOURS[i % len(COLOURS)], "linestyle": ("-", "--", "-.", ":")[i % 4]}
        for i in range(len(lines))
    ]
    for index, one in enumerate(points, len(lines)):
        cloud = len(one["x"]) > 20
        size = (
            {"markersize": 3, "alpha": 0.5, "zorder": 1, "markeredgewidth": 0}
            if cloud
            else {"markersize": 5.5}
        )
        styles.append(canvas.series_style(index) | {"linestyle": ""} | size)
    series = list(zip([*lines, *points], styles, strict=True))
    legend = [(one["label"], canvas.key(**style)) for one, style in series if one.get("label")]
    figure = Canvas(1, 1, legend, size=(4.4, 3.0))
    axes = figure.panel(0, 0, "", data.get("xlabel", ""), data.get("ylabel", ""))
    if grid := data.get("grid"):
        heights = np.ma.masked_invalid(np.array(grid["z"], float))
        look: dict[str, Any] = {"colors": canvas.GREY, "linewidths": 0.6, "linestyles": "solid"}
        contours = axes.contour(grid["x"], grid["y"], heights, grid.get("levels") or 8, **look)
        axes.clabel(contours, fmt="%.3g", fontsize=6.5)
    for one, style in series:
        axes.plot(np.array(one["x"], float), np.array(one["y"], float), **style)
    return figure.finish(f"{paper}-{data['name']}", f"{data['name']}. {data['caption']}")
