"""Balance a labelled table from Python."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from entropy_jax.core import newton
from entropy_jax.families.balancing.inputs import make_problem
from entropy_jax.families.balancing.result import Balance
from entropy_jax.fitting.outcome import warn

Totals: TypeAlias = pd.Series | Mapping[Any, float] | ArrayLike
Noise: TypeAlias = float | pd.Series | list[float] | Mapping[str, Any] | None


def balance(
    prior: pd.DataFrame | ArrayLike,
    row_totals: Totals,
    column_totals: Totals,
    *,
    method: Literal["flows", "shares"] = "flows",
    fixed: pd.DataFrame | Mapping[tuple[Any, Any], float] | ArrayLike | None = None,
    row_noise: Noise = None,
    column_noise: Noise = None,
    weight: float = 0.5,
    tolerance: float | None = None,
    max_iterations: int = newton.MAX_ITERATIONS,
) -> Balance:
    """Find the table closest to ``prior`` that has the given totals. Zeros stay zero.

    Totals in a Series or a mapping are matched by label, and others are in the table's order.
    ``flows`` is RAS, and GRAS where cells are negative; ``shares`` keeps each column's shares
    close. ``fixed`` holds known cells: ``{(row, column): value}``, or a table with NaN elsewhere.

    A noise is how far the totals may be off, as a share of each: a number, a Series by label (the
    rest are exact), or a support. ``weight`` is the share of the objective on the cells.

    Wrong input raises :class:`InputError`. Totals that cannot be met raise nothing: the result
    has a ``status`` and a ``message``, and no numbers.
    """
    settings = {"method": method, "weight": weight, "max_iterations": max_iterations}
    totals, noises = (row_totals, column_totals), (row_noise, column_noise)
    problem = make_problem(prior, totals, fixed, noises, settings | {"tolerance": tolerance})
    result = Balance(problem)
    warn(result.warnings)
    return result
