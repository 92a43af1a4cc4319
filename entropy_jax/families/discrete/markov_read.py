"""Pair each row of a panel, or of a series of shares, with that of the next period."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from entropy_jax.data import periods
from entropy_jax.data.columns import Columns
from entropy_jax.data.expressions import Expression
from entropy_jax.data.formulas import Dataset
from entropy_jax.data.timeline import Timeline
from entropy_jax.families.discrete.model import ChainModel
from entropy_jax.families.discrete.read import MOST_CATEGORIES, Sides, categories, require_choice
from entropy_jax.families.discrete.settings import Markov
from entropy_jax.specs.errors import SettingError, suggest, within
from entropy_jax.specs.fit import FitSpec


@dataclass(frozen=True)
class Panel(Dataset):
    """Transitions, each labelled by the row that it starts from.

    ``gaps`` counts the pairs of an individual's rows that are over one period apart. ``latest``
    marks the transitions into the last period, and ``outcomes`` are the formula's left side.
    """

    gaps: int
    latest: np.ndarray
    outcomes: list[Expression]


def read_transitions(settings: FitSpec, table: pd.DataFrame) -> Panel:
    """Return each transition's origin, destination, and the terms of the row that it starts from.

    One outcome is a column of states. Several are the states' shares or counts.
    """
    spec = cast(Markov, settings.estimator)
    sides, columns = Sides(settings, table), Columns(table, settings.roles)
    outcomes, shares = sides.outcomes, len(sides.outcomes) > 1
    roles = [name for name in (settings.roles or ())[:2] if isinstance(name, str)]
    missing = missing_states(outcomes, columns)
    for key, name in spec.model_dump(include={"individual", "time"}, exclude_none=True).items():
        with within(key):
            columns.labels(name)
    for name in roles:
        missing |= pd.isna(columns.labels(name))
    rows = np.flatnonzero(~missing)
    if len(rows) < 2:
        raise columns.fault(
            None, "under two rows have a state, so there is no transition. Add rows."
        )
    states = [one.name for one in outcomes] if shares else categories(outcomes[0], columns, rows)[0]
    require_choice(outcomes[0], states)
    if len(states) > MOST_CATEGORIES:
        raise SettingError("formula", f"{MOST_CATEGORIES} states is the most. Group them.")
    values = np.zeros((len(table), len(states)))
    values[rows] = state_columns(outcomes, states, columns, rows)

    following, gaps, times = _successors(spec, columns, rows)
    if not (following >= 0).any():
        problem = "no individual has rows in two consecutive periods. Check individual and time."
        raise columns.fault(None, problem)
    dataset = sides.regressors(np.flatnonzero(following >= 0), roles)
    starts = dataset.rows
    model = ChainModel.of(
        "share" if shares else outcomes[0].name, states, dataset.model.regressors, shares
    )
    before, after = values[starts], values[following[starts]]
    if not shares:
        origins, destinations = before.argmax(axis=1), after.argmax(axis=1)
        ruled_out = spec.prior_matrix(model.states)[origins, destinations] == 0
        for first in np.flatnonzero(ruled_out)[:1]:
            move = f"from '{states[origins[first]]}' to '{states[destinations[first]]}'"
            problem = f"this is a move {move}, which the prior rules out. Give it a weight there."
            raise columns.fault(following[starts[first]], problem)
    terms = dataset.values[:, 1 : 1 + len(model.terms)]
    return Panel(
        model,
        np.concatenate([before, after, terms], axis=1),
        dataset.index,
        int(missing.sum() + (following >= 0).sum() - len(starts)),
        starts,
        dataset.regressors,
        gaps,
        times[following[starts]] == times[following[starts]].max(),
        outcomes,
    )


def missing_states(outcomes: Sequence[Expression], columns: Columns) -> np.ndarray:
    """Mark the rows that lack their state, or one of their shares."""
    with within("formula"):
        return np.asarray(np.any([one.missing(columns) for one in outcomes], axis=0))


def state_columns(
    outcomes: Sequence[Expression], states: Sequence[str], columns: Columns, rows: np.ndarray
) -> np.ndarray:
    """Return the indicators of these rows' states, or their shares rescaled to sum to one."""
    if len(outcomes) == 1:
        names, codes = categories(outcomes[0], columns, rows)
        for code, name in enumerate(names):
            if name not in states:
                problem = f"the fitted data never had the state '{name}'. {suggest(name, states)}"
                raise columns.fault(rows[np.argmax(codes == code)], problem)
        return np.asarray(np.eye(len(states))[[states.index(name) for name in names]][codes])
    with within("formula"):
        values = np.stack([one.numbers(columns, rows) for one in outcomes], axis=1)
    for row, state in np.argwhere(values < 0)[:1]:
        problem = f"'{states[state]}' is {values[row, state]:g}. Shares cannot be negative."
        raise columns.fault(rows[row], problem)
    for row in np.flatnonzero(~values.any(axis=1))[:1]:
        raise columns.fault(rows[row], "every share is zero. Correct the row, or leave it empty.")
    return np.asarray(values / values.sum(axis=1, keepdims=True))


def _successors(spec: Markov, columns: Columns, rows: np.ndarray) -> tuple[np.ndarray, int, Any]:
    """Return each row's next (-1 for none), the count of gaps, and each row's period."""
    line = Timeline(columns)
    owners, times = line.owners, np.empty(len(line.order))
    times[line.order] = pd.Series(line.order).groupby(owners[line.order]).cumcount()
    times = line.clock.times if line.timed and line.clock else times
    ordered = rows[np.lexsort((times[rows], owners[rows]))]
    same, apart = np.diff(owners[ordered]) == 0, np.diff(times[ordered])
    for first in np.flatnonzero(same & (apart == 0))[:1]:
        whose = f" for this '{spec.individual}'" if spec.individual else ""
        advice = "Remove one." if spec.individual else "Name the column of individuals: individual."
        problem = f"an earlier row has the same '{spec.time}'{whose}."
        raise columns.fault(ordered[first + 1], f"{problem} {advice}")
    consecutive = same & ~periods.apart(apart, times)
    following = np.full(len(columns.frame), -1)
    following[ordered[:-1][consecutive]] = ordered[1:][consecutive]
    return following, int((same & ~consecutive).sum()), times
