"""Estimates with their tests and intervals, as numbers and as a summary's table."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy

from entropy_jax.fitting.arguments import tail
from entropy_jax.report.formats import fixed, interval_ends, number
from entropy_jax.report.tables.table import Table

_FORMATS: dict[Any, Callable[[float], str]] = {
    "tstat": partial(fixed, decimals=2),
    "pvalue": partial(fixed, decimals=4),
}


def inference(
    values: Any, errors: Any, index: Any, level: float = 0.95, df: np.ndarray | None = None
) -> pd.DataFrame:
    """Return each ``estimate`` and ``std_error``, its test for zero, and its interval.

    They are from Student's t with ``df`` degrees of freedom, or else from the normal.
    """
    values, errors, share = np.ravel(values), np.ravel(errors), 1 - tail(level)
    ratios = values / np.where(errors > 0, errors, np.nan)
    below = -np.abs(ratios)
    reach = errors * (
        scipy.special.ndtri(share) if df is None else scipy.special.stdtrit(df, share)
    )
    columns = {
        "estimate": values,
        "std_error": errors,
        "tstat": ratios,
        "pvalue": 2 * (scipy.special.ndtr(below) if df is None else scipy.special.stdtr(df, below)),
        "lower": values - reach,
        "upper": values + reach,
    }
    return pd.DataFrame(columns, index)


def inference_table(title: str, frame: pd.DataFrame, level: float, letter: str = "z") -> Table:
    """Return what :func:`inference` gives as a summary's table."""
    header = [title, "Estimate", "Std. error", letter, "p-value", *interval_ends(level)]
    return number_table(header, frame)


def number_table(header: Sequence[str], frame: pd.DataFrame) -> Table:
    """Return labelled numbers as a summary's table. A label's levels are joined by dots."""
    labels = [".".join(one) if isinstance(one, tuple) else str(one) for one in frame.index]
    cells = [map(_FORMATS.get(name, number), column) for name, column in frame.items()]
    return Table(header, list(zip(labels, *cells, strict=True)))
