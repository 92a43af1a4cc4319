"""The look that all figures share, and their files."""

import io
import math
import textwrap
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import Bbox
from numpy.typing import ArrayLike

from entropy_jax.report.escape import one_line
from entropy_jax.report.formats import spanned

# From the colour-blind-safe sets of Okabe and Ito, and of Tol. Markers serve print in grey.
COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#8c8c8c",
    "#882255", "#999933",
)  # fmt: skip
MARKERS = "osD^vPX<>*"
INK, GREY, SHADE = "#1f2328", "#6a737d", "#e9edf1"
DPI = 170
DASHED: dict[str, Any] = {"color": INK, "linewidth": 0.7, "linestyle": (0, (3, 2))}

_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titlepad": 4,
    "axes.titley": 1.0,  # A fixed place saves measuring every tick.
    "axes.linewidth": 0.6,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "xtick.major.pad": 2,
    "ytick.major.pad": 2,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.2,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "pdf.fonttype": 42,  # Journals refuse the default, Type 3.
    "text.parse_math": False,
}
_DRAWING = threading.RLock()


class Picture(NamedTuple):
    """A finished figure. ``name`` is the stem of its files, and ``width`` is in inches."""

    name: str
    caption: str
    width: float
    png: bytes
    pdf: bytes


@contextmanager
def styled() -> Iterator[None]:
    """Draw in our style whatever the user's is, such as LaTeX for all text, and then restore it."""
    defaults = {name: value for name, value in mpl.rcParamsDefault.items() if name != "backend"}
    settings: Any = defaults | _STYLE
    with _DRAWING, mpl.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield


def series_style(index: int) -> dict[str, Any]:
    """Return the colour and marker of the estimator, or other series, at this position."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def coloured(estimators: Iterable[str]) -> tuple[list[str], str]:
    """Return the estimators that there are colours for, and a caption's sentence on the rest."""
    labels = list(estimators)
    return labels[: len(COLOURS)], left_out(len(COLOURS), len(labels), "estimators")


def colour_keys(labels: Iterable[str]) -> list[tuple[str, Artist]]:
    """Return a legend with a plain line in the colour of each estimator."""
    return [(label, key(color=COLOURS[index])) for index, label in enumerate(labels)]


def columns_for(panels: int) -> int:
    """Return how many columns leave the fewest gaps."""
    return min(panels, 3 if panels in (5, 6, 9) else 4)


def short(text: str, most: int = 30) -> str:
    """Return a label on one line, without its middle if it is too long."""
    text = one_line(text)
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"


def axis_name(axis: str) -> str:
    """Return a sweep axis's dotted path, or its last part if it is long."""
    return axis if len(axis) <= 24 else axis.rpartition(".")[2]


def padded(low: float, high: float, share: float) -> tuple[float, float]:
    """Return a range with a share of its width added at each end, also if it has no width."""
    size = max(abs(low), abs(high))
    margin = share * (high - low) if high - low > 1e-4 * size else 0.1 * size or 1.0
    return low - margin, high + margin


def set_ordinate(axes: Axes, low: float, high: float, logarithmic: bool) -> None:
    """Give a panel its vertical range and scale."""
    if logarithmic:
        axes.set_yscale("log")
        steps = (1, 3) if math.log10(high / low) < 2.5 else (1,)
        axes.yaxis.set_major_locator(LogLocator(subs=steps, numticks=6))
        plain_ticks(axes.yaxis)
    axes.set_ylim(low, high)


def plain_ticks(axis: Axis, bins: int = 4) -> None:
    """Give an axis few ticks, as plain numbers."""
    if axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10]))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value, axis)))


def _tick(value: float, axis: Axis) -> str:
    low, high = axis.get_view_interval()
    if axis.get_scale() == "linear" and abs(value) < 1e-9 * abs(high - low):
        value = 0.0
    return f"{value:.6g}".replace("e-0", "e-").replace("e+0", "e").replace("-", "−")


