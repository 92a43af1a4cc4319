"""The structure of equations that are written with ``=``, and so may be nonlinear."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from entropy_jax.specs.model import OwnModel, numbered
from entropy_jax.specs.operations import Tree, evaluate

NO_RESPONSE = "I(0)"
"""The column of zeros that heads an equation with no response on its left."""
_MARKS = re.compile(r"""`[^`]*`|'[^']*'|"[^"]*"|[=<>!]=|[()\[\]~=]""")


def is_nonlinear(text: object) -> bool:
    """Return whether text is an equation with ``=`` in place of ``~``."""
    depth, found = 0, set()
    for mark in _MARKS.findall(text) if isinstance(text, str) and "=" in text else ():
        depth += (mark in "([") - (mark in ")]")
        if depth <= 0 or mark == "~":
            found.add(mark)
    return "=" in found and "~" not in found


@dataclass(frozen=True)
class NonlinearModel(OwnModel):
    """Each equation's response equals its tree, but for an error.

    The trees' names are the ``variables``, then the ``unknowns``, and then the parameters. With
    ``unknowns`` the trees are conditions instead, which are zero at the unknowns' true values, and
    the responses are those of the unknowns that are observed. ``numbers`` are the trees' own.
    """

    trees: tuple[Tree, ...] = ()
    unknowns: tuple[str, ...] = ()
    numbers: tuple[float, ...] = ()

    def evaluate(self, names: Sequence[Any], numbers: Sequence[Any], xp: Any = np) -> list[Any]:
        """Return each tree's value."""
        return [evaluate(tree, names, numbers, xp) for tree in self.trees]

    @property
    def responses(self) -> list[int]:
        """The positions of the equations' responses."""
        return self.columns(one.response for one in self.equations)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The variables that the trees read."""
        nodes, places = list(self.trees), set()
        for node in nodes:
            if node[0] == "name":
                places.add(node[1])
            elif node[0] != "number":
                nodes += node[1:]
        return tuple(name for place, name in enumerate(self.variables) if place in places)

    @property
    def is_reduced_form(self) -> bool:
        """Whether each equation has a response of its own, which exogenous variables explain."""
        responses = {one.response for one in self.equations} - {NO_RESPONSE}
        return len(responses) == len(self.equations) and {*self.inputs} <= {*self.exogenous}

    def anonymous(self, beside: Any = None) -> Self:
        """Also number the unknowns, and leave out the numbers, which are traced."""
        alias, latent = self.aliases(), numbered("u", self.unknowns)
        unknowns = tuple(map(alias.get, self.unknowns, latent))
        return replace(super().anonymous(beside), unknowns=unknowns, numbers=())
