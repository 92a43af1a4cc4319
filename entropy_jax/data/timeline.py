"""The order of a table's rows in time, on which lags and the estimators of time series rely."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from entropy_jax.data import periods
from entropy_jax.data.columns import Columns, tidy
from entropy_jax.specs.fit import Roles

_UNITS = ("year", "date", "period", "time", "t", "wave", "quarter", "month", "week", "day")
_FARTHEST = 10**9
_WEEKEND = 4.5  # In days, with a holiday. Daily data that skip no more than this have no gap.


class _Clock(NamedTuple):
    name: str
    times: np.ndarray
    dated: bool = False


class Timeline:
    """Whose each row is (``owners``), and the rows' positions by owner and time (``order``).

    The table's ``roles`` name their columns. Otherwise the times are the last level of the index,
    and the owners any levels before it; and unless that gives each row a place of its own, an
    owner's rows keep their order.
    """

    def __init__(self, columns: Columns) -> None:
        self.columns, index = columns, columns.frame.index
        known, roles = columns.positions | columns.levels, columns.roles or Roles(None, None)
        unit, time = (
            tidy(name) if name and (roles.required or tidy(name) in known) else None
            for name in roles[:2]
        )
        levels = [index.get_level_values(i).to_series() for i in range(index.nlevels)]
        levels = [one for one in levels if tidy(one.name) != unit]
        self.clock, keys = _split(levels) if levels else (None, [])
        self.timed, self._placed = time is not None, np.ones(len(index), bool)
        if time:
            times, dated = periods.times(columns, time), periods.days(columns.series(time))
            self.clock, keys = _Clock(time, times, dated is not None), []
            self._placed &= np.isfinite(times)
        if unit:
            keys = [columns.labels(unit)]
            self._placed &= ~pd.isna(keys[0])
        self.owners = np.zeros(len(index), int)
        for key in keys:
            self.owners = pd.factorize(self.owners * (len(index) + 1) + pd.factorize(key)[0])[0]
        self.order = np.argsort(self.owners, kind="stable")
        self._repeats = self.order[:0]
        if self.clock and (self.timed or np.isfinite(self.clock.times).all()):
            order = np.lexsort((self.clock.times, self.owners))
            same = (np.diff(self.owners[order]) == 0) & (np.diff(self.clock.times[order]) == 0)
            self._repeats = order[1:][same & self._placed[order[1:]]]
            self.order = self.order if len(self._repeats) else order

    @property
    def period(self) -> float | None:
        """The step of the named column of times: the smallest, unless the fitted data gave one."""
        if not (self.timed and self.clock and self.columns.roles):
            return None
        steps = np.diff(np.unique(self.clock.times[self._placed]))
        return self.columns.roles.period or (float(steps.min()) if len(steps) else None)

    def require_distinct(self) -> None:
        """Refuse a second row for one unit and time."""
        roles = self.columns.roles
        for row in self._repeats[:1] if self.timed and roles and roles.required else ():
            assert roles is not None
            whose = f" for this '{roles.unit}'" if roles.unit else ""
            advice = "Remove one." if roles.unit else "Name the column of units too, under panel."
            problem = f"an earlier row has the same '{roles.time}'{whose}."
            raise self.columns.fault(row, f"{problem} {advice}")

    def earlier(self, count: int) -> np.ndarray:
        """Return the position of the owner's row ``count`` periods before each row, or -1 for none.

        Unless a column of times is named, every row is taken to be one period after the last.
        """
        if self.timed and not len(self._repeats):
            return self._by_time(max(-_FARTHEST, min(count, _FARTHEST)))
        self.require_distinct()
        count = max(-len(self.order), min(count, len(self.order)))
        found = np.empty_like(self.order)
        by_owner = pd.Series(self.order).groupby(self.owners[self.order])
        found[self.order] = by_owner.shift(count, fill_value=-1)
        return np.where(self._placed, found, -1)

    def _by_time(self, count: int) -> np.ndarray:
        assert self.clock is not None
        rows, found = np.flatnonzero(self._placed), np.full(len(self.order), -1)
        times, which = np.unique(self.clock.times[rows], return_inverse=True)
        steps = np.clip(np.round(np.diff(times) / (self.period or 1)), 1, abs(count) + 1)
        if self.clock.dated and self.period == 1 and ((times + 3) % 7 < 5).all():  # Trading days.
            steps[np.diff(times) < _WEEKEND] = 1
        ticks, owners = np.append(0, steps.cumsum())[which], self.owners[rows]
        wanted = pd.MultiIndex.from_arrays([owners, ticks - count])
        places = pd.MultiIndex.from_arrays([owners, ticks]).get_indexer(wanted)
        found[rows] = np.where(places < 0, -1, rows[places])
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
        found = (_telling(table.iloc[:, i]) for i in range(table.shape[1]))
        if not self.clock and table.index.nlevels > 1 and not self.owners.any():
            yield (
                f"the index does not end with times, so {reader} takes the rows as they stand, "
                "even from one individual into the next. Name its levels, as in "
                "panel: {unit: firm, time: year}."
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
                    "as they stand. Name the columns that order them, as in "
                    "panel: {unit: firm, time: year}."
                )
            elif len(gaps := later[same & skips]):
                remedy = "Add an empty row for each, or name the times, as in panel: {time: year}."
                advice = "Fit a stretch without gaps." if series else remedy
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


def _telling(column: pd.Series) -> _Clock | None:
    """Return a column's times. One named like time or t may be a duration, unless it counts up."""
    if clock := _clock(column, _UNITS[:2]):
        return clock
    clock = _clock(column, _UNITS[2:6]) if str(column.name).lower() in _UNITS[2:6] else None
    return clock if clock and 2 * (np.diff(clock.times) == 1).sum() >= len(column) else None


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