class Canvas:
    """Equal panels under one legend. Margins are fixed, since measuring them doubles the time."""

    def __init__(
        self,
        rows: int,
        columns: int,
        legend: Sequence[tuple[str, Artist]] = (),
        *,
        size: tuple[float, float] | None = None,
        left: float = 0.62,
    ) -> None:
        self.size = size or {1: (4.4, 3.0), 2: (3.4, 2.3), 3: (2.8, 2.0)}.get(columns, (2.3, 1.8))
        self.rows, self.left = rows, left
        self._fewer: dict[str, list[np.ndarray]] = {}
        width = columns * self.size[0] + 0.1
        labels = [short(label, 44) for label, _ in legend]
        lengths = [0.42 + 0.062 * len(label) for label in labels] or [1]
        across = max(len(labels) if sum(lengths) < width else int(width / max(lengths)), 1)
        lines = math.ceil(len(labels) / across)
        height = rows * self.size[1] + (0.12 + 0.17 * lines if lines else 0)
        self.figure = Figure(figsize=(width, height))
        if legend:
            # A legend skips a label that starts with an underscore, so the texts are set after.
            box = self.figure.legend(
                [handle for _, handle in legend],
                ["label"] * len(labels),
                loc="upper center",
                ncols=math.ceil(len(labels) / lines),
            )
            for text, label in zip(box.get_texts(), labels, strict=True):
                text.set_text(label)

    def panel(self, row: int, column: int, title: str = "", x: str = "", y: str = "") -> Axes:
        """Add the panel at a row and column, with its title and the names of its axes."""
        (width, height), (across, down) = self.size, self.figure.get_size_inches()
        corner = (
            (column * width + self.left) / across,
            ((self.rows - 1 - row) * height + 0.42) / down,
        )
        extent = (width - self.left - 0.08) / across, (height - 0.68) / down
        axes = self.figure.add_axes((*corner, *extent))
        axes.set_title(short(title, int(15 * (width - 0.3))))
        axes.set_xlabel(short(x, int(15 * (width - 0.3))))
        axes.set_ylabel(short(y, int(15 * (height - 0.2))))
        axes.xaxis.set_label_coords(0.5, -0.22 / (height - 0.68))
        axes.yaxis.set_label_coords(-0.45 / (width - self.left - 0.08), 0.5)
        plain_ticks(axes.xaxis, 4 if width < 3 else 6)
        plain_ticks(axes.yaxis, 5 if height < 2.5 else 6)
        return axes

    def count(self, axes: Axes, label: str, counts: ArrayLike, *points: np.ndarray) -> None:
        """Mark a panel if an estimator uses fewer replications in it than were run.

        ``counts`` holds those two numbers, (2, values). Given their x and y, the values get rings.
        """
        used, run = pairs = np.nan_to_num(np.reshape(counts, (2, -1))).astype(int)
        if (fewer := (used > 0) & (used < run)).any():
            self._fewer.setdefault(label, []).append(pairs[:, fewer])
            axes.set_title(f"{axes.get_title().removesuffix(' †')} †")
            if points:
                ring: dict[str, Any] = {"edgecolors": INK, "linewidths": 0.5}
                x, y = (one[fewer] for one in points)
                ring["facecolors"] = "white" if axes.images else "none"  # A map's cell may be dark.
                axes.scatter(x, y, 42 if fewer.sum() < 30 else 9, zorder=3, gid="fewer", **ring)

    @property
    def footnote(self) -> str:
        """What the panels that :meth:`count` marked leave out."""
        parts = [
            "{}, {} of {}".format(short(label), *map(spanned, np.hstack(pairs)))
            for label, pairs in self._fewer.items()
        ]
        ringed = " (at the rings)" * bool(self.figure.findobj(lambda one: one.get_gid() == "fewer"))
        return f"† Fewer replications than were run{ringed}: {'; '.join(parts)}." if parts else ""

    def finish(self, name: str, *caption: str) -> Picture:
        """Return the files' contents, with the sentences of the caption."""
        png, pdf = io.BytesIO(), io.BytesIO()
        (width, height), note, box = self.figure.get_size_inches(), self.footnote, None
        if lines := textwrap.wrap(note, int(17 * width)):  # A file travels without its caption.
            self.figure.text(0.1 / width, -0.04 / height, "\n".join(lines), size=7, va="top")
            box = Bbox([[0, -0.08 - 0.125 * len(lines)], [width, height]])
        save = partial(self.figure.savefig, bbox_inches=box)
        save(png, format="png", dpi=DPI, metadata={"Software": None})
        save(pdf, format="pdf", metadata={"CreationDate": None})
        text = " ".join(filter(None, [*caption, note]))
        return Picture(name, text, self.figure.get_figwidth(), png.getvalue(), pdf.getvalue())


def key(**style: Any) -> Line2D:
    """Return a sample line for a legend."""
    return Line2D([], [], **style)


def blank(axes: Axes, reason: str) -> None:
    """Say why a panel is empty."""
    axes.set(xticks=[], yticks=[])
    axes.text(0.5, 0.5, reason, transform=axes.transAxes, ha="center", va="center", color=GREY)


def held(values: dict[str, str]) -> str:
    """Return a caption's sentence on the axes that are held fixed; empty if there are none."""
    pairs = ", ".join(f"{axis} = {short(value, 60)}" for axis, value in values.items())
    return pairs and f"At {pairs}."


def left_out(shown: int, total: int, what: str) -> str:
    """Return a caption's sentence on what a figure has no room for; empty if it has all."""
    return f"Shown: {shown:,} of {total:,} {what}." if shown < total else ""


def corner(axes: Axes, lines: Sequence[tuple[str, str]]) -> None:
    """Write (colour, text) lines down from a panel's upper left corner."""
    for number, (colour, text) in enumerate(lines):
        place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
        axes.annotate(short(text), (0, 1), (4, -9 - 10 * number), color=colour, **place)
