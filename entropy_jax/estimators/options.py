"""Check the options of a public array function against its annotations."""

import functools
import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import jax

from entropy_jax.specs.errors import SettingError, one_of, suggest

Needs = Sequence[tuple[str, str, Any]]
"""Options, each with another option and the value that it must have for the first to count."""


class UnknownOptionError(SettingError, TypeError):
    """A function has no keyword of this name."""


def checked(
    function: Callable[..., Any], module: str, name: str, needs: Needs
) -> Callable[..., Any]:
    """Return ``function`` as ``module.name``, with checks that run in Python as it is traced."""
    parameters, hints = inspect.signature(function).parameters, get_type_hints(function)
    if "options" in hints:  # It is **options: Unpack[a TypedDict].
        hints |= get_type_hints(get_args(hints.pop("options"))[0])
    del hints["return"]
    defaults = {key: getattr(parameters.get(key), "default", False) for key in hints}

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        for key, value in keywords.items():
            if key not in hints:
                problem = f"{name} has no such option. {suggest(key, hints)}"
                raise UnknownOptionError(key, problem)
            _check(key, value, hints[key])
        _warn_of_idle(keywords, defaults, needs)
        with jax.default_matmul_precision("highest"):  # Or a GPU keeps three digits of float32.
            return function(*arguments, **keywords)

    call.__module__, call.__name__, call.__qualname__ = module, name, name
    return call


def _check(key: str, value: Any, hint: Any) -> None:
    """Refuse a word that is not a choice, or text in place of a number, a switch or a list."""
    forms = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
    words = [word for form in forms if get_origin(form) is Literal for word in get_args(form)]
    if words and (isinstance(value, str) or len(forms) == 1):
        one_of(key, value, words)
    elif hint is bool and isinstance(value, str | int | float) and value not in (True, False):
        raise SettingError(key, f"expected True or False, but found {value!r}.")
    elif isinstance(value, str) and len(value) > 1 and str not in forms:
        wanted = f"a list, such as [{value!r}]" if hint == Sequence[str] else "a number or an array"
        wanted = "what parse_relations returns" if key == "restrictions" else wanted
        raise SettingError(key, f"expected {wanted}, but found the text {value!r}.")


def _warn_of_idle(given: Mapping[str, Any], defaults: Mapping[str, Any], needs: Needs) -> None:
    for key, other, needed in needs:
        stated = given.get(key) is not None and given[key] is not False
        if stated and other in defaults and given.get(other, defaults[other]) != needed:
            problem = f"{key}: this has no effect unless {other} is {needed!r}."
            warnings.warn(f"{problem} Set that, or remove this.", stacklevel=3)
