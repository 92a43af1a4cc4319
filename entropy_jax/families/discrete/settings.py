"""Settings of the designs and estimators of discrete choices and Markov chains."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from entropy_jax.families.discrete.model import (
    ChainModel,
    ChoiceModel,
    Label,
    Matrix,
    base_states,
    distribution,
    require_labels,
    stochastic,
)
from entropy_jax.specs.base import Count, Name, NonNegative, Positive, Real
from entropy_jax.specs.design import DESIGNS, DesignSpec, Population
from entropy_jax.specs.distributions import Regressors
from entropy_jax.specs.errors import Caution, SettingError, within
from entropy_jax.specs.estimator import ESTIMATORS, EstimatorSpec
from entropy_jax.specs.model import INTERCEPT, Model, Parameter
from entropy_jax.specs.supports import SupportSpec


class _Discrete(EstimatorSpec):
    counterpart = "noise-free", {"noise": False, "error_support": None}

    noise: bool = True
    """Whether the moments hold with errors. If false, they hold exactly."""
    error_support: SupportSpec | None = None
    """A stated support. By default ±1/√n, or just over a share's largest change."""
    max_iterations: Count = 300

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.only_with("equations exogenous", False, "to models that are written as equations")
        self.only_with("error_support", self.noise, "with noise")
        if self.error_support is None:
            return self
        if self.error_support.is_sigma_rule:
            problem = "these errors are probabilities, so the sigma rule does not apply."
            raise SettingError("error_support", f"{problem} Give points, such as [-0.1, 0, 0.1].")
        if self.error_support.distribution in ("laplace", "exponential"):
            problem = f"{self.kind} does not take it. Use points, uniform or normal."
            raise SettingError(("error_support", "distribution"), problem)
        centre, half_width = self.error_support.applied().span
        if self.error_support.family.is_bounded and abs(centre) >= half_width:
            raise SettingError("error_support", "zero must lie inside it. Give ends of both signs.")
        return self

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Return the keywords that both estimators take."""
        return {
            "noise": self.noise,
            "error_support": [self.error_support.applied()] if self.error_support else None,
            "max_iterations": np.array(self.max_iterations, np.int32),
        }


@ESTIMATORS.register
class GmeMultinomial(_Discrete):
    """GME for a choice among unordered categories; multinomial logit without noise."""

    function = "entropy_jax.families.discrete.multinomial:fit_model"
    reader = "entropy_jax.families.discrete.read:read_choices"
    result = "entropy_jax.families.discrete.multinomial_result:MultinomialFit"
    kind: Literal["gme-multinomial"] = "gme-multinomial"
    base: Label | None = None
    """The category that the others are compared with; by default the first."""
    prior: dict[Label, Positive] | None = None
    """A weight for each category; uniform by default."""

    def model(self, base: Model) -> ChoiceModel:
        """Check that the data are choices, with this base category."""
        if not isinstance(base, ChoiceModel):
            raise SettingError("kind", f"{self.kind} fits categories. Use the design multinomial.")
        if self.base not in (None, own := base.categories[base.base]):
            problem = (
                f"the design's coefficients are against '{own}'. Remove this, or change those."
            )
            raise SettingError("base", problem)
        return base

    def derived_names(self, model: Model) -> tuple[str, ...]:
        """Name the average marginal effects."""
        return self.model(model).effect_names

    def prior_shares(self, model: ChoiceModel) -> np.ndarray:
        """Return the prior probability of each category."""
        weights = self.prior or dict.fromkeys(model.categories, 1.0)
        with within("prior"):
            require_labels(weights, model.categories, "category")
        for name in model.categories:
            if name not in weights:
                raise SettingError("prior", f"'{name}' has no weight. Give each category one.")
        values = np.array([weights[name] for name in model.categories])
        return np.asarray(values / values.sum())

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Add the prior, and its log odds for the intercepts."""
        model = self.model(model)
        prior = self.prior_shares(model)
        odds = np.log(np.delete(prior, model.base) / prior[model.base])
        offset = np.outer(odds, np.array(model.exogenous) == INTERCEPT).ravel()
        return super().arguments(model, population) | {"prior": prior, "offset": offset}


