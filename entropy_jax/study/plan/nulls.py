"""The cells that size-adjusted power takes its critical values from."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from entropy_jax.specs.errors import Caution, SettingError, listing, suggest, within
from entropy_jax.specs.study import StudySpec
from entropy_jax.study.plan.axes import dimensions, value_text
from entropy_jax.study.plan.targets import targets
from entropy_jax.study.plan.truth import estimated_truth
from entropy_jax.study.plan.units import Cell

Nulls = dict[str, list[int]]
"""By a statistic's name: for each cell, the position of the cell that is its null."""


def null_cells(spec: StudySpec, cells: Sequence[Cell]) -> Nulls:
    """Return every cell's null for each statistic that has one, or raise a SettingError."""
    found = {}
    for index, statistic in enumerate(spec.statistics):
        if statistic.null_values:
            with within("statistics", index, "under"):
                found[statistic.name] = _positions(spec, cells, statistic.null_values)
            if spec.precision and spec.precision.statistic == statistic.name:
                problem = f"the error of '{statistic.name}' depends on two cells, not on one."
                raise SettingError(("precision", "statistic"), f"{problem} Use rejection.")
    return found


def _positions(spec: StudySpec, cells: Sequence[Cell], under: Mapping[str, object]) -> list[int]:
    wanted = {axis: value_text(value) for axis, value in under.items()}
    for axis, text in wanted.items():
        if axis not in spec.sweep:
            whole = [one for one in spec.sweep if one.endswith(f".{axis}")]
            advice = f"Give its whole path, {whole[0]}." if whole else suggest(axis, spec.sweep)
            advice = advice if spec.sweep else "Sweep it over the null and some alternatives."
            raise SettingError(axis, f"the sweep has no axis '{axis}'. {advice}")
        if text not in (known := [value_text(value) for value in spec.sweep[axis]]):
            problem = f"the axis has no value {text}, but only {listing(known)}."
            raise SettingError(axis, f"{problem} Add it to the sweep, or choose one of those.")
    texts = [{axis: value_text(value) for axis, value in cell.values.items()} for cell in cells]
    position = {tuple(own.values()): index for index, own in enumerate(texts)}
    found = []
    for null in (own | wanted for own in texts):
        if (key := tuple(null.values())) not in position:
            tied = (x for group in dimensions(spec) if wanted.keys() & set(group) for x in group)
            advice = "Change exclude or zip to keep that cell."
            if free := [axis for axis in tied if axis not in wanted]:
                advice = f"Give the null's value of {listing(free)} too, or change zip."
            values = ", ".join(f"{axis} = {text}" for axis, text in null.items())
            raise SettingError((), f"a critical value needs the cell with {values}. {advice}")
        found.append(position[key])
    return found


def false_nulls(spec: StudySpec, cells: Sequence[Cell], nulls: Nulls) -> Iterator[Caution]:
    """Yield a caution for each hypothesis that is known to be false where it is to be true."""
    for index, statistic in enumerate(spec.statistics):
        false: dict[str, None] = {}
        for unit in (u for at in sorted({*nulls.get(statistic.name, ())}) for u in cells[at].units):
            values = unit.source.design.true_values()
            row = np.array([[values.get(name, np.nan) for name in unit.source.population.truth]])
            for label, scope, positions, calculation in targets(spec, unit):
                if scope == "test" and calculation:
                    truth = estimated_truth(unit, row)[:, list(positions)]
                    misses, slopes = calculation(truth)
                    # A true value such as 1/3 is written to a few digits.
                    if (np.abs(misses) > 1e-3 * np.abs(slopes * truth).sum(axis=-1)).any():
                        false[label] = None
        for label in false:
            yield Caution(
                ("statistics", index, "under"),
                f"the hypothesis '{label}' is false under these values, so its {statistic.name} "
                "is not size-adjusted power. Choose values at which it holds, or ignore its rows.",
            )
