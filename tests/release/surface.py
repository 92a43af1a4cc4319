"""Describe the public names, commands and YAML keys as plain data."""

import dataclasses
import enum
import importlib
import inspect
import json
import re

import entropy_jax as ej
from tests.release.studies import command

MODULES = ("entropy_jax", "entropy_jax.arrays", "entropy_jax.extend", "entropy_jax.measures")
# Only the package makes these. What a fit offers depends on its kind, so fits.py pins that.
RESULTS = ("Balance", "Fit", "Tuning")


def signature(function):
    """Return the parameters as text: ``x``, ``x=1``, ``*`` before keywords, ``*x`` and ``**x``."""
    parameters = []
    for one in inspect.signature(function).parameters.values():
        if one.kind is one.KEYWORD_ONLY and "*" not in parameters:
            parameters.append("*")
        text = {one.VAR_POSITIONAL: "*", one.VAR_KEYWORD: "**"}.get(one.kind, "") + one.name
        if one.default is not one.empty:
            simple = one.default is None or type(one.default) in (bool, int, float, str)
            text += f"={one.default!r}" if simple else "=..."
        parameters.append(text)
    return parameters


def assert_takes_the_same_calls(function, released):
    """Positions and defaults stay. A parameter may gain a default, and a new one must have one."""

    def split(parameters):
        pairs = [text.partition("=")[::2] for text in parameters]
        names = [name for name, _ in pairs]
        return names[: [name[0] for name in [*names, "*"]].index("*")], dict(pairs)

    (old_order, old), (order, new) = split(released), split(signature(function))
    assert order[: len(old_order)] == old_order, function
    for name, default in old.items():
        if name.startswith("**"):
            assert any(other.startswith("**") for other in new), function
        elif name != "*":
            assert name in new, f"{function} lost {name}"
            assert default in ("", new[name]), f"{function} has another default for {name}"
    assert all(new[name] or name[0] == "*" for name in new.keys() - old.keys()), function


def find(path):
    module = max((name for name in MODULES if path.startswith(f"{name}.")), key=len)
    found = importlib.import_module(module)
    for name in path.removeprefix(f"{module}.").split("."):
        found = getattr(found, name)
    return found


def members(cls):
    """Return the names of a class's own fields, properties and methods."""
    fields = [one.name for one in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    names = {*dir(cls), *fields} - {*dir(tuple), *dir(Exception)}
    return sorted(name for name in names if not name.startswith("_"))


def names():
    """Describe every public name, and the methods of those that are classes."""
    found = {}
    for module in MODULES:
        for name in importlib.import_module(module).__all__:
            path = f"{module}.{name}"
            value, facts = find(path), found.setdefault(path, {})
            if isinstance(value, enum.EnumMeta):
                facts["values"] = {key: int(one) for key, one in value.__members__.items()}
            elif inspect.isclass(value) and issubclass(value, Exception):
                facts["base"] = value.__base__.__name__
            elif callable(value):
                if name not in RESULTS:
                    facts["signature"] = signature(value)
                if inspect.isclass(value) and value is not ej.Fit:
                    facts["members"] = members(value)
                    for member in facts["members"]:
                        method = getattr(value, member, None)
                        if inspect.isfunction(method) or inspect.ismethod(method):
                            found[f"{path}.{member}"] = {"signature": signature(method)}
    return found


def flags(*arguments):
    options = command(*arguments, "--help").partition("Options:")[2].partition("Commands:")[0]
    heads = re.findall(r"^  (-\S+(?:(?:, | / )-\S+)*)", options, re.MULTILINE)
    return sorted(flag for head in heads for flag in re.split(", | / ", head))


def commands():
    listed = re.findall(r"^  (\S+)", command("--help").partition("Commands:")[2], re.MULTILINE)
    return {"": flags()} | {name: flags(name) for name in listed}


def yaml_keys(*arguments):
    """Return, for each place in a file, its keys, their defaults (``=``) and choices (``:``).

    A place is a path such as ``design[linear].errors``, so the schema's class names do not matter.
    """
    schema = json.loads(command("schema", *arguments))
    found = {}

    def forms(node):
        if isinstance(node, dict):
            yield node
            if "$ref" in node:
                yield from forms(schema["$defs"][node["$ref"].rpartition("/")[2]])
            for other in (*node.get("anyOf", ()), *node.get("oneOf", ())):
                yield from forms(other)

    def visit(node, path):
        for form in forms(node):
            visit(form.get("items"), path)
            visit(form.get("additionalProperties"), f"{path}.*")
            keys = form.get("properties", {})
            kind = keys.get("kind", {}).get("const")
            place = f"{path}[{kind}]" if kind else path
            for key, setting in keys.items():
                facts = found.setdefault(place.lstrip("."), set())
                facts.add(key)
                if isinstance(setting.get("default"), bool | int | float | str):
                    facts.add(f"{key}={setting['default']}")
                facts |= {f"{key}:{x}" for one in forms(setting) for x in one.get("enum", ())}
                visit(setting, f"{place}.{key}")

    visit(schema, "")
    return {place: sorted(facts) for place, facts in found.items()}
