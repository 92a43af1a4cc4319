"""Read a column of times, such as years, pandas dates and periods, or text like 2020Q1."""

import numpy as np
import pandas as pd

from entropy_jax.data.columns import Columns, plain_digits

YEAR = r"((?:1[6-9]|2[01])\d\d)"
_MONTH_DAYS = 365.25 / 12
# Each is tried on text whose parts have been set apart by single spaces.
_FORMATS = ("%Y %m %d", "%Y %m", "%m %Y", "%b %Y", "%Y %b", "%d %b %Y", "%b %d %Y", "%d %b %y")


def times(columns: Columns, name: str) -> np.ndarray:
    """Return the times as numbers: themselves, days, or the ranks of ordered categories."""
    labels = columns.labels(name)
    if isinstance(labels, pd.Categorical) and labels.ordered:
        return np.where(labels.codes < 0, np.nan, labels.codes)
    if (found := days(columns.series(name).mask(pd.isna(labels)))) is not None:
        return found
    if isinstance(labels, pd.Categorical) and labels.categories.dtype.kind not in "iuf":
        levels = labels.remove_unused_categories()
        dates = _parsed(levels.categories.to_series())
        for code in np.flatnonzero(dates.isna())[:1]:
            row = int(np.argmax(levels.codes == code))
            problem = "is not a period"
            if _spaced(pd.Series([str(labels[row])])).str.fullmatch(r"\d\d? \d\d? \d+").all():
                problem = "leaves the order of day and month in doubt"
            advice = "Write a number, or a date such as 2020-03-31, 2020-03, 2020M3 or 2020Q1."
            raise columns.fault(row, f"'{name}' holds '{labels[row]}', which {problem}. {advice}")
    numbers = np.asarray(labels, float)
    for row in np.flatnonzero(np.isinf(numbers))[:1]:
        raise columns.fault(row, f"'{name}' is infinite. Correct it, or leave it empty.")
    return numbers


def days(column: pd.Series) -> np.ndarray | None:
    """Return a column's dates in days, or None if it holds anything else.

    Among the starts or ends of months, every month is equally long.
    """
    codes, levels = pd.factorize(column)
    values = pd.Series(np.asarray(levels))
    if values.empty or (
        values.dtype.kind in "iuf" and ((values % 1 != 0) | (values < 16001)).any()
    ):
        return None
    if (dates := _parsed(values)).isna().any():
        return None
    found = (dates - pd.Timestamp(0)) / pd.Timedelta(days=1)
    months = dates.dt.year * 12 + dates.dt.month
    if months.is_unique and (dates.dt.is_month_start | dates.dt.is_month_end).all():
        found = months * _MONTH_DAYS
    return np.asarray(np.append(found, np.nan)[codes])


def apart(steps: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Mark the steps of over one period, which is the smallest step between any two times."""
    period = np.diff(np.unique(times[np.isfinite(times)])).min(initial=np.inf)
    return np.asarray(steps > 1.499 * period)


def _parsed(values: pd.Series) -> pd.Series:
    """Return each value's date, with NaT where it has none."""
    values = values.infer_objects().reset_index(drop=True)
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.dt.start_time
    if values.dtype.kind == "M":
        return values.dt.tz_localize(None)
    text = plain_digits(values.astype(str).str.strip()).str.removesuffix(".0")
    spaced = _spaced(text)
    # 20201 and 2020-1 are quarters, unless the column goes on to a fifth month.
    mark = "(?:q )?" if spaced.str.fullmatch(rf"{YEAR} (q )?[1-4]").all() else "q "
    spaced = spaced.str.replace(r"^(?:q ([1-4])|([1-4]) q) (\d{4})$", r"\3 q \1\2", regex=True)
    spaced = spaced.str.replace(
        rf"^(\d{{4}}) {mark}([1-4])$",
        lambda found: f"{found[1]} {3 * int(found[2]) - 2}",
        regex=True,
    )
    timed = text.where(text.str.match(r"\d{4}-\d\d-\d\d[ T]\d"))
    dates = pd.to_datetime(timed, format="ISO8601", errors="coerce", utc=True).dt.tz_localize(None)
    for form in _FORMATS:
        dates = dates.fillna(pd.to_datetime(spaced, format=form, errors="coerce"))
        if dates.notna().all():
            return dates
    # 01/02/2020 is read the one way that suits every value, or that gives the firsts of months.
    ways = [
        dates.fillna(pd.to_datetime(spaced, format=form, errors="coerce"))
        for form in ("%d %m %Y", "%m %d %Y")
    ]
    read = [(int(way.count()), bool((way.dropna().dt.day == 1).all())) for way in ways]
    return dates if read[0] == read[1] and not ways[0].equals(ways[1]) else ways[read[1] > read[0]]


def _spaced(text: pd.Series) -> pd.Series:
    """Return dates with a space between their parts, and months' names cut to three letters."""
    text = text.astype(object).str.lower()
    text = text.str.replace(rf"^{YEAR}(?:([1-4])|(\d\d)(\d\d)?)$", r"\1 \2\3 \4", regex=True)
    parts = text.str.findall(r"\d+|[^\W\d]+")
    return parts.map(
        lambda found: " ".join(one[:3] if one.isalpha() else one for one in found if one != "m")
    )
