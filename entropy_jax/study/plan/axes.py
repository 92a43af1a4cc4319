"""Which combinations of values a sweep has: crossed and zipped axes, scenarios, exclusions."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from entropy_jax.specs.axes import MAX_CELLS, SCENARIO
from entropy_jax.specs.errors import Path, SettingError, suggest, within
from entropy_jax.specs.study import Repetition, StudySpec
from entropy_jax.study.plan import paths

SWEEPABLE = ("design", "estimators", *Repetition.model_fields)


class Setting(NamedTuple):
    """A value for a dotted name. ``origin`` is where the study's file gives it."""

    name: str
    path: Path
    value: Any
    text: str
    origin: Path


class Choice(NamedTuple):
    """One value of an axis, and what it sets: one setting, or all those of a scenario."""

    value: Any
    text: str
    settings: tuple[Setting, ...]


def value_text(value: Any) -> str:
    """Return a swept value as it appears in a ``cell_id``; 3 and 3.0 are one value."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def dimensions(spec: StudySpec) -> list[list[str]]:
    """Return the groups of axes that are crossed; those of one group move together."""
    leader: dict[str, str] = {}
    for index, group in enumerate(spec.zip):
        with within("zip", index):
            for name in group:
                _require_axis(spec, name, ())
                if name in leader:
                    raise SettingError((), f"'{name}' is zipped twice. Put it in one list, once.")
                leader[name] = group[0]
            if len({len(spec.sweep[name]) for name in group}) > 1:
                sizes = ", ".join(f"{name} has {len(spec.sweep[name])}" for name in group)
                raise SettingError((), f"zipped axes need as many values each, but {sizes}.")
    groups: dict[str, list[str]] = {}
    for name in spec.sweep:
        groups.setdefault(leader.get(name, name), []).append(name)
    return list(groups.values())


def combinations(settings: Mapping[str, Any], spec: StudySpec) -> Iterator[dict[str, Choice]]:
    """Yield each cell's choice on every axis, in the study's order."""
    groups = dimensions(spec)
    sizes = [len(spec.sweep[group[0]]) for group in groups]
    if (count := math.prod(sizes)) > MAX_CELLS:
        problem = f"the axes cross to {count:,} cells, and the limit is {MAX_CELLS:,}."
        raise SettingError("sweep", f"{problem} Use fewer values, or several studies.")
    choices = {name: _choices(settings, spec, name) for name in spec.sweep}
    _check_distinct(groups, choices)
    rules = [_rule(spec, index, choices) for index in range(len(spec.exclude))]
    place = {name: number for number, group in enumerate(groups) for name in group}
    kept = 0
    for indices in itertools.product(*map(range, sizes)):
        cell = {name: options[indices[place[name]]] for name, options in choices.items()}
        if not any(all(cell[name].text in texts for name, texts in rule) for rule in rules):
            kept += 1
            yield cell
    if not kept:
        raise SettingError("exclude", "this leaves no cell. Exclude fewer.")


def _require_axis(spec: StudySpec, name: str, where: Path) -> None:
    if name not in spec.sweep:
        raise SettingError(where, f"the sweep has no axis '{name}'. {suggest(name, spec.sweep)}")


def _path(settings: Mapping[str, Any], name: str) -> Path:
    path = paths.resolve(settings, name, may_add_names=False)
    if path[0] not in SWEEPABLE or path == ("estimators",):
        advice = "Name one estimator." if path[0] in SWEEPABLE else suggest(path[0], SWEEPABLE)
        leaves = paths.flatten({key: settings.get(key) for key in SWEEPABLE})
        if whole := [leaf for leaf in leaves if leaf.endswith(f".{name}")]:
            advice = f"Give its whole path, as in {whole[0]}."
        raise SettingError((), f"'{path[0]}' cannot be swept. {advice}")
    return path


def _choices(settings: Mapping[str, Any], spec: StudySpec, axis: str) -> list[Choice]:
    if axis == SCENARIO:
        return [_scenario(settings, spec, name) for name in spec.sweep[axis]]
    origin = ("sweep", axis)
    with within(*origin):
        path = _path(settings, axis)
    pairs = ((value, value_text(value)) for value in spec.sweep[axis])
    return [Choice(*pair, (Setting(axis, path, *pair, origin),)) for pair in pairs]


def _scenario(settings: Mapping[str, Any], spec: StudySpec, label: Any) -> Choice:
    if not isinstance(label, str) or label not in spec.scenarios:
        advice = suggest(label, spec.scenarios) if spec.scenarios else "Define it in 'scenarios'."
        raise SettingError(("sweep", SCENARIO), f"there is no scenario '{label}'. {advice}")
    found = []
    for name, value in spec.scenarios[label].items():
        origin = ("scenarios", label, name)
        with within(*origin):
            path = _path(settings, name)
            if name in spec.sweep:
                raise SettingError((), "the sweep sets this too. Keep one of the two.")
        found.append(Setting(name, path, value, value_text(value), origin))
    return Choice(label, label, tuple(found))


def _check_distinct(groups: list[list[str]], choices: Mapping[str, list[Choice]]) -> None:
    for group in groups:
        steps = list(zip(*([one.text for one in choices[name]] for name in group), strict=True))
        if len(set(steps)) < len(steps):
            what = "a value" if len(group) == 1 else "a combination of the zipped values"
            raise SettingError(("sweep", group[0]), f"{what} appears twice. Give each one once.")


def _rule(
    spec: StudySpec, index: int, choices: Mapping[str, list[Choice]]
) -> list[tuple[str, set[str]]]:
    """Return, for each axis that an exclusion names, the values that it matches."""
    rule = []
    for name, given in spec.exclude[index].items():
        where = ("exclude", index, name)
        _require_axis(spec, name, where)
        known = dict.fromkeys(choice.text for choice in choices[name])
        several = isinstance(given, list) and given and value_text(given) not in known
        texts = [value_text(value) for value in (given if several else [given])]
        for text in texts:
            if text not in known:
                raise SettingError(where, f"the axis has no value {text}. {suggest(text, known)}")
        rule.append((name, set(texts)))
    return rule
