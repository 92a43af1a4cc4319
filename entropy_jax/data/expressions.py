"""Check and compute the expressions in a formula, such as ``log(price / cpi)``.

Python parses them and never runs them: this module walks the tree, and knows only arithmetic,
comparisons and the functions listed here.
"""

import ast
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from entropy_jax.data.aliases import column_name, label
from entropy_jax.data.columns import Columns
from entropy_jax.data.timeline import Timeline
from entropy_jax.specs.errors import SettingError, suggest

_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.BitAnd: np.logical_and,
    ast.Or: np.logical_or,
    ast.BitOr: np.logical_or,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_NUMPY = "log log2 log10 log1p exp sqrt abs sign floor ceil sin cos tanh arcsinh minimum maximum"
_ELEMENTWISE = {name: getattr(np, name) for name in _NUMPY.split()} | {"I": np.positive}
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
FUNCTIONS = (*_ELEMENTWISE, *_SETTINGS)
_MAX_DEPTH = 100
_MAX_COLUMNS = 50

# One number a row, categories, or several named columns.
Values: TypeAlias = np.ndarray | pd.Categorical | dict[Any, np.ndarray]


class Expression:
    """A checked expression. It keeps the means, knots and the like of the first data it sees."""

    def __init__(self, node: ast.expr | str, depth: int = 0) -> None:
        if isinstance(node, str):
            node = ast.parse(node, mode="eval").body
        if depth > _MAX_DEPTH:
            raise SettingError((), "an expression is nested too deeply. Make it a column.")
        self.column: str | None = None
        self.constant: Any = None
        self.function: Any = None
        self.settings: dict[str, Any] = {}
        self.state: dict[str, Any] = {}
        self._node = node
        self.arguments = [Expression(one, depth + 1) for one in self._read(node)]

    @property
    def name(self) -> str:
        """The expression as its user would write it."""
        return label(ast.unparse(self._node))

    def inputs(self) -> list[tuple[str, int]]:
        """Return the columns that this reads, each with how many rows back."""
        if self.column is not None:
            return [(self.column, 0)]
        found = [one for argument in self.arguments for one in argument.inputs()]
        earlier = [(name, lag + self.settings.get("periods", 0)) for name, lag in found]
        return found + earlier if self.function == "diff" else earlier

    def _refuse(self, problem: str) -> SettingError:
        return SettingError((), f"{self.name[:80]}: {problem}")

    def _read(self, node: ast.expr) -> list[ast.expr]:
        match node:
            case ast.Name(id=name):
                self.column = column_name(name)
                return []
            case ast.Constant(value=str() | int() | float() as value):
                self.constant = value if isinstance(value, str) else float(str(value + 0))
                return []
            case ast.Call(func=function):
                return self._read_call(label(ast.unparse(function)).removeprefix("np."), node)
            case ast.UnaryOp(op=operator, operand=operand) if type(operator) in _OPERATORS:
                self.function = _OPERATORS[type(operator)]
                return [operand]
            case (
                ast.BinOp(left=left, op=operator, right=right)
                | ast.Compare(left=left, ops=[operator], comparators=[right])
            ) if type(operator) in _OPERATORS:
                self.function = _OPERATORS[type(operator)]
                return [left, right]
            case ast.BoolOp(op=operator, values=[first, *rest]):
                self.function = _OPERATORS[type(operator)]
                return [first, rest[0] if len(rest) == 1 else ast.BoolOp(operator, rest)]
        raise self._refuse(
            "this is not allowed in a formula. Use columns, numbers, arithmetic, single "
            f"comparisons and the functions {', '.join(FUNCTIONS)}."
        )

    def _read_call(self, name: str, call: ast.Call) -> list[ast.expr]:
        if name not in FUNCTIONS:
            advice = "Did you mean 'log'?" if name == "ln" else suggest(name, FUNCTIONS)
            raise SettingError((), f"the function '{name:.60}' is not allowed. {advice}")
        if name in _ELEMENTWISE:
            self.function = _ELEMENTWISE[name]
            if call.keywords or len(call.args) != self.function.nin:
                raise self._refuse(f"give {name} {('one value', 'two')[self.function.nin - 1]}.")
            return call.args
        self.function, defaults = name, _SETTINGS[name]
        given: dict[Any, Any] = dict(zip(defaults, call.args[1:], strict=False))
        given |= {keyword.arg: keyword.value for keyword in call.keywords}
        usage = ", ".join(["x", *(f"{key}={value or '…'}" for key, value in defaults.items())])
        misuse = self._refuse(f"write it as {name}({usage}), with plain values as settings.")
        if not 1 <= len(call.args) <= 1 + len(defaults) or not given.keys() <= defaults.keys():
            raise misuse
        try:
            self.settings = defaults | {key: ast.literal_eval(one) for key, one in given.items()}
        except (ValueError, TypeError):
            raise misuse from None
        for key, value in self.settings.items():
            if key != "base" and not isinstance(value, int):
                raise self._refuse(f"{key} must be a whole number.")
            if key in ("degree", "df") and not 1 <= value <= _MAX_COLUMNS:
                raise self._refuse(f"{key} must be from 1 to {_MAX_COLUMNS}.")
        return call.args[:1]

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
        if self.function in (np.equal, np.not_equal):
            left, right = (one.labels(columns, rows) for one in self.arguments)
            if len(rows) and len({one.categories.dtype.kind in "if" for one in (left, right)}) > 1:
                raise self._refuse("this compares text with a number. Check the quotes.")
            return np.asarray(self.function(np.asarray(left), np.asarray(right)), float)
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
