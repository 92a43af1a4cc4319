"""Read formulas against a design's variables, as trees that compute each term from a sample."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from entropy_jax.data.aliases import alias, undisguised
from entropy_jax.data.endogeneity import default_instruments, doubtful_instruments
from entropy_jax.data.expressions import VOCABULARY, Expression
from entropy_jax.data.nonlinear import Written
from entropy_jax.data.terms import Term, parse_equation, parse_terms
from entropy_jax.specs import expressions
from entropy_jax.specs.design import Population
from entropy_jax.specs.errors import Caution, Path, SettingError, within
from entropy_jax.specs.estimator import EstimatorSpec, FittedEquation, require_variables
from entropy_jax.specs.frame import CONSTANT
from entropy_jax.specs.model import INTERCEPT, Equation, Model, unique
from entropy_jax.specs.model_keys import ModelKeys
from entropy_jax.specs.nonlinear import NonlinearEstimator
from entropy_jax.specs.operations import Tree

MOST_TERMS = 1000
_INSTEAD = {
    "C": "Write each dummy, as in I(x == 1), or take out a group's means with absorb.",
    "poly": "Write the powers, as in x + I(x^2).",
    "bs": "Write the pieces, as in x + I(max(x - 1, 0)).",
    "text": "A sample holds only numbers, so compare with a number.",
}


class Terms(NamedTuple):
    """A model over its own variables, and the tree of each over the design's.

    ``lost`` counts the rows of a series that its lags and leads cost.
    """

    model: Model
    columns: dict[str, Tree]
    numbers: list[float]
    lost: int
    doubts: list[Caution]


def read_terms(estimator: EstimatorSpec, keys: ModelKeys, population: Population) -> Terms:
    """Return the model that the keys state. What they leave out is the design's own."""
    base, reader = population.model, _Reader(population, keys)
    if keys.formula:
        equations = [reader.equation(None, keys.formula, ("formula",))]
    elif estimator.equations:
        left = {equation.name: equation.response for equation in base.equations}
        equations = [
            reader.equation(
                name, one.written(left.get(name, name), base.variables), ("equations", name)
            )
            for name, one in estimator.equations.items()
        ]
    else:
        equations = [
            Equation(one.name, reader.variables([one.response])[0], reader.variables(one.terms))
            for one in base.equations
        ]
    constant = [INTERCEPT] if INTERCEPT in reader.columns else []
    if estimator.exogenous is not None:
        exogenous = [*constant, *reader.instruments(estimator.exogenous)]
    elif base.equations:  # The design knows which of its variables are determined together.
        exogenous = [*reader.variables(base.exogenous)]
        others = set(base.variables) - {INTERCEPT, *base.exogenous}
        inputs = {name: [(name, 0)] for name in others} | reader.inputs
        bare = [Equation(name, name, ()) for name in others]
        exogenous += default_instruments([*bare, *equations], inputs)
        exogenous = [name for name in exogenous if name not in {x.response for x in equations}]
    else:
        exogenous = default_instruments(equations, reader.inputs)
    for name in {one.response for one in equations}.intersection(exogenous):
        problem = f"'{name}' heads an equation, so it cannot be exogenous."
        raise SettingError("exogenous", f"{problem} List the instruments without it.")
    model = Model.system(list(reader.columns), equations, unique(exogenous))
    model = replace(model, qualified=model.qualified or base.qualified)
    stated = estimator.exogenous is not None
    doubts = list(doubtful_instruments(model, reader.inputs, stated))
    lags = [0, *(lag for used in reader.inputs.values() for _, lag in used)]
    lost = max(lags) - min(lags)
    if lost >= (periods := population.periods or population.n):
        problem = f"the lags reach over {lost:,} rows, and a series has only {periods:,}."
        raise SettingError(reader.path[:1], f"{problem} Use shorter lags, or a larger n.")
    return Terms(model, reader.columns, reader.numbers, lost, doubts)


def read_nonlinear(estimator: NonlinearEstimator, keys: ModelKeys, population: Population) -> Terms:
    """Return the model of equations with ``=``, over the terms that they read."""
    listed = estimator.exogenous is not None
    written = Written(estimator, population.model.variables, listed=listed)
    equations = {name: FittedEquation.parse(text) for name, text in written.formulas.items()}
    linear = estimator.model_copy(update={"equations": equations})
    plain = keys.model_copy(update={"formula": written.formula, "absorb": None})
    terms = read_terms(linear, plain, population)
    return terms._replace(model=written.model(terms.model))


