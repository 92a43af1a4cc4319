"""Fit a model to your own data from Python: data → table → dataset → setup → result."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from entropy_jax.data.tables import as_table
from entropy_jax.fitting.outcome import warn
from entropy_jax.fitting.resampled import resampled_fit
from entropy_jax.fitting.result import Fit
from entropy_jax.fitting.setup import Setup, make_setup
from entropy_jax.specs.base import plain
from entropy_jax.specs.built_in import DEFAULT_ESTIMATOR
from entropy_jax.specs.errors import SettingError
from entropy_jax.specs.estimator import ESTIMATORS, EstimatorSpec
from entropy_jax.specs.fit import FitSpec
from entropy_jax.specs.model_keys import CovType
from entropy_jax.specs.registry import imported


def fit(
    formula: str | Mapping[str, str] | None = None,
    data: pd.DataFrame | Mapping[str, ArrayLike] | str | os.PathLike[str] | None = None,
    *,
    kind: str = DEFAULT_ESTIMATOR,
    exogenous: Sequence[str] | None = None,
    weights: str | ArrayLike | None = None,
    cov_type: CovType = "unadjusted",
    clusters: str | ArrayLike | None = None,
    lags: int | None = None,
    absorb: str | None = None,
    panel: Mapping[str, str] | None = None,
    inputs: Mapping[str, Mapping[str, str]] | None = None,
    output: str | None = None,
    cost: str | None = None,
    **estimator_settings: Any,
) -> Fit:
    """Fit one equation, or a system given as ``{equation name: formula}``.

    ``data`` is a DataFrame, a mapping of columns or a file's path. ``kind`` and the other keywords
    are an estimator's settings, just as in a study. ``exogenous`` lists every instrument, and any
    other regressor is then endogenous. ``weights`` are frequencies. They and ``clusters`` are a
    column's name or an array, and ``lags`` is for the ``hac`` covariance. ``absorb`` names the
    column whose groups each have their own constant. With ``panel``, such as
    ``{"unit": "firm", "time": "year"}``, lags follow the time within each unit.

    A factor demand system has no formula. It names its columns: ``inputs`` as
    ``{"K": {"price": "pk", "share": "sk"}, …}``, and ``output`` and ``cost`` if it has them.

    Wrong input raises :class:`InputError`. A problem without a solution raises nothing: its
    result has a ``status`` and a ``message``, and no numbers.
    """
    table = as_table(data)
    given: dict[str, Any] = {
        "equations" if isinstance(formula, Mapping) else "formula": formula,
        "estimator": {"kind": kind, **estimator_settings},
        "exogenous": exogenous if isinstance(exogenous, str | None) else list(exogenous),
        "cov_type": cov_type,
        "lags": lags,
    }
    # A user's estimator may have settings with any of these names.
    own = (ESTIMATORS.get(str(kind)) or EstimatorSpec).plugin_settings
    columns = {"inputs": inputs, "output": output, "cost": cost, "absorb": absorb, "panel": panel}
    for name, value in columns.items():
        if value is not None:
            (given["estimator"] if name in own else given)[name] = value
    labelled = table is data
    for name, column in {"weights": weights, "clusters": clusters}.items():
        given[name] = column
        if not isinstance(column, str | None):
            given[name] = f"({name})"
            table = table.assign(**{given[name]: _column(name, column, table, labelled)})
    try:
        settings = FitSpec.parse(plain(given))
    except SettingError as error:  # Here the estimator's settings are keywords like the rest.
        raise SettingError(error.path[error.path[:1] == ("estimator",) :], error.problem) from None
    result = fit_setup(make_setup(settings, table))
    warn(result.warnings)
    return result


def fit_setup(setup: Setup) -> Fit:
    """Fit, and return the estimator's own kind of result."""
    result = resampled_fit(setup, imported(setup.spec.result) if setup.spec.result else Fit)
    result.warnings[:0] = dict.fromkeys(map(str, setup.cautions()))
    return result


def _column(name: str, given: Any, table: pd.DataFrame, labelled: bool) -> np.ndarray:
    """Check values for each row. A Series must match the index, if the user gave the table one."""
    column = np.asarray(given)
    if column.shape != (len(table),):
        problem = f"expected a column's name or {len(table)} values, one for each row"
        raise SettingError(name, f"{problem}, but found the shape {column.shape}.")
    if labelled and isinstance(given, pd.Series) and not given.index.equals(table.index):
        raise SettingError(name, "its index is not the data's. Reindex it, or pass an array.")
    return column
