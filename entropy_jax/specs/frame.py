"""What a study does between a sample and an estimator. It holds neither names nor numbers."""

from typing import NamedTuple

from entropy_jax.specs.operations import Tree

CONSTANT: Tree = ("constant",)
"""The column of ones."""


class Sandwich(NamedTuple):
    """A covariance's type, and what its correction for few rows needs.

    ``equations`` has the number of each parameter's equation. If it is ``debiased``, variances
    divide by the rows less the coefficients of the equation.
    """

    cov_type: str
    debiased: bool
    equations: tuple[int, ...]


class Frame(NamedTuple):
    """How a sample becomes an estimator's data and row weights. Integers are the sample's columns.

    ``columns`` has a tree for each variable of the estimator's model, or None for one that it does
    not read; it is empty if the estimator takes the sample as it is. Beside the usual operations a
    tree may hold ``("lag", x, periods)``, ``("diff", x, periods)``, ``center`` and ``scale``.

    The trees' numbers are traced, after the ``lags`` of a hac covariance, where -1 is the default.
    """

    sandwich: Sandwich
    columns: tuple[Tree | None, ...] = ()
    incomplete: tuple[int, ...] = ()  # In these, NaN is a missing value and not an overflow.
    unit: int | None = None  # It numbers the series, whose rows are consecutive.
    weights: int | None = None
    absorb: int | None = None
    clusters: int | None = None
    serial: bool = False  # The rows in use must be consecutive, from the first.

    @property
    def changes_data(self) -> bool:
        """Whether the estimates may differ from those on the sample as it is."""
        return bool(self.columns) or self.weights is not None
