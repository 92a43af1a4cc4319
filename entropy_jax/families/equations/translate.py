"""Check a design's expressions, and translate them into steps and the numbers that these take."""

import functools
import hashlib
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from entropy_jax.families.equations.distributions import DISTRIBUTIONS, UNBOUNDED, described
from entropy_jax.families.equations.steps import Lag, Noise, Step
from entropy_jax.specs.errors import listing
from entropy_jax.specs.expressions import Expression, Node, Tree, Vocabulary, evaluate, parse
from entropy_jax.specs.operations import LEAVES

TIME, UNIT, MISSING = "time", "unit", "missing"
NUMBERS = {"pi": math.pi, "inf": math.inf}
MOST_LAG = 400
MOST_DRAWS = 500
MOST_OPERATIONS = 20_000
_FUNCTIONS = {name: one.arguments for name, one in DISTRIBUTIONS.items()}
_FUNCTIONS |= dict.fromkeys(("lag", "diff"), "x, periods=1")


class Translation:
    """The steps of a design, as its variables are defined one by one.

    ``places`` has the step of each name, and ``starts`` that of a lagged variable's value before
    the first row. ``salts`` has two words for each noise, and ``owners`` its variable by its step.
    """

    def __init__(
        self,
        constants: Mapping[str, float],
        given: Mapping[str, Step],
        by_unit: Sequence[str],
        by_row: Sequence[str],
    ) -> None:
        self.steps: list[Step] = []
        self.numbers: list[float] = []
        self.known: dict[int, float] = {}  # The steps that depend on numbers alone.
        self.zero, self.one = (self.add(self.number(value)) for value in (0.0, 1.0))
        self.places = {
            name: self.add(self.number(x)) for name, x in {**NUMBERS, **constants}.items()
        }
        self.places[MISSING] = self._append(Step("value", self.number(math.nan)))
        self.places |= {name: self._append(step) for name, step in given.items()}
        self.places |= {name: self._append(Step("value")) for name in (*by_unit, *by_row)}
        self.variables = {*given, *by_unit, *by_row}
        self.waiting = {*by_unit, *by_row}
        self.by_row = {*by_row, *given} - {UNIT}
        self.vocabulary = Vocabulary(list(self.places), functions=_FUNCTIONS)
        self.starts: dict[str, int] = {}
        self.lags: dict[tuple[str, int], int] = {}
        self.salts: list[np.ndarray] = []
        self.owners: dict[int, str] = {}
        self.used: set[str] = set()
        self.operations = 0

    def _append(self, step: Step) -> int:
        self.steps.append(step)
        return len(self.steps) - 1

    def number(self, value: float) -> Tree:
        """Return the leaf of a new number."""
        self.numbers.append(value)
        return ("number", len(self.numbers) - 1)

    def add(self, tree: Tree, place: int | None = None) -> int:
        """Return the step of a tree, which is a new one unless its ``place`` was kept."""
        if place is None:
            place = tree[1] if tree[0] == "name" else self._append(Step("value", tree))
        else:
            self.steps[place] = Step("value", tree)
        if (value := self.constant(tree)) is not None:
            self.known[place] = value
        return place

    def constant(self, tree: Tree) -> float | None:
        """Return a tree's value if it depends on numbers alone."""
        if Step("value", tree).inputs() <= self.known.keys():
            return float(evaluate(tree, self.known, self.numbers))
        return None

    def define(self, name: str, text: str, fixed: Collection[str]) -> None:
        """Add a variable, which may use those that are defined already, and lags of any."""
        noise = Noise("", name not in self.by_row, name in fixed)
        self.add(_Reader(self, text, name, name, noise).tree(), self.places[name])
        self.waiting.remove(name)

    def start(self, name: str, text: str, fixed: Collection[str]) -> None:
        """Set a variable's value before the first row."""
        reader = _Reader(self, text, name, f"{name}\0start", Noise("", True, name in fixed))
        self.starts[name] = self.add(reader.tree())

    def true_value(self, text: str, constants: Collection[str]) -> float:
        """Return an expression in the constants, or NaN if it has no finite value."""
        own = [name for name in NUMBERS if name not in self.variables]  # Inflation is often pi.
        parsed = parse(text, Vocabulary([*constants, *own], noun="constant"))
        self.used.update(parsed.names)
        values = [self.known[self.places[name]] for name in parsed.names]
        value = float(evaluate(parsed.tree, values, parsed.numbers))
        return value if math.isfinite(value) else math.nan

    def lag(self, name: str, periods: int) -> int:
        """Return the step of a variable some periods earlier."""
        if (name, periods) not in self.lags:
            lag = Lag(self.places[name], periods, self.starts.get(name, self.zero))
            self.lags[name, periods] = self._append(Step("lag", lag))
        return self.lags[name, periods]

    def noise(self, noise: Noise, owner: str, label: str) -> int:
        """Return the step of new random numbers, which depend on the label alone."""
        self.salts.append(np.frombuffer(hashlib.sha256(ascii(label).encode()).digest()[:8], "<u4"))
        self.owners[len(self.steps)] = owner
        return self._append(Step("noise", noise))


