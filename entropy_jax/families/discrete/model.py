"""The columns of a discrete choice and of a Markov chain, and the names of what is estimated."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator

from entropy_jax.specs.base import Name, NonNegative
from entropy_jax.specs.errors import SettingError, suggest, within
from entropy_jax.specs.model import INTERCEPT, Equation, Model, OwnModel, numbered


def as_label(value: Any) -> Any:
    """Return a number as the text that names its category: 2.0 is "2"."""
    if isinstance(value, int | float):
        return str(int(value) if value % 1 == 0 else value)
    return value


def _as_rows(value: Any) -> Any:
    return value.to_dict("index") if hasattr(value, "columns") else value


Label = Annotated[Name, BeforeValidator(as_label, json_schema_input_type=str | float)]
Matrix = Annotated[dict[Label, dict[Label, NonNegative]], BeforeValidator(_as_rows)]


@dataclass(frozen=True)
class ChoiceModel(Model):
    """An indicator for each category, and then the regressors, which ``exogenous`` lists.

    Each category but the one at position ``base`` has an equation.
    """

    outcome: str
    categories: tuple[str, ...]
    base: int

    @classmethod
    def of(cls, outcome: str, categories: Sequence[str], base: int, terms: Sequence[str]) -> Self:
        """Build the model."""
        indicators, terms = [f"{outcome}[{one}]" for one in categories], tuple(terms)
        equations = [Equation(*pair, terms) for pair in zip(categories, indicators, strict=True)]
        del equations[base]
        variables = (*indicators, *terms)
        return cls(variables, tuple(equations), terms, (), True, outcome, tuple(categories), base)

    @property
    def varying(self) -> np.ndarray:
        """The positions of the regressors that have a marginal effect."""
        return _varying(self.exogenous)

    @property
    def effect_names(self) -> tuple[str, ...]:
        """The names of the average marginal effects."""
        return _effect_names(self.categories, self.exogenous)

    def anonymous(self, beside: Model | None = None) -> Self:
        """Also number the categories."""
        categories = numbered("c", self.categories)
        return replace(super().anonymous(beside), outcome="", categories=categories)


@dataclass(frozen=True)
class ChainModel(OwnModel):
    """The states or ``shares`` of one period, those of the next, and then the ``terms``.

    A chain without covariates has no terms. If moves depend on them as a logit, ``free`` holds
    the parameters' positions among all (origin, destination, term).
    """

    outcome: str = "state"
    states: tuple[str, ...] = ()
    terms: tuple[str, ...] = ()
    shares: bool = False
    free: tuple[int, ...] = ()

    @classmethod
    def of(cls, outcome: str, states: Sequence[str], terms: Sequence[str], shares: bool) -> Self:
        """Build the linear model of each destination on the origins."""
        after = [f"{outcome}[{state}]" for state in states]
        before = tuple(f"lag({outcome})[{state}]" for state in states)
        equations = tuple(Equation(*pair, before) for pair in zip(states, after, strict=True))
        terms = tuple(terms) if _varying(terms).size else ()
        variables = (*before, *after, *terms)
        return cls(
            variables, equations, before, (), True, (), outcome, tuple(states), terms, shares
        )

    @property
    def moves(self) -> tuple[str, ...]:
        """The names of the matrix's entries, row by row: ``origin.destination``."""
        return tuple(f"{origin}.{state}" for origin in self.states for state in self.states)

    @property
    def coefficient_names(self) -> tuple[str, ...]:
        """The name of every (origin, destination, term)."""
        return tuple(f"{move}.{term}" for move in self.moves for term in self.terms)

    @property
    def varying(self) -> np.ndarray:
        """The positions of the terms that have a marginal effect."""
        return _varying(self.terms)

    @property
    def effect_names(self) -> tuple[str, ...]:
        """The names of the average marginal effects."""
        return _effect_names(self.moves, self.terms)

    def anonymous(self, beside: Model | None = None) -> Self:
        """Also number the states and the terms."""
        states, terms = (
            numbered("s", self.states),
            tuple(map(self.aliases().__getitem__, self.terms)),
        )
        return replace(super().anonymous(beside), outcome="", states=states, terms=terms)


def base_states(prior: Any) -> Any:
    """Return each origin's base move: staying if the prior allows, or else the first it does."""
    return ((prior > 0) * (1 + np.eye(len(prior), dtype=np.int32))).argmax(axis=1)


def require_labels(given: Iterable[str], known: Sequence[str], noun: str) -> None:
    """Refuse a category or state that the model lacks."""
    for name in given:
        if name not in known:
            raise SettingError((), f"there is no {noun} '{name}'. {suggest(name, known)}")


def distribution(weights: Mapping[str, float], states: Sequence[str]) -> np.ndarray:
    """Return weights by state as shares. A state that is left out has none."""
    require_labels(weights, states, "state")
    given = [weights.get(state, 0.0) for state in states]
    values = np.array([one if isinstance(one, Real) else np.nan for one in given], float)
    if not (values.sum() > 0 and np.isfinite(values.sum()) and values.min() >= 0):
        raise SettingError((), "give numbers: a positive weight for some state, and none below 0.")
    return np.asarray(values / values.sum())


def stochastic(rows: Mapping[str, Mapping[str, float]], states: Sequence[str]) -> np.ndarray:
    """Return a matrix whose rows sum to one. A row that is left out is uniform."""
    require_labels(rows, states, "state")
    matrix = np.full((len(states), len(states)), 1 / len(states))
    for origin, row in rows.items():
        with within(origin):
            matrix[states.index(origin)] = distribution(row, states)
    return matrix


def _varying(terms: Sequence[str]) -> np.ndarray:
    return np.flatnonzero([term != INTERCEPT for term in terms])


def _effect_names(labels: Sequence[str], terms: Sequence[str]) -> tuple[str, ...]:
    return tuple(f"effect.{one}.{terms[index]}" for one in labels for index in _varying(terms))
