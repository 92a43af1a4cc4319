"""An estimator bound to one table of data. This loads no JAX, so ``validate`` shares it."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, Self

import numpy as np
import pandas as pd

from entropy_jax.data.columns import Columns
from entropy_jax.data.formulas import Dataset, read
from entropy_jax.data.nonlinear import read_equations
from entropy_jax.data.timeline import Timeline
from entropy_jax.estimators.sandwich import Rows, default_lags, is_nested, net_of_means
from entropy_jax.specs import resampling_rules
from entropy_jax.specs.design import Population
from entropy_jax.specs.entropy import EntropySpec
from entropy_jax.specs.errors import Caution, SettingError, listing, within
from entropy_jax.specs.estimator import EstimatorSpec, is_linear
from entropy_jax.specs.fit import FitSpec, Roles
from entropy_jax.specs.model import INTERCEPT, Model, unique
from entropy_jax.specs.model_keys import refuse_weights
from entropy_jax.specs.nonlinear import NonlinearEstimator
from entropy_jax.specs.registry import imported
from entropy_jax.specs.resampling import Dependence, require_folds


@dataclass(frozen=True, eq=False)
class Setup:
    """All that a fit depends on. ``clusters`` are numbered from 0."""

    spec: EstimatorSpec
    dataset: Dataset
    weights: np.ndarray
    cov_type: str = "unadjusted"
    clusters: np.ndarray | None = None
    lags: int | None = None
    listed: bool = False  # Whether the instruments were listed beside the formula.
    order_cautions: tuple[str, ...] = ()
    roles: Roles | None = None
    absorbed: np.ndarray | None = None  # Each row's group, whose means the data are net of.

    @cached_property
    def model(self) -> Model:
        """The model as the estimator sees it."""
        return self.spec.model(self.dataset.model)

    @cached_property
    def names(self) -> list[str]:
        """The parameters' names, in the order of the estimate."""
        return [one.name for one in self.spec.parameters(self.model)]

    @property
    def values(self) -> np.ndarray:
        """The data, shape ``(n, variables)``."""
        return self.dataset.values

    @property
    def weighted(self) -> bool:
        """Whether any row counts other than once."""
        return bool((self.weights != 1).any())

    @property
    def groups(self) -> np.ndarray:
        """The independent units: each row's cluster, or else its own number."""
        return np.arange(len(self.weights)) if self.clusters is None else self.clusters

    @property
    def counting(self) -> Rows:
        """How the rows count in a covariance."""
        return Rows(self.weights, self.clusters, self.lags, self.absorbed)

    @property
    def serial(self) -> bool:
        """Whether the estimator or its covariance reads the rows as consecutive periods."""
        return self.spec.time_series or self.cov_type == "hac"

    @property
    def linear(self) -> bool:
        """Whether every parameter multiplies a column."""
        return is_linear(self.model)

    @property
    def nonlinear(self) -> NonlinearEstimator | None:
        """The settings, if the equations are written with ``=``."""
        return self.spec if isinstance(self.spec, NonlinearEstimator) else None

    @property
    def predicts(self) -> bool:
        """Whether the responses' fitted values are known at any parameters."""
        return self.linear or self.nonlinear is not None

    def changed(self, **settings: Any) -> Self:
        """Return this setup with some of the estimator's settings replaced."""
        return replace(self, spec=resampling_rules.changed(self.spec, **settings))

    @property
    def dependence(self) -> Dependence:
        """What decides how the rows may be resampled."""
        return Dependence(self.cov_type, self.spec.autocorrelated, self.weighted, len(self.weights))

    def breaks_groups(self, purpose: str) -> str | None:
        """Return why the rows cannot be resampled once ``absorb`` has acted, if they cannot."""
        rows = self.counting
        if rows.groups is None or (rows.clusters is not None and is_nested(rows)):
            return None
        problem = f"{purpose} would break up the groups whose means absorb took out."
        return f"{problem} Cluster by them, which keeps them whole."

    def arguments(self) -> dict[str, Any]:
        """Return the keywords of the estimator's function."""
        arguments = self.spec.arguments(self.model, self._population)
        careful = isinstance(self.spec, EntropySpec) and self._nearly_collinear
        return arguments | {"conditioned": True} if careful else arguments

    @cached_property
    def _nearly_collinear(self) -> bool:
        """Whether the columns, at unit length, are within 1e-3 of collinear but not exactly so."""
        names = unique([*self.model.regressors, *self.model.exogenous])
        columns = self.values[:, self.model.columns(names)][self.weights > 0]
        lengths = np.linalg.norm(columns, axis=0)
        if not (0 < len(names) <= len(columns) and np.isfinite(lengths).all()):
            return False
        sizes = np.linalg.svd(columns / np.where(lengths > 0, lengths, 1), compute_uv=False)
        return bool(((sizes > 1e-13) & (sizes < 1e-3)).any())

    def cautions(self) -> list[Caution]:
        """Return the warnings about the estimator's settings, and about the order of the rows."""
        spec = self.spec
        doubts = self.dataset.doubts if spec.uses_instruments and spec.exogenous is None else ()
        if self.listed:
            spec = spec.model_copy(update={"exogenous": list(self.model.exogenous)})
        order = [Caution("data", text) for text in self.order_cautions]
        idle = resampling_rules.cautions(spec, self.cov_type)
        return [*spec.cautions(self.model, self._population), *idle, *doubts, *order]

    @property
    def _population(self) -> Population:
        return Population(self.model, len(self.weights), simulated=False, cov_type=self.cov_type)

    def not_linear(self, purpose: str, advice: str) -> str:
        """Return the refusal of what needs a model's coefficients and columns."""
        return f"{purpose} is for linear models, and {self.spec.kind} is not. {advice}"

    def rows(self, positions: np.ndarray) -> str:
        """Name rows as their user sees them: by line in a file, and by label in a DataFrame."""
        index = self.dataset.index
        noun = "line" if index.name == "line" else "row"
        labels = [str(label) for label in index[positions].tolist()]
        return f"{noun}{'s' * (len(labels) > 1)} {listing(labels)}"


