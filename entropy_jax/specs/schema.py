"""The JSON Schemas of study and model files, for editors."""

from typing import Any

from pydantic.json_schema import models_json_schema

from entropy_jax.specs import built_in
from entropy_jax.specs.estimator import ESTIMATORS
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


def _schema(settings: type, title: str, registries: dict[str, Any]) -> dict[str, Any]:
    classes: list[Any] = [settings]
    for registry in registries.values():
        classes += registry.classes.values()
    references, schema = models_json_schema([(one, "validation") for one in classes])
    definitions = schema["$defs"]
    for name, registry in registries.items():
        kinds = registry.classes
        choices = [references[one, "validation"] for one in kinds.values()]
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
