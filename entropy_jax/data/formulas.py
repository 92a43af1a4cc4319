"""Turn formulas and a table into a model and its array."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from entropy_jax.data.columns import Columns
from entropy_jax.data.endogeneity import default_instruments, doubtful_instruments
from entropy_jax.data.expressions import Expression, Values
from entropy_jax.data.terms import Term, parse_equation, parse_terms
from entropy_jax.data.timeline import Timeline
from entropy_jax.specs.errors import Caution, InputError, Path, SettingError, suggest, within
from entropy_jax.specs.fit import FitSpec, Roles
from entropy_jax.specs.model import INTERCEPT, Equation, Model, unique

MAX_COLUMNS = 100_000
MAX_CELLS = 10**9


@dataclass(frozen=True)
class Dataset:
    """A model with its data.

    ``values`` is (rows kept, ``model.variables``). ``rows`` holds the positions of those rows in
    the table and ``index`` their labels, and ``dropped`` counts the others.
    ``regressors(frame)`` returns the right-hand sides' columns for new data, with the same
    transforms and levels; a row with a missing value is NaN in all of them. ``doubts`` are the
    warnings about its instruments.
    """

    model: Model
    values: np.ndarray
    index: pd.Index
    dropped: int
    rows: np.ndarray
    regressors: Callable[[pd.DataFrame], dict[str, np.ndarray]] = field(repr=False)
    doubts: tuple[Caution, ...] = field(default=(), kw_only=True)


def read(settings: FitSpec, table: pd.DataFrame) -> Dataset:
    """Return the dataset of an estimator that needs no more than its formulas."""
    formula = settings.formula or settings.equations or {}
    keep, roles = settings.row_columns, settings.roles
    return build(formula, table, exogenous=settings.exogenous, keep=keep, roles=roles)


def build(
    formula: str | Mapping[str, str],
    frame: pd.DataFrame,
    *,
    exogenous: Sequence[str] | None = None,
    keep: Sequence[str] = (),
    roles: Roles | None = None,
) -> Dataset:
    """Return the data of a formula, or of a system given as ``{equation name: formula}``.

    ``exogenous`` lists every instrument; by default, the regressors that move with no response.
    A row is dropped if an equation, an instrument or a ``keep`` column lacks a value in it.
    Lags follow the columns that ``roles`` name.
    """
    columns, encoder = Columns(frame, roles), _Encoder()
    encoder.roles = roles and roles._replace(period=Timeline(columns).period)
    available = [name for name in columns.positions if name and name not in keep]
    texts: Mapping[Any, str] = formula if isinstance(formula, Mapping) else {None: formula}
    responses = {}
    for key, text in texts.items():
        path = ("formula",) if key is None else ("equations", key)
        with within(*path):
            response, terms = parse_equation(text, available)
        responses[key] = response, path
        encoder.declare([(response,)], path)
        encoder.sides[key] = encoder.declare(terms, path)
    if exogenous is not None:  # The dot leaves the index out, so its names are not available.
        exogenous = [f"`{text}`" if text in columns.levels else text for text in exogenous]
    instruments = None if exogenous is None else encoder.instruments(exogenous, available)

    rows = complete_rows(encoder.gaps(columns, encoder.factors), keep, columns)
    data: dict[str, np.ndarray] = {}
    equations, spans, inputs = [], dict[Term, list[str]](), dict[str, list[tuple[str, int]]]()
    for key, (response, path) in responses.items():
        left = encoder.factors[response]
        with within(*path):
            data[left.name], inputs[left.name] = left.numbers(columns, rows), left.inputs()
        encoded = encoder.encode(encoder.sides[key], columns, rows)
        names = tuple(name for block in encoded.values() for name in block)
        equations.append(Equation(left.name if key is None else str(key), left.name, names))
        for term, block in encoded.items():
            data |= block
            spans.setdefault(term, []).extend(block)
    heads = {equation.response for equation in equations}
    listed = None
    if instruments is not None:
        listed = [name for term in instruments for name in spans.get(term, ())]
        if not spans.keys() >= set(instruments):
            # The equations' own terms come first, so that the others' dummies allow for theirs.
            ordered = sorted(instruments, key=lambda term: (len(term), term not in spans))
            for term, block in encoder.encode(ordered, columns, rows).items():
                if term not in spans:
                    data |= block
                    listed += block
                    spans[term] = list(block)
        for name in heads.intersection(listed):
            problem = f"'{name}' heads an equation, so it cannot be exogenous."
            raise SettingError("exogenous", f"{problem} List the instruments without it.")
    for term, spanned in spans.items():
        used = [one for text in term for one in encoder.factors[text].inputs()]
        inputs |= dict.fromkeys(spanned, used)
    chosen = default_instruments(equations, inputs) if listed is None else listed
    model = Model.system(list(data), equations, unique(chosen))
    values = np.stack(list(data.values()), axis=1, dtype=float)
    doubts = tuple(doubtful_instruments(model, inputs, listed is not None))
    dropped = len(frame) - len(rows)
    return Dataset(model, values, frame.index[rows], dropped, rows, encoder.new_data, doubts=doubts)


def complete_rows(gaps: dict[str, np.ndarray], keep: Sequence[str], columns: Columns) -> np.ndarray:
    """Return the positions of the rows that have no gap, and a value in every ``keep`` column."""
    gaps = gaps | {name: pd.isna(columns.labels(name)) for name in keep}
    rows = np.flatnonzero(~np.any(list(gaps.values()), axis=0))
    if not len(columns.frame):
        raise columns.fault(None, "the table has no rows. Add the data.")
    if not len(rows):
        worst = max(gaps, key=lambda name: gaps[name].sum())
        count = f"{gaps[worst].sum():,} of {len(columns.frame):,} rows"
        raise columns.fault(None, f"no row is complete: '{worst}' is missing in {count}. Drop it.")
    return rows


class _Encoder:
    """The expressions of a model, and the levels that they had in its data."""

    roles: Roles | None = None

    def __init__(self) -> None:
        self.factors: dict[str, Expression] = {}
        self.paths: dict[str, Path] = {}
        self.spellings: dict[frozenset[str], Term] = {}
        self.levels: dict[str, list[Any] | None] = {}
        self.sides: dict[Any, list[Term]] = {}

    def declare(self, terms: Iterable[Term], path: Path) -> list[Term]:
        """Check the terms' expressions, and return them with b:a spelt as an earlier a:b."""
        spelt = [self.spellings.setdefault(frozenset(term), term) for term in terms]
        for text in (text for term in spelt for text in term if text not in self.factors):
            with within(*path):
                self.factors[text], self.paths[text] = Expression(text), path
                if self.factors[text].name == INTERCEPT:
                    raise SettingError((), "the constant is implied. Remove 'Intercept'.")
        return spelt

    def instruments(self, exogenous: Sequence[str], available: Sequence[str]) -> list[Term]:
        """Return the instruments' terms, after the constant if an equation has one."""
        terms: list[Term] = [()] if any(() in side for side in self.sides.values()) else []
        for index, text in enumerate(exogenous):
            with within("exogenous", index):
                parsed = [] if text == INTERCEPT else parse_terms(text, available)
            terms += self.declare(parsed, ("exogenous", index))
        return list(dict.fromkeys(terms))

    def gaps(self, columns: Columns, texts: Iterable[str]) -> dict[str, np.ndarray]:
        """Return where each expression is missing."""
        gaps = {}
        for text in texts:
            with within(*self.paths[text]):
                gaps[self.factors[text].name] = self.factors[text].missing(columns)
        return gaps

    def encode(
        self, terms: Sequence[Term], columns: Columns, rows: np.ndarray
    ) -> dict[Term, dict[str, np.ndarray]]:
        """Return each term's columns by name. Dummies leave out what other terms span."""
        values: dict[str, Values] = {}
        for text in unique(text for term in terms for text in term):
            with within(*self.paths[text]):
                values[text] = self._values(text, columns, rows)
        names = {text: self.factors[text].name for text in values}
        if all(len(term) <= 1 for term in terms) and all(
            isinstance(one, np.ndarray) for one in values.values()
        ):
            plain: dict[Term, Any] = {(text,): {names[text]: values[text]} for text in values}
            return {term: plain.get(term) or {INTERCEPT: np.ones(len(rows))} for term in terms}
        from formulaic import SimpleFormula  # Slow to import, and plain columns do not need it.
        from formulaic.parser import types

        self._check_width(terms, values, len(rows))
        products = [
            types.Term([types.Factor(names[text], eval_method="lookup") for text in term])
            if term
            else types.Term([types.Factor("1", eval_method="literal")])
            for term in terms
        ]
        context = {
            names[text]: pd.Series(one) if isinstance(one, pd.Categorical) else one
            for text, one in values.items()
        }
        with np.errstate(over="ignore", invalid="ignore"):
            matrix = SimpleFormula(products, _ordering="none").get_model_matrix(
                pd.DataFrame(index=range(len(rows))), context, output="numpy", na_action="ignore"
            )
        array, spec = np.asarray(matrix, float), matrix.model_spec
        assert spec is not None
        if not np.isfinite(array).all():
            row, column = np.argwhere(~np.isfinite(array))[0]
            raise columns.fault(rows[row], f"{spec.column_names[column]} overflows. Rescale it.")
        return {
            term: {spec.column_names[i]: array[:, i] for i in spec.term_indices[product]}
            for term, product in zip(terms, products, strict=True)
        }

    def new_data(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        """Return the right-hand sides' columns for other rows."""
        columns = Columns(frame, self.roles)
        used = unique(text for side in self.sides.values() for term in side for text in term)
        for text in used:
            factor = self.factors[text]
            name = (factor.arguments[0] if factor.function == "C" else factor).column
            if name and (levels := self.levels.get(text)):
                with within(*self.paths[text]):
                    columns.expect(name, levels)
        gaps = [np.zeros(len(frame), bool), *self.gaps(columns, used).values()]
        rows = np.flatnonzero(~np.any(gaps, axis=0))
        data = {}
        for side in self.sides.values():
            for block in self.encode(side, columns, rows).values():
                for name, values in block.items():
                    data[name] = np.full(len(frame), np.nan)
                    data[name][rows] = values
        return data

    def _values(self, text: str, columns: Columns, rows: np.ndarray) -> Values:
        factor = self.factors[text]
        if text not in self.levels:
            values = factor.values(columns, rows)
            self.levels[text] = _levels(factor, values)
        elif self.levels[text] is not None:
            values = factor.labels(columns, rows)
        else:
            values = (factor.numbers if factor.column else factor.values)(columns, rows)
        levels = self.levels[text]
        if levels is None or not isinstance(values, pd.Categorical):
            return values
        position = {str(level): code for code, level in enumerate(levels)}
        position |= {level: code for code, level in enumerate(levels)}
        known = [position.get(one, position.get(str(one), -1)) for one in values.categories]
        codes = np.array(known, int)[values.codes]
        for first in np.flatnonzero(codes < 0)[:1]:
            problem = f"{factor.name} is '{values[first]}', which the fitted data never had."
            advice = suggest(values[first], map(str, levels))
            raise columns.fault(rows[first], f"{problem} {advice}")
        return pd.Categorical.from_codes(codes, levels)

    def _check_width(self, terms: Sequence[Term], values: Mapping[str, Values], rows: int) -> None:
        sizes = {
            text: len(one) if isinstance(one, dict) else len(self.levels[text] or [0])
            for text, one in values.items()
        }
        widths = {term: math.prod(sizes[text] for text in term) for term in terms}
        if sum(widths.values()) > min(MAX_COLUMNS, MAX_CELLS // max(rows, 1)):
            term = max(widths, key=widths.__getitem__)
            name = ":".join(self.factors[text].name for text in term)
            problem = f"{name} makes {widths[term]:,} columns, too many for {rows:,} rows."
            raise InputError(f"{problem} Group its categories, or remove it.")


def _levels(factor: Expression, values: Values) -> list[Any] | None:
    """Return the categories that occur, with the base first."""
    if not isinstance(values, pd.Categorical):
        return None
    levels = list(values.remove_unused_categories().categories)
    if len(levels) < 2:
        raise SettingError((), f"{factor.name} is '{levels[0]}' in every row used. Remove it.")
    base = factor.settings.get("base")
    if base is not None and str(base) not in map(str, levels):
        advice = suggest(base, map(str, levels))
        raise SettingError((), f"{factor.name}: no row used has the value {base!r}. {advice}")
    return sorted(levels, key=lambda level: base is None or str(level) != str(base))
