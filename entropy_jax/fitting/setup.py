"""An estimator bound to one table of data. This loads no JAX, so ``validate`` shares it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from entropy_jax.data.columns import Columns
from entropy_jax.data.formulas import Dataset, read
from entropy_jax.data.timeline import Timeline, with_panel
from entropy_jax.specs.design import Population
from entropy_jax.specs.entropy import EntropySpec
from entropy_jax.specs.errors import Caution, SettingError, listing, within
from entropy_jax.specs.estimator import EstimatorSpec
from entropy_jax.specs.fit import FitSpec
from entropy_jax.specs.model import Model, unique
from entropy_jax.specs.registry import imported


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
    def serial(self) -> bool:
        """Whether the estimator or its covariance reads the rows as consecutive periods."""
        return self.spec.time_series or self.cov_type == "hac"

    @property
    def linear(self) -> bool:
        """Whether every parameter multiplies a column."""
        return sum(len(one.terms) for one in self.model.equations) == len(self.model.parameters)

    def changed(self, **settings: Any) -> Self:
        """Return this setup with some of the estimator's settings replaced."""
        return replace(
            self, spec=self.spec.parse(self.spec.model_dump(exclude_unset=True) | settings)
        )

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
        return [*spec.cautions(self.model, self._population), *doubts, *order]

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
    table = with_panel(table, panel := spec.panel_columns())
    serial = spec.kind if spec.time_series else "the hac covariance" if cov_type == "hac" else None
    if serial:
        order = Timeline(Columns(table)).order
        # The hac covariance is the same backwards, so such rows can stay as they were given.
        table = table.iloc[order] if spec.time_series or (np.diff(order) != -1).any() else table
    columns = Columns(table)
    weights = _weights(columns, settings.weights)
    with within("clusters"):
        labels = columns.labels(settings.clusters) if settings.clusters else None
    dataset: Dataset = (imported(spec.reader) if spec.reader else read)(settings, table)
    weights, lags = weights[dataset.rows], settings.lags
    if not weights.any():
        raise SettingError("weights", "every row that is used has a weight of zero.")
    clusters = None if labels is None else _numbered(np.asarray(labels[dataset.rows]), weights)
    if cov_type == "hac":
        # The default is Newey and West's rule of thumb.
        lags = int(4 * (len(weights) / 100) ** (2 / 9)) if lags is None else lags
        if lags >= len(weights):
            raise SettingError("lags", f"there are only {len(weights)} rows. Use fewer lags.")
    if serial and (weights != 1).any():
        problem = f"{serial} reads the rows as a time series, in which each counts once."
        raise SettingError("weights", f"{problem} Remove the weights.")
    cautions = list(Timeline(columns).series_cautions(dataset.rows, serial)) if serial else []
    reader = serial or (spec.kind if panel and not panel[1] else "a lag" if settings.lagged else "")
    if reader:
        cautions += Timeline(columns).order_cautions(reader, series=bool(serial))
    listed = settings.exogenous is not None
    return Setup(spec, dataset, weights, cov_type, clusters, lags, listed, tuple(cautions))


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
