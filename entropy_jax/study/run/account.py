"""What a run reuses, what it fits, and what it leaves unused, in words."""

import shlex
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from entropy_jax.study.plan.units import Unit

_MOST_NAMED = 6


class Account(NamedTuple):
    """The fits that a run reuses and makes, by estimator, and the count of those only kept.

    If the study runs to a precision, ``new`` is ``at_most`` that.
    """

    folder: Path
    reused: Counter[str]
    new: Counter[str]
    kept: int = 0
    at_most: bool = False

    def lines(self) -> dict[str, str]:
        """Return what there is to say, by its heading."""
        lines = {
            "Folder": str(self.folder),
            "Reused": _by_estimator(self.reused),
            "New": "at most " * self.at_most + _by_estimator(self.new),
        }
        if self.kept:
            lines["Kept"] = (
                f"{_fits(self.kept)} that the study no longer names. "
                f"To remove them: entropy-jax prune {shlex.quote(str(self.folder))}"
            )
        return lines


def by_label(spans: Iterable[tuple[Unit, range]]) -> Counter[str]:
    """Count replications by their unit's estimator."""
    counts = Counter[str]()
    for unit, span in spans:
        counts[unit.label] += len(span)
    return +counts


def aligned(lines: dict[str, str]) -> str:
    """Return the lines under each other, after their headings."""
    return "\n".join(f"{name + ':':<14}{text}" for name, text in lines.items())


def _fits(count: int) -> str:
    """Return a count of fits."""
    return f"{count:,} fit{'s' * (count != 1)}"


def _by_estimator(counts: Counter[str]) -> str:
    named = [f"{count:,} of {label}" for label, count in counts.items()]
    shown = ", ".join(named[:_MOST_NAMED] + ["…"] * (len(named) > _MOST_NAMED))
    return f"{_fits(counts.total())} ({shown})" if counts else "nothing"
