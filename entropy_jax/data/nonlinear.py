"""Read equations with ``=`` against the columns of a table or of a design.

Each largest part that holds columns and no parameter, such as ``log(K/L)`` or ``lag(y)``, becomes
a term of a linear formula. Lags, missing values and instruments are thus those of any other model.
"""

from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from entropy_jax.data.aliases import alias
from entropy_jax.data.columns import Columns
from entropy_jax.data.expressions import VOCABULARY
from entropy_jax.data.expressions import Expression as Factor
from entropy_jax.data.formulas import Dataset, build
from entropy_jax.data.terms import parse_terms
from entropy_jax.specs.errors import Path, SettingError, quoted, suggest, within
from entropy_jax.specs.expressions import FUNCTIONS, Expression, Node, Tree, parse_equation
from entropy_jax.specs.fit import FitSpec
from entropy_jax.specs.model import INTERCEPT, Model, Parameter, unique
from entropy_jax.specs.nonlinear import NonlinearEstimator, lookalike
from entropy_jax.specs.nonlinear_model import NO_RESPONSE, NonlinearModel

MOST_PARAMETERS = 200
_VOCABULARY = replace(VOCABULARY, noun="name", longest=10_000)
_PLAIN = str.maketrans({"×": "*", "≥": ">=", "≤": "<=", "≠": "!=", ";": ","})


def read_equations(settings: FitSpec, table: pd.DataFrame) -> Dataset:
    """Return the dataset of a fit."""
    assert isinstance(settings.estimator, NonlinearEstimator)
    spec = settings.estimator
    if settings.equations and not spec.equations:  # They are linear, and the refusal names one.
        spec = spec.parse({"equations": settings.equations})
    columns = [name for name in Columns(table).positions if name]
    written = Written(spec, columns, listed=settings.exogenous is not None)
    formula = written.formula or written.formulas
    keep, roles = settings.row_columns, settings.roles
    dataset = build(formula, table, exogenous=settings.exogenous, keep=keep, roles=roles)
    return replace(dataset, model=written.model(dataset.model))


