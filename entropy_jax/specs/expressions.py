"""The one language of designs, equations, derived values, restrictions and formulas' terms.

Text is parsed into a tree, and never run. A place of use adds its own names and functions::

    columns = Vocabulary(["x", "y"], noun="column", functions={"lag": "x, periods=1"})
    parsed = parse("2*lag(y) + x", columns)   # Vocabulary() would allow any name.
    parsed.names                              # ("y", "x"), in the order of first use
    parsed.numbers                            # (2.0,), which a program can trace
    tree = parsed.over(["x", "y"])            # Hashable, with no name and no number in it
    evaluate(tree, [x, y], parsed.numbers, jax.numpy, {"lag": shifted})

``parsed.nodes()`` yields every call and name with its place, and ``parsed.fault(node, problem)``
makes a message of the usual form. :mod:`~entropy_jax.specs.operations` describes the tree.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from entropy_jax.specs.errors import SettingError
from entropy_jax.specs.operations import FUNCTIONS, LEAVES, Tree, evaluate
from entropy_jax.specs.parser import SIDE, Node, Parser, Vocabulary
from entropy_jax.specs.tokens import fault

__all__ = [
    "FUNCTIONS",
    "Expression",
    "Node",
    "Relation",
    "Tree",
    "Vocabulary",
    "evaluate",
    "parse",
    "parse_equation",
    "parse_relations",
]

LONGEST = 10_000_000
"""The most characters in restrictions or in a formula's term, which programs often write."""
_DEEPEST_RELATION = 500
_RELATIONS = ("=", "==", ">=", "<=", "<", ">")


@dataclass(frozen=True)
class Expression:
    """Parsed text. The leaves of ``tree`` are positions in ``names`` and in ``numbers``."""

    text: str
    tree: Node
    names: tuple[str, ...]
    numbers: tuple[float, ...]

    def over(self, names: Sequence[str], node: Tree | None = None) -> Tree:
        """Return the tree, or a part of it, as plain tuples whose names are places in ``names``."""
        positions = {name: position for position, name in enumerate(names)}
        return _renumbered(node or self.tree, [positions.get(name) for name in self.names])

    def nodes(self, node: Node | None = None) -> Iterator[Node]:
        """Yield the tree, or a part of it, and then all that is inside, from left to right."""
        waiting = [node or self.tree]
        while waiting:
            yield (node := waiting.pop())
            waiting += () if node[0] in LEAVES else reversed(node[1:])

    def names_in(self, node: Node) -> tuple[str, ...]:
        """Return the names that a part of the tree uses."""
        return tuple({self.names[x[1]]: None for x in self.nodes(node) if x[0] == "name"})

    def written(self, node: Node) -> str:
        """Return the text of a part of the tree."""
        return self.text[node.start : node.end]

    def fault(self, at: Node | str, problem: str) -> SettingError:
        """Return the error for a problem at a node, or at the first use of a name."""
        named = (x for x in self.nodes() if x[0] == "name" and self.names[x[1]] == at)
        return fault(self.text, (next(named) if isinstance(at, str) else at).start, problem)


class Relation(NamedTuple):
    """``expression = 0`` or ``expression >= 0``, as ``kind`` says.

    The expression is left minus right, or right minus left where ``text`` has ``<=``. Its
    constants are apart in ``numbers``, where traced values may take their place.
    """

    kind: str
    expression: Tree
    numbers: tuple[float, ...]
    text: str


def parse(text: str, vocabulary: Vocabulary) -> Expression:
    """Return the expression in the text, or raise a :class:`SettingError` that says where not."""
    parser = Parser(text, vocabulary)
    return _whole(parser, parser.read())


def parse_equation(text: str, vocabulary: Vocabulary) -> Expression:
    """Return the residual of ``left = right``, whose tree is ``("-", left, right)``."""
    parser = Parser(text, vocabulary)
    left = parser.read()
    if not parser.accept("="):
        parser.expected("an operator or =")
    return _whole(parser, parser.node(0, "-", left, parser.read()))


def parse_relations(text: str, names: Sequence[str]) -> tuple[Relation, ...]:
    """Return the relations in text such as ``"x1 + x2 = 1, 0 <= x1*x3 <= 1"``.

    ``names`` are the parameters in order. They are matched literally, the longest first, or
    between backticks.
    """
    limits = {"longest": LONGEST, "deepest": _DEEPEST_RELATION}
    parser = Parser(text, Vocabulary(names, "parameter", {}, True, False, **limits))
    parser.names = {name: position for position, name in enumerate(names)}
    relations = list(_chain(parser))
    while parser.accept(","):
        relations += _chain(parser)
    parser.finish()
    return tuple(relations)


def _whole(parser: Parser, tree: Node) -> Expression:
    parser.finish()
    return Expression(parser.text, tree, tuple(parser.names), tuple(parser.numbers))


def _chain(parser: Parser) -> Iterator[Relation]:
    while True:
        first, start, parser.numbers = parser.at, parser.next.start, []
        left, place = parser.read(SIDE), parser.next.start
        symbol = parser.accept(*_RELATIONS)
        if symbol is None:
            parser.expected("an operator or a comparison, such as * or = 0,")
        if symbol in ("<", ">"):
            advice = f"Write {symbol}= in place of {symbol}."
            parser.fail(place, f"an estimate may lie on its bound. {advice}")
        middle, right = parser.at, parser.read(SIDE)
        text = parser.text[start : parser.next.start].strip()
        if all(token.kind != "name" for token in parser.tokens[first : parser.at]):
            parser.fail(start, f"'{text:.60}' names no parameter. Remove it.")
        difference = _renumbered(("-", right, left) if symbol == "<=" else ("-", left, right))
        yield Relation("=" if symbol[0] == "=" else ">=", difference, (*parser.numbers,), text)
        if not parser.accept(*_RELATIONS):
            return
        parser.at = middle  # The right side is the next link's left.


def _renumbered(node: Tree, positions: Sequence[int | None] | None = None) -> Tree:
    if node[0] in LEAVES:
        return ("name", positions[node[1]]) if positions and node[0] == "name" else tuple(node)
    plain = [node[0]]
    for operand in node[1:]:  # A comprehension would halve the depth that the stack can hold.
        plain.append(_renumbered(operand, positions))
    return tuple(plain)