@ESTIMATORS.register
class Markov(_Discrete):
    """A Markov chain's transition matrix, from individuals' histories or aggregate shares."""

    function = "entropy_jax.families.discrete.markov:fit_model"
    reader = "entropy_jax.families.discrete.markov_read:read_transitions"
    result = "entropy_jax.families.discrete.markov_result:MarkovFit"
    kind: Literal["markov"] = "markov"
    individual: Name | None = None
    """The column that says whose row it is; by default all rows are one series."""
    time: Name | None = None
    """The column of periods; by default the rows are consecutive periods."""
    prior: Matrix = {}
    """Weights by origin and destination. A move that a given row omits cannot occur."""
    covariates: Literal["logit", "moments"] | None = None
    """logit (the default for histories) has moves depend on them; moments fits one matrix."""

    def panel_columns(self) -> tuple[str | None, str | None]:
        """Return individual and time, which lags then follow too."""
        return self.individual, self.time

    def prior_matrix(self, states: tuple[str, ...]) -> np.ndarray:
        """Return the prior, with rows that sum to one."""
        with within("prior"):
            return stochastic(self.prior, states)

    def model(self, base: Model) -> ChainModel:
        """Choose the parameters: the matrix's entries, or the coefficients of a logit."""
        if not isinstance(base, ChainModel):
            raise SettingError("kind", f"{self.kind} fits transitions. Use the design markov.")
        self.only_with("covariates", bool(base.terms), "to a model with covariates")
        if base.shares and self.covariates == "logit":
            raise SettingError("covariates", "logit needs individuals' histories. Use moments.")
        names, free = base.moves, np.zeros(0, int)
        if base.terms and not base.shares and self.covariates != "moments":
            prior = self.prior_matrix(base.states)
            estimated = (prior > 0) & (np.arange(len(prior)) != base_states(prior)[:, None])
            free = np.flatnonzero(np.repeat(estimated, len(base.terms)))
            if not free.size:
                raise SettingError("prior", "this leaves each state one move. Allow more.")
            every = base.coefficient_names
            names = tuple(every[index] for index in free)
        return replace(
            base,
            equations=tuple(one._replace(terms=()) for one in base.equations),
            own=tuple(Parameter(name, base.states[0], name, "exogenous") for name in names),
            free=tuple(free.tolist()),
        )

    def derived_names(self, model: Model) -> tuple[str, ...]:
        """Name a logit's average matrix and marginal effects."""
        assert isinstance(model, ChainModel)
        return model.moves + model.effect_names if model.free else ()

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Add the prior and, for a logit, its log odds for the intercepts."""
        assert isinstance(model, ChainModel)
        self.only_with("individual time", not population.truth, "to a fit to data")
        prior = self.prior_matrix(model.states)
        arguments = super().arguments(model, population) | {"prior": prior}
        if model.free:
            odds = prior / prior[np.arange(len(prior)), base_states(prior), None]
            offset = np.outer(np.log(odds + (odds == 0)), np.array(model.terms) == INTERCEPT)
            arguments["offset"] = offset.ravel()[list(model.free)]
        return arguments


class _Drawn(DesignSpec):
    regressors: Regressors = Regressors()

    def cautions(self) -> Iterator[Caution]:
        """Warn of what the regressors do not use."""
        yield from super().cautions()
        yield from self.regressors.cautions(self.drawn())

    def _regressors(self) -> dict[str, Any]:
        given = self.regressors
        with within("regressors"):
            if given.data is not None or given.values is not None:
                raise SettingError((), f"the {self.kind} design draws them. Give a distribution.")
            factor = given.factor(len(self.drawn()))
        return {"base": given.standard(), "factor": factor, "mean": given.mean or 0.0}


@DESIGNS.register
class Multinomial(_Drawn):
    """A choice among unordered categories, with logit probabilities."""

    function = "entropy_jax.families.discrete.simulate:multinomial"
    kind: Literal["multinomial"] = "multinomial"
    n: Count
    """Rows in each sample."""
    base: Label = "base"
    """The name of the category whose coefficients are zero."""
    coefficients: Annotated[dict[Label, dict[Name, Real]], Field(min_length=1)]
    """True log odds against the base, by category and term. A term that one omits is zero."""

    def drawn(self) -> tuple[str, ...]:
        """Return the regressors other than the constant, sorted."""
        return tuple(sorted({x for row in self.coefficients.values() for x in row} - {INTERCEPT}))

    def _model(self) -> ChoiceModel:
        if self.base in self.coefficients:
            problem = "the base category has no coefficients. Remove them, or name another base."
            raise SettingError(("coefficients", self.base), problem)
        constant = any(INTERCEPT in row for row in self.coefficients.values())
        if not (terms := [INTERCEPT] * constant + list(self.drawn())):
            raise SettingError("coefficients", "no category has a term. Add one.")
        return ChoiceModel.of("choice", [self.base, *sorted(self.coefficients)], 0, terms)

    def population(self) -> Population:
        """Describe the samples. The true effects are averages over each sample's regressors."""
        self.arguments()
        model = self._model()
        names = tuple(one.name for one in model.parameters)
        return Population(model, self.n, names + model.effect_names)

    def arguments(self) -> dict[str, Any]:
        """Return the keywords of ``simulate.multinomial``."""
        model = self._model()
        rows = [self.coefficients.get(name, {}) for name in model.categories]
        return {
            "n": np.array(self.n),
            "coefficients": np.array([[row.get(x, 0.0) for x in model.exogenous] for row in rows]),
            "regressors": self._regressors(),
        }


