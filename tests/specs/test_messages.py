"""Whatever a setting is given, a refusal is in the project's words and names a real path."""

import random
import re

import pytest

from entropy_jax.data.document import read_document
from entropy_jax.specs.design import DESIGNS
from entropy_jax.specs.errors import InputError
from entropy_jax.specs.estimator import ESTIMATORS
from entropy_jax.specs.fit import FitSpec
from entropy_jax.specs.statistics import STATISTICS
from entropy_jax.study.plan import bundled, paths
from entropy_jax.study.plan.config import Study

VALUES = [
    *(None, True, "", "text", "1e400", "9" * 5000, -1, 0, 0.5, 1e30, 10**30, 10**400),
    *(float("nan"), float("inf"), [], [1, 2], [[1], [2, 3]], [None], ["a", "a"], [*range(500)]),
    *({}, {"": 1}, {"a": {"b": [1]}}, {"a": None}, {"a": "b"}, {"kind": []}, [{"a": 1}]),
]
FOREIGN = re.compile(
    r"should|Unable to|valid |validation|Input |Value error|pydantic|another kind of value"
    r"|\[key\]|function-|constrained-|literal\[|list\[|\.(str|int|float|bool):|object|operand"
    r"|could not|too large to convert|Exceeds the limit"
)


def check(parse, settings):
    try:
        parse(settings)
    except InputError as error:
        text = str(error)
        assert not FOREIGN.search(text), text
        assert re.fullmatch(r".*[.?)]", text), text
        return 1
    return 0


@pytest.mark.parametrize("registry", [DESIGNS, ESTIMATORS, STATISTICS], ids=lambda one: one.noun)
def test_every_setting_of_every_kind(registry):
    given = [read_document(path).value["design"] for path in bundled.studies().values()]
    required = {one["kind"]: one for one in given if registry is DESIGNS}
    refused = sum(
        check(registry.parse, required.get(kind, {}) | {"kind": kind, name: value})
        for kind, settings in registry.classes.items()
        if not settings.user_code
        for name in settings.model_fields
        for value in VALUES
    )
    assert refused > 500


def test_every_setting_of_a_fit():
    cases = [{"formula": "y ~ x", name: value} for name in FitSpec.model_fields for value in VALUES]
    assert sum(check(FitSpec.parse, case) for case in cases) > 200


def places(node, path=()):
    if isinstance(node, dict | list):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield (*path, key)
            yield from places(child, (*path, key))


@pytest.mark.parametrize("draws", [12, pytest.param(300, marks=pytest.mark.slow)])
def test_random_places_in_the_bundled_studies(draws):
    chance, refused = random.Random(13), 0
    for file in bundled.studies().values():
        study = read_document(file).value
        every = list(places(study))
        for _ in range(draws):
            changed = paths.assign(study, chance.choice(every), chance.choice(VALUES))
            refused += check(lambda settings: Study(settings).warnings, changed)
    assert refused > 15 * draws
