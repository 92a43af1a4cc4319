"""Read a study's derived values and hypotheses, and say where an estimator cannot give them.

They are worked out from the stored estimates and covariances, so they are no part of a fit.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from entropy_jax.specs.entropy import equalities
from entropy_jax.specs.errors import Caution, Path, SettingError, listing, quoted, within
from entropy_jax.specs.expressions import Tree, Vocabulary, parse
from entropy_jax.specs.model import TEST
from entropy_jax.specs.operations import LEAVES
from entropy_jax.specs.study import StudySpec
from entropy_jax.study.plan.calculations import Calculation, Calculations, Term
from entropy_jax.study.plan.units import MOST_STORED_COVARIANCE, Unit


def plan_inference(spec: StudySpec, units: Sequence[Unit]) -> list[Caution]:
    """Give the units the study's calculations. Return the cautions, or raise a SettingError."""
    if not (spec.derived or spec.hypotheses):
        return []
    kinds = list({(u.label, u.parameters, u.covariance_size): u for u in units}.values())
    roles = {one.name: one.role for unit in kinds for one in unit.parameters}
    _check_labels(spec, roles)
    parameters = [name for name, role in roles.items() if role != TEST]
    found = _read(spec, parameters)
    for unit in units:
        unit.calculations = found
    keyed = {"derived": found.derived, "hypotheses": found.hypotheses}
    return [
        caution
        for key, calculations in keyed.items()
        for label, calculation in calculations.items()
        for caution in _shortfalls((key, label), calculation, kinds)
    ]


def _check_labels(spec: StudySpec, stored: Mapping[str, str]) -> None:
    """Refuse a label that would head two different rows of the summary."""
    taken = {x: "parameters" for x, chosen in (spec.parameters or {}).items() if chosen != x}
    taken |= dict.fromkeys(stored, "an estimator")
    for key in ("derived", "hypotheses"):
        for label in getattr(spec, key):
            if label in taken:
                problem = f"{taken[label]} already has something named '{label}'."
                raise SettingError((key, label), f"{problem} Give this another label.")
            taken[label] = key


def _read(spec: StudySpec, parameters: list[str]) -> Calculations:
    selection, known = spec.parameters or {}, set(parameters)
    defined = {
        label: Term.of(name)
        for label, name in selection.items()
        if isinstance(name, str) and name in known and label not in known
    }
    derived, hypotheses = {}, {}
    vocabulary = Vocabulary([*parameters, *defined, *spec.derived], "parameter", literal=True)
    for label, text in spec.derived.items():
        with within("derived", label):
            parsed = parse(text, vocabulary)
            if not parsed.names:
                raise parsed.fault(parsed.tree, "there is no parameter. Name one, or remove this.")
            for name in parsed.names:
                if name in spec.derived and name not in defined:
                    problem = f"'{name}' is not defined yet. Use only the derived values above."
                    raise parsed.fault(name, problem)
        defined[label] = Term(parsed.tree, parsed.names, parsed.numbers)
        derived[label] = Calculation.of([Term.of(label)], defined)
    names = [*parameters, *defined]
    for label, text in spec.hypotheses.items():
        with within("hypotheses", label):
            sides = [_term(one.expression, names, one.numbers) for one in equalities(text, names)]
            hypotheses[label] = Calculation.of(sides, defined)
            _require_testable(hypotheses[label])
    groups = {
        tuple(members): Calculation.of([Term.of(name) for name in members], defined)
        for members in selection.values()
        if not isinstance(members, str) and derived.keys() & set(members)
    }
    return Calculations(derived, hypotheses, groups)


def _term(tree: Tree, names: Sequence[str], numbers: tuple[float, ...]) -> Term:
    """Return a tree over many names as a term with only those that it uses."""
    used: dict[str, int] = {}

    def renumbered(node: Tree) -> Tree:
        if node[0] == "name":
            return "name", used.setdefault(names[node[1]], len(used))
        return node if node[0] in LEAVES else (node[0], *map(renumbered, node[1:]))

    return Term(renumbered(tree), tuple(used), numbers)


def _require_testable(hypothesis: Calculation) -> None:
    """Refuse equalities whose slopes are dependent at each of many points, of many sizes."""
    points = np.random.default_rng(0).uniform(-1, 1, (4, 9, len(hypothesis.inputs)))
    points[:2] = np.abs(points[:2])
    points *= np.logspace(-2, 6, 9)[:, None]
    jacobians = hypothesis(points.reshape(-1, points.shape[-1]))[1]
    jacobians = jacobians[np.isfinite(jacobians).all(axis=(1, 2))]
    if not len(jacobians):
        return
    if not jacobians.any(axis=(0, 2)).all():
        raise SettingError((), "an equality has no slope, so it has no Wald test. Rewrite it.")
    for axis in (1, 2):
        sizes = np.abs(jacobians).max(axis=axis, keepdims=True)
        jacobians = jacobians / np.where(sizes > 0, sizes, 1)
    if all(np.linalg.matrix_rank(one) < len(one) for one in jacobians):
        raise SettingError((), "one equality repeats or contradicts the others. Remove it.")


def _shortfalls(path: Path, calculation: Calculation, kinds: list[Unit]) -> Iterator[Caution]:
    """Yield a caution for the estimators that lack a parameter, and one for a covariance."""
    lacking: dict[str, list[str]] = {}
    unstored: dict[str, list[str]] = {}
    served = set()
    for unit in kinds:
        position = {one.name: index for index, one in enumerate(unit.parameters)}
        if absent := calculation.lacking(position):
            lacking.setdefault(unit.label, absent)
            continue
        served.add(unit.label)
        beyond = [name for name in calculation.inputs if position[name] >= unit.covariance_size]
        if beyond and len(calculation.inputs) > 1:
            unstored.setdefault(unit.label, beyond)
    if not served:
        problem = f"no one estimator has all of {quoted(calculation.inputs)}."
        raise SettingError(path, f"{problem} Use the parameters of one model.")
    if lacking:
        gaps = [
            f"{label} lacks {quoted(names)}{' in some cells' * (label in served)}"
            for label, names in lacking.items()
        ]
        problem = f"{listing(gaps)}, so the summary has no row for this there."
        yield Caution(path, f"{problem} To have one, fit a model with those parameters.")
    if unstored:
        names = list(dict.fromkeys(name for some in unstored.values() for name in some))
        lost = "standard error" if path[0] == "derived" else "test"
        yield Caution(
            path,
            f"there is no {lost} for {listing(list(unstored))}, since the covariances of "
            f"{quoted(names)} are not stored. A study keeps those among the structural parameters "
            f"of a model that has at most {MOST_STORED_COVARIANCE}. Use only such parameters, or "
            "any one parameter alone.",
        )
