"""What ``fit`` returns for a factor demand system."""

import math
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from entropy_jax.core.status import Status
from entropy_jax.estimators.result import Details
from entropy_jax.estimators.wald import wald_statistic
from entropy_jax.families.demand import explain
from entropy_jax.families.demand import points as demand_points
from entropy_jax.families.demand.fourier_form import Coordinates
from entropy_jax.families.demand.model import OUTPUT, FourierModel
from entropy_jax.fitting import covariance
from entropy_jax.fitting.diagnosis import UNSETTLED
from entropy_jax.fitting.hypotheses import HypothesisTest
from entropy_jax.fitting.intervals import inference
from entropy_jax.fitting.outcome import FitError
from entropy_jax.fitting.result import Fit
from entropy_jax.fitting.solving import Bound
from entropy_jax.fitting.summary import as_plain
from entropy_jax.report.fit_summary import Summary
from entropy_jax.specs.errors import InputError, SettingError, one_of, suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CURVE_POINTS = 101
_MATRICES = {
    "allen": ("allen", "estimate"),
    "price_elasticities": ("price", "estimate"),
    "allen_std_errors": ("allen", "std_error"),
    "price_elasticities_std_errors": ("price", "std_error"),
}


class DemandFit(Fit):
    """A fitted cost function, with its elasticities. ``entropy_jax.fit`` makes it."""

    @property
    def allen(self) -> pd.DataFrame:
        """The Allen elasticities of substitution at the mean of the logs."""
        return self._by_inputs("allen")

    @property
    def price_elasticities(self) -> pd.DataFrame:
        """The elasticities of demand there, with a row for each input and a column by price."""
        return self._by_inputs("price")

    @property
    def implied(self) -> pd.DataFrame:
        """The ``estimate`` and ``std_error`` of the coefficients that follow from homogeneity."""
        return self._at_mean.iloc[len(self._model.elasticities) :].copy()

    def elasticities(
        self, at: Mapping[str, float] | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Return the shares and elasticities at a point, with delta-method errors and intervals.

        ``at`` gives prices by input, and ``output``, in the data's units. Whatever it leaves out
        is at the mean of its logs.
        """
        table = self._at_mean if at is None else self._measures(self._point(at))
        return _with_interval(table.iloc[: len(self._model.elasticities)], level)

    def regularity(self, data: Any = None) -> pd.DataFrame:
        """Check that cost is ``monotone`` and ``concave`` at each row, or at new rows.

        ``smallest_share`` must be positive, and so must ``cost_elasticity`` (in output) where the
        cost equation gives it. ``largest_eigenvalue``, of the substitution matrix without the zero
        that homogeneity gives it, must not be. A new row that lacks a value is left out.
        """
        points, index = self._rows(data)
        used = self._setup.weights > 0 if data is None else np.isfinite(points).all(axis=1)
        table = demand_points.regularity(self._form, points[used])
        return pd.DataFrame(table, index[used])

    def translog_test(self) -> HypothesisTest:
        """Test that every Fourier term is zero, with the fit's covariance."""
        found, start = self._coordinates, len(self._model.translog)
        values, cov = np.asarray(found.values[start:]), self._inner_cov[start:, start:]
        statistic = float(wald_statistic(values, cov))
        if math.isnan(statistic):
            problem = "The Fourier terms outnumber what this covariance can test"
            raise FitError(f"{problem}. Lower the order, or use cov_type 'unadjusted'.")
        return HypothesisTest("Wald", "the translog", statistic, len(values))

    def plot_elasticity(
        self,
        name: str,
        against: str,
        path: str | os.PathLike[str] | None = None,
        *,
        at: Mapping[str, float] | None = None,
        level: float = 0.95,
    ) -> "Figure":
        """Draw a row of ``elasticities``, such as ``"allen.K.E"``, across one price or output.

        All else stays ``at`` its value. The range is that in which the data have this price,
        relative to the others. The figure is saved to ``path`` if one is given.
        """
        from entropy_jax.families.demand.plot import elasticity_figure  # matplotlib is slow.

        model, point = self._model, self._point(at or {})
        one_of("name", name, model.elasticities)
        one_of("against", against, model.arguments)
        place, seen = model.arguments.index(against), self._rows(None)[0][self._setup.weights > 0]
        observed = seen[:, place]
        if against != OUTPUT:
            others = np.delete(np.arange(len(model.inputs)), place)
            observed = observed - (seen - point)[:, others].mean(axis=1)
        points = np.tile(point, (_CURVE_POINTS, 1))
        points[:, place] = np.linspace(observed.min(), observed.max(), _CURVE_POINTS)
        curve = demand_points.measures(self._form, points, self._inner_cov)
        table = pd.DataFrame(
            {key: values[:, model.derived.index(name)] for key, values in curve.items()},
            np.exp(points[:, place]),
        )
        label = "Output" if against == OUTPUT else f"Price of {against}"
        table = _with_interval(table, level)
        return elasticity_figure(table, np.exp(observed), name, label, level, path)

    def predict(self, data: Any = None) -> pd.DataFrame:
        """Return every share, after log cost if it was fitted. A row that lacks a price is NaN."""
        points, index = self._rows(data)
        return pd.DataFrame(demand_points.fitted(self._form, points), index, self._equations)

    def summary(self, level: float = 0.95) -> Summary:
        """Add the form, the checks, the implied coefficients and the elasticities."""
        summary = super().summary(level)
        facts = [*summary.facts, *explain.form(self._model, self._setup.spec)]
        if not self.converged:
            return replace(summary, facts=facts)
        checks = self.regularity()
        for name in explain.CONDITIONS:
            facts.append((name.capitalize(), f"at {checks[name].sum():,} of {len(checks):,} rows"))
        if test := self._possible_test():
            facts.append(("Test of the translog", test._outcome()))
        first, *rest = summary.tables
        added = explain.tables(self.implied, self.elasticities(level=level), level)
        notes = [*explain.notes(self._model), *summary.notes]
        return Summary(summary.title, facts, [first, *added, *rest], notes)

    def to_dict(self) -> dict[str, Any]:
        """Add the elasticities at the mean, nested by input, the checks and the test."""
        record = super().to_dict()
        if not self.converged:
            return record | dict.fromkeys([*_MATRICES, "implied", "regularity", "translog_test"])
        checks, test = self.regularity(), self._possible_test()
        record |= {key: as_plain(self._by_inputs(*where)) for key, where in _MATRICES.items()}
        counts = {name: int(checks[name].sum()) for name in explain.CONDITIONS}
        return record | {
            "implied": as_plain(self.implied),
            "regularity": {"rows": len(checks)} | counts,
            "translog_test": test and test._record(),
        }

    def _lacks(self) -> dict[str, str | None]:
        reason = None
        if not self._model.waves:
            reason = "This fit is a translog. Raise order to test it against more terms."
        elif self._details.entropy is not None:
            reason = "The supports shrink the terms to be tested. Use kind='fourier'."
        return super()._lacks() | {"translog_test": reason}

    def _possible_test(self) -> HypothesisTest | None:
        with suppress(InputError, FitError):
            return self.translog_test()
        return None

    def _resampled(self) -> tuple[Bound, pd.Series]:
        """Add the elasticities at this sample's mean."""
        estimator = demand_points.with_fixed_scaling(self._setup, self._coordinates.scaling)
        return estimator, pd.concat([self.params, self._at_mean["estimate"]])

    def _by_inputs(self, measure: str, column: str = "estimate") -> pd.DataFrame:
        """Arrange the entries named ``measure.i.j`` as a matrix; a symmetric one has only half."""
        get, inputs = self._at_mean[column].get, list(self._model.inputs)
        rows = [
            [get(f"{measure}.{i}.{j}", get(f"{measure}.{j}.{i}")) for j in inputs] for i in inputs
        ]
        return pd.DataFrame(rows, inputs, inputs)

    @property
    def _model(self) -> FourierModel:
        assert isinstance(self._setup.model, FourierModel)
        return self._setup.model

    @property
    def _coordinates(self) -> Coordinates:
        found: Coordinates = (self._solution.details or Details()).extra
        return found

    @property
    def _form(self) -> demand_points.CostFunction:
        found = self._coordinates
        return demand_points.CostFunction(
            self._model, found.scaling, self._found.params, found.transform
        )

    @cached_property
    def _inner_cov(self) -> np.ndarray:
        """The covariance that was asked for, in the coordinates where it keeps its digits."""
        found = self._coordinates
        inner = self._found._replace(cov=found.cov, details=Details(found.influence))
        return covariance.covariance(self._setup, inner)

    @cached_property
    def _at_mean(self) -> pd.DataFrame:
        return self._measures(self._point({}))

    def _measures(self, point: np.ndarray) -> pd.DataFrame:
        found = demand_points.measures(self._form, point[None], self._inner_cov)
        return pd.DataFrame({key: one[0] for key, one in found.items()}, self._model.derived)

    def _point(self, at: Mapping[str, float]) -> np.ndarray:
        point, names = np.array(self._coordinates.scaling.centre), self._model.arguments
        if not isinstance(at, Mapping | pd.Series):
            raise SettingError("at", f"expected prices by input, such as {{'{names[0]}': 1.2}}.")
        for name, value in at.items():
            if name not in names:
                raise SettingError("at", f"the model has no '{name}'. {suggest(name, names)}")
            if not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise SettingError(("at", name), f"expected a positive number, not {value!r}.")
            point[names.index(name)] = math.log(value)
        demand_points.warn_outside(self._model, self._setup, point[None])
        return point

    def _rows(self, data: Any) -> tuple[np.ndarray, pd.Index]:
        """Return the log prices and log output of the sample, or of new rows, and their labels."""
        dataset = self._setup.dataset
        if data is None:
            return demand_points.sample(self._model, self._setup), dataset.index
        frame = self._new_rows(data)
        points = np.column_stack(list(dataset.regressors(frame).values()))
        demand_points.warn_outside(self._model, self._setup, points)
        return np.where(np.isnan(points).any(axis=1, keepdims=True), np.nan, points), frame.index

    def _fitted(self) -> np.ndarray:
        return np.asarray(self.predict())

    def _explain(self) -> str:
        found, status = self._details.extra, self._found.status
        iterated = getattr(self._setup.spec, "iterate", False)
        if status == Status.SINGULAR or (iterated and np.isnan(found.cov).any()):
            return explain.singularity(self._model, self._setup.names, found)
        return UNSETTLED if iterated and status == Status.NOT_CONVERGED else super()._explain()

    def _cautions(self) -> list[str]:
        own = explain.cautions(self._model, self._setup, self.regularity())
        return [*super()._cautions(), *own]


def _with_interval(table: pd.DataFrame, level: float) -> pd.DataFrame:
    found = inference(table["estimate"], table["std_error"], table.index, level)
    return found.drop(columns=["tstat", "pvalue"])
