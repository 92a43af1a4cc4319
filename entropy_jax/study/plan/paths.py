"""Dotted paths into a study's settings."""

from typing import Any

from entropy_jax.specs.errors import Path, SettingError, dotted, suggest

# Keys under these are names such as y1.x3, which hold dots of their own.
_NAMED_BY_PARAMETER = ("supports", "error_supports", "parameters", "sweep")
_DEFINITIONS = [("design", key) for key in ("constants", "variables", "unit_variables")]


def resolve(settings: Any, text: str, *, may_add_names: bool) -> Path:
    """Split ``text`` into keys, taking the longest existing key at each level.

    The rest of a path may name settings that are left at their defaults. It may name a new
    estimator, equation or coefficient only at its end, and only if ``may_add_names``.
    """
    parts, node = text.split("."), settings
    path: Path = ()
    while parts:
        if isinstance(node, list) and parts[0].isdecimal() and int(parts[0]) < len(node):
            key: Any = int(parts.pop(0))
        elif node is None or isinstance(node, dict):
            key, parts = _next_key(node or {}, parts, path, may_add_names)
        else:
            kind = f"a list of {len(node)}" if isinstance(node, list) else "a single value"
            problem = f"{dotted(path)} is {kind}, so it has no '{parts[0]}'."
            raise SettingError((), f"{problem} Set it whole, or write it as a mapping.")
        node = node[key] if isinstance(node, list) else (node or {}).get(key)
        path = (*path, key)
    return path


def _next_key(node: dict, parts: list[str], path: Path, may_add: bool) -> tuple[str, list[str]]:
    for length in range(len(parts), 0, -1):
        if (key := ".".join(parts[:length])) in node:
            return key, parts[length:]
    if (path and path[-1] in _NAMED_BY_PARAMETER) or path[:-1] == ("scenarios",):
        return ".".join(parts), []
    holds_names = path[-1:] in (("estimators",), ("equations",), ("coefficients",)) or (
        path[:2] == ("design", "equations") and len(path) == 3 and "coefficients" not in node
    )
    holds_names |= bool(node) and path in _DEFINITIONS
    if not parts[0] or (holds_names and not (may_add and len(parts) == 1)):
        where = dotted(path) or "the study"
        raise SettingError((), f"{where} has no '{parts[0]}'. {suggest(parts[0], node)}")
    return parts[0], parts[1:]


def assign(settings: Any, path: Path, value: Any) -> Any:
    """Return a copy of ``settings`` with ``value`` at ``path``; what is untouched is shared."""
    if not path:
        return value
    key, rest = path[0], path[1:]
    if isinstance(settings, list) and isinstance(key, int) and key < len(settings):
        return [*settings[:key], assign(settings[key], rest, value), *settings[key + 1 :]]
    if settings is not None and not isinstance(settings, dict):
        raise SettingError((), f"'{key}' cannot be set inside {settings!r}. Use a mapping there.")
    mapping = settings or {}
    return mapping | {key: assign(mapping.get(key), rest, value)}


def flatten(settings: Any, prefix: Path = ()) -> dict[str, Any]:
    """Return the leaves of nested mappings by dotted path."""
    if not isinstance(settings, dict) or not settings:
        return {dotted(prefix): settings}
    return {
        path: leaf
        for key, value in settings.items()
        for path, leaf in flatten(value, (*prefix, key)).items()
    }
