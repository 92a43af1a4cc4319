"""Read YAML as plain values, with the line of each.

Only mappings, lists and scalars are built, from the parser's nodes: a tag never names code.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, MappingNode, ScalarNode, SequenceNode
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from entropy_jax.data.text import FALLBACK, decode, encoding_of, read_bytes
from entropy_jax.specs import errors
from entropy_jax.specs.errors import InputError, SettingError, dotted

MAX_BYTES = 1_000_000
MAX_VALUES = 1_000_000
MAX_DEPTH = 40
_TAG = "tag:yaml.org,2002:"
_CONVERTED = {_TAG + name for name in ("int", "float", "bool", "null")}
_PLAIN = _CONVERTED | {_TAG + name for name in ("str", "timestamp", "value", "merge", "map", "seq")}
_ADVICE = {
    "'\\t'": "Indent with spaces, not tabs.",
    "'`'": "Put a value that starts with ` in quotes, and remove any ``` line.",
    "escape": "Within double quotes \\ is an escape: use single quotes, or / in a path.",
    "hexdecimal": "Within double quotes \\ is an escape: use single quotes, or / in a path.",
    "": "Check the indentation, brackets and quotes there.",
}


@dataclass(frozen=True)
class Document:
    """Settings and where they came from. ``folder`` is what relative paths start at."""

    value: Any
    source: str = ""
    folder: Path = Path()
    lines: Mapping[errors.Path, int] = field(default_factory=dict)

    def explain(self, error: SettingError) -> InputError:
        """Return the error with its file, its line, and the path as the file spells it."""
        line, path = self.find(error.path)
        place = f"{self.source}:{line}" if self.lines else self.source
        return InputError(": ".join(part for part in (place, path, error.problem) if part))

    def find(self, path: errors.Path) -> tuple[int, str]:
        """Return a setting's line, and its dotted path as the file spells it."""
        written: errors.Path = ()
        missing: list[str | int] = []
        for index, part in enumerate(path):
            if (*written, part) in self.lines:
                written, missing = (*written, part), []
            elif part in ("points", "coefficients", "terms") and written == path[:index]:
                continue  # The file used the shorthand that leaves this key out.
            else:
                missing = list(path[index:])
                break
        return self.lines.get(written, 1), dotted((*written, *missing))

    @contextmanager
    def located(self) -> Iterator[None]:
        """Give every setting error raised inside the block its place in this document."""
        try:
            yield
        except SettingError as error:
            raise self.explain(error) from None


def read_document(path: Path) -> Document:
    """Read a YAML file of at most 1 MB."""
    content = read_bytes(path, MAX_BYTES)
    if encoding_of(content) == FALLBACK:
        # Western languages have no three accented letters in a row; other code pages give that.
        for number, line in enumerate(content.splitlines(), 1):
            if re.search(rb"[\x80-\xff]{3}", line.partition(b"#")[0]):
                problem = "this text is in a code page that cannot be told. Save the file as UTF-8."
                raise InputError(f"{path}:{number}: {problem}")
    value, lines = parse_yaml(decode(content), str(path))
    if not isinstance(value, dict):
        raise InputError(f"{path}:1: expected settings, as lines of 'key: value'.")
    return Document(value, str(path), path.parent, lines)


def parse_yaml(text: str, source: str) -> tuple[Any, dict[errors.Path, int]]:
    """Return the value of YAML 1.2 text, and the line of every path in it."""
    yaml = YAML(typ="safe", pure=True)
    yaml.max_depth = MAX_DEPTH  # type: ignore[attr-defined]
    yaml.composer.warn_double_anchors = False
    try:
        root = yaml.compose(text.replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a"))
    except MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        advice = next(text for sign, text in _ADVICE.items() if sign in str(error.problem))
        problem = str(error.problem or error.context).splitlines()[0]
        raise InputError(f"{source}:{mark.line + 1}: not YAML: {problem}. {advice}") from None
    except (YAMLError, RecursionError, AssertionError, ValueError) as error:
        problem = str(error).splitlines()[0]
        raise InputError(f"{source}:1: not YAML: {problem}. Save it as plain text.") from None
    builder = _PlainValues(source, yaml)
    if root is None:
        return None, {}
    builder.measure(root, 0)
    return builder.build(root, ()), builder.lines


class _PlainValues:
    def __init__(self, source: str, yaml: YAML) -> None:
        self.source, self.yaml = source, yaml
        self.lines: dict[errors.Path, int] = {}
        self.extents: dict[int, tuple[int, int]] = {}

    def fault(self, node: Any, path: errors.Path, problem: str) -> InputError:
        setting = f"{dotted(path)}: " if path else ""
        return InputError(f"{self.source}:{node.start_mark.line + 1}: {setting}{problem}")

    def measure(self, node: Any, depth: int) -> tuple[int, int]:
        """Return the size and depth of a node with its aliases expanded, without expanding them."""
        if isinstance(node, ScalarNode):
            return 1 + len(node.value) // 100, 0
        if id(node) not in self.extents and depth <= MAX_DEPTH:
            children = node.value if isinstance(node, SequenceNode) else chain(*node.value)
            extents = [self.measure(child, depth + 1) for child in children]
            deepest = max((extent[1] for extent in extents), default=0)
            self.extents[id(node)] = 1 + sum(extent[0] for extent in extents), 1 + deepest
        size, height = self.extents.get(id(node), (0, MAX_DEPTH))
        if size > MAX_VALUES or depth + height > MAX_DEPTH:
            problem = (
                "the aliases here expand too far, or refer to themselves. Write the values out."
            )
            raise self.fault(node, (), problem)
        return size, height

    def build(self, node: Any, path: errors.Path) -> Any:
        self.lines.setdefault(path, node.start_mark.line + 1)
        if node.tag not in _PLAIN:
            tag = str(node.tag).replace(_TAG, "!!")
            raise self.fault(node, path, f"the tag {tag} is not allowed. Write a plain value.")
        if isinstance(node, SequenceNode):
            return [self.build(item, (*path, index)) for index, item in enumerate(node.value)]
        if isinstance(node, MappingNode):
            pairs = self.pairs(node, path)
            for name, (key, _) in pairs.items():
                self.lines[(*path, name)] = key.start_mark.line + 1
            return {name: self.build(value, (*path, name)) for name, (_, value) in pairs.items()}
        try:
            converted = node.tag in _CONVERTED
            return self.yaml.constructor.construct_object(node) if converted else node.value
        except (ValueError, KeyError, IndexError):
            raise self.fault(node, path, "this value cannot be read. Put it in quotes.") from None

    def pairs(self, node: Any, path: errors.Path) -> dict[str, tuple[Any, Any]]:
        """Return a mapping's key and value nodes by name, with those that ``<<`` merges in."""
        own: dict[str, tuple[Any, Any]] = {}
        merged: dict[str, tuple[Any, Any]] = {}
        for key, value in node.value:
            if not isinstance(key, ScalarNode) or key.tag not in _PLAIN:
                raise self.fault(key, path, "a key must be plain text.")
            if key.tag == _TAG + "merge":
                for other in value.value if isinstance(value, SequenceNode) else [value]:
                    if not isinstance(other, MappingNode):
                        raise self.fault(key, path, "<< can merge only mappings.")
                    merged = self.pairs(other, path) | merged
            elif key.value in own:
                first = own[key.value][0].start_mark.line + 1
                problem = f"this key is a duplicate of the one on line {first}. Remove one."
                raise self.fault(key, (*path, key.value), problem)
            else:
                own[key.value] = key, value
        return merged | own
