"""Check the arguments of ``balance``, and match them to the table by label."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from entropy_jax.core import newton
from entropy_jax.core.support import Support
from entropy_jax.estimators.scaling import from_settings
from entropy_jax.families.balancing.estimate import Balanced, balance
from entropy_jax.families.balancing.settings import NOUNS, Balancing
from entropy_jax.programs.binding import Program, bind
from entropy_jax.programs.compiler import run
from entropy_jax.specs.base import plain
from entropy_jax.specs.errors import SettingError, quoted, suggest, within

_SMALL_CELLS = 10_000  # Below this, optimising the code takes longer than it saves.


class BalancingProblem(NamedTuple):
    """A table to balance. Each pair is for the rows and then the columns."""

    spec: Balancing
    labels: tuple[pd.Index, pd.Index]
    prior: np.ndarray
    totals: Sequence[np.ndarray]
    supports: Sequence[Support | None]
    fixed: np.ndarray | None

    @property
    def tolerance(self) -> float:
        """How closely the totals are to be met."""
        return self.spec.tolerance or newton.tolerances(np.float64).edge

    @property
    def free(self) -> np.ndarray:
        """The prior, with zeros in the fixed cells."""
        return self.prior if self.fixed is None else np.where(np.isnan(self.fixed), self.prior, 0)

    def solve(self) -> Balanced:
        """Return the balanced table, or the lines at fault."""
        given = self.spec.model_dump(include={"method", "weight"}) | {
            "fixed": self.fixed,
            "row_error_support": self.supports[0],
            "column_error_support": self.supports[1],
            "tolerance": self.tolerance,
            "max_iterations": np.array(self.spec.max_iterations, np.int32),
        }
        bound, small = bind(balance, given), self.prior.size <= _SMALL_CELLS
        found: Balanced = run(Program.apply, *bound, self.prior, *self.totals, small=small)
        return found


def make_problem(
    prior: Any, totals: Sequence[Any], fixed: Any, noises: Sequence[Any], settings: dict[str, Any]
) -> BalancingProblem:
    """Return the problem, or raise a :class:`SettingError` that names the argument at fault."""
    for noun, noise in zip(NOUNS, noises, strict=True):
        settings[f"{noun}_noise"] = 1 if isinstance(noise, pd.Series) else noise
    spec = Balancing.parse(plain(settings))
    with within("prior"):
        frame = _frame(prior)
        labels, cells = (frame.index, frame.columns), _numbers(frame, gaps=False)
    sums, supports = [], []
    for noun, index, given, noise in zip(NOUNS, labels, totals, noises, strict=True):
        with within(f"{noun}_totals"):
            sums.append(_totals(given, index, noun))
        support, shares = getattr(spec, f"{noun}_noise"), np.ones(len(index))
        if isinstance(noise, pd.Series):
            with within(f"{noun}_noise"):
                shares = np.nan_to_num(_by_label(noise, index, noun, gaps=True))
                for position in np.flatnonzero(shares < 0)[:1]:
                    problem = f"{named(noun, index[[position]])} has {shares[position]:g}."
                    raise SettingError((), f"{problem} Give a share of its total, such as 0.05.")
        sizes = abs(shares * sums[-1])
        supports.append(support and from_settings([support.applied()]).support.scaled(sizes))
    with within("fixed"):
        held = None if fixed is None else _fixed(fixed, labels)
    made = BalancingProblem(spec, labels, cells, sums, supports, held)
    if spec.method == "shares":
        for row, column in np.argwhere(made.free < 0)[:1]:
            problem = f"{cell_name(labels, row, column)} is negative, and so has no share."
            raise SettingError("prior", f"{problem} Fix that cell, or balance by flows.")
    return made


def named(noun: str, labels: Sequence[Any] | pd.Index) -> str:
    """Return "rows 'a' and 'b'", cut short if there are many."""
    return f"{noun}{'s' * (len(labels) > 1)} {quoted([text(label) for label in labels])}"


def cell_name(labels: Sequence[pd.Index], row: int, column: int) -> str:
    """Return the words for one cell."""
    return f"the cell in {named('row', labels[0][[row]])}, {named('column', labels[1][[column]])}"


def text(label: Any) -> str:
    """Return a label as text, with the levels of a MultiIndex joined by a slash."""
    return "/".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _frame(given: Any) -> pd.DataFrame:
    if not isinstance(given, pd.DataFrame):
        array = np.asarray(given, None if hasattr(given, "shape") else object)
        if array.ndim != 2:
            found = type(given).__name__
            raise SettingError((), f"expected a DataFrame or a matrix, but found {found}.")
        given = pd.DataFrame(array, copy=False)
    if given.empty:
        raise SettingError((), "the table has no cells. Give it a row and a column.")
    for noun, index in zip(NOUNS, given.axes, strict=True):
        _require_unique(index, noun)
    return given


def _require_unique(index: pd.Index, noun: str) -> None:
    if index.has_duplicates:
        twice = named(noun, index[index.duplicated()].unique())
        raise SettingError((), f"there is more than one of {twice}. Give each its own label.")


def _numbers(given: pd.DataFrame | pd.Series, gaps: bool, noun: str = "") -> np.ndarray:
    """Return finite floats, and NaN for what is missing if ``gaps`` allows that."""
    values = given.to_numpy()
    if values.dtype.kind not in "biuf":
        real = [np.nan if isinstance(one, complex) else one for one in values.ravel().tolist()]
        values = pd.to_numeric(pd.Series(real, dtype=object), errors="coerce").to_numpy(float)
    values = np.ascontiguousarray(values, float).reshape(given.shape)
    if np.isfinite(values).all():
        return values
    missing = given.isna().to_numpy()
    for place in np.argwhere(~np.isfinite(values) & ~(missing & gaps))[:1]:
        where = named(noun, given.index[place]) if noun else cell_name(given.axes, *place)
        if missing[tuple(place)]:
            raise SettingError((), f"{where} has no value. Give one; write 0 if there is nothing.")
        found = given.to_numpy()[tuple(place)]
        raise SettingError((), f"{where} holds '{found}', which is not a finite number.")
    return values


def _positions(given: pd.Index, index: pd.Index, noun: str) -> np.ndarray:
    """Return where in the table's labels each of the given ones is."""
    _require_unique(given, noun)
    positions: np.ndarray = index.to_flat_index().get_indexer(given.to_flat_index())
    unknown, texts = given[positions < 0], [text(label) for label in index]
    if len(unknown):
        advice = suggest(text(unknown[0]), texts)
        if text(unknown[0]) in texts:
            advice = "Its labels are of another type: make both text, or both numbers."
        raise SettingError((), f"the table has no {named(noun, unknown)}. {advice}")
    return positions


