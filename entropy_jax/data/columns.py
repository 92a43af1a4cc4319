"""Take a table's columns as numbers or as categories, and never mistake one for the other."""

import re
import unicodedata
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from pandas.api import types

from entropy_jax.specs.errors import InputError, SettingError, suggest
from entropy_jax.specs.fit import Roles

# Among numbers these mean "missing". Among words, some of them are words.
MISSING = (
    r"(?i:|\.{1,3}|…|\.[a-z_]|[-–—]{1,3}|\?|:|n\.?a\.?|n/a|n\.d\.|[+-]?nan|null|none|nil|missing"
    r"|<na>|\\n|#n/a|#na|#nv|#null!)"
)
_ALMOST_NUMBER = r"[-+−($€£¥<>~ ]*[.,]?\d[\d.,'’ ]*(?:[eE][-+]?\d+)?[-%)$€£¥* ]*"
_DATE = r"\d{4}(?:[-/mM]\d\d?|[- ]?[qQ][1-4])|\d{1,4}[-/.]\d\d?[-/.]\d{1,4}(?:[ T]\d.*)?"
# Full-width characters, and the Arabic, Persian and Devanagari digits, with their plain twins.
PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "٫٬￥\u3000", ". ¥ "
)
PLAIN |= {ord(zero) + digit: ord("0") + digit for zero in "٠۰०" for digit in range(10)}


def tidy(name: object) -> str:
    """Return a name with composed accents, single spaces and no padding or invisible marks."""
    visible = re.sub("[\ufeff\u200b\u200e\u200f\u2060]", "", str(name))
    return " ".join(unicodedata.normalize("NFC", visible).split())


def plain_digits(text: pd.Series) -> pd.Series:
    """Return text with its digits and signs in ASCII, as 12.5 for １２．５."""
    return text.str.translate(PLAIN) if text.str.contains("[^ -~]").any() else text


