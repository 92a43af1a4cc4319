"""Functions of a fit's estimates: a study's derived values, and the sides of its hypotheses."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from entropy_jax.specs.operations import Tree
from entropy_jax.specs.slopes import Sloped, differentiate


class Term(NamedTuple):
    """An expression. The leaves of its tree are positions in ``names`` and ``numbers``."""

    tree: Tree
    names: tuple[str, ...]
    numbers: tuple[float, ...] = ()

    @classmethod
    def of(cls, name: str) -> "Term":
        """Return the expression that is only a name."""
        return cls(("name", 0), (name,))


@dataclass(frozen=True, eq=False)
class Calculation:
    """Some ``results`` of the parameters ``inputs``, by way of the named values in ``steps``."""

    inputs: tuple[str, ...]
    steps: Mapping[str, Term]
    results: tuple[Term, ...]

    @classmethod
    def of(cls, results: Sequence[Term], defined: Mapping[str, Term]) -> "Calculation":
        """Keep what the results need of the ``defined`` names, which use only earlier ones."""
        needed = dict.fromkeys(name for one in results for name in one.names)
        for name in reversed(list(defined)):
            if name in needed:
                needed |= dict.fromkeys(defined[name].names)
        steps = {name: term for name, term in defined.items() if name in needed}
        return cls(tuple(name for name in needed if name not in steps), steps, tuple(results))

    def __call__(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the results and their Jacobian for each row of inputs; NaN where not finite."""
        known = {name: Sloped(inputs[:, at], {at: 1.0}) for at, name in enumerate(self.inputs)}

        def compute(term: Term) -> Sloped:
            return differentiate(term.tree, [known[name] for name in term.names], term.numbers)

        for name, term in self.steps.items():
            known[name] = compute(term)
        values = np.empty((len(inputs), len(self.results)))
        jacobian = np.zeros((*values.shape, len(self.inputs)))
        for row, (value, slopes) in enumerate(map(compute, self.results)):
            values[:, row] = np.where(np.isfinite(value), value, np.nan)
            for column, slope in slopes.items():
                jacobian[:, row, column] = np.where(np.isfinite(slope), slope, np.nan)
        return values, jacobian

    def lacking(self, parameters: Iterable[str]) -> list[str]:
        """Return the inputs that are not among these parameters."""
        known = set(parameters)
        return [name for name in self.inputs if name not in known]


class Calculations(NamedTuple):
    """A study's ``derived`` values and ``hypotheses``, and its ``groups`` with a derived value."""

    derived: Mapping[str, Calculation] = {}
    hypotheses: Mapping[str, Calculation] = {}
    groups: Mapping[tuple[str, ...], Calculation] = {}
