"""An elasticity across one price, with its confidence band."""

import os

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from entropy_jax.report.figures.canvas import COLOURS, GREY
from entropy_jax.report.figures.single import drawing

_MOST_MARKS = 500
_DESCRIPTIONS = {
    "share": "Cost share of {}",
    "allen": "Allen elasticity of {} and {}",
    "price": "Elasticity of {} in the price of {}",
}


def elasticity_figure(
    curve: pd.DataFrame,
    observed: np.ndarray,
    name: str,
    label: str,
    level: float,
    path: str | os.PathLike[str] | None,
) -> Figure:
    """Draw ``estimate``, ``lower`` and ``upper`` against the index, and mark the ``observed``."""
    with drawing((5.6, 3.6), path) as figure:
        axes, (family, *inputs) = figure.add_subplot(xscale="log"), name.split(".")
        axes.plot(curve.index, curve["estimate"], color=COLOURS[0], label="Estimate")
        band = f"{100 * level:g}% interval at each point"
        ends = curve["lower"], curve["upper"]
        axes.fill_between(curve.index, *ends, color=COLOURS[0], alpha=0.18, lw=0, label=band)
        marks = np.sort(observed)[:: -(-len(observed) // _MOST_MARKS)]
        place = axes.get_xaxis_transform()
        axes.plot(marks, 0 * marks + 0.02, "|", color=GREY, transform=place, label="Observations")
        wide = curve.index[-1] > 10 * curve.index[0]
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)) if wide else MaxNLocator(6))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.set(xlabel=f"{label}, all else held", ylabel=_DESCRIPTIONS[family].format(*inputs))
        axes.margins(x=0.01, y=0.08)
        axes.spines[["top", "right"]].set_visible(False)
        figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure
