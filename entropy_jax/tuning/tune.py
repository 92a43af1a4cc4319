"""Tune an estimator's settings by the gradient of its simulated mean squared error."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from entropy_jax.programs import compiler
from entropy_jax.specs.errors import InputError
from entropy_jax.study.plan.config import Study
from entropy_jax.study.plan.units import Unit
from entropy_jax.study.summary.statistics import average
from entropy_jax.tuning.coordinates import Coordinates
from entropy_jax.tuning.risk import Risk
from entropy_jax.tuning.search import BoxSearch


@dataclass(frozen=True)
class Tuning:
    """What :func:`tune` found. Every figure comes from draws that the search did not see.

    ``settings`` can be passed to ``run`` as ``overrides``. ``before`` and ``after`` are the mean
    squared errors, averaged over the truths, and ``gain`` is their difference. They cover the
    replications in which both fits converged; ``by_truth`` counts the others.
    """

    settings: dict[str, float]
    before: float
    after: float
    gain: float
    gain_mcse: float
    converged: bool
    by_truth: pd.DataFrame = field(repr=False, compare=False)

    @property
    def admissible(self) -> bool:
        """Whether the tuned estimator fitted every fresh replication too."""
        return not self.by_truth["failed_after"].any()

    def __str__(self) -> str:
        """Give the settings, the gain and any reason to doubt it."""
        lines = [f"{name} = {value:.4g}" for name, value in self.settings.items()]
        lines.append(
            f"MSE on fresh draws: {self.before:.4g} before, {self.after:.4g} after, "
            f"a gain of {self.gain:.3g} (Monte Carlo error {self.gain_mcse:.2g})."
        )
        if not self.admissible:
            lines.append(
                f"Inadmissible: {self.by_truth['failed_after'].sum():,} fresh fits failed. "
                "Tune on more replications, or keep the bounds away from narrow supports."
            )
        if not self.converged:
            lines.append("The search ended before it converged. Start again from these settings.")
        return "\n".join(lines)


def tune(
    study: str | os.PathLike[str] | Mapping[str, Any] | Study,
    settings: Mapping[str, Sequence[float]],
    *,
    truths: Sequence[Mapping[str, Any]] = ({},),
    replications: int | None = None,
    fresh_replications: int | None = None,
    max_evaluations: int = 60,
) -> Tuning:
    """Minimise one estimator's simulated mean squared error, and measure the gain on fresh draws.

    ``settings`` gives (lower, upper) by dotted path; the search starts from the study's values.
    Each of ``truths`` overrides the design by dotted path, and is crossed with the study's sweep.
    The error is summed over the study's ``parameters``, by default the structural ones, and
    averaged over the truths. Settings under which any fit fails are never chosen.
    """
    base = Study(study, {} if replications is None else {"replications": replications})
    count = base.spec.replications
    fresh = count if fresh_replications is None else fresh_replications
    for name, value in {"fresh_replications": fresh, "max_evaluations": max_evaluations}.items():
        if not isinstance(value, int | np.integer) or not 2 <= value < 2**30:
            raise InputError(f"{name}: expected a whole number of 2 or more, but found {value!r}.")
    cube = Coordinates(base, settings)
    units, first = _units(base, truths, cube.label), base.spec.estimators[cube.label]
    with compiler.numerics():
        risks = [Risk(u, _scored(base, u), range(count), keep=True) for u in units.values()]
        if lost := sum(np.isnan(risk.losses(first)).sum() for risk in risks):
            raise InputError(
                f"{cube.label}: {lost:,} of {count * len(risks):,} fits fail at the study's own "
                "settings. Start from wider supports."
            )
        search = _search(cube, risks)
        converged = search.run(max_evaluations)
        tuned, rows, gains = cube.estimator(search.best), [], []
        for name, unit in units.items():
            risk = Risk(unit, _scored(base, unit), range(count, count + fresh), keep=False)
            losses = risk.losses(first), risk.losses(tuned)
            rows.append({"truth": name} | _compare(*losses))
            gains.append(losses[0] - losses[1])
    table = pd.DataFrame(rows)
    before, after, gain = table[["before", "after", "gain"]].to_numpy().mean(axis=0).tolist()
    error = math.hypot(*table["gain_mcse"]) / len(table)  # Each design has its own stream.
    if len({unit.source.words for unit in units.values()}) < len(units):
        error = average(np.mean(gains, axis=0)).mcse
    return Tuning(cube.values(search.best), before, after, gain, error, converged, table)


def _units(base: Study, truths: Sequence[Mapping[str, Any]], label: str) -> dict[str, Unit]:
    """Return the estimator under each truth and in each cell, by a description of those."""
    if not truths or not all(isinstance(truth, Mapping) for truth in truths):
        raise InputError("truths: give a list of mappings, such as [{}, {'design.n': 50}].")
    found, seen = {}, set()
    for index, truth in enumerate(truths):
        for name in truth:
            if name.partition(".")[0] != "design" or name in base.spec.sweep:
                problem = "a truth can set only parts of the design that are not swept."
                raise InputError(f"truths.{index}: {name}: {problem} Remove this.")
        for unit in (one for one in Study(base, truth).units if one.label == label):
            if unit.estimator != base.spec.estimators[label]:
                raise InputError(f"The sweep varies {label}, which is being tuned. Drop that axis.")
            if unit.source.identity in seen:
                raise InputError(f"truths.{index}: this design appears twice. Give each one once.")
            seen.add(unit.source.identity)
            found[f"{index}" if unit.cell_id == "all" else f"{index}: {unit.cell_id}"] = unit
    return found


def _scored(study: Study, unit: Unit) -> list[str]:
    """Return the names of the parameters whose squared errors are summed."""
    if study.spec.parameters is None:
        return [parameter.name for parameter in unit.model.parameters]
    groups = ([one] if isinstance(one, str) else one for one in study.spec.parameters.values())
    return [name for group in groups for name in group]


def _search(cube: Coordinates, risks: Sequence[Risk]) -> BoxSearch:
    def objective(point: np.ndarray) -> tuple[float, np.ndarray] | None:
        estimator, differences = cube.estimator(point), cube.differences(point)
        total = np.zeros(1 + len(point))
        for risk in risks:
            if (found := risk.with_gradient(estimator, differences)) is None:
                return None
            total += found
        if not np.isfinite(total).all() or total[0] == 0:
            return None
        return math.log(total[0]), total[1:] / total[0]  # The logarithm has no units.

    def admissible(point: np.ndarray) -> bool:
        estimator = cube.estimator(point)
        return not any(np.isnan(risk.losses(estimator)).any() for risk in risks)

    return BoxSearch(objective, admissible, cube.start)


def _compare(before: np.ndarray, after: np.ndarray) -> dict[str, Any]:
    both, gain = ~np.isnan(before - after), average(before - after)
    return {
        "before": average(before[both]).value,
        "after": average(after[both]).value,
        "gain": gain.value,
        "gain_mcse": gain.mcse,
        "failed_before": np.isnan(before).sum(),
        "failed_after": np.isnan(after).sum(),
    }
