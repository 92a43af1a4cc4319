"""A heat map of how much each setting moves each estimate."""

import os
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from entropy_jax.report.figures.single import drawing
from entropy_jax.specs.errors import SettingError, suggest

_MOST_SETTINGS = 26
_MOST_PARAMETERS = 12


def effects_figure(
    effects: pd.DataFrame,
    params: Sequence[str] | None,
    unit: str,
    step: float,
    path: str | os.PathLike[str] | None,
    continuous: bool = False,
) -> Figure:
    """Draw settings by estimates. A large table keeps the rows and columns that move most."""
    shown = _largest(effects.T, _MOST_PARAMETERS).T if params is None else _chosen(effects, params)
    shown = _largest(shown, _MOST_SETTINGS)
    values, (rows, columns) = shown.to_numpy(), shown.shape
    limit = float(np.abs(values).max()) or 1.0
    decimals = int(np.clip(1 - np.floor(np.log10(limit)), 2, 6))
    size = (max(6.5, 3.6 + (0.4 + 0.09 * decimals) * columns), 2.0 + 0.27 * rows)
    with drawing(size, path) as figure:
        axes = figure.add_subplot()
        image = axes.imshow(values, "RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
        slanted = columns * (max(map(len, shown.columns)) + 2) > 48
        axes.set_xticks(range(columns), shown.columns)
        axes.set_yticks(range(rows), shown.index)
        if slanted:
            for label in axes.get_xticklabels():
                label.set(rotation=35, ha="right", rotation_mode="anchor")
        for (row, column), value in np.ndenumerate(values):
            colour = "white" if abs(value) > 0.6 * limit else "black"
            text = f"{value:+.{decimals}f}".replace("-", "−") if round(value, decimals) else "0"
            axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=8)
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        cut = rows < len(effects) or (params is None and columns < effects.shape[1])
        part = ": the largest effects" if cut else ""
        axes.set(xlabel="Estimate", ylabel="Setting")
        steps = f"Each bound rises by {step:.0%} of its support's width, and all else by {step:g}"
        if continuous:
            steps = (
                f"The ends of a bounded support rise by {step:.0%} of its width, weights by "
                f"{step:g},\nand all else by {step:.0%} of its prior's sd"
            )
        figure.suptitle(f"Sensitivity of the estimates{part}\n{steps}", fontsize=10)
        figure.colorbar(image, label=f"Change in the estimate, in {unit}", aspect=35)
    return figure


def _largest(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """Keep the rows with the largest entries, in their order."""
    ranked = np.argsort(-np.abs(table.to_numpy()).max(axis=1), kind="stable")
    return table.iloc[np.sort(ranked[:count])]


def _chosen(effects: pd.DataFrame, params: Sequence[str]) -> pd.DataFrame:
    names = [params] if isinstance(params, str) else list(params)
    for name in names or [""]:
        if name not in effects.columns:
            advice = suggest(name, effects.columns)
            raise SettingError("params", f"there is no parameter '{name}'. {advice}")
    return effects[names]
