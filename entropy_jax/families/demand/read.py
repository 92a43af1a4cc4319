"""Turn a table of prices and cost shares into a demand system's array."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from entropy_jax.data.columns import Columns, tidy
from entropy_jax.data.formulas import Dataset, complete_rows
from entropy_jax.families.demand.model import Demand, FourierModel
from entropy_jax.families.demand.settings import Fourier
from entropy_jax.specs.errors import Path, SettingError, dotted, within
from entropy_jax.specs.fit import FitSpec

_ALWAYS_ALLOWED = 1e-3  # Shares that were worked out from rounded costs miss one by this little.
_Source = tuple[Path, str]
"""The setting that names a column, and the name."""


def read(settings: FitSpec, table: pd.DataFrame) -> Dataset:
    """Return the data of the columns that are settings. A row that lacks one of them is dropped."""
    if settings.exogenous is not None:
        raise SettingError("exogenous", "a demand system takes its prices as given. Remove this.")
    inputs, output, cost = settings.inputs or {}, settings.output, settings.cost
    base = Demand.of(list(inputs), output=output is not None, cost=cost is not None)
    costs: list[_Source] = [(("cost",), cost)] if cost else []
    shares: list[_Source] = [(("inputs", key, "share"), one.share) for key, one in inputs.items()]
    points: list[_Source] = [(("inputs", key, "price"), one.price) for key, one in inputs.items()]
    points += [(("output",), output)] if output else []
    sources = [*costs, *shares, *points]
    _check_distinct(sources)

    columns = Columns(table)
    numbers = [_numbers(columns, source, logged=source not in shares) for source in sources]
    gaps = {name: np.isnan(column) for (_, name), column in zip(sources, numbers, strict=True)}
    rows = complete_rows(gaps, settings.row_columns, columns)
    values = np.column_stack([*numbers, np.ones(len(table))])[rows]
    _check_sums(columns, rows, values[:, base.cost : len(base.responses)], shares)

    model = settings.estimator.model(replace(base, rows=len(rows)))
    assert isinstance(model, FourierModel)
    if isinstance(settings.estimator, Fourier):
        _check_size(model)
    new_rows = partial(_new_rows, dict(zip(model.exogenous[1:], points, strict=True)))
    return Dataset(model, values, table.index[rows], len(table) - len(rows), rows, new_rows)


def _new_rows(points: dict[str, _Source], frame: pd.DataFrame) -> dict[str, np.ndarray]:
    columns = Columns(frame)
    return {name: _numbers(columns, source, logged=True) for name, source in points.items()}


def _check_distinct(sources: list[_Source]) -> None:
    first: dict[str, Path] = {}
    for path, name in sources:
        if first.setdefault(tidy(name), path) != path:
            problem = f"'{name}' is also {dotted(first[tidy(name)])}."
            raise SettingError(path, f"{problem} Give each its own column.")


def _numbers(columns: Columns, source: _Source, *, logged: bool) -> np.ndarray:
    path, name = source
    with within(*path):
        values = columns.numbers(name)
    for row in np.flatnonzero(np.isinf(values))[:1]:
        raise columns.fault(row, f"'{name}' is {values[row]:g}. Correct it, or leave it empty.")
    if not logged:
        return values
    wrong = np.flatnonzero(values <= 0)
    if wrong.size:
        what = f"the price of {path[1]}" if path[0] == "inputs" else path[0]
        more = f" ({len(wrong):,} of its values are not)" if len(wrong) > 1 else ""
        problem = f"'{name}' is {values[wrong[0]]:g}, and {what} must be positive{more}."
        raise columns.fault(wrong[0], f"{problem} Give levels, not logs; leave a gap empty.")
    return np.asarray(np.log(values))


def _check_sums(
    columns: Columns, rows: np.ndarray, shares: np.ndarray, sources: list[_Source]
) -> None:
    """Refuse shares that miss one by more than half a unit of their last decimal each."""
    places = next((k for k in (2, 3, 4) if np.abs(shares - shares.round(k)).max() < 1e-7), np.inf)
    allowed = max(shares.shape[1] * 10.0**-places / 2, _ALWAYS_ALLOWED)
    totals = shares.sum(axis=1)
    wrong = np.flatnonzero(np.abs(totals - 1) > allowed + 1e-7)
    if not wrong.size:
        return
    advice = "Correct them."
    if (np.abs(totals - 100) < 5).all():
        advice = "They look like percentages. Divide them by 100."
    elif 2 * len(wrong) > len(rows):
        advice = "List every input, or divide each one's cost by the total of those listed."
    more = f" So do {len(wrong) - 1:,} more rows." if len(wrong) > 2 else ""
    raise columns.fault(
        rows[wrong[0]],
        f"the shares {', '.join(name for _, name in sources)} sum to {totals[wrong[0]]:.6g}, and "
        f"so miss one by more than rounding explains ({allowed:g}).{more} {advice}",
    )


def _check_size(model: FourierModel) -> None:
    size, equations = len(model.parameters), len(model.responses) - 1
    if size < model.rows * equations:
        return
    advice = "Add rows, or merge some inputs."
    if len(model.translog) < model.rows * equations:
        advice = "Lower the order, or use fourier-gme, which shrinks the Fourier terms."
    raise SettingError(
        "order",
        f"order {model.order} has {size:,} parameters, too many to identify from "
        f"{model.rows * equations:,} observations ({model.rows:,} for each equation). {advice}",
    )
