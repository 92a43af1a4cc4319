"""What a report prints for a study's axes, estimators, parameters and statistics."""

import re
from collections.abc import Mapping

from entropy_jax.report.escape import worded
from entropy_jax.specs.axes import SCENARIO
from entropy_jax.study.plan.layouts import ESTIMATOR, PARAMETER, STATISTIC

_SELF_EVIDENT = (ESTIMATOR, PARAMETER, STATISTIC, SCENARIO)
_VAGUE = ("default", "kind", "count", "lower", "upper", "scale", "points", "sd", "mean", "df")
_NUMBER = re.compile(r"-?[\d.]+(e[-+]?\d+)?")
_LONGEST = 80


class Names:
    """The study's labels, and otherwise its own names, with each axis's path cut short.

    ``values`` holds the values of every field.
    """

    def __init__(self, labels: Mapping[str, str], values: Mapping[str, list[str]]) -> None:
        self.labels = {name: worded(text) for name, text in labels.items()}
        self._axes = [field for field in values if field not in _SELF_EVIDENT]
        self._taken = {text for field in _SELF_EVIDENT for text in (field, *values.get(field, ()))}

    def __getitem__(self, name: str) -> str:
        """Return the label of an estimator, a parameter or a statistic."""
        return self.labels.get(name, name)

    def field(self, field: str) -> str:
        """Return a field's label, or as much of the end of its path as can mean nothing else."""
        if field in self.labels or field not in self._axes:
            return self[field]
        parts = field.split(".")
        for start in reversed(range(len(parts))):
            end = ".".join(parts[start:])
            shared = any(f".{axis}".endswith(f".{end}") for axis in self._axes if axis != field)
            named = start == len(parts) - 1 and parts[start - 1] in ("coefficients", "supports")
            if not (shared or named or end in self._taken or end in _VAGUE or end.isdigit()):
                return end
        return field

    def value(self, field: str, text: str) -> str:
        """Return a value's label. A swept matrix, or the like, loses its middle."""
        if field in self._axes and _NUMBER.fullmatch(text):
            return text.replace("-", "−")
        half = _LONGEST // 2
        return self.labels.get(text, f"{text[:half]}…{text[-half:]}" if text[_LONGEST:] else text)

    def setting(self, field: str, text: str) -> str:
        """Return "n = 10". An estimator, or another value that has a label, speaks for itself."""
        labelled = text in self.labels and not _NUMBER.fullmatch(text)
        if field in _SELF_EVIDENT or labelled or not text:
            return self.value(field, text)
        return f"{self.field(field)} = {self.value(field, text)}"

    def settings(self, values: Mapping[str, str]) -> str:
        """Return "GME, n = 10"."""
        return ", ".join(self.setting(field, text) for field, text in values.items() if text)

    def held(self, values: Mapping[str, str]) -> str:
        """Return a sentence on the axes that are held fixed; empty if there are none."""
        pairs = (f"{self.field(axis)} = {self.value(axis, text)}" for axis, text in values.items())
        return f"At {', '.join(pairs)}." if values else ""
