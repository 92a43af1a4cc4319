"""The estimate that no support shrinks, and how far an entropy fit lies from it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from entropy_jax.core.status import Status
from entropy_jax.estimators.result import Details, Estimate
from entropy_jax.fitting.covariance import covariance
from entropy_jax.fitting.setup import Setup
from entropy_jax.fitting.solving import entropy_of, solve
from entropy_jax.specs.entropy import EntropySpec
from entropy_jax.specs.errors import InputError, listing
from entropy_jax.specs.estimator import ESTIMATORS

FAR = 1.96
"""The distance in standard errors at which a 95% interval misses as often as it covers."""
_COLLINEAR = 1e-11  # The least singular value of columns of unit length that least squares needs.


class Unshrunk(NamedTuple):
    """A counterpart's name, and its ``estimate`` and ``std_error`` of what the fit estimates."""

    name: str
    table: pd.DataFrame

    def compared(self, setup: Setup, estimate: Estimate, cov: np.ndarray) -> pd.DataFrame:
        """Add the fit's ``distance`` from each estimate, in standard errors."""
        own = _table(setup, estimate, cov).loc[self.table.index]
        gap, unit = own["estimate"] - self.table["estimate"], self.table["std_error"]
        # A binding restriction or a perfect fit leaves the counterpart no standard error.
        unit = unit.where(unit > 1e-6 * own["std_error"].fillna(0), own["std_error"])
        rounding = 1e-10 * self.table["estimate"].abs().max()
        fixed = (gap.abs() <= rounding) & ~(unit > gap.abs())
        return self.table.assign(distance=(gap / unit.where(unit > 0)).mask(fixed, 0.0))

    def too_far(self, setup: Setup, estimate: Estimate, cov: np.ndarray) -> pd.Series:
        """Return the distances that make the fit's intervals misleading, the largest first."""
        table = self.compared(setup, estimate, cov)
        own, size = _table(setup, estimate, cov).loc[table.index], table["distance"].abs()
        excluded = (own["estimate"] - table["estimate"]).abs() > FAR * own["std_error"]
        # A much shorter interval is the spread of a shrunken estimate, which is no yardstick.
        excluded &= (own["std_error"] > table["std_error"] / 2) & (size > 0)
        return size[(size > FAR) | excluded].sort_values(ascending=False)

    def cautions(self, setup: Setup, estimate: Estimate, cov: np.ndarray) -> Iterator[str]:
        """Yield a warning if the supports decide the answer, and name those that are rejected."""
        far, own = self.too_far(setup, estimate, cov), _table(setup, estimate, cov)["estimate"]
        if far.empty:
            return
        first, others = far.index[0], list(far.index[1:])
        text = (
            f"The supports pull {first} to {own[first]:.4g}, which is {far.iloc[0]:,.1f} standard "
            f"errors from the {self.name} estimate of {self.table['estimate'][first]:.4g}"
        )
        text += f"; they also pull {listing(others)}." if others else "."
        if rejected := self._rejected(setup, estimate):
            text += f" The data reject the support of {listing(rejected)}."
        if not np.isnan(cov).all():
            text += " Intervals and tests ignore this pull, and mislead unless the prior is right."
        yield text

    def _rejected(self, setup: Setup, estimate: Estimate) -> list[str]:
        entropy = entropy_of(estimate)
        if entropy is None:
            return []
        ends = pd.DataFrame(np.transpose(entropy.supports.bounds()), setup.names)
        lower, upper = ends.reindex(self.table.index).to_numpy().T
        value, error = self.table.to_numpy().T
        return list(self.table.index[np.maximum(lower - value, value - upper) > FAR * error])


def unshrunk(setup: Setup) -> Unshrunk | None:
    """Fit the counterpart that the settings name, if there is one and the data identify it."""
    spec = setup.spec
    if spec.counterpart is None or spec.counterpart[1].items() <= vars(spec).items():
        return None
    if spec.uses_instruments and isinstance(spec, EntropySpec):
        observed = {equation.response for equation in spec.noisy(setup.model)}
        if set(setup.model.endogenous) - observed:
            return None
    name, changes = spec.counterpart
    kind = ESTIMATORS.get(changes["kind"]) if "kind" in changes else type(spec)
    assert kind is not None
    given = spec.model_dump(exclude_unset=True)
    if given.get("restrictions") and "restrictions" not in kind.model_fields:
        return None
    shared = {key: value for key, value in given.items() if key in kind.model_fields}
    try:
        other = replace(setup, spec=kind.parse(shared | changes))
        vars(other)["model"] = setup.model  # With any trend or centring that the fit added.
        plain = name == "OLS" and not given.get("restrictions")
        found = _least_squares(other) if plain else solve(other)
        if found is None or found.status != Status.CONVERGED or found.flags:
            return None
        table = _table(other, found, covariance(other, found))
    except InputError:  # Such as a restriction on a parameter that the counterpart lacks.
        return None
    return Unshrunk(name, table) if table["std_error"].notna().any() else None


def _table(setup: Setup, estimate: Estimate, cov: np.ndarray) -> pd.DataFrame:
    errors = np.sqrt(np.maximum(np.diagonal(cov), 0))
    return pd.DataFrame({"estimate": estimate.params, "std_error": errors}, setup.names)


def _least_squares(setup: Setup) -> Estimate | None:
    """Return ``ols`` equation by equation, in NumPy, which spares most fits a second program."""
    model, weights, parts = setup.model, setup.weights, []
    root = np.sqrt(weights)
    for equation in model.equations:
        spare = weights.sum() - len(equation.terms)
        if spare <= 0 or np.count_nonzero(weights) < len(equation.terms):
            return None
        columns = setup.values[:, model.columns([*equation.terms, equation.response])]
        columns[weights == 0] = 0
        terms, response = columns[:, :-1], columns[:, -1]
        triangle = np.asarray(np.linalg.qr(columns * root[:, None], "r"))[: len(equation.terms)]
        square, lengths = triangle[:, :-1], np.linalg.norm(triangle[:, :-1], axis=0)
        if not np.isfinite(triangle).all() or not lengths.all():
            return None
        if np.linalg.norm(square / lengths, -2) < _COLLINEAR:
            return None
        inverse = np.linalg.inv(square)
        params = inverse @ triangle[:, -1]
        errors = response - terms @ params
        variances = (inverse**2).sum(axis=1) * (weights @ errors**2) / spare
        rows = slice(0 if setup.cov_type == "unadjusted" else None)
        parts.append((params, variances, (terms[rows] @ inverse @ inverse.T).T * errors[rows]))
    params, variances, influence = map(np.concatenate, zip(*parts, strict=True))
    details = Details(cast(Any, influence.T))
    fields: Any = params, np.diag(variances), Status.CONVERGED, 0, 0, np.nan, details
    return Estimate(*fields)