def _by_label(given: pd.Series, index: pd.Index, noun: str, gaps: bool) -> np.ndarray:
    values = np.full(len(index), np.nan)
    values[_positions(given.index, index, noun)] = _numbers(given, gaps, noun)
    return values


def _totals(given: Any, index: pd.Index, noun: str) -> np.ndarray:
    if isinstance(given, Mapping):
        given = pd.Series(given)
    elif not isinstance(given, pd.Series):
        array = np.asarray(given, None if hasattr(given, "shape") else object)
        if array.shape != index.shape:
            wanted = f"a Series by label, or {len(index)} values in the order of the {noun}s"
            raise SettingError((), f"expected {wanted}, but found the shape {array.shape}.")
        given = pd.Series(array, index)
    values = _by_label(given, index, noun, gaps=False)
    if np.isnan(values).any():
        lacking = named(noun, index[np.isnan(values)])
        raise SettingError((), f"there is no total for {lacking}. Give one for every {noun}.")
    return values


def _fixed(given: Any, labels: tuple[pd.Index, pd.Index]) -> np.ndarray:
    """Return the fixed cells in the table's shape, with NaN in the free ones."""
    cells = np.full((len(labels[0]), len(labels[1])), np.nan)
    if isinstance(given, Mapping):
        if not all(isinstance(key, tuple) and len(key) == 2 for key in given):
            raise SettingError((), "expected a DataFrame, or {(row, column): value}.")
        columns: dict[Any, dict[Any, Any]] = {}
        for (row, column), value in given.items():
            columns.setdefault(column, {})[row] = value
        if not columns:
            return cells
        given = pd.DataFrame({name: pd.Series(values) for name, values in columns.items()})
    frame = _frame(given)
    if not isinstance(given, pd.DataFrame):
        if frame.shape != cells.shape:
            raise SettingError((), f"expected the shape {cells.shape}, but found {frame.shape}.")
        frame.index, frame.columns = labels
    places = (_positions(*one) for one in zip(frame.axes, labels, NOUNS, strict=True))
    cells[np.ix_(*places)] = _numbers(frame, gaps=True)
    return cells
