"""How a fit ended. Both codes are plain integers, so they pass through compiled code."""

from enum import IntEnum, IntFlag


class Status(IntEnum):
    """The outcome of a fit. Only ``CONVERGED`` comes with numbers."""

    CONVERGED = 0
    INFEASIBLE = 1
    NOT_CONVERGED = 2
    SINGULAR = 3
    NOT_FINITE = 4

    @property
    def label(self) -> str:
        """The name used in files and messages."""
        return self.name.lower()

    @property
    def advice(self) -> str:
        """What the status means, and what to try."""
        return _ADVICE[self]


class Flag(IntFlag):
    """Something to know about a fit that is used all the same."""

    AT_EDGE = 1
    ERROR_AT_EDGE = 2
    WIDENED = 4
    UNSETTLED = 8
    DOMINANT_ROWS = 16
    FAILED_RESAMPLES = 32


ROWS_AT_EDGE = int(Flag.ERROR_AT_EDGE | Flag.DOMINANT_ROWS)
"""The flags of a fit that is carried by a few errors on or near the edge of their support."""


def flag_labels(flags: int) -> str:
    """Return the names of the set flags, joined by ``|``; empty when none is set."""
    return "|".join(str(flag.name).lower() for flag in Flag if flags & flag)


_ADVICE = {
    Status.CONVERGED: "The first-order test passed and every estimate is finite.",
    Status.INFEASIBLE: (
        "No estimate meets every constraint on these data. Widen error_support if the estimator "
        "has one; otherwise drop a constraint, or allow for noise."
    ),
    Status.NOT_CONVERGED: "The iteration stopped short of a solution. Raise max_iterations.",
    Status.SINGULAR: "The columns are collinear, or there are too few rows or instruments.",
    Status.NOT_FINITE: "The data, a support or the objective is not finite.",
}