class Written:
    """An estimator's equations, and the linear ``formulas`` that make the columns which they read.

    ``listed`` says whether the instruments are given.
    """

    def __init__(self, spec: NonlinearEstimator, columns: Iterable[str], *, listed: bool) -> None:
        self.spec, self.columns = spec, [name for name in columns if name != INTERCEPT]
        self.unknowns = spec.unknowns(self.columns)
        self.formulas: dict[str, str] = {}
        self._parameters: dict[str, int] = {}  # Each with the first equation that has it.
        self._parts: dict[str, tuple[str, Path, Expression, Node]] = {}  # By the column's name.
        self._numbers: list[float] = []
        self._trees: list[Tree] = []
        self._terms: list[str] = []
        parsed = {}
        for path, text in spec.texts().items():
            with within(*path):
                parsed[path] = parse_equation(text, _VOCABULARY)
        self._check_names(parsed)
        for self._path, self._whole in parsed.items():
            with within(*self._path):
                self._read(listed)
        for name in (name for name, observed in self.unknowns.items() if observed):
            self.formulas[name] = self._formula(_quoted(name))

    @property
    def formula(self) -> str | None:
        """The only formula, if the equation was given as one."""
        return next(iter(self.formulas.values())) if self.spec.formula else None

    def model(self, linear: Model) -> NonlinearModel:
        """Return the model over the variables that the formulas made."""
        for name, (_, path, whole, node) in self._parts.items():
            if name not in linear.variables:
                problem = "this is not one number a row. For a dummy, compare, as in (g == 'a')."
                raise whole.fault(node, problem).under(*path)
        names = [("column", name) for name in linear.variables]
        names += [("own", name) for name in (*self.unknowns, *self._parameters)]
        places = {name: ("name", place) for place, name in enumerate(names)}

        def placed(tree: Tree) -> Tree:
            if tree[0] in ("column", "own", "number"):
                return places.get(tree, tree)
            return tree[0], *map(placed, tree[1:])

        equations = tuple(one._replace(terms=()) for one in linear.equations)
        own = tuple(
            Parameter(name, equations[0 if self.unknowns else first].name, name, "exogenous")
            for name, first in self._parameters.items()
        )
        return NonlinearModel(
            linear.variables,
            equations,
            linear.exogenous,
            reduced_forms=(),
            qualified=False,
            own=own,
            trees=tuple(map(placed, self._trees)),
            unknowns=tuple(self.unknowns),
            numbers=tuple(self._numbers),
        )

    def _check_names(self, parsed: dict[Path, Expression]) -> None:
        """Find the parameters, and refuse one that is probably a misspelt variable."""
        declared, variables = self.spec.declared(), dict.fromkeys([*self.columns, *self.unknowns])
        used = {name for whole in parsed.values() for name in whole.names}
        for number, (path, whole) in enumerate(parsed.items()):
            for name in (name for name in whole.names if name not in variables):
                self._parameters.setdefault(name, number)
                if len(self._parameters) > MOST_PARAMETERS:
                    problem = f"the limit of {MOST_PARAMETERS} parameters is passed. Use fewer."
                    raise whole.fault(name, problem).under(*path)
                if name not in declared and (meant := lookalike(name, variables, used)):
                    problem = f"there is no column '{name}'. Did you mean '{meant}'?"
                    advice = "If it is a parameter, give it a start."
                    raise whole.fault(name, f"{problem} {advice}").under(*path)
        for name, setting in declared.items():
            if name in variables:
                problem = f"'{name}' is a variable, so it is no parameter. Rename the parameter."
                raise SettingError((setting, name), problem)
            if name not in self._parameters:
                problem = f"the model has no parameter '{name}'. {suggest(name, self._parameters)}"
                raise SettingError((setting, name), problem)
        if not self._parameters:
            problem = "every name here is a variable, so there is nothing to estimate."
            advice = "Name the parameters, as in y = a + b*x, or write a linear formula with ~."
            raise SettingError(next(iter(parsed))[:1], f"{problem} {advice}")
        if absent := [name for name in self.unknowns if name not in used]:
            raise SettingError("endogenous", f"no equation has {quoted(absent)}. Check the list.")

    def _read(self, listed: bool) -> None:
        whole = self._whole
        _, left, right = whole.tree
        if self.unknowns:
            self._trees.append(self._tree(whole.tree))
            return
        self._terms = []
        response, tree = None, self._tree(right)
        if whole.names_in(left) and self._is_data(left):
            name = self._column(left)
            response = self._terms.pop()
            response = None if self._parts[name][0] in self._terms else response
        if response is None:
            self._require_implicit(left, listed)
            response, tree = NO_RESPONSE, ("-", tree, self._tree(left))
        self._trees.append(tree)
        self.formulas[str(self._path[-1])] = self._formula(response)

    def _require_implicit(self, left: Node, listed: bool) -> None:
        whole, names = self._whole, self._whole.names_in(left)
        if left[0] == "name" and names[0] not in (*self.columns, *self.spec.declared()):
            advice = suggest(names[0], self.columns)
            raise whole.fault(left, f"there is no column '{names[0]}'. {advice}")
        if not self.spec.implicit:
            raise whole.fault(
                left,
                f"{self.spec.kind} needs a response on the left, which has no parameter and is not "
                "on the right. Solve for one, or use gmm with instruments under exogenous.",
            )
        if not listed:
            problem = "no response stands alone on the left, so any column may be endogenous."
            raise whole.fault(left, f"{problem} List the instruments under exogenous.")

    def _formula(self, response: str) -> str:
        return f"{response} ~ {' + '.join(['1', *unique(self._terms)])}"

    def _is_data(self, node: Node) -> bool:
        """Return whether the data alone give a part's value. An unknown's lag is observed."""
        if node[0] == "name":
            name = self._whole.names[node[1]]
            return name not in self._parameters and name not in self.unknowns
        if node[0] == "lag":
            return all(name in self.columns for name in self._whole.names_in(node))
        return node[0] in ("number", "text", "omitted") or all(map(self._is_data, node[1:]))

    def _tree(self, node: Node) -> Tree:
        whole, operation = self._whole, node[0]
        if operation == "number":
            self._numbers.append(whole.numbers[node[1]])
            return "number", len(self._numbers) - 1
        if whole.names_in(node) and self._is_data(node):
            return "column", self._column(node)
        if operation == "name":
            return "own", whole.names[node[1]]
        if operation == "I":
            return self._tree(node[1])
        if operation == "text":
            raise whole.fault(node, "text can only be compared with a column, as in (g == 'a').")
        if operation in _VOCABULARY.functions:
            problem = f"{operation} takes only columns, and nothing that is estimated or solved."
            raise whole.fault(node, f"{problem} Write it out, as in y - b*lag(x) or q - lag(q).")
        return operation, *map(self._tree, node[1:])

    def _column(self, node: Node) -> str:
        """Add a part to the terms, and return the name that its column gets."""
        if node[0] == "name":
            name = self._whole.names[node[1]]
            text = _quoted(name)
        else:
            text = self._whole.written(node).translate(_PLAIN)
            text = text if node[0] in (*FUNCTIONS, *_VOCABULARY.functions) else f"I({text})"
            name = Factor(parse_terms(text, self.columns)[0][0]).name
        text = self._parts.setdefault(name, (text, self._path, self._whole, node))[0]
        self._terms.append(text)
        return name


def _quoted(name: str) -> str:
    return name if alias(name) == name else f"`{name}`"