class _Reader:
    """The columns that formulas have asked for so far, under the names that a fit gives them."""

    def __init__(self, population: Population, keys: ModelKeys) -> None:
        self.base, self.absorbs = population.model, keys.absorb is not None
        roles = {INTERCEPT, keys.weights, keys.clusters, keys.absorb, *(population.panel or ())}
        self.available = [name for name in self.base.variables if name not in roles]
        self.columns: dict[str, Tree] = {}
        self.inputs: dict[str, list[tuple[str, int]]] = {}
        self.numbers: list[float] = []
        self.path: Path = ("absorb",)
        self._names: dict[frozenset[str], str] = {}

    def equation(self, name: str | None, formula: str, path: Path) -> Equation:
        """Return an equation. One that has no name takes that of the design's, or its response."""
        self.path = path
        with within(*path):
            left, right = parse_equation(formula, self.available)
            response, terms = self._column((left,)), self._columns(right)
            if not terms:
                raise SettingError((), "absorb takes the constant's place. Add another term.")
        own = [one.name for one in self.base.equations if one.response == response]
        return Equation(name or (own[0] if len(own) == 1 else response), response, terms)

    def instruments(self, texts: Sequence[str]) -> list[str]:
        """Return the columns of a list of terms."""
        found: list[str] = []
        for index, text in enumerate(texts):
            with within("exogenous", index):
                found += self._columns(
                    [()] if text == INTERCEPT else parse_terms(text, self.base.variables)
                )
        return found

    def variables(self, names: Iterable[str]) -> tuple[str, ...]:
        """Return the columns of some of the design's own variables."""
        return self._columns([() if name == INTERCEPT else (alias(name),) for name in names])

    def _columns(self, terms: Sequence[Term]) -> tuple[str, ...]:
        if len(terms) > MOST_TERMS:
            problem = f"this has {len(terms):,} terms, and a study computes up to {MOST_TERMS:,}."
            raise SettingError((), f"{problem} Cross fewer.")
        return tuple(self._column(term) for term in terms if term or not self.absorbs)

    def _column(self, term: Term) -> str:
        if (name := self._names.get(frozenset(term))) is not None:
            return name
        factors = [Expression(text) for text in term]
        name = self._names[frozenset(term)] = ":".join(x.name for x in factors) or INTERCEPT
        if term and name == INTERCEPT:
            raise SettingError((), "the constant is implied. Remove 'Intercept'.")
        self.inputs[name] = [one for factor in factors for one in factor.inputs()]
        require_variables([column for column, _ in self.inputs[name]], self.base.variables)
        trees = []
        for text, factor in zip(term, factors, strict=True):
            whole = expressions.parse(undisguised(text), VOCABULARY)
            trees.append(self._tree(whole, whole.tree, factor))
        product = ("*" * (len(trees) - 1), *trees)
        self.columns[name] = product if trees[1:] else trees[0] if trees else CONSTANT
        return name

    def _tree(self, whole: expressions.Expression, node: expressions.Node, own: Expression) -> Tree:
        operation = node[0]
        if operation in _INSTEAD:
            problem = "a study cannot compute this, since its columns would depend on the sample."
            raise whole.fault(node, f"{problem} {_INSTEAD[operation]}")
        if operation == "name":
            return "name", self.base.variables.index(whole.names[node[1]])
        if operation == "number":
            self.numbers.append(whole.numbers[node[1]])
            return "number", len(self.numbers) - 1
        pairs = zip(node[1:], own.arguments, strict=False)  # Settings follow the arguments.
        operands = [self._tree(whole, *pair) for pair in pairs]
        if operation == "diff" and any(x[0] in ("center", "scale") for x in whole.nodes(node)):
            raise whole.fault(node, "in a study, take the difference first: scale(diff(x)).")
        if operation in ("lag", "diff"):
            return operation, *operands, own.settings["periods"]
        return operands[0] if operation == "I" else (operation, *operands)
