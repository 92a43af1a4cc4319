"""The order of a table's rows in time, on which lags and the estimators of time series rely."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from entropy_jax.data import periods
from entropy_jax.data.columns import Columns, tidy

_UNITS = ("year", "date", "period", "time", "t", "wave", "quarter", "month", "week", "day")
_WEEKEND = 4.5  # In days, with a holiday. Daily data that skip no more than this have no gap.


class _Clock(NamedTuple):
    name: str
    times: np.ndarray
    dated: bool = False


def with_panel(table: pd.DataFrame, roles: tuple[str | None, str | None] | None) -> pd.DataFrame:
    """Return the table with a note of its columns of individuals and times, if it has such."""
    if roles:
        table = table.copy(deep=False)
        table.attrs = table.attrs | {"panel": [name and tidy(name) for name in roles]}
    return table


class Timeline:
    """Whose each row is (``owners``), and the rows' positions by owner and time (``order``).

    The times are the last level of the index, and the owners any levels before it. Unless that
    gives each row a place of its own, an owner's rows keep their order.
    """

    def __init__(self, columns: Columns) -> None:
        self.columns, index = columns, columns.frame.index
        known = columns.positions | columns.levels
        individual, time = columns.frame.attrs.get("panel", (None, None))
        levels = [index.get_level_values(i).to_series() for i in range(index.nlevels)]
        if individual in known:
            levels = [one for one in levels if tidy(one.name) != individual]
        self.clock, keys = _split(levels) if levels else (None, [])
        if time in known:
            self.clock, keys = _Clock(time, periods.times(columns, time)), []
        keys = [columns.labels(individual)] if individual in known else keys
        self.owners = np.zeros(len(index), int)
        for key in keys:
            self.owners = pd.factorize(self.owners * (len(index) + 1) + pd.factorize(key)[0])[0]
        self.order = np.argsort(self.owners, kind="stable")
        if self.clock and np.isfinite(self.clock.times).all():
            order = np.lexsort((self.clock.times, self.owners))
            distinct = (np.diff(self.owners[order]) > 0) | (np.diff(self.clock.times[order]) != 0)
            self.order = order if distinct.all() else self.order

    def earlier(self, count: int) -> np.ndarray:
        """Return the position of the owner's row ``count`` before each row, or -1 for none."""
        count = max(-len(self.order), min(count, len(self.order)))
        found = np.empty_like(self.order)
        by_owner = pd.Series(self.order).groupby(self.owners[self.order])
        found[self.order] = by_owner.shift(count, fill_value=-1)
        return found

    def series_cautions(self, rows: np.ndarray, reader: str) -> Iterator[str]:
        """Yield the reasons why these rows, which are in order, are not one unbroken series."""
        same = np.diff(self.owners[rows]) == 0
        if not same.all():
            yield (
                f"this is a panel, and {reader} reads it as one series, which runs on from each "
                "individual into the next. Fit each individual alone."
            )
        for before in rows[:-1][same & (np.abs(np.diff(rows)) > 1)][:1]:
            yield (
                f"dropping {self.columns.row(before + 1)} for a missing value leaves a gap, and "
                f"{reader} reads the rows on either side as consecutive periods. Fill it, or fit "
                "a stretch without gaps."
            )

    def order_cautions(self, reader: str, *, series: bool) -> Iterator[str]:
        """Yield the reason, if one shows, why a row's neighbour is not that of the next period."""
        table, row = self.columns.frame, self.columns.row
        # A column orders no rows, but it can show that they are out of order.
        found = (_clock(table.iloc[:, i], _UNITS[:2]) for i in range(table.shape[1]))
        if not self.clock and table.index.nlevels > 1 and not self.owners.any():
            yield (
                f"the index does not end with times, so {reader} takes the rows as they stand, "
                "even from one individual into the next. Index a panel by individual, and then by "
                "a level named time."
            )
        elif clock := self.clock or next(filter(None, found), None):
            steps, later = np.diff(clock.times[self.order]), self.order[1:]
            same = np.diff(self.owners[self.order]) == 0
            back = later[same & ((steps <= 0) if clock.dated else (steps < 0))]
            skips = periods.apart(steps, clock.times) & (steps > _WEEKEND * clock.dated)
            name = f"'{clock.name}'" if clock.name else "the index"
            if len(back):
                yield (
                    f"{name} does not move forward at {row(back[0])}, and {reader} takes the rows "
                    "as they stand. Sort them from the earliest; for a panel, pass a DataFrame "
                    "that is indexed by individual and time."
                )
            elif len(gaps := later[same & skips]):
                advice = "Fit a stretch without gaps." if series else "Add an empty row for each."
                yield (
                    f"{name} skips a period before {row(gaps[0])}, and {reader} reaches across "
                    f"such gaps ({len(gaps):,} in all). {advice}"
                )


def _split(levels: list[pd.Series]) -> tuple[_Clock | None, list[pd.Series]]:
    """Return the times in the levels of an index, and the levels that say whose they are."""
    *others, last = levels
    clock = _clock(last, _UNITS)
    if clock and others and (year := _clock(others[-1], ("year",))) and not year.dated:
        others.pop()
        per_year = {"quarter": 4, "month": 12}.get(clock.name.lower())
        if per_year and not clock.dated:
            clock = clock._replace(times=year.times * per_year + clock.times)
        elif not clock.dated:
            clock = None
    if clock is None or any(str(one.name).lower() in _UNITS for one in others):
        return None, []
    # Row numbers, which set_index(append=True) leaves in front, are no individuals.
    return clock, [one for one in others if one.name is not None or not one.is_unique]


def _clock(column: pd.Series, units: tuple[str, ...]) -> _Clock | None:
    """Return a column's times, if it holds dates, or numbers under the name of a unit."""
    name, numeric = "" if column.name is None else str(column.name), column.dtype.kind in "iuf"
    named = name.lower() in units
    hinted = not numeric and any(
        re.search(rf"\b{periods.YEAR}(\D|$)", str(v)) for v in column.iloc[:9]
    )
    if (named or hinted) and (days := periods.days(column)) is not None:
        return _Clock(name, days, dated=True)
    return _Clock(name, column.to_numpy(float, na_value=np.nan)) if named and numeric else None
