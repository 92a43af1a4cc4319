"""The look that all figures share, and their files."""

import io
import math
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from entropy_jax.report.escape import FENCED, plain
from entropy_jax.report.figures.lettering import mathtext, short, wrapped, write
from entropy_jax.report.formats import spanned

# From the colour-blind-safe sets of Okabe and Ito, and of Tol. Markers and dashes serve print
# in grey.
COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#8c8c8c",
    "#882255", "#999933",
)  # fmt: skip
MARKERS = "osD^vPX<>*"
DASHES = (
    "-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (8, 2)),
    (0, (4, 1.2, 1, 1.2, 1, 1.2)), (0, (2, 2.5)), (0, (1, 3)), (0, (8, 1.2, 2.5, 1.2)),
    (0, (1, 1, 1, 3.5)),
)  # fmt: skip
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
    "legend.handlelength": 3,  # Long enough to show the dashes beside a marker.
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


def line_style(index: int) -> dict[str, Any]:
    """Return the colour and dashes of the estimator, or other series, at this position."""
    dashes = DASHES[(index + index // len(DASHES)) % len(DASHES)]
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": dashes}


def series_style(index: int) -> dict[str, Any]:
    """Return :func:`line_style` with a marker."""
    return line_style(index) | {"marker": MARKERS[index % len(MARKERS)]}


def coloured(estimators: Iterable[str]) -> tuple[list[str], str]:
    """Return the estimators that there are colours for, and a caption's sentence on the rest."""
    labels = list(estimators)
    return labels[: len(COLOURS)], left_out(len(COLOURS), len(labels), "estimators")


def line_keys(labels: Iterable[str]) -> list[tuple[str, Artist]]:
    """Return a legend with the line of each estimator."""
    return [(label, key(**line_style(index))) for index, label in enumerate(labels)]


def columns_for(panels: int) -> int:
    """Return how many columns leave the fewest gaps."""
    return min(panels, 3 if panels in (5, 6, 9) else 4)


def padded(low: float, high: float, share: float) -> tuple[float, float]:
    """Return a range with a share of its width added at each end, also if it has no width."""
    size = max(abs(low), abs(high))
    margin = share * (high - low) if high - low > 1e-4 * size else 0.1 * size or 1.0
    return low - margin, high + margin


def set_ordinate(axes: Axes, low: float, high: float, logarithmic: bool) -> None:
    """Give a panel its vertical range and scale."""
    if logarithmic:
        axes.set_yscale("log")
        decades = math.log10(high / low)
        steps = (1, 2, 5) if decades < 1.3 else (1, 3) if decades < 2.7 else (1,)
        wide = LogLocator(subs=steps, numticks=8)
        axes.yaxis.set_major_locator(wide if decades > 0.7 else MaxNLocator(5))
        plain_ticks(axes.yaxis)
    axes.set_ylim(low, high)


def plain_ticks(axis: Axis, bins: int = 4) -> None:
    """Give an axis few ticks, as plain numbers."""
    if axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10]))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value, axis)))


