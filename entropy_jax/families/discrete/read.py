"""Read a formula whose left side is a column of categories."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from entropy_jax.data.columns import Columns, tidy
from entropy_jax.data.expressions import Expression
from entropy_jax.data.formulas import Dataset, build
from entropy_jax.data.terms import parse_equation, parse_terms
from entropy_jax.families.discrete.model import ChoiceModel, require_labels
from entropy_jax.families.discrete.settings import GmeMultinomial
from entropy_jax.specs.errors import SettingError, within
from entropy_jax.specs.fit import FitSpec

MOST_CATEGORIES = 60
_POSITION = "(#)"


class Sides:
    """A formula's outcomes, of which there may be a sum, and the text of its right side."""

    def __init__(self, settings: FitSpec, table: pd.DataFrame) -> None:
        kind, formula = settings.estimator.kind, settings.formula
        if formula is None:
            raise SettingError("equations", f"{kind} fits one formula. Write it as y ~ x.")
        if settings.exogenous is not None:
            raise SettingError("exogenous", f"{kind} takes no instruments. Remove this.")
        names = [name for name in Columns(table).positions if name]
        with within("formula"):
            left, tilde, right = formula.partition("~")
            terms = parse_terms(left, names) if tilde and left.strip() else []
            if not terms or any(len(term) > 1 for term in terms) or not right.strip():
                parse_equation(formula, names)
                raise SettingError((), "give the outcome before the ~, and 1 or terms after it.")
            self.outcomes = [Expression(term[0]) for term in terms]
        self.right, self.table, self.keep = right, table, settings.row_columns
        self.roles = settings.roles

    def regressors(self, rows: np.ndarray, roles: Sequence[str] = ()) -> Dataset:
        """Return the right side for the complete ones of these rows.

        The first of the dataset's columns is no term. A dot leaves out the outcomes and ``roles``.
        """
        positions = np.full(len(self.table), np.nan)
        positions[rows] = rows
        own = [name for one in self.outcomes for name in _columns_of(one)]
        try:
            dataset = build(
                f"`{_POSITION}` ~ {self.right}",
                self.table.assign(**{_POSITION: positions}),
                keep=[*self.keep, *own, *map(tidy, roles)],
                roles=self.roles,
            )
        except SettingError as error:  # The added column is none for the user to choose.
            raise SettingError(error.path, error.problem.replace(f", {_POSITION}", "")) from None
        for one in self.outcomes:
            if any(
                name == one.name or name.startswith(f"{one.name}[")
                for name in dataset.model.regressors
            ):
                problem = f"'{one.name}' is on both sides. Remove it from the right."
                raise SettingError("formula", problem)
        return dataset


def categories(outcome: Expression, columns: Columns, rows: np.ndarray) -> tuple[list[str], Any]:
    """Return the categories that occur in these rows, and each row's position among them."""
    with within("formula"):
        if outcome.column is not None:
            columns.values(outcome.column)  # Refuses two spellings of one category.
        labels = outcome.labels(columns, rows).remove_unused_categories()
    names = [str(level) for level in labels.categories]
    if labels.categories.dtype.kind == "f" and outcome.function != "C":
        for row in np.flatnonzero(np.asarray(labels) % 1)[:1]:
            problem = f"'{outcome.name}' is {labels[row]:g}, which is not a category's number."
            raise columns.fault(rows[row], f"{problem} If it is one, write C({outcome.name}).")
    if len(names) > MOST_CATEGORIES:
        problem = (
            f"'{outcome.name}' has {len(names):,} categories, and {MOST_CATEGORIES} is the most."
        )
        raise SettingError("formula", f"{problem} Group them.")
    return names, labels.codes


def require_choice(outcome: Expression, names: Sequence[str]) -> None:
    """Refuse an outcome that does not vary."""
    if len(names) < 2:
        found = f"is '{names[0]}' in every row used" if names else "has no value"
        raise SettingError(
            "formula", f"'{outcome.name}' {found}. Two or more categories are needed."
        )


def read_choices(settings: FitSpec, table: pd.DataFrame) -> Dataset:
    """Return an indicator for each category of the outcome, and the regressors."""
    spec = cast(GmeMultinomial, settings.estimator)
    sides, columns = Sides(settings, table), Columns(table, settings.roles)
    outcome, *more = sides.outcomes
    with within("formula"):
        if more:
            raise SettingError((), "give one column of categories before the ~.")
        present = np.flatnonzero(~outcome.missing(columns))
    if len(table) and not len(present):
        require_choice(outcome, [])
    dataset = sides.regressors(present)
    names, codes = categories(outcome, columns, dataset.rows)
    require_choice(outcome, names)
    written = outcome.settings.get("base")
    base = spec.base or (names[0] if written is None else str(written))
    with within("base" if spec.base else "formula"):
        require_labels([base], names, "category")
    model = ChoiceModel.of(outcome.name, names, names.index(base), dataset.model.regressors)
    values = np.concatenate([np.eye(len(names))[codes], dataset.values[:, 1:]], axis=1)
    return replace(dataset, model=model, values=values)


def _columns_of(expression: Expression) -> list[str]:
    own = [] if expression.column is None else [expression.column]
    return own + [name for one in expression.arguments for name in _columns_of(one)]
