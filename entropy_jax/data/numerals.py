"""Read numbers as people write them: 1,234.5, 1.234,5, 1 234,5, $12, 5% and TRUE."""

import numpy as np
import pandas as pd

from entropy_jax.data.columns import matches, plain_digits

_SPACES = "[ \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}'’]"
_CURRENCY = "[$€£¥₹]"
_OTHER = {".": ",", ",": "."}
# A number under each decimal mark. Groups have three digits, or two in the Indian manner.
NUMBER = {
    mark: rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other} ][0-9]{{2,3}})*[{other} ][0-9]{{3}})"
    rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eEdD][-+]?[0-9]+)?"
    for mark, other in _OTHER.items()
}


def plain_numbers(text: pd.Series) -> np.ndarray | None:
    """Return the numbers of a column that needs no interpretation, which is the usual case."""
    try:
        return np.asarray(text.astype("float64[pyarrow]").to_numpy(float, na_value=np.nan))
    except ValueError:
        return None


class Numerals:
    """A column of stripped text, and what it shows of its decimal mark."""

    def __init__(self, text: pd.Series) -> None:
        self.text = text
        bare = plain_digits(text).str.replace("^[−–]", "-", regex=True)
        bare = bare.str.replace(_SPACES, " ", regex=True)
        bare = bare.str.replace(f"^([-+]?){_CURRENCY} ?| ?{_CURRENCY}$", r"\1", regex=True)
        bare = bare.str.replace("^([0-9.,]+)-$", r"-\1", regex=True)
        percent = matches(bare, ".*[0-9] ?%")
        self.percent = percent.any() and not matches(bare, "[-+0-9., ]*[0-9]").any()
        self.bare = bare.str.rstrip(" %") if self.percent else bare
        self.fits = {mark: matches(self.bare, NUMBER[mark]) for mark in NUMBER}
        self.numeric = 2 * (self.fits["."] | self.fits[","]).sum() >= text.count()
        self.evidence = {
            mark: int((self.fits[mark] & ~self.fits[other]).sum()) for mark, other in _OTHER.items()
        }

    def ambiguous(self) -> np.ndarray:
        """Return the positions of numbers such as 1,234, which the two marks read differently."""
        return np.flatnonzero(self.fits["."] & self.fits[","] & matches(self.bare, ".*[.,].*"))

    def mark(self) -> str | None:
        """Return the decimal mark that the column itself shows."""
        return (
            max(self.evidence, key=self.evidence.__getitem__)
            if any(self.evidence.values())
            else None
        )

    def rewritten(self, mark: str) -> pd.Series:
        """Return the text with the numbers as Python writes them."""
        truth = matches(self.text, "(?i:true|false)")
        if truth.any() and not self.fits[mark].any():
            digits = self.text.str.replace("(?i)^true$", "1", regex=True)
            return digits.str.replace("(?i)^false$", "0", regex=True)
        plain = self.bare.str.replace(f"[{_OTHER[mark]} ]", "", regex=True)
        plain = plain.str.replace(mark, ".").str.replace("[dD]", "e", regex=True)
        return self.text.mask(self.fits[mark], plain + "e-2" if self.percent else plain)