def parse_numbers(text: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers in stripped text, and where it holds neither a number nor a gap."""
    plain = r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|(?i:inf|infinity))"
    text = plain_digits(text)
    valid = matches(text, plain)
    values = np.full(len(text), np.nan)
    # Arrow rounds correctly, which pandas.to_numeric does not.
    values[valid] = text[valid].str.lstrip("+").astype("float64[pyarrow]").to_numpy(float)
    return values, ~valid & ~matches(text.fillna(""), MISSING)


def matches(text: pd.Series, pattern: str) -> np.ndarray:
    """Return which entries match a pattern from end to end."""
    return np.asarray(text.str.fullmatch(f"(?:{pattern})").to_numpy(bool, na_value=False))


class Columns:
    """A table's columns and named index levels. Only those that are asked for are examined.

    A table from a file says in its ``attrs`` what the file is (``source``), why a column cannot be
    trusted (``doubts``), and what may explain a column that is not found (``advice``). ``roles``
    name its columns of units and times, if the model has such.
    """

    def __init__(self, frame: pd.DataFrame, roles: Roles | None = None) -> None:
        self.frame, self.roles = frame, roles
        self.positions: dict[str, list[int]] = {}
        for position, name in enumerate(frame.columns):
            self.positions.setdefault(tidy(name), []).append(position)
        numbered = "source" in frame.attrs and frame.index.name in ("line", "row")
        names = [] if numbered else frame.index.names
        self.levels = {tidy(name): level for level, name in enumerate(names) if name is not None}
        self._read: dict[str, np.ndarray | pd.Categorical] = {}

    def row(self, position: int) -> str:
        """Name a row as its user sees it: by line in a file, and by label in a DataFrame."""
        noun = "line" if self.frame.index.name == "line" else "row"
        return f"{noun} {self.frame.index[position : position + 1].tolist()[0]}"

    def fault(self, position: int | None, problem: str) -> InputError:
        """Return an error that names the table's file and a row as its user sees them."""
        parts = [self.frame.attrs.get("source"), position is not None and self.row(position)]
        place = ", ".join(part for part in parts if part)
        return InputError(f"{place}: {problem}" if place else problem)

    def series(self, name: str) -> pd.Series:
        """Return a column as the table holds it, or else the index level of that name."""
        found = self.positions.get(tidy(name), [])
        source = self.frame.attrs.get("source", "the data")
        if not found and tidy(name) in self.levels:
            return self.frame.index.get_level_values(self.levels[tidy(name)]).to_series()
        if not found:
            advice = suggest(name, filter(None, self.positions | self.levels))
            advice += self.frame.attrs.get("advice", "")
            raise SettingError((), f"there is no column '{name}' in {source}. {advice}")
        if len(found) > 1:
            raise self.fault(None, f"{len(found)} columns are named '{name}'. Rename all but one.")
        if doubt := self.frame.attrs.get("doubts", {}).get(tidy(name)):
            raise InputError(doubt)
        return self.frame.iloc[:, found[0]]

    def labels(self, name: str) -> np.ndarray | pd.Categorical:
        """Return a column's numbers if it holds nothing else, and otherwise its categories."""
        if name not in self._read:
            self._read[name] = self._classify(name)
        return self._read[name]

    def expect(self, name: str, words: Iterable[object]) -> None:
        """Take a column for categories if it holds one of these, though it be "none" or "01"."""
        if types.is_numeric_dtype(self.series(name)):
            return
        if self._text(name).isin([one for one in words if isinstance(one, str)]).any():
            self._read[name] = pd.Categorical(self._text(name))

    def values(self, name: str) -> np.ndarray | pd.Categorical:
        """Return numbers or categories, but refuse text that may not be meant as categories."""
        values = self.labels(name)
        if isinstance(values, np.ndarray) or self.series(name).dtype == "category":
            return values
        levels = pd.Series(values.categories, dtype="string[pyarrow]")
        counts = np.bincount(values.codes[values.codes >= 0], minlength=len(levels))
        numeric = matches(levels, _ALMOST_NUMBER)
        words = parse_numbers(levels)[1]
        wordy = words & ~numeric
        if not words.any():  # Only expected categories are like this.
            return values
        if 2 * counts[matches(levels, _DATE)].sum() > counts.sum():
            raise self.fault(None, f"'{name}' holds dates. Use a number, or C({name}) for dummies.")
        if counts[numeric].sum() >= counts[wordy].sum() or numeric.sum() > wordy.sum():
            advice = f"Correct it or leave it empty; if these are categories, write C({name})."
            raise self._not_a_number(name, advice)
        for row, problem in self.lookalikes(name):
            raise self.fault(
                row, f"{problem} Spell them alike; if they do differ, write C({name})."
            )
        return values

    def lookalikes(self, name: str) -> Iterator[tuple[int, str]]:
        """Yield a row and a message for each label that seems a misspelling of a commoner one."""
        values, spellings = self.labels(name), dict[str, str]()
        if isinstance(values, np.ndarray) or self.series(name).dtype == "category":
            return
        counts = np.bincount(values.codes[values.codes >= 0], minlength=len(values.categories))
        for code in np.argsort(-counts, kind="stable"):
            level = values.categories[code]
            key = tidy(unicodedata.normalize("NFKC", level)).casefold().rstrip(".")
            if spellings.setdefault(key, level) != level:
                problem = f"'{name}' holds '{level}' here and '{spellings[key]}' elsewhere."
                yield int(np.flatnonzero(values.codes == code)[0]), problem

    def numbers(self, name: str) -> np.ndarray:
        """Return a column as floats, with NaN where a value is missing."""
        values = self.labels(name)
        if isinstance(values, np.ndarray):
            return values
        numbers, words = parse_numbers(self._text(name))
        if words.any():
            raise self._not_a_number(name, "Correct it, or leave it empty.")
        return numbers

    def _not_a_number(self, name: str, advice: str) -> InputError:
        text = self._text(name)
        words = np.flatnonzero(parse_numbers(text)[1])
        more = f" ({len(words):,} of its values are not)" if len(words) > 1 else ""
        problem = f"'{name}' holds '{text.iloc[words[0]][:60]}', which is not a number{more}."
        if re.fullmatch(r"\([\d.,]+\)", text.iloc[words[0]]):
            advice = "If it is negative, write it with a minus sign."
        return self.fault(words[0], f"{problem} {advice}")

    def _text(self, name: str) -> pd.Series:
        text = self.series(name).astype("string[pyarrow]").str.strip()
        return text.mask(matches(text, ""))

    def _classify(self, name: str) -> np.ndarray | pd.Categorical:
        column = self.series(name)
        if types.is_object_dtype(column):
            column = column.convert_dtypes()
        if isinstance(column.dtype, pd.CategoricalDtype):
            return column.array
        if types.is_complex_dtype(column):
            raise self.fault(None, f"'{name}' holds complex numbers. Use their real parts.")
        if types.is_numeric_dtype(column) or types.is_bool_dtype(column):
            return column.to_numpy(float, na_value=np.nan)
        text = self._text(name)
        numbers, words = parse_numbers(text)
        return pd.Categorical(text) if words.any() else numbers
