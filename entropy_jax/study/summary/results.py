"""The results of a study, read from their folder."""

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from entropy_jax.study.plan.config import Study
from entropy_jax.study.store import manifest
from entropy_jax.study.store.csv_files import read_frame
from entropy_jax.study.summary.summarise import summarise

if TYPE_CHECKING:
    import pandas as pd


class Results:
    """A results folder. Its tables are read when they are first asked for.

    If the run was interrupted, ``summary`` and ``failures`` cover the replications that it stored.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).absolute()
        self.manifest: dict[str, Any] = manifest.read_manifest(Path(path))

    @cached_property
    def study(self) -> Study:
        """The study that made these results."""
        return manifest.stored_study(self.path, self.manifest)

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """One row for each cell, estimator, parameter and statistic."""
        return self._table("summary.csv", 0)

    @cached_property
    def failures(self) -> "pd.DataFrame":
        """For each cell and estimator: its ``cell_id``, and its counts by status and by flag."""
        return self._table("failures.csv", 1)

    @cached_property
    def comparison(self) -> "pd.DataFrame | None":
        """Our values beside the published ones; None if the study has none."""
        path = self.path / "comparison.csv"
        return read_frame(path) if path.is_file() else None

    @cached_property
    def replications(self) -> "pd.DataFrame":
        """Every estimate, in one long table."""
        import pandas as pd

        table = pd.read_parquet(self.path / "replications")
        order = ["cell_id", "estimator", "replication"]
        return table.sort_values(order, kind="stable", ignore_index=True) if len(table) else table

    def _table(self, name: str, position: int) -> "pd.DataFrame":
        if (self.path / name).is_file():
            return read_frame(self.path / name)
        return summarise(self.study, self.path)[position].frame()

    def __repr__(self) -> str:
        """Give the study's name and the folder."""
        return f"<Results of {self.manifest['study']['name']!r} in {self.path}>"
