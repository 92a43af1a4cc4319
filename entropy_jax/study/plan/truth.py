"""The true values of what an estimator estimates, and whether its supports hold them."""

import functools
from collections.abc import Iterable, Iterator

import numpy as np

from entropy_jax.specs.entropy import EntropySpec
from entropy_jax.specs.errors import Caution, listing, suggest
from entropy_jax.specs.model import DERIVED, Parameter
from entropy_jax.study.plan.units import Source, Unit


def estimated_truth(unit: Unit, truth: np.ndarray) -> np.ndarray:
    """Return the true value of each estimated parameter, from rows of the design's own.

    A variable that its true equation lacks has the coefficient zero. In an equation that the design
    lacks, or that has another left-hand side, nothing is known. A design without equations knows
    only the values that it names.
    """
    population = unit.source.population
    true_model = population.model
    names = list(population.truth)
    if unit.model.qualified and not true_model.qualified:
        names[: len(true_model.parameters)] = [
            f"{p.equation}.{p.term}" for p in true_model.parameters
        ]
    position = {name: index for index, name in enumerate(names)}
    spelt = {_bare(name): index for name, index in position.items()}
    true_equations = {one[:2] for one in true_model.equations + true_model.reduced_equations}
    fitted = unit.model.equations + unit.model.reduced_equations
    known = {one.name for one in fitted if one[:2] in true_equations}
    zero, unknown = len(names), len(names) + 1

    def place(parameter: Parameter) -> int:
        if not true_model.equations:
            return position.get(parameter.name, spelt.get(_bare(parameter.name), unknown))
        if parameter.role == DERIVED:
            return position.get(parameter.name, unknown)
        absent = zero if parameter.term in true_model.variables else unknown
        return position.get(parameter.name, absent) if parameter.equation in known else unknown

    padded = np.concatenate([truth, np.broadcast_to([0, np.nan], (len(truth), 2))], axis=1)
    return padded.take([place(one) for one in unit.parameters], axis=1)


def _bare(name: str) -> str:
    """Return a parameter's name without what a formula respells, as it does I(x^2)."""
    return name.replace(" ", "").replace("**", "^").replace('"', "'")


def unclaimed_truths(units: Iterable[Unit]) -> Iterator[Caution]:
    """Yield a caution for each true value, given by name, that is no estimator's parameter."""
    given: dict[str, None] = {}
    estimated: dict[str, str] = {}
    for unit in units:
        population = unit.source.population
        if not population.model.equations:
            given |= dict.fromkeys(population.truth)
            estimated |= {_bare(one.name): one.name for one in unit.parameters}
    for name in given:
        if _bare(name) not in estimated:
            problem = f"this has no effect, since no estimator has the parameter '{name}'."
            yield Caution(
                ("design", "truth", name), f"{problem} {suggest(name, estimated.values())}"
            )


def excluded_truths(units: Iterable[Unit]) -> Iterator[Caution]:
    """Yield one caution for each estimator with a stated support that excludes a true value."""

    @functools.cache
    def known(source: Source) -> np.ndarray:
        values = source.design.true_values()
        return np.array([[values.get(name, np.nan) for name in source.population.truth]])

    found: dict[str, dict[str, tuple[Unit, str]]] = {}
    for unit in units:
        if not (isinstance(unit.estimator, EntropySpec) and unit.estimator.supports):
            continue
        names = [one.name for one in unit.parameters]
        truth = dict(zip(names, estimated_truth(unit, known(unit.source))[0], strict=True))
        supported = unit.estimator.supported(unit.model)
        for (name, *_), support in zip(supported, unit.arguments["supports"], strict=True):
            if support.multiple:  # Each sample sets its width.
                continue
            (centre, half), value = support.span, truth.get(name, np.nan)
            low, high = (centre + half * edge for edge in support.family.edges)
            if max(low - value, value - high) > 1e-9 * half:
                text = f"{name}, {value:g}, is outside its support, from {low:g} to {high:g}"
                found.setdefault(unit.label, {}).setdefault(name, (unit, text))
    for label, outside in found.items():
        (unit, text), others = next(iter(outside.values())), list(outside)[1:]
        where = "" if unit.cell_id == "all" else f" (first in the cell {unit.cell_id})"
        also = f" The same holds for {listing(others)}." if others else ""
        yield Caution(
            ("estimators", label, "supports"),
            f"the true value of {text}{where}, so no estimate can reach it.{also} "
            "Widen the support, unless the study is meant to show this.",
        )
