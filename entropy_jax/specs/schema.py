"""The JSON Schemas of study and model files, for editors."""

import ast
import functools
import inspect
import sys
from itertools import pairwise
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from entropy_jax.specs import built_in
from entropy_jax.specs.estimator import ESTIMATORS, NONLINEAR
from entropy_jax.specs.fit import FitSpec
from entropy_jax.specs.registry import REGISTRIES
from entropy_jax.specs.study import StudySpec

_NUMBER = {"type": "number"}
_TEXT = {"type": "string"}
# What each class's `expand` accepts besides the full mapping.
_SHORTHANDS: dict[str, list[Any]] = {
    "SupportSpec": [{"type": "array", "items": _NUMBER, "minItems": 2}, {"const": "auto"}],
    "TrueEquation": [{"type": "object", "additionalProperties": _NUMBER}],
    "FittedEquation": [{"type": "array", "items": _TEXT}, _TEXT],
    "DataFile": [_TEXT],
}


def study_schema() -> dict[str, Any]:
    """Return the schema, with every registered design, estimator and statistic."""
    built_in.load()
    return _schema(StudySpec, "study", REGISTRIES)


def model_schema() -> dict[str, Any]:
    """Return the schema of a model file, with every registered estimator."""
    return _schema(FitSpec, "model", {"EstimatorSpec": ESTIMATORS})


class _Described(GenerateJsonSchema):
    """Describes each setting by the docstring below it.

    pydantic can do that too, but it then reads the source of every class at every start.
    """

    def model_schema(self, schema: Any) -> dict[str, Any]:
        found = super().model_schema(schema)
        texts: dict[str, str | None] = {}
        for one in reversed(schema["cls"].__mro__):
            texts |= _docstrings(one.__module__).get(one.__name__, {})
        for name, setting in found.get("properties", {}).items():
            if texts.get(name):
                setting["description"] = texts[name]
        return found


@functools.cache
def _docstrings(module: str) -> dict[str, dict[str, str | None]]:
    """Return the docstring of each field, by class, in one of this package's modules."""

    def text(node: ast.stmt | None) -> str | None:
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            return inspect.cleandoc(str(node.value.value))
        return None

    source = inspect.getsource(sys.modules[module]) if module.startswith("entropy_jax.") else ""
    return {
        node.name: {
            ast.unparse(field.target): text(following)
            for field, following in pairwise([*node.body, None])
            if isinstance(field, ast.AnnAssign)
        }
        for node in ast.parse(source).body
        if isinstance(node, ast.ClassDef)
    }


def _schema(settings: type, title: str, registries: dict[str, Any]) -> dict[str, Any]:
    forms = {name: [*registry.classes.values()] for name, registry in registries.items()}
    forms["EstimatorSpec"] += [x for x in NONLINEAR.values() if x not in forms["EstimatorSpec"]]
    classes = [settings, *(one for some in forms.values() for one in some)]
    wanted: Any = [(one, "validation") for one in classes]
    references, schema = models_json_schema(wanted, schema_generator=_Described)
    definitions = schema["$defs"]
    for name, registry in registries.items():
        kinds = registry.classes
        choices = [references[one, "validation"] for one in forms[name]]
        definitions[name] = {
            "anyOf": [{"enum": list(kinds)}, {"required": ["kind"], "anyOf": choices}]
        }
    for name, shorthands in _SHORTHANDS.items():
        if name in definitions:
            definitions[name] = {"anyOf": [definitions[name], *shorthands]}
    root = definitions.pop(settings.__name__) | {
        "title": f"entropy-jax {title}",
        "$defs": definitions,
    }
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **root}
