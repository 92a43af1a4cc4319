"""What a summary has rows for: parameters, derived values, groups, tests and equations."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from entropy_jax.specs.axes import SCENARIO
from entropy_jax.specs.errors import Caution, NoEffect, Path, SettingError, suggest
from entropy_jax.specs.model import TEST
from entropy_jax.specs.statistics import Scope
from entropy_jax.specs.study import DEFAULT_STATISTICS, StudySpec
from entropy_jax.study.plan.calculations import Calculation
from entropy_jax.study.plan.units import Unit


class Target(NamedTuple):
    """A label, and its positions among a unit's parameters or, for an equation, its equations.

    With a ``calculation``, the parameters at those positions are its inputs.
    """

    label: str
    scope: Scope
    positions: tuple[int, ...]
    calculation: Calculation | None = None

    @property
    def size(self) -> int:
        """How many values it has, or how many equalities."""
        return len(self.calculation.results if self.calculation else self.positions)


def calculated(unit: Unit) -> dict[str, Target]:
    """Return the study's derived values and hypotheses whose parameters the unit has."""
    derived, hypotheses, _ = unit.calculations
    found = [_calculated(unit, label, "parameter", one) for label, one in derived.items()]
    found += [_calculated(unit, label, "test", one) for label, one in hypotheses.items()]
    return {one.label: one for one in found if one}


def _calculated(unit: Unit, label: str, scope: Scope, calculation: Calculation) -> Target | None:
    position = {parameter.name: index for index, parameter in enumerate(unit.parameters)}
    if calculation.lacking(position):
        return None
    return Target(label, scope, tuple(position[name] for name in calculation.inputs), calculation)


def selected(selection: Mapping[str, str | list[str]] | None, unit: Unit) -> list[Target]:
    """Return the parameters, tests and groups of a selection that the unit has; by default all.

    The study's derived values and hypotheses follow, unless the selection places them.
    """
    position = {parameter.name: index for index, parameter in enumerate(unit.parameters)}
    own, placed, found = calculated(unit), set(), list[Target | None]()
    for label, chosen in (selection or {name: name for name in position}).items():
        if not isinstance(chosen, str):
            if calculation := unit.calculations.groups.get(tuple(chosen)):
                found.append(_calculated(unit, label, "group", calculation))
            elif all(name in position for name in chosen):
                found.append(Target(label, "group", tuple(position[name] for name in chosen)))
        elif chosen in position:
            is_test = unit.parameters[position[chosen]].role == TEST
            found.append(Target(label, "test" if is_test else "parameter", (position[chosen],)))
        elif chosen in own:
            found.append(own[chosen]._replace(label=label))
            placed.add(chosen)
    return [*filter(None, found), *(one for name, one in own.items() if name not in placed)]


def targets(spec: StudySpec, unit: Unit) -> list[Target]:
    """Return the selected parameters and groups that the unit estimates, and its equations.

    Where no group is named, a statistic that needs one gets ``all``: the structural parameters.
    """
    found = selected(spec.parameters, unit)
    scopes = {statistic.scopes for statistic in spec.statistics}
    if ("group",) in scopes and all(
        isinstance(one, str) for one in (spec.parameters or {}).values()
    ):
        found.append(Target("all", "group", tuple(range(len(unit.model.parameters)))))
    equations = enumerate(unit.model.equations)
    found += [Target(equation.name, "equation", (index,)) for index, equation in equations]
    return [one for one in found if any(one.scope in wanted for wanted in scopes)]


def check_selection(spec: StudySpec, units: Iterable[Unit]) -> None:
    """Refuse a selected parameter that no estimator has, and a precision that nothing can have."""
    models = {(unit.model, unit.parameters): unit for unit in units}
    known = dict.fromkeys(one.name for unit in models.values() for one in unit.parameters)
    known |= dict.fromkeys([*spec.derived, *spec.hypotheses])
    for label, chosen in (spec.parameters or {}).items():
        for name in [chosen] if isinstance(chosen, str) else chosen:
            if name in spec.hypotheses and not isinstance(chosen, str):
                problem = f"'{name}' is a hypothesis, and a group holds parameters. Remove it."
                raise SettingError(("parameters", label), problem)
            if name not in known:
                problem = f"no estimator has the parameter '{name}'. {suggest(name, known)}"
                raise SettingError(("parameters", label), problem)
    tests = [one.name for unit in models.values() for one in unit.parameters if one.role == TEST]
    chosen_statistics = tuple(one.name for one in spec.statistics) != DEFAULT_STATISTICS
    for index, statistic in enumerate(spec.statistics):
        if statistic.scopes == ("test",) and tests and chosen_statistics:
            found = (one for unit in models.values() for one in targets(spec, unit))
            if not any(one.scope == "test" for one in found):
                problem = f"'{statistic.name}' is for tests, and 'parameters' selects none."
                raise SettingError(("statistics", index), f"{problem} Add one, such as {tests[0]}.")
        if spec.precision and statistic.name == spec.precision.statistic:
            scopes = {one.scope for unit in models.values() for one in targets(spec, unit)}
            if not scopes & set(statistic.scopes):
                problem = f"'{statistic.name}' applies to nothing that 'parameters' selects."
                raise SettingError(("precision", "statistic"), f"{problem} Choose another.")


def unused_choices(spec: StudySpec, units: Iterable[Unit], most: int) -> Iterator[Caution]:
    """Warn of what adds no row to the summary, and of a precision that can stop no cell.

    ``most`` is the largest count of replications in any cell.
    """
    models = {(unit.model, unit.parameters): unit for unit in units}
    found = [one for unit in models.values() for one in targets(spec, unit)]
    unused: dict[Path, str] = {}
    if tuple(one.name for one in spec.statistics) != DEFAULT_STATISTICS:
        for index, statistic in enumerate(spec.statistics):
            if not any(one.scope in statistic.scopes for one in found):
                wanted = " or ".join(statistic.scopes)
                unused["statistics", index] = f"there is no {wanted} for '{statistic.name}'"
    shown = {one.label for one in found}
    shown |= {x for x, chosen in (spec.parameters or {}).items() if isinstance(chosen, str)}
    for label in set(spec.parameters or ()) - shown:
        unused["parameters", label] = "no estimator has a statistic of this group"
    scopes = {scope for statistic in spec.statistics for scope in statistic.scopes}
    if spec.derived and "parameter" not in scopes:
        used = [one.calculation for one in found]
        for label in set(spec.derived) - {name for one in used if one for name in one.steps}:
            unused["derived", label] = "none of the statistics is for a parameter, as bias is"
    if spec.hypotheses and "test" not in scopes:
        unused["hypotheses",] = "the statistics do not include rejection"
    for label in set(spec.scenarios) - set(spec.sweep.get(SCENARIO, ())):
        unused["scenarios", label] = f"sweep.{SCENARIO} leaves it out"
    if spec.precision and spec.precision.minimum >= most:
        unused["precision",] = "its minimum is not below the replications, which are its ceiling"
    for path, reason in sorted(unused.items()):
        yield NoEffect(path, f"this has no effect, since {reason}. Change that, or remove this.")
