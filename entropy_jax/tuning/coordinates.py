"""The settings that are tuned, as coordinates of the unit cube."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from entropy_jax.specs.errors import InputError, Path, SettingError, suggest
from entropy_jax.specs.estimator import ESTIMATORS, EstimatorSpec
from entropy_jax.study.plan import paths
from entropy_jax.study.plan.config import Study
from entropy_jax.tuning.risk import FiniteDifference

_STEP = 1e-5


class Coordinate(NamedTuple):
    """One setting. Between positive bounds it moves by ratios, and otherwise by differences."""

    name: str
    path: Path
    start: float
    lower: float
    upper: float

    def value(self, place: float) -> float:
        """Return the setting at a place from 0 to 1."""
        if self.lower > 0:
            return float(min(self.lower * (self.upper / self.lower) ** place, self.upper))
        return float(min(self.lower + (self.upper - self.lower) * place, self.upper))

    @property
    def place(self) -> float:
        """The place of the study's own value."""
        if self.lower > 0:
            return math.log(self.start / self.lower) / math.log(self.upper / self.lower)
        return (self.start - self.lower) / (self.upper - self.lower)


class Coordinates:
    """Some numeric settings of one of a study's estimators."""

    def __init__(self, study: Study, bounds: Mapping[str, Sequence[float]]) -> None:
        if not isinstance(bounds, Mapping) or not bounds:
            example = "{'estimators.gme.stretch': (0.1, 10)}"
            raise InputError(f"settings: give each one's bounds by dotted path, as in {example}.")
        self.each = [_coordinate(study, name, ends) for name, ends in bounds.items()]
        self.label, *others = dict.fromkeys(str(one.path[1]) for one in self.each)
        if others:
            raise InputError(f"settings: tune {self.label} and {others[0]} in separate calls.")
        self.given = study.document.value["estimators"][self.label]
        self.start = np.array([one.place for one in self.each])
        for index in range(len(self.each)):
            for end in (0, 1):
                self.estimator(_moved(self.start, index, end))

    def values(self, point: np.ndarray) -> dict[str, float]:
        """Return the settings at a point, by dotted path."""
        return {one.name: one.value(at) for one, at in zip(self.each, point, strict=True)}

    def estimator(self, point: np.ndarray) -> EstimatorSpec:
        """Return the estimator at a point."""
        settings, values = self.given, self.values(point)
        for one in self.each:
            settings = paths.assign(settings, one.path[2:], values[one.name])
        try:
            return ESTIMATORS.parse(settings)
        except SettingError as error:
            problem = f"the bounds allow a faulty estimator. Narrow them. {self.label}.{error}"
            raise InputError(f"settings: {problem}") from None

    def differences(self, point: np.ndarray) -> list[FiniteDifference]:
        """Return the estimator on both sides of a point along each coordinate, within bounds."""
        found = []
        for index, one in enumerate(self.each):
            ends = max(point[index] - _STEP, 0), min(point[index] + _STEP, 1)
            below, above = (self.estimator(_moved(point, index, end)) for end in ends)
            found.append(FiniteDifference(one.name, below, above, ends[1] - ends[0]))
        return found


def _moved(point: np.ndarray, index: int, place: float) -> np.ndarray:
    return np.where(np.arange(len(point)) == index, place, point)


def _coordinate(study: Study, name: str, ends: Sequence[float]) -> Coordinate:
    try:
        path = paths.resolve(study.document.value, name, may_add_names=False)
    except SettingError as error:
        raise InputError(f"{name}: {error.problem}") from None
    if path[0] != "estimators" or len(path) < 3:
        raise InputError(f"{name}: only an estimator's settings can be tuned. Name one of those.")
    start: Any = study.spec.estimators[str(path[1])].model_dump()
    key: Any
    for key in path[2:]:
        if isinstance(start, dict) and isinstance(key, int):
            start = start.get("points")  # The file wrote a support as a list.
        if isinstance(start, dict) and key not in start:
            raise InputError(f"{name}: there is no setting '{key}'. {suggest(key, start)}")
        start = start[key] if isinstance(start, dict | list) else None
    if not isinstance(start, float):
        problem = "tuning starts from the study's value, which must be a continuous number."
        raise InputError(f"{name}: {problem} Set it there, or tune another.")
    try:
        lower, upper = map(float, ends)
    except (TypeError, ValueError):
        lower = upper = math.nan
    if not (lower <= start <= upper and 0 < upper - lower < math.inf):
        problem = f"give finite bounds (lower, upper) around the study's value, {start:g}."
        raise InputError(f"{name}: {problem}")
    return Coordinate(name, path, start, lower, upper)