def set_ticks(axis: Axis, labels: Mapping[float, str]) -> None:
    """Give an axis these ticks, by their places."""
    parsed = any(FENCED.search(text) for text in labels.values())
    texts = [mathtext(text) if parsed else plain(text) for text in labels.values()]
    axis.set_ticks(list(labels), texts, parse_math=parsed)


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
        onto: Figure | None = None,
    ) -> None:
        self.size = size or {1: (4.4, 3.0), 2: (3.4, 2.3), 3: (2.8, 2.0)}.get(columns, (2.3, 1.8))
        self.rows, self.left, self.dpi = rows, left, DPI
        self.notes: list[str] = []
        """Sentences to print below the panels, since a file travels without its caption."""
        self._fewer: dict[str, list[np.ndarray]] = {}
        width = columns * self.size[0] + 0.1
        labels = [short(label, 44) for label, _ in legend]
        lengths = [0.53 + 0.062 * len(plain(label)) for label in labels] or [1]
        across = max(len(labels) if sum(lengths) < width else int(width / max(lengths)), 1)
        lines = math.ceil(len(labels) / across)
        height = rows * self.size[1] + (0.12 + 0.17 * lines if lines else 0)
        self.figure = onto or Figure()
        self.figure.set_layout_engine("none")
        self.figure.set_size_inches(width, height)
        if legend:
            # A legend skips a label that starts with an underscore, so the texts are set after.
            box = self.figure.legend(
                [handle for _, handle in legend],
                ["label"] * len(labels),
                loc="upper center",
                ncols=math.ceil(len(labels) / lines),
            )
            for text, label in zip(box.get_texts(), labels, strict=True):
                write(text, label)

    def panel(self, row: int, column: int, title: str = "", x: str = "", y: str = "") -> Axes:
        """Add the panel at a row and column, with its title and the names of its axes."""
        (width, height), (across, down) = self.size, self.figure.get_size_inches()
        corner = (
            (column * width + self.left) / across,
            ((self.rows - 1 - row) * height + 0.42) / down,
        )
        extent = (width - self.left - 0.08) / across, (height - 0.68) / down
        axes = self.figure.add_axes((*corner, *extent))
        room = int(15 * (width - 0.3))
        write(axes.title, short(title, room))
        write(axes.xaxis.label, short(x, room))
        room = int(15 * (height - 0.2))
        write(axes.yaxis.label, *(lines := list(wrapped(short(y, 2 * room - 8), room))))
        if len(lines) > 1:
            axes.yaxis.label.set_fontsize(6.5)
        axes.xaxis.set_label_coords(0.5, -0.22 / (height - 0.68))
        axes.yaxis.set_label_coords(
            (0.1 + 0.07 * max(len(lines), 1) - self.left) / (width - self.left - 0.08), 0.5
        )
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

    def annotate(self) -> None:
        """Make room below the panels for the notes, and print them there."""
        width, height = self.figure.get_size_inches()
        note = " ".join(filter(None, [*self.notes, self.footnote]))
        if lines := list(wrapped(note, int(18 * (width - 0.2)))):
            more = 0.08 + 0.13 * len(lines)
            whole = height + more
            for axes in self.figure.axes:
                x, y, across, up = axes.get_position().bounds
                axes.set_position((x, (y * height + more) / whole, across, up * height / whole))
            self.figure.set_size_inches(width, whole)
            place = 0.1 / width, (more - 0.04) / whole
            write(self.figure.text(*place, "", size=7, va="top"), *lines)

    def finish(self, name: str, *caption: str) -> Picture:
        """Return the files' contents, with the sentences of the caption."""
        png, pdf = io.BytesIO(), io.BytesIO()
        self.annotate()
        self.figure.savefig(png, format="png", dpi=self.dpi, metadata={"Software": None})
        self.figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
        text = " ".join(filter(None, [*caption, *self.notes, self.footnote]))
        return Picture(name, text, self.figure.get_figwidth(), png.getvalue(), pdf.getvalue())


def key(**style: Any) -> Line2D:
    """Return a sample line for a legend."""
    return Line2D([], [], **style)


def blank(axes: Axes, reason: str) -> None:
    """Say why a panel is empty."""
    axes.set(xticks=[], yticks=[])
    axes.text(0.5, 0.5, reason, transform=axes.transAxes, ha="center", va="center", color=GREY)


def left_out(shown: int, total: int, what: str) -> str:
    """Return a caption's sentence on what a figure has no room for; empty if it has all."""
    return f"Shown: {shown:,} of {total:,} {what}." if shown < total else ""


def corner(axes: Axes, lines: Sequence[tuple[str, str]]) -> None:
    """Write (colour, text) lines down from a panel's upper left corner."""
    for number, (colour, text) in enumerate(lines):
        place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
        write(axes.annotate("", (0, 1), (4, -9 - 10 * number), color=colour, **place), short(text))
