"""Tell when the code that a user registered has changed, alike in every version of Python."""

import ast
import functools
import hashlib
import sys
import types
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from entropy_jax.study.plan.plugins import installed, source_of

RELEASED_LENGTH = 16
"""The digits in a hash of version 0.1.0. Later ones have more."""


def fingerprint(definition: Any, released: bool = False) -> str:
    """Return a hash of a user's code, and of the helpers and constants that it refers to.

    Comments, layout and the rest of the file do not count, nor do installed libraries.
    ``released`` gives the hash that version 0.1.0 stored, which was of Python's bytecode.
    """
    digest = hashlib.sha256("\n".join(_parts(definition, {}, released)).encode()).hexdigest()
    return digest[: RELEASED_LENGTH if released else 20]


def _parts(
    value: Any, seen: dict[tuple, Any], released: bool, names: tuple[str, ...] = ()
) -> Iterator[str]:
    """Describe a value. ``names`` are the attributes that the code at hand may take from it."""
    if value is None or isinstance(value, str | bytes | int | float | complex | range | Path):
        yield repr(value)
    elif isinstance(value, set | frozenset):
        yield from sorted(fingerprint(member, released) for member in value)
    elif hasattr(value, "__array__") and not isinstance(value, type | types.ModuleType):
        array = np.asarray(value)
        content = repr(array.tolist()).encode() if array.dtype == object else array.tobytes()
        yield f"{array.shape}{array.dtype}{hashlib.sha256(content).hexdigest()}"
    elif isinstance(value, tuple | types.CodeType) or (id(value), names) not in seen:
        seen[id(value), names] = value  # While it is held, no other value can take its id.
        yield f"{type(value).__name__}("
        for member, used in _members(value, names, released):
            yield from _parts(member, seen, released, used)
        yield ")"


def _members(
    value: Any, names: tuple[str, ...], released: bool
) -> Iterator[tuple[Any, tuple[str, ...]]]:
    members: Iterable[Any] = ()
    if isinstance(value, types.CodeType):
        members, names = (value.co_code, value.co_names, value.co_consts), ()
    elif isinstance(value, types.FunctionType) and not installed(value.__code__.co_filename):
        code: Any = value.__code__
        names = tuple(name for inner in _nested(code) for name in inner.co_names)
        if not released:
            code, names = _syntax(code) or code, tuple(sorted(set(names)))
        referred = [value.__globals__[name] for name in names if name in value.__globals__]
        enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
        members = (code, value.__defaults__, value.__kwdefaults__, *referred, *enclosed)
    elif isinstance(value, types.ModuleType):
        own = not installed(getattr(value, "__file__", None))
        members = [vars(value)[x] for x in names if x in vars(value)] if own else [value.__name__]
    elif isinstance(value, Mapping | list | tuple):
        members = value.items() if isinstance(value, Mapping) else value
    elif isinstance(value, functools.partial):
        members = (value.func, value.args, value.keywords)
    elif isinstance(value, types.MethodType):
        members = (value.__func__, value.__self__)
    elif hasattr(value, "__wrapped__"):
        members = (value.__wrapped__,)
    else:
        kind = value if isinstance(value, type) else type(value)
        module = sys.modules.get(kind.__module__)
        members = [getattr(value, "__name__", None)]
        if kind.__module__ == "__main__" or not installed(getattr(module, "__file__", None)):
            found = {**vars(kind), **getattr(value, "__dict__", {})}
            members = [x for name, x in found.items() if name == "__call__" or name[:2] != "__"]
    return ((member, names) for member in members)


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _syntax(code: types.CodeType) -> str | None:
    """Describe a function's source; None if that is gone, or is no longer what Python runs."""
    tree, compiled = _parsed(source_of(code.co_filename))
    place = (code.co_name, code.co_firstlineno)
    alike = [one for one in compiled if (one.co_name, one.co_firstlineno) == place]
    if code not in alike:  # Code objects are equal only if their instructions and constants are.
        return None
    found = [
        (node.args, node.body)
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef | ast.Lambda) and _place(node) == place
    ]
    return _written([alike.index(code), found]) if found else None  # A line may have two lambdas.


def _place(node: ast.FunctionDef | ast.Lambda) -> tuple[str, int]:
    if isinstance(node, ast.Lambda):
        return "<lambda>", node.lineno
    return node.name, min([node.lineno, *(one.lineno for one in node.decorator_list)])


@functools.lru_cache(maxsize=32)
def _parsed(source: str | bytes) -> tuple[ast.AST, list[types.CodeType]]:
    try:
        with warnings.catch_warnings(action="ignore"):  # They were given when the file was run.
            return ast.parse(source), list(_nested(compile(source, "", "exec")))
    except (SyntaxError, ValueError):
        return ast.parse(""), []


def _written(node: Any) -> str:
    """Write out a tree without its empty parts, to which new versions of Python keep adding."""
    if isinstance(node, ast.JoinedStr):
        node = ["f", *(part for part in node.values if getattr(part, "value", None) != "")]
    if isinstance(node, list | tuple):
        return f"[{','.join(map(_written, node))}]"
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = sorted((name, x) for name, x in ast.iter_fields(node) if x is not None and x != [])
    return type(node).__name__ + _written(fields)
