"""Load users' Python files, and tell when the code that they registered has changed."""

import functools
import hashlib
import os
import sys
import sysconfig
import traceback
import types
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from entropy_jax.specs.built_in import PACKAGE
from entropy_jax.specs.errors import InputError

_LIBRARIES = (Path(sysconfig.get_path("stdlib")), PACKAGE)


def load_plugins(paths: Iterable[str | os.PathLike[str]]) -> None:
    """Run each Python file, so that it registers its designs, estimators and statistics.

    As in a script, its neighbours can be imported; but ``__name__`` is not ``"__main__"``.
    """
    for given in paths:
        path = Path(given).resolve()
        try:
            source = path.read_bytes()
        except OSError as error:
            raise InputError(f"{given}: {error.strerror}. Name a Python file.") from None
        name = f"_plugin_{hashlib.sha256(os.fsencode(path)).hexdigest()[:12]}"
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = str(path)
        sys.path.insert(0, str(path.parent))
        try:
            exec(compile(source, path, "exec"), vars(module))
        except Exception as error:  # Whatever a user's file raises is the input's fault.
            frames = traceback.extract_tb(error.__traceback__)
            lines = [f":{frame.lineno}" for frame in frames if frame.filename == str(path)]
            cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            raise InputError(f"{given}{''.join(lines[-1:])}: {cause}") from error
        finally:
            sys.path.remove(str(path.parent))


def fingerprint(definition: Any) -> str:
    """Return a hash of a user's code, and of the helpers and constants that it refers to.

    Comments, line numbers and the rest of the file do not count, nor do installed libraries.
    """
    return hashlib.sha256("\n".join(_parts(definition, {})).encode()).hexdigest()[:16]


def _parts(value: Any, seen: dict[tuple, Any], names: tuple[str, ...] = ()) -> Iterator[str]:
    """Describe a value. ``names`` are the attributes that the code at hand may take from it."""
    if value is None or isinstance(value, str | bytes | int | float | complex | range | Path):
        yield repr(value)
    elif isinstance(value, set | frozenset):
        yield from sorted(map(fingerprint, value))
    elif hasattr(value, "__array__") and not isinstance(value, type | types.ModuleType):
        array = np.asarray(value)
        content = repr(array.tolist()).encode() if array.dtype == object else array.tobytes()
        yield f"{array.shape}{array.dtype}{hashlib.sha256(content).hexdigest()}"
    elif isinstance(value, tuple | types.CodeType) or (id(value), names) not in seen:
        seen[id(value), names] = value  # While it is held, no other value can take its id.
        yield f"{type(value).__name__}("
        for member, used in _members(value, names):
            yield from _parts(member, seen, used)
        yield ")"


def _members(value: Any, names: tuple[str, ...]) -> Iterator[tuple[Any, tuple[str, ...]]]:
    members: Iterable[Any] = ()
    if isinstance(value, types.CodeType):
        members, names = (value.co_code, value.co_names, value.co_consts), ()
    elif isinstance(value, types.FunctionType) and not _installed(value.__code__.co_filename):
        names = tuple(_names(value.__code__))
        referred = [value.__globals__[name] for name in names if name in value.__globals__]
        enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
        members = (value.__code__, value.__defaults__, value.__kwdefaults__, *referred, *enclosed)
    elif isinstance(value, types.ModuleType):
        own = not _installed(getattr(value, "__file__", None))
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
        if kind.__module__ == "__main__" or not _installed(getattr(module, "__file__", None)):
            found = {**vars(kind), **getattr(value, "__dict__", {})}
            members = [x for name, x in found.items() if name == "__call__" or name[:2] != "__"]
    return ((member, names) for member in members)


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _installed(file: str | None) -> bool:
    if file is None:
        return True
    parents = Path(file).parents
    packaged = any(folder.name in ("site-packages", "dist-packages") for folder in parents)
    return packaged or any(library in parents for library in _LIBRARIES)
