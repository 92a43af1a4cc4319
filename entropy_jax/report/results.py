"""A study's results, with its tables and figures on demand."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

from entropy_jax.study.summary import results

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Results(results.Results):
    """A results folder. Its tables are read when they are first asked for.

    If the run was interrupted, they cover the replications that it stored.
    """

    def table(
        self,
        name: str | None = None,
        *,
        values: Literal["value", "mcse", "n_used"] = "value",
        labels: Mapping[str, str] | None = None,
        **settings: Any,
    ) -> "pd.DataFrame":
        """Return a table as numbers, with its caption and its note in ``attrs``.

        ``settings`` are the keys of an entry of a study's ``tables``. They are added to those of
        the entry ``name``, if one is named. ``values="mcse"`` gives the Monte Carlo errors instead.
        ``labels`` replaces the study's.
        """
        from entropy_jax.report.requests import table  # A run needs none of the report's code.

        return table(self, name, values, labels, settings)

    def plot(
        self,
        name: str | None = None,
        *,
        path: str | os.PathLike[str] | None = None,
        labels: Mapping[str, str] | None = None,
        **settings: Any,
    ) -> "Figure":
        """Return a Matplotlib figure, and save it if there is a ``path``.

        ``settings`` are the keys of an entry of a study's ``figures``. They are added to those of
        the entry ``name``, if one is named. ``labels`` replaces the study's.
        """
        from entropy_jax.report.requests import plot

        return plot(self, name, path, labels, settings)