def make_setup(settings: FitSpec, table: pd.DataFrame) -> Setup:
    """Return the setup, or raise an :class:`InputError` for the first fault in the table."""
    spec, cov_type = settings.estimator.for_data(), settings.cov_type
    roles = settings.roles
    _check_roles(settings, table)
    serial = spec.kind if spec.time_series else "the hac covariance" if cov_type == "hac" else None
    if serial:
        order = Timeline(Columns(table, roles)).order
        # The hac covariance is the same backwards, so such rows can stay as they were given.
        table = table.iloc[order] if spec.time_series or (np.diff(order) != -1).any() else table
    columns = Columns(table, roles)
    weights = _weights(columns, settings.weights)
    with within("clusters"):
        labels = columns.labels(settings.clusters) if settings.clusters else None
    with within("absorb"):
        groups = columns.labels(settings.absorb) if settings.absorb else None
    shared = read_equations if isinstance(spec, NonlinearEstimator) else read
    dataset: Dataset = (imported(spec.reader) if spec.reader else shared)(settings, table)
    weights, lags = weights[dataset.rows], settings.lags
    if not weights.any():
        raise SettingError("weights", "every row that is used has a weight of zero.")
    clusters = None if labels is None else _numbered(np.asarray(labels[dataset.rows]), weights)
    if cov_type == "hac":
        lags = int(default_lags(len(weights))) if lags is None else lags
        if lags >= len(weights):
            raise SettingError("lags", f"there are only {len(weights)} rows. Use fewer lags.")
    if serial and (weights != 1).any():
        raise refuse_weights(serial)
    cautions = list(Timeline(columns).series_cautions(dataset.rows, serial)) if serial else []
    timed = bool(roles and roles.time)  # Then a lag minds the gaps, and so does a chain.
    follows = spec.kind if spec.panel_columns() else "a lag" if settings.lagged else ""
    if reader := serial or follows * (not timed):
        cautions += Timeline(columns).order_cautions(reader, series=bool(serial))
    for name in unique(filter(None, (settings.clusters, settings.absorb, roles and roles.unit))):
        for row, problem in islice(columns.lookalikes(name), 1):
            cautions.append(
                f"{columns.row(row)}: {problem} They count as two, so spell them alike."
            )
    absorbed = None
    if groups is not None:
        spec.require_absorbing(spec.model(dataset.model))
        absorbed = pd.factorize(np.asarray(groups[dataset.rows]))[0]
        dataset = _absorbing(dataset, absorbed, weights, str(settings.absorb))
    listed = settings.exogenous is not None
    setup = Setup(
        spec, dataset, weights, cov_type, clusters, lags, listed, tuple(cautions), roles, absorbed
    )
    _check_resampling(setup)
    return setup


