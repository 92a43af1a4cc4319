"""Expand a sweep into cells, validating each distinct design and estimator once."""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from entropy_jax.specs.base import Spec
from entropy_jax.specs.design import DESIGNS, DesignSpec
from entropy_jax.specs.errors import (
    Caution,
    NoEffect,
    Path,
    SettingError,
    UnknownSettingError,
    dotted,
    within,
)
from entropy_jax.specs.estimator import ESTIMATORS, EstimatorSpec
from entropy_jax.specs.study import Repetition, StudySpec
from entropy_jax.study.plan import paths
from entropy_jax.study.plan.axes import Choice, Setting, combinations
from entropy_jax.study.plan.controls import plan_controls
from entropy_jax.study.plan.frames import Fitted, fitted
from entropy_jax.study.plan.padding import share_rows
from entropy_jax.study.plan.resampling import USUAL_LEVELS, Resampled, resampled
from entropy_jax.study.plan.units import Cell, Source, Unit, digest

_REPETITION = tuple(Repetition.model_fields)


def expand(
    settings: Mapping[str, Any], spec: StudySpec, complete: Callable[[DesignSpec], DesignSpec]
) -> tuple[list[Cell], list[SettingError]]:
    """Return the cells in the study's order, and the cautions about their settings.

    ``complete`` reads the files that a design names.
    """
    builder = _Builder(settings, list(spec.estimators), complete, spec.common_draws)
    cells = [builder.cell(choices) for choices in combinations(settings, spec)]
    share_rows(builder.units.values())
    kept = [one for (_, key), one in builder.cautions.items() if key not in builder.effective]
    kept += plan_controls(spec, builder.units.values())
    if spec.common_draws and not _share_a_seed(builder.sources.values()):
        problem = (
            "this has no effect on comparisons, since the cells that have one seed share their "
            "random numbers anyway. Sweep the design's n, or remove this."
        )
        kept.append(NoEffect("common_draws", problem))
    return cells, kept


def _share_a_seed(sources: Collection[Source]) -> bool:
    streams = {(one.seed, digest(one.design.settings_of_stream())) for one in sources}
    return len(streams) > len({one.seed for one in sources})


