"""Check and compute the expressions in a formula, such as ``log(price / cpi)``.

They are in the language of :mod:`entropy_jax.specs.expressions`. A table adds categories, missing
values, lags and transforms that are fitted to it, and a value that is not finite is refused by row.
"""

import ast
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from entropy_jax.data.aliases import column_name, label, undisguised
from entropy_jax.data.columns import Columns
from entropy_jax.data.timeline import Timeline
from entropy_jax.specs import expressions
from entropy_jax.specs.errors import SettingError
from entropy_jax.specs.expressions import Node, Vocabulary, parse
from entropy_jax.specs.operations import apply

# Functions of one expression and then of literal settings, with each setting's default.
_SETTINGS: dict[str, dict[str, Any]] = {
    "lag": {"periods": 1},
    "diff": {"periods": 1},
    "center": {},
    "scale": {},
    "poly": {"degree": 1, "raw": False},
    "bs": {"df": 4, "degree": 3},
    "C": {"base": None},
}
# formulaic's transforms, with the settings that they always get.
_FITTED: dict[str, dict[str, Any]] = {
    "center": {},
    "scale": {},
    "poly": {},
    "bs": {"extrapolation": "extend"},
}
VOCABULARY = Vocabulary(
    noun="column",
    functions={"I": "x"}
    | {
        name: ", ".join(["x", *(f"{key}={value}" for key, value in defaults.items())])
        for name, defaults in _SETTINGS.items()
    },
    formula=True,
    longest=expressions.LONGEST,
    deepest=120,
)
_EQUALITIES = {"==": np.equal, "!=": np.not_equal}
_MAX_COLUMNS = 50

# One number a row, categories, or several named columns.
Values: TypeAlias = np.ndarray | pd.Categorical | dict[Any, np.ndarray]