def _check_resampling(setup: Setup) -> None:
    """Refuse a cross-validation or a bootstrap that these data cannot serve."""
    choice = resampling_rules.choice_of(setup.spec)
    draws = resampling_rules.bootstrap_of(setup.spec)
    if not (choice or draws):
        return
    resampling_rules.require_resampling(setup.spec, setup.model)
    if problem := setup.breaks_groups("this"):
        raise SettingError("cross_validate" if choice else "bootstrap", problem)
    if choice:
        count = len(np.unique(setup.groups[setup.weights > 0]))
        with within("cross_validate"):
            require_folds(choice.folds, count, clustered=setup.clusters is not None)
    if draws:
        with within("bootstrap"):
            setup.dependence.method(draws.method, draws.block_length)


def _check_roles(settings: FitSpec, table: pd.DataFrame) -> None:
    """Refuse a column of units or times that is not there, and two rows in one place."""
    if settings.panel is None:
        return
    columns = Columns(table, settings.roles)
    for key, name in settings.panel.model_dump(exclude_none=True).items():
        with within("panel", key):
            columns.labels(name)
    Timeline(columns).require_distinct()


def _absorbing(dataset: Dataset, groups: np.ndarray, weights: np.ndarray, column: str) -> Dataset:
    """Return the data less each group's means, and the model without its constant."""

    def others(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name for name in names if name != INTERCEPT)

    whole = dataset.model
    equations = tuple(one._replace(terms=others(one.terms)) for one in whole.equations)
    if not all(one.terms for one in equations):
        raise SettingError("absorb", "this takes the constant's place. Add another term.")
    variables, exogenous = others(whole.variables), others(whole.exogenous)
    model = replace(whole, variables=variables, equations=equations, exogenous=exogenous)
    values = net_of_means(dataset.values[:, whole.columns(variables)], groups, weights)
    for place in np.flatnonzero(~values.any(axis=0))[:1]:
        problem = (
            f"'{variables[place]}' does not vary within any '{column}', so nothing is left of it."
        )
        raise SettingError("absorb", f"{problem} Remove it from the model, or remove this.")
    return replace(dataset, model=model, values=values)


def _weights(columns: Columns, name: str | None) -> np.ndarray:
    if name is None:
        return np.ones(len(columns.frame))
    with within("weights"):
        weights = columns.numbers(name)
    for row in np.flatnonzero((weights < 0) | np.isinf(weights))[:1]:
        problem = f"the weight is {weights[row]:g}. Weights must be finite and not negative."
        raise columns.fault(row, problem)
    return weights


def _numbered(labels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return codes for the clusters with weight. A masked row joins the first, and adds nothing."""
    codes = np.zeros(len(labels), int)
    codes[weights > 0] = pd.factorize(labels[weights > 0], sort=True)[0]
    if not codes.any():
        raise SettingError("clusters", "all rows are in one cluster. Two or more are needed.")
    return codes
