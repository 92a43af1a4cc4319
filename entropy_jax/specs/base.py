"""The base class of all settings, and the types they share."""

import os
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from entropy_jax.specs.errors import (
    Caution,
    NoEffect,
    SettingError,
    SeveralValuesError,
    UnknownSettingError,
    suggest,
)


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}.")
    # A number that is copied from a paper has a true minus sign, or a dash.
    return re.sub("^[−–]", "-", value) if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


_Number = BeforeValidator(_not_boolean)
Real = Annotated[float, _Number]
Positive = Annotated[float, Field(gt=0), _Number]
NonNegative = Annotated[float, Field(ge=0), _Number]
Share = Annotated[float, Field(ge=0, le=1), _Number]
Count = Annotated[int, Field(ge=1, lt=2**31), _Number]
Whole = Annotated[int, Field(ge=0, lt=2**63), _Number]
Version = Annotated[Literal[1], BeforeValidator(lambda given: 1 if given == "1" else given)]
Name = Annotated[str, Field(min_length=1)]
OneOrMore = BeforeValidator(_listed, json_schema_input_type=Any)

# What was expected, by how the name of the validator's error begins. Its own words are never shown.
_ONE_VALUE = {
    "string_too_short": "some text",
    "string": "text (put it in quotes)",
    "float": "a number",
    "finite": "a finite number",
    "int_parsing_size": "a smaller whole number",
    "int": "a whole number",
    "bool": "true or false",
    "literal": "{expected}",
    "greater_than_equal": "a value of {ge} or more",
    "greater_than": "a value above {gt}",
    "less_than_equal": "a value of {le} or less",
    "less_than": "a value below {lt}",
}
_EXPECTED = _ONE_VALUE | {
    "model": "a mapping of settings",
    "dict": "a mapping",
    "list": "a list",
    "": "another kind of value",
}
_NOT_A_KEY = re.compile(r"\[key\]$|function-\w+\[|constrained-|(literal|list|dict)\[")


class Spec(BaseModel):
    """Frozen settings that refuse unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        given = cls.expand(given)
        if isinstance(given, Mapping):
            for key in given:
                if key not in cls.model_fields:
                    advice = suggest(key, cls.model_fields)
                    raise UnknownSettingError(str(key), f"there is no such setting. {advice}")
        return given

    @classmethod
    def expand(cls, given: Any) -> Any:
        """Rewrite a shorthand as the full mapping. Subclasses that have one override this."""
        return given

    @classmethod
    def parse(cls, given: Any) -> Self:
        """Validate ``given``, or raise a :class:`SettingError` for its first fault."""
        try:
            return cls.model_validate(given)
        except ValidationError as errors:
            raise _first_fault(errors) from None

    def only_with(self, names: str, allowed: bool, condition: str) -> None:
        """Refuse the settings in ``names`` unless ``allowed``; they would be silently ignored."""
        for name in names.split():
            if not allowed and getattr(self, name) is not None:
                raise SettingError(name, f"this applies only {condition}. Remove it.")

    def without_effect(self, names: str, used: object, reason: str) -> Iterator[Caution]:
        """Unless ``used``, warn of those settings in ``names`` that are not at their defaults."""
        for name in () if used else names.split():
            if getattr(self, name) != type(self).model_fields[name].default:
                yield NoEffect(name, f"this has no effect {reason}. Remove it.")


def _first_fault(errors: ValidationError) -> SettingError:
    fault, *others = errors.errors(include_url=False)
    if others and fault["loc"][-1:] in (("int",), ("str",)):  # One of a setting's several forms.
        mapping = isinstance(fault["input"], Mapping)
        fault = others[0] if mapping else fault | {"loc": fault["loc"][:-1]}
    kind, context, given = fault["type"], fault.get("ctx", {}), fault["input"]
    path = tuple(part for part in fault["loc"] if not _NOT_A_KEY.match(str(part)))
    cause = context.get("error")
    if isinstance(cause, SettingError):
        return cause.under(*path)
    if isinstance(cause, Exception):
        return SettingError(path, str(cause))
    if kind == "missing":
        return SettingError(path, "this setting is required. Add it.")
    if given is None and kind.startswith("string"):
        return SettingError(path, "this has no value. Give it one, or remove it.")
    if kind == "too_short":
        return SettingError(path, f"give {context['min_length']} or more entries.")
    if kind == "too_long":
        problem = f"there are {len(given):,} entries. Give {context['max_length']} or fewer."
        return SettingError(path, problem)
    start = next(start for start in _EXPECTED if kind.startswith(start))
    limits = {name: f"{x:g}" if isinstance(x, float) else x for name, x in context.items()}
    problem = f"expected {_EXPECTED[start].format(**limits)}, but found {shown(given)}."
    if fault["loc"][-1:] == ("[key]",):
        return SettingError(path[:-1], f"as a name, {problem}")
    several = start in _ONE_VALUE and isinstance(given, list) and len(given) > 1
    return (SeveralValuesError if several else SettingError)(path, problem)


def shown(value: Any) -> str:
    """Return a setting's value for a message, cut short if it is long."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return "nothing" if value is None else text if len(text) <= 60 else f"{text[:57]}…"


def plain(value: Any) -> Any:
    """Convert tuples, ranges, paths and arrays in settings to what a YAML file would give."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value
