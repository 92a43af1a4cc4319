"""Load users' Python files, and the modules of their own that those import."""

import hashlib
import linecache
import os
import sys
import sysconfig
import traceback
import types
from collections.abc import Iterable
from contextlib import suppress
from importlib import invalidate_caches
from importlib.util import cache_from_source
from pathlib import Path

from entropy_jax.specs.built_in import PACKAGE
from entropy_jax.specs.errors import InputError

_LIBRARIES = (Path(sysconfig.get_path("stdlib")), PACKAGE)
_sources: dict[str, bytes] = {}
"""What each file held when it was run as a plugin, or imported by one."""
_imported: dict[str, str] = {}
"""The user's modules that plugins imported, and their files."""


def load_plugins(paths: Iterable[str | os.PathLike[str]]) -> None:
    """Run each Python file, so that it registers its designs, estimators and statistics.

    As in a script, its neighbours can be imported; but ``__name__`` is not ``"__main__"``.
    They are imported afresh if one has been edited since.
    """
    for given in paths:
        if any(_read(file) != _sources.get(file) for file in _imported.values()):
            forget_imports()
        path = Path(given).resolve()
        try:
            source = _sources[str(path)] = path.read_bytes()
        except OSError as error:
            raise InputError(f"{given}: {error.strerror}. Name a Python file.") from None
        name = f"_plugin_{hashlib.sha256(os.fsencode(path)).hexdigest()[:12]}"
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = str(path)
        known = set(sys.modules)
        sys.path.insert(0, str(path.parent))
        try:
            exec(compile(source, path, "exec"), vars(module))
        except Exception as error:  # Whatever a user's file raises is the input's fault.
            frames = traceback.extract_tb(error.__traceback__)
            lines = [f":{frame.lineno}" for frame in frames if frame.filename == str(path)]
            cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            raise InputError(f"{given}{''.join(lines[-1:])}: {cause}") from error
        finally:
            _note_imports(set(sys.modules) - known)
            sys.path.remove(str(path.parent))


def _note_imports(names: Iterable[str]) -> None:
    for name in names:
        file = getattr(sys.modules[name], "__file__", None)
        if file is None:  # A folder without __init__.py is a package too.
            folders = getattr(sys.modules[name], "__dict__", {}).get("__path__", ())
            file = next((str(Path(folder, "__init__.py")) for folder in folders), None)
        if isinstance(file, str) and file.endswith(".py") and not installed(file):
            _imported[name], _sources[file] = file, _read(file)


def forget_imports() -> None:
    """Have plugins import the user's modules again. Python would keep them for good."""
    while _imported:
        name, file = _imported.popitem()
        module, (package, _, last) = sys.modules.pop(name, None), name.rpartition(".")
        members = getattr(sys.modules.get(package), "__dict__", {})
        if module and members.get(last) is module:
            del members[last]  # Or "from package import last" would find it.
        if _read(file) != _sources.pop(file, None):
            with suppress(OSError):  # Python misses an edit that keeps the size and the second.
                Path(cache_from_source(file)).unlink()
    invalidate_caches()


def _read(file: str) -> bytes:
    try:
        return Path(file).read_bytes()
    except OSError:
        return b""


def source_of(file: str) -> str | bytes:
    """Return the text of a file, or of a notebook's cell, if possible as it was when it ran."""
    linecache.checkcache(file)
    return _sources.get(file) or "".join(linecache.getlines(file))


def installed(file: str | None) -> bool:
    """Tell whether a module's file belongs to Python or a library, and so is not the user's."""
    if file is None or file.startswith("<frozen "):
        return True
    parents = Path(file).parents
    packaged = any(folder.name in ("site-packages", "dist-packages") for folder in parents)
    return packaged or any(library in parents for library in _LIBRARIES)