class _Reader:
    """Translates one expression. A lag of it is the same expression of lagged variables."""

    def __init__(self, whole: Translation, text: str, owner: str, label: str, noise: Noise) -> None:
        self.whole, self.owner, self.label, self.noise = whole, owner, label, noise
        self.parsed = parse(text, whole.vocabulary)
        draws = [node.start for node in self.parsed.nodes() if node[0] in DISTRIBUTIONS]
        self.ranks = {start: rank for rank, start in enumerate(draws)}
        whole.used.update(self.parsed.names)

    def tree(self) -> Tree:
        return self._read(self.parsed.tree, 0, True)

    def _read(self, node: Node, back: int, reached: bool) -> Tree:
        """Translate a node ``back`` periods earlier. A branch may never be ``reached``."""
        whole, operation = self.whole, node[0]
        whole.operations += 1
        if whole.operations > MOST_OPERATIONS:
            problem = f"the design passes the limit of {MOST_OPERATIONS:,} terms. Simplify it."
            raise self.parsed.fault(node, problem)
        if operation == "number":
            return whole.number(self.parsed.numbers[node[1]])
        if operation == "name":
            return ("name", self._name(node, back))
        if operation in ("lag", "diff"):
            earlier = self._read(node[1], back + self._periods(node, back), reached)
            return (
                earlier
                if operation == "lag"
                else ("-", self._read(node[1], back, reached), earlier)
            )
        if operation == "where":
            condition = ("name", whole.add(self._read(node[1], back, reached)))
            value = whole.constant(condition)
            first = self._read(node[2], back, reached and value != 0)
            return (operation, condition, first, self._read(node[3], back, reached and not value))
        operands = [self._read(one, back, reached) for one in node[1:]]
        if operation in DISTRIBUTIONS:
            return self._draw(node, list(map(whole.add, operands)), reached)
        return (operation, *operands)

    def _name(self, node: Node, back: int) -> int:
        whole, name = self.whole, self.parsed.names[node[1]]
        if name in whole.by_row and self.noise.by_unit:
            problem = f"'{name}' changes from row to row, and this has one value for all of them."
            raise self.parsed.fault(node, f"{problem} Use constants, unit variables and draws.")
        if name in whole.by_row and back:
            return whole.lag(name, back)
        if name in whole.waiting:
            lag = f"lag({name})" if name.isidentifier() else f"lag(`{name}`)"
            advice = f"Move '{name}' above '{self.owner}'"
            advice = "Give the result another name" if name == self.owner else advice
            advice += f", or write {lag} for its last value" * (name in whole.by_row)
            raise self.parsed.fault(node, f"'{name}' is used before it is defined. {advice}.")
        return whole.places[name]

    def _periods(self, call: Node, back: int) -> int:
        if self.noise.by_unit:
            problem = f"this has one value for all rows, so it has no {call[0]}. Remove that."
            raise self.parsed.fault(call, problem)
        for node in self.parsed.nodes(call):
            if node[0] in DISTRIBUTIONS:
                problem = f"a draw has no past. Make it a variable, and take the {call[0]} of that."
                raise self.parsed.fault(node, problem)
        value = 1 if call[2][0] == "omitted" else self.whole.constant(self._read(call[2], 0, True))
        if value is None or not 1 <= value <= MOST_LAG - back or value % 1:
            found = "changes from row to row" if value is None else f"is {value + back:g}"
            problem = f"the lag {found}. Give a whole number from 1 to {MOST_LAG}."
            raise self.parsed.fault(call, problem)
        return int(value)

    def _draw(self, call: Node, places: list[int], reached: bool) -> Tree:
        """Refuse constants out of range. Other arguments out of range make the draw NaN."""
        whole, name = self.whole, call[0]
        if len(whole.salts) == MOST_DRAWS:
            raise self.parsed.fault(call, f"the design passes {MOST_DRAWS} draws. Use fewer.")
        keys, conditions = described(name, len(places))
        steps = dict(zip(keys, places, strict=True))
        values = {key: whole.known[x] for key, x in steps.items() if x in whole.known}
        for key, value in values.items() if reached else ():
            if math.isnan(value) or (math.isinf(value) and (name, key) not in UNBOUNDED):
                problem = f"the {key} of {name} has no finite value. Check its constants."
                raise self.parsed.fault(call[1 + keys.index(key)], problem)
        noise = self.noise._replace(family=DISTRIBUTIONS[name].noise)
        source = whole.noise(noise, self.owner, f"{self.label}\0{self.ranks[call.start]}")
        tree: Tree = (name, *(("name", place) for place in (source, *places)))
        for condition in map(_condition, conditions):
            test = self._substituted(condition, condition.tree, steps)
            holds = whole.constant(test)
            if holds is None:
                tree = ("where", test, tree, whole.number(math.nan))
            elif reached and not holds:
                found = listing([f"{key} is {values[key]:.10g}" for key in condition.names])
                wanted = condition.text
                wanted = "probabilities from 0 that sum to 1" if name == "choice" else wanted
                problem = f"{name} needs {wanted}, but {found}. Change the value."
                raise self.parsed.fault(call[1 + keys.index(condition.names[0])], problem)
        return ("name", whole.add(tree))

    def _substituted(self, parsed: Expression, node: Any, steps: Mapping[str, int]) -> Tree:
        if node[0] not in LEAVES:
            return (node[0], *(self._substituted(parsed, one, steps) for one in node[1:]))
        if node[0] == "name":
            return ("name", steps[parsed.names[node[1]]])
        return self.whole.number(parsed.numbers[node[1]])


@functools.lru_cache(maxsize=64)
def _condition(text: str) -> Expression:
    return parse(text, Vocabulary(longest=len(text)))
