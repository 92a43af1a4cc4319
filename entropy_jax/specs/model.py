"""The structure of a linear model: which columns enter which equation. It holds no numbers."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

INTERCEPT = "Intercept"
REDUCED_FORM = "reduced_form"
DERIVED, TEST = "derived", "test"
"""The roles of what a study stores beside the coefficients."""


class Variable(str):
    """A column's name among an estimator's keywords, which must change when the model's does."""

    __slots__ = ()


class Equation(NamedTuple):
    """``response`` regressed on ``terms``."""

    name: str
    response: str
    terms: tuple[str, ...]


class Parameter(NamedTuple):
    """A coefficient. ``role`` is ``exogenous``, ``endogenous`` or ``reduced_form``."""

    name: str
    equation: str
    term: str
    role: str


@dataclass(frozen=True)
class Model:
    """Equations over the columns of a data array. It is hashable, so it can be a static argument.

    ``variables`` names the columns in order; a constant is a column of ones like any other.
    ``exogenous`` lists every instrument, and ``reduced_forms`` the endogenous variables that are
    regressed on them. ``qualified`` puts the equation's name before each parameter's.
    """

    variables: tuple[str, ...]
    equations: tuple[Equation, ...]
    exogenous: tuple[str, ...]
    reduced_forms: tuple[str, ...]
    qualified: bool

    @classmethod
    def system(
        cls,
        variables: Sequence[str],
        equations: Mapping[str, Sequence[str]] | Sequence[Equation],
        exogenous: Sequence[str] | None = None,
        reduced_forms: Sequence[str] | None = None,
    ) -> Model:
        """Build a model from ``{response: terms}``.

        By default every variable that heads no equation is exogenous, and every endogenous one
        has a reduced form.
        """
        if isinstance(equations, Mapping):
            equations = [Equation(name, name, tuple(terms)) for name, terms in equations.items()]
        responses = [equation.response for equation in equations]
        if exogenous is None:
            exogenous = [name for name in variables if name not in responses]
        used = unique([*responses, *(term for equation in equations for term in equation.terms)])
        if reduced_forms is None:
            instruments = set(exogenous)
            reduced_forms = [name for name in used if name not in instruments]
        unknown = {*used, *exogenous, *reduced_forms} - set(variables)
        if unknown:
            raise ValueError(
                f"The model uses {sorted(unknown)}, which are not among its variables."
            )
        return cls(
            tuple(variables),
            tuple(equations),
            tuple(exogenous),
            tuple(reduced_forms),
            qualified=len(equations) > 1,
        )

    @classmethod
    def regression(cls, regressors: int) -> Model:
        """Build the model of the first column on the ``regressors`` columns after it."""
        terms = [f"x{number + 1}" for number in range(regressors)]
        return cls.system(["y", *terms], {"y": terms})

    @property
    def regressors(self) -> tuple[str, ...]:
        """Every variable on a right-hand side."""
        return unique(term for equation in self.equations for term in equation.terms)

    @property
    def endogenous(self) -> tuple[str, ...]:
        """The responses, and the regressors that are not exogenous."""
        exogenous = set(self.exogenous)
        responses = [equation.response for equation in self.equations]
        return unique([*responses, *(name for name in self.regressors if name not in exogenous)])

    @property
    def reduced_equations(self) -> tuple[Equation, ...]:
        """The reduced forms as equations, each named ``reduced_form.<variable>``."""
        return tuple(
            Equation(f"{REDUCED_FORM}.{name}", name, self.exogenous) for name in self.reduced_forms
        )

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The structural coefficients, equation by equation."""
        exogenous = set(self.exogenous)
        return tuple(
            Parameter(
                f"{equation.name}.{term}" if self.qualified else term,
                equation.name,
                term,
                "exogenous" if term in exogenous else "endogenous",
            )
            for equation in self.equations
            for term in equation.terms
        )

    @property
    def reduced_parameters(self) -> tuple[Parameter, ...]:
        """The reduced-form coefficients, variable by variable."""
        return tuple(
            Parameter(f"{equation.name}.{term}", equation.name, term, REDUCED_FORM)
            for equation in self.reduced_equations
            for term in equation.terms
        )

    def columns(self, names: Iterable[str]) -> list[int]:
        """Return the positions of variables in the data array."""
        position = {name: index for index, name in enumerate(self.variables)}
        return [position[name] for name in names]

    def aliases(self) -> dict[str, str]:
        """Return a name for each variable that tells only its place. The constant keeps its own."""
        places = zip(self.variables, numbered("v", self.variables), strict=True)
        return dict(places) | {INTERCEPT: INTERCEPT}

    def anonymous(self, beside: Model | None = None) -> Self:
        """Return the structure alone, so that models which differ only in their names are equal.

        An equation that ``beside`` also has gets the name that it gets there, and no other does.
        A subclass with labels of its own numbers those too.
        """
        alias = self.aliases().__getitem__
        heads = dict.fromkeys(one[:2] for one in (*(beside or self).equations, *self.equations))
        names = dict(zip(heads, numbered("e", heads), strict=True))
        return replace(
            self,
            variables=tuple(map(alias, self.variables)),
            equations=tuple(
                Equation(names[one[:2]], alias(one.response), tuple(map(alias, one.terms)))
                for one in self.equations
            ),
            exogenous=tuple(map(alias, self.exogenous)),
            reduced_forms=tuple(map(alias, self.reduced_forms)),
            qualified=True,
        )


def numbered(prefix: str, labels: Iterable[object]) -> tuple[str, ...]:
    """Return a name for each label that tells only its place."""
    return tuple(f"{prefix}{place}" for place, _ in enumerate(labels))


def unique(names: Iterable[str]) -> tuple[str, ...]:
    """Return the names in order of first appearance."""
    return tuple(dict.fromkeys(names))


RHO = "rho"


@dataclass(frozen=True)
class OwnModel(Model):
    """A model with parameters that multiply no column. They follow the coefficients."""

    own: tuple[Parameter, ...] = ()

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The coefficients, and then the model's own parameters."""
        return super().parameters + self.own

    def anonymous(self, beside: Model | None = None) -> Self:
        """Also number the model's own parameters."""
        own = tuple(Parameter(name, "", name, "exogenous") for name in numbered("p", self.own))
        return replace(super().anonymous(beside), own=own)