class _Builder:
    def __init__(
        self,
        settings: Mapping[str, Any],
        labels: list[str],
        complete: Callable[[DesignSpec], DesignSpec],
        common_draws: bool,
    ) -> None:
        self.settings, self.labels, self.complete = settings, labels, complete
        self.common_draws = common_draws
        self.sources: dict[str, Source] = {}
        self.facts: dict[Source, str] = {}
        self.units: dict[tuple[str, str], Unit] = {}
        self.repetitions: dict[str, Repetition] = {}
        self.estimators: dict[tuple[str, str], EstimatorSpec] = {}
        self.digests: dict[tuple[str, str], str] = {}
        self.models: dict[Hashable, Fitted] = {}
        self.resampled: dict[Hashable, Resampled | None] = {}
        self.cautions: dict[tuple[str, Hashable], SettingError] = {}
        self.effective: set[Hashable] = set()  # The settings that count in some cell.

    def note(
        self, spec: Spec, cautions: Iterable[Caution], chosen: list[Setting], *prefix: str
    ) -> None:
        """Keep the first of each caution, however many cells draw it."""
        stated = spec.model_dump(exclude_defaults=True) | {"kind": None}

        def key(path: Path) -> Hashable:  # Several estimators may share one table of supports.
            return repr(stated["supports"]) if path[0] == "supports" else prefix, path[:2]

        given: list[Path] = [(name,) for name in stated]
        given += [
            (name, x) for name, part in stated.items() if isinstance(part, dict) for x in part
        ]
        idle = set()
        for one in cautions:
            idle.add(own := key(one.path) if isinstance(one, NoEffect) else None)
            whole = one.under(*prefix)
            self.cautions.setdefault((str(whole), own), _from_axis(whole, chosen) or whole)
        self.effective |= {key(path) for path in given} - idle

    def cell(self, choices: Mapping[str, Choice]) -> Cell:
        chosen = [setting for choice in choices.values() for setting in choice.settings]
        repetition = self.repetition([one for one in chosen if one.path[0] in _REPETITION])
        shared = [one for one in chosen if one.path[0] in ("design", "seed")]
        source = self.source(shared, repetition.seed)
        units = []
        for label in self.labels:
            own = [one for one in chosen if one.path[:2] == ("estimators", label)]
            units.append(unit := self.unit(label, source, shared, own))
            unit.replications = max(unit.replications, repetition.replications)
            if unit.resampled and unit.resampled.static.method:
                unit.levels = tuple(sorted({*USUAL_LEVELS, *unit.levels, repetition.level}))
        values = {name: choice.value for name, choice in choices.items()}
        return Cell(values, tuple(units), repetition.replications, repetition.level)

    def applied(self, chosen: list[Setting]) -> Any:
        settings = self.settings
        # A whole mapping is set before a setting inside it, whatever the order of the axes.
        for one in sorted(chosen, key=lambda one: len(one.path)):
            settings = paths.assign(settings, one.path, one.value)
        return settings

    def repetition(self, chosen: list[Setting]) -> Repetition:
        name = _identify(chosen)
        if name not in self.repetitions:
            with _blame(chosen):
                given = self.applied(chosen)
                own = {key: given[key] for key in _REPETITION if key in given}
                self.repetitions[name] = Repetition.parse(own)
                self.note(self.repetitions[name], self.repetitions[name].cautions(), chosen)
        return self.repetitions[name]

    def source(self, chosen: list[Setting], seed: int) -> Source:
        name = _identify(chosen)
        if name not in self.sources:
            with _blame(chosen), within("design"):
                design = self.complete(DESIGNS.parse(self.applied(chosen)["design"]))
                self.sources[name] = Source(
                    design, design.population(), seed, common_draws=self.common_draws
                )
                self.note(design, design.cautions(), chosen, "design")
            # Designs that differ only in their true values look the same to an estimator.
            model, *rest = self.sources[name].population
            self.facts[self.sources[name]] = digest(repr((vars(model), rest)))
        return self.sources[name]

    def unit(self, label: str, source: Source, shared: list[Setting], own: list[Setting]) -> Unit:
        name = _identify(shared + own)
        if (name, label) not in self.units:
            key, population = (_identify(own), label), source.population
            seen = (key, self.facts[source])
            if seen not in self.models:
                with _blame(shared + own), within("estimators", label):
                    if key not in self.estimators:
                        given = self.applied(own)["estimators"][label]
                        self.estimators[key] = ESTIMATORS.parse(given)
                        self.digests[key] = digest(self.estimators[key].canonical())
                    self.models[seen] = fitted(self.estimators[key], population, source.design.kind)
                    model, _, framing, cautions = self.models[seen]
                    plan = resampled(self.estimators[key], model, population, framing)
                    self.resampled[seen] = plan
                    self.note(self.estimators[key], cautions, shared + own, "estimators", label)
            model, arguments, framing, _ = self.models[seen]
            unit = Unit(label, name, source, self.estimators[key], model, framing=framing)
            unit.arguments, unit.estimator_digest = arguments, self.digests[key]
            unit.resampled = self.resampled[seen]
            self.units[name, label] = unit
        return self.units[name, label]


def _identify(chosen: list[Setting]) -> str:
    return ";".join(sorted(f"{one.name}={one.text}" for one in chosen)) or "all"


@contextmanager
def _blame(chosen: list[Setting]) -> Iterator[None]:
    """Point an error at the axis that set the faulty setting, if one did."""
    try:
        yield
    except SettingError as error:
        where = f" (In the cell {_identify(chosen)}.)" if chosen else ""
        raise _from_axis(error, chosen) or type(error)(error.path, error.problem + where) from None


def _from_axis(error: SettingError, chosen: list[Setting]) -> SettingError | None:
    for one in chosen:
        common = min(len(one.path), len(error.path))
        if common and one.path[:common] == error.path[:common]:
            if len(error.path) < len(one.path) and not isinstance(error, UnknownSettingError):
                continue
            inside = dotted(error.path[common:])
            problem = f"{inside}: {error.problem}" if inside else error.problem
            return SettingError(one.origin, problem)
    return None
