"""The grammar of expressions. Its precedences are Python's, with ``^`` for a power."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NoReturn

from entropy_jax.specs.errors import suggest
from entropy_jax.specs.operations import FUNCTIONS, LEAVES
from entropy_jax.specs.tokens import Token, fault, scan

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_LOOSEST_FIRST = (
    "or",
    "and",
    "not",
    " ".join(COMPARISONS),
    "|",
    "&",
    "+ -",
    "* / // %",
    "sign",
    "^",
)
_LEVELS = {one: level for level, some in enumerate(_LOOSEST_FIRST) for one in some.split()}
SIDE = _LEVELS["|"]
"""The level of an expression that has no comparison outside its brackets."""
_NAMED = {"^": "power", "%": "mod", "//": "quotient", "&": "and", "|": "or"}
_CHAINS = (("+", "-"), ("*", "/"))
_OTHER_NAMES = {"ln": "log", "ifelse": "where", "cond": "where", "pnorm": "normal_cdf"}
_MOST_BRACKETS = 250


class Node(tuple):
    """A tree that knows its place in the text. It equals the plain tuple, and hashes as it does."""

    start: int
    end: int
    depth: int


@dataclass(frozen=True)
class Vocabulary:
    """What one place of use adds to the language, and the limits there.

    ``names`` are those that may be used, and None allows any. A message calls one a ``noun``.
    With ``literal``, they need no backticks, as suits parameters such as ``log(x)`` and ``a:b``.
    ``functions`` maps each extra function to its arguments: ``"x, periods=1"`` has an optional one,
    and ``"p0, p1, …"`` takes two or more. ``formula`` allows text in quotes, and ``np.`` before a
    function. ``longest`` is in characters, and ``deepest`` in operations inside one another.
    """

    names: Collection[str] | None = None
    noun: str = "name"
    functions: Mapping[str, str] = field(default_factory=dict)
    literal: bool = False
    formula: bool = False
    longest: int = 10_000
    deepest: int = 100


class Parser:
    """Reads expressions from one text, and lists their names and numbers as it meets them."""

    def __init__(self, text: str, vocabulary: Vocabulary) -> None:
        self.text, self.vocabulary = text, vocabulary
        if len(text) > vocabulary.longest:
            problem = f"the limit of {vocabulary.longest:,} characters is passed."
            self.fail(vocabulary.longest, f"{problem} Split the expression.")
        self.known = None if vocabulary.names is None else dict.fromkeys(vocabulary.names)
        self.functions = {**FUNCTIONS, **vocabulary.functions}
        literal = self.known if vocabulary.literal else None
        self.tokens = list(scan(text, literal or (), self.functions))
        self.at = self.brackets = 0
        self.names: dict[str, int] = {}
        self.numbers: list[float] = []

    @property
    def next(self) -> Token:
        """The token that has not been read yet."""
        return self.tokens[self.at]

    def fail(self, place: int, problem: str) -> NoReturn:
        """Refuse the text."""
        raise fault(self.text, place, problem) from None

    def expected(self, wanted: str) -> NoReturn:
        """Refuse the next token."""
        kind, value, start, _ = self.next
        if kind == "stray" and value == "`":
            self.fail(start, "this backtick is not closed. Put another after the name.")
        if kind == "name" and self.vocabulary.literal:
            self._check_name(self.next)
        rest = self.text[start : start + 20]
        advice = " To compare two values, write ==." * (value == "=")
        where = f"before '{rest}'" if rest else "at the end"
        self.fail(start, f"expected {wanted} {where}.{advice}")

    def accept(self, *symbols: str) -> str | None:
        """Read the next token if it is one of these symbols."""
        kind, value, *_ = self.next
        if kind != "symbol" or value not in symbols:
            return None
        self.at += 1
        return value

    def finish(self) -> None:
        """Refuse any text that is left."""
        if self.next.kind != "end":
            self.expected("an operator, such as + or *,")

    def read(self, level: int = 0) -> Node:
        """Read an expression, up to the first operator that binds less tightly than ``level``."""
        try:
            return self._expression(level)
        except RecursionError:
            self._too_deep(self.next.start)

    def node(self, start: int, operation: str, *operands: object) -> Node:
        """Return a node that runs from ``start`` to the last token read."""
        node = Node((operation, *operands))
        node.start, node.end = start, self.tokens[self.at - 1].end
        node.depth = 0 if operation in LEAVES else 1 + max((x.depth for x in node[1:]), default=0)
        if node.depth > self.vocabulary.deepest:
            self._too_deep(start)
        return node

    def _too_deep(self, place: int) -> NoReturn:
        limits = f"{self.vocabulary.deepest} operations or {_MOST_BRACKETS} brackets"
        self.fail(place, f"this is nested too deeply: the limit is {limits}. Simplify it.")

    def _expression(self, level: int) -> Node:
        start, left = self.next.start, self._operand()
        while self.next.kind == "symbol" and self.next.value != "not":
            symbol, own = self.next.value, _LEVELS.get(self.next.value, -1)
            if own < level:
                break
            self.at += 1
            symbols = [symbol]
            operands = [left, self._expression(_LEVELS["sign"] if symbol == "^" else own + 1)]
            chain = next((one for one in _CHAINS if symbol in one), ())
            while more := self.accept(*chain):
                symbols.append(more)
                operands.append(self._expression(own + 1))
            if symbol in COMPARISONS and self.accept(*COMPARISONS):
                advice = "Join single comparisons with 'and', as in (0 < x) and (x < 1)."
                self.fail(self.tokens[self.at - 1].start, f"a chain is not allowed. {advice}")
            left = self.node(start, _NAMED.get(symbol) or "".join(symbols), *operands)
        return left

    def _operand(self) -> Node:
        token = kind, value, start, _ = self.next
        if self.accept("not"):
            return self.node(start, "not", self._expression(_LEVELS["not"]))
        signs = list(iter(lambda: self.accept("+", "-"), None))
        if signs:
            sign = "negative" if signs.count("-") % 2 else "positive"
            return self.node(start, sign, self._expression(_LEVELS["sign"]))
        if kind == "call" or token[:2] == ("symbol", "("):
            self.at, self.brackets = self.at + 1, self.brackets + 1
            if self.brackets > _MOST_BRACKETS:
                self._too_deep(start)
            if kind == "call":
                return self._call(token)
            inner = self._expression(0)
            self._close()
            return inner
        if kind == "name":
            self._check_name(token)
            leaf = ("name", self.names.setdefault(value, len(self.names)))
        elif kind == "number" or (kind == "symbol" and value in ("True", "False")):
            self.numbers.append(float(value if kind == "number" else value == "True"))
            if not math.isfinite(self.numbers[-1]):
                self.fail(start, f"{value:.30} is too large to compute with. Rescale it.")
            leaf = ("number", len(self.numbers) - 1)
        elif kind == "text" and self.vocabulary.formula:
            leaf = ("text", start)
        else:
            self.expected(f"a {self.vocabulary.noun} or a number")
        self.at += 1
        return self.node(start, *leaf)

    def _close(self) -> None:
        if not self.accept(")"):
            self.expected("a closing bracket")
        self.brackets -= 1

    def _check_name(self, token: Token) -> None:
        name = token.value
        if self.known is not None and name not in self.known:
            advice = suggest(name[:200], self.known)
            if name in self.functions:
                advice = f"For the function, write {name}({self.functions[name]})."
            self.fail(token.start, f"there is no {self.vocabulary.noun} '{name:.60}'. {advice}")

    def _call(self, token: Token) -> Node:
        name = token.value.removeprefix("np.") if self.vocabulary.formula else token.value
        if name not in self.functions:
            advice = suggest(_OTHER_NAMES.get(name, name[:200]), self.functions)
            if name in (self.known or ()):
                advice = f"To multiply, write {name}*(…)."
            self.fail(token.start, f"the function '{name:.60}' is not allowed. {advice}")
        usage = self.functions[name]
        declared = [one.strip() for one in usage.split(",") if one.strip() not in ("", "…")]
        keys = [one.partition("=")[0] for one in declared]
        given: dict[int, Node] = {}
        named = wrong = False
        while self.next[:2] != ("symbol", ")") and self.next.kind != "end":
            position = len(given)
            assigns = self.next.kind == "name" and self.tokens[self.at + 1][:2] == ("symbol", "=")
            if assigns and (name != "where" or given):  # where(a = 1, …) was meant to compare.
                if self.next.value not in keys:
                    self.fail(self.next.start, f"write it as {name}({usage}).")
                position, named = keys.index(self.next.value), True
                wrong |= position in given and not self.vocabulary.formula
                self.at += 2
            else:
                wrong |= named
            given[position] = self._expression(0)
            if not self.accept(","):
                break
        self._close()
        lacking = any("=" not in one and i not in given for i, one in enumerate(declared))
        if wrong or lacking or (len(given) > len(keys) and "…" not in usage):
            problem = f"{name} has {len(given)} argument{'s' * (len(given) != 1)}"
            problem = "an argument is out of place" if wrong else problem
            self.fail(token.start, f"{problem}: write it as {name}({usage}).")
        omitted = self.node(token.start, "omitted")
        count = max(len(keys), len(given))
        return self.node(token.start, name, *(given.get(i, omitted) for i in range(count)))