class Expression:
    """A checked expression. It keeps the means, knots and the like of the first data it sees."""

    def __init__(self, text: str, part: tuple[expressions.Expression, Node] | None = None) -> None:
        """Read a term's disguised ``text``, or take the ``part`` of one that is already parsed."""
        self.name = text if part else label(text)
        self.column: str | None = None
        self.constant: Any = None
        self.function: Any = None
        self.settings: dict[str, Any] = {}
        self.state: dict[str, Any] = {}
        self.arguments: list[Expression] = []
        if part is None and text.isidentifier() and text not in ("True", "False"):
            self.column = column_name(text)
            return
        whole = part[0] if part else parse(undisguised(text), VOCABULARY)
        for node in self._read(whole, part[1] if part else whole.tree):
            name = whole.names[node[1]] if node[0] == "name" else whole.written(node)
            self.arguments.append(Expression(name, (whole, node)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open a pickle. The first release kept Python's tree in place of the name."""
        self.__dict__.update(state)
        if "_node" in state:
            self.name = label(ast.unparse(state["_node"]))

    def inputs(self) -> list[tuple[str, int]]:
        """Return the columns that this reads, each with how many rows back."""
        if self.column is not None:
            return [(self.column, 0)]
        found = [one for argument in self.arguments for one in argument.inputs()]
        earlier = [(name, lag + self.settings.get("periods", 0)) for name, lag in found]
        return found + earlier if self.function == "diff" else earlier

    def _refuse(self, problem: str) -> SettingError:
        return SettingError((), f"{self.name[:80]}: {problem}")

    def _read(self, whole: expressions.Expression, node: Node) -> list[Node]:
        """Take what a node is, and return the arguments that have values by row."""
        operation, *operands = node
        if operation == "name":
            self.column = whole.names[node[1]]
        elif operation == "number":
            self.constant = whole.numbers[node[1]]
        elif operation == "text":
            self.constant = _literal(whole, node)
        elif operation in _SETTINGS:
            self.function = operation
            for (key, default), one in zip(_SETTINGS[operation].items(), operands[1:], strict=True):
                value = self.settings[key] = (
                    default if one[0] == "omitted" else _literal(whole, one)
                )
                if key != "base" and not isinstance(value, int):
                    raise whole.fault(one, f"{key} must be a whole number.")
                if key in ("degree", "df") and not 1 <= value <= _MAX_COLUMNS:
                    raise whole.fault(one, f"{key} must be from 1 to {_MAX_COLUMNS}.")
            return operands[:1]
        else:
            own = {"I": np.positive, "where": "where", **_EQUALITIES}
            self.function = own.get(operation) or partial(apply, operation)
            return operands
        return []

    def missing(self, columns: Columns) -> np.ndarray:
        """Return the rows of the table for which there is no value."""
        if self.column is not None:
            return np.asarray(pd.isna(columns.labels(self.column)))
        missing = np.zeros(len(columns.frame), bool)
        for argument in self.arguments:
            missing |= argument.missing(columns)
        if self.function not in ("lag", "diff"):
            return missing
        before = self._before(columns)
        earlier = missing[before] | (before < 0)
        return np.asarray(earlier | missing if self.function == "diff" else earlier)

    def _before(self, columns: Columns) -> np.ndarray:
        return Timeline(columns).earlier(self.settings["periods"])

    def values(self, columns: Columns, rows: np.ndarray) -> Values:
        """Return the values at the positions ``rows``, of which none is missing."""
        if self.column is not None:
            values = columns.values(self.column)[rows]
            return (
                values
                if isinstance(values, pd.Categorical)
                else self._finite(values, columns, rows)
            )
        if self.function == "C":
            return self.arguments[0].labels(columns, rows)
        if self.function == "lag":
            return self.arguments[0].values(columns, self._before(columns)[rows])
        if self.function is None:
            if isinstance(self.constant, str):
                return pd.Categorical.from_codes(np.zeros(len(rows), int), [self.constant])
            return self._finite(np.full(len(rows), self.constant), columns, rows)
        if self.function in _EQUALITIES.values():
            left, right = (one.labels(columns, rows) for one in self.arguments)
            if len(rows) and len({one.categories.dtype.kind in "if" for one in (left, right)}) > 1:
                raise self._refuse("this compares text with a number. Check the quotes.")
            return np.asarray(self.function(np.asarray(left), np.asarray(right)), float)
        if self.function == "where":
            return self._chosen(columns, rows)
        inputs = [one.numbers(columns, rows) for one in self.arguments]
        with np.errstate(all="ignore"):
            if self.function == "diff":
                before = self.arguments[0].numbers(columns, self._before(columns)[rows])
                return self._finite(inputs[0] - before, columns, rows)
            if self.function in _FITTED:
                return self._fitted(inputs[0])
            return self._finite(self.function(*inputs).astype(float), columns, rows, inputs)

    def numbers(self, columns: Columns, rows: np.ndarray) -> np.ndarray:
        """Return the values, which must be one number a row."""
        if self.column is not None:
            return self._finite(columns.numbers(self.column)[rows], columns, rows)
        values = self.values(columns, rows)
        if not isinstance(values, np.ndarray):
            raise self._refuse("one number a row is needed here. Use it as a term of its own.")
        return values

    def labels(self, columns: Columns, rows: np.ndarray) -> pd.Categorical:
        """Return the values as categories. Whole numbers are named without a decimal point."""
        values = columns.labels(self.column)[rows] if self.column else self.values(columns, rows)
        if isinstance(values, dict):
            raise self._refuse("this has several columns. Use it as a term of its own.")
        if isinstance(values, np.ndarray) and (abs(values) < 2**53).all():
            values = values.astype(int) if (values % 1 == 0).all() else values
        return pd.Categorical(values)

    def _chosen(self, columns: Columns, rows: np.ndarray) -> np.ndarray:
        """Compute each branch of ``where`` only in its own rows, outside which it may not exist."""
        condition, *branches = self.arguments
        holds, values = condition.numbers(columns, rows) != 0, np.empty(len(rows))
        for branch, own in zip(branches, (holds, ~holds), strict=True):
            whole = branch._is_fitted()  # A mean or a knot is that of all the rows.
            found = branch.numbers(columns, rows if whole else rows[own])
            values[own] = found[own] if whole else found
        return values

    def _is_fitted(self) -> bool:
        return self.function in _FITTED or any(one._is_fitted() for one in self.arguments)

    def _fitted(self, x: np.ndarray) -> Values:
        from formulaic.transforms import TRANSFORMS  # Slow to import, and few formulas need it.

        first = not self.state and not self.settings.get("raw")
        needed = self.settings.get("degree", 1) + 1
        if first and self.function != "center" and len(np.unique(x)) < needed:
            raise self._refuse(f"this needs {needed} or more distinct values. Remove it.")
        try:
            settings = self.settings | _FITTED[self.function]
            result = TRANSFORMS[self.function](x, **settings, _state=self.state)
        except ValueError as error:
            raise self._refuse(str(error)) from None
        result = getattr(result, "__wrapped__", result)
        if isinstance(result, dict):  # The first spline is left to the constant.
            result = np.column_stack([result[key] for key in result if key != 0])
        if not np.isfinite(result).all():
            raise self._refuse("the values overflow. Rescale the column.")
        return result if result.ndim == 1 else dict(enumerate(result.T, 1))

    def _finite(
        self, values: np.ndarray, columns: Columns, rows: np.ndarray, inputs: Any = ()
    ) -> np.ndarray:
        if np.isfinite(values).all():
            return values
        first = np.flatnonzero(~np.isfinite(values))[0]
        causes = [
            f"{argument.name} is {given[first]:g}"
            for argument, given in zip(self.arguments, inputs, strict=False)
            if argument.constant is None
        ]
        problem = "has no finite value" if causes else "is infinite"
        cause = f", because {' and '.join(causes)}" if causes else ""
        advice = "Correct the value, or leave it empty to drop the row."
        raise columns.fault(rows[first], f"{self.name} {problem}{cause}. {advice}")


def _literal(whole: expressions.Expression, node: Node) -> Any:
    """Return a number or a text as it is written, so that 1 stays apart from 1.0."""
    try:
        return ast.literal_eval(whole.written(node))
    except (ValueError, TypeError, SyntaxError):
        raise whole.fault(node, "write this setting as a plain value, such as 2 or 'a'.") from None