@DESIGNS.register
class MarkovChain(_Drawn):
    """Individuals who move among states, seen one by one or as aggregate shares."""

    function = "entropy_jax.families.discrete.simulate:markov"
    constant_advice = "The intercepts come from transitions, so remove or rename it."
    kind: Literal["markov"] = "markov"
    transitions: Annotated[Matrix, Field(min_length=2)]
    """True probabilities by origin and destination, with every covariate at zero."""
    periods: Annotated[Count, Field(ge=2)]
    individuals: Count | None = None
    """How many move. Without them, shares follow the matrix exactly."""
    observe: Literal["histories", "shares"] = "histories"
    initial: dict[Label, NonNegative] | None = None
    """The distribution of the first period; uniform by default."""
    coefficients: dict[Label, dict[Label, dict[Name, Real]]] = {}
    """What a covariate adds to a move's log odds: by origin, destination and covariate."""

    def drawn(self) -> tuple[str, ...]:
        """Return the covariates, sorted."""
        moves = [move for row in self.coefficients.values() for move in row.values()]
        return tuple(sorted({name for move in moves for name in move}))

    def _model(self) -> ChainModel:
        if INTERCEPT in self.drawn():
            raise SettingError("coefficients", "transitions gives the intercepts. Remove this one.")
        terms, shares = [INTERCEPT, *self.drawn()], self.observe == "shares"
        return ChainModel.of("state", sorted(self.transitions), terms, shares)

    def population(self) -> Population:
        """Describe the samples: one row for each transition."""
        self.arguments()
        model = self._model()
        n = (self.periods - 1) * (1 if model.shares else self.individuals or 1)
        names = tuple(one.name for one in model.parameters) + model.moves
        return Population(model, n, names + model.coefficient_names + model.effect_names)

    def arguments(self) -> dict[str, Any]:
        """Return the keywords of ``simulate.markov``."""
        model = self._model()
        states = model.states
        if self.individuals is None and not model.shares:
            raise SettingError("individuals", "histories need this setting. Add it.")
        for origin, row in self.transitions.items():
            if abs((total := sum(row.values())) - 1) > 1e-6:
                problem = f"these probabilities sum to {total:g}. Make them sum to one."
                raise SettingError(("transitions", origin), problem)
        with within("transitions"):
            matrix = stochastic(self.transitions, states)
        with within("initial"):
            initial = distribution(self.initial or dict.fromkeys(states, 1.0), states)
        slopes = np.zeros((*matrix.shape, len(self.drawn())))
        for origin, moves in self.coefficients.items():
            with within("coefficients", origin):
                require_labels([origin, *moves], states, "state")
            for state, move in moves.items():
                values = [move.get(name, 0.0) for name in self.drawn()]
                slopes[states.index(origin), states.index(state)] = values
        return {
            "matrix": matrix,
            "slopes": slopes,
            "bases": base_states(matrix),
            "initial": initial,
            "periods": self.periods,
            "individuals": self.individuals,
            "shares": model.shares,
            "regressors": self._regressors(),
        }
