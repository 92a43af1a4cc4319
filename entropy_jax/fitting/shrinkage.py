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
        return self.table.assign(distance=self._gaps(setup, estimate, cov)[2])

    def too_far(self, setup: Setup, estimate: Estimate, cov: np.ndarray) -> pd.Series:
        """Return the distances that make the fit's intervals misleading, the largest first."""
        gap, own, distance = self._gaps(setup, estimate, cov)
        size, theirs = np.abs(distance), self.table.to_numpy()[:, 1]
        # A much shorter interval is the spread of a shrunken estimate, which is no yardstick.
        excluded = (np.abs(gap) > FAR * own) & (own > theirs / 2) & (size > 0)
        far = np.flatnonzero((size > FAR) | excluded)
        far = far[np.argsort(-size[far], kind="stable")]
        return pd.Series(size[far], self.table.index[far], name="distance")

    def _gaps(self, setup: Setup, estimate: Estimate, cov: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the fit's estimates less these, its own standard errors, and the distances."""
        place = {name: index for index, name in enumerate(setup.names)}
        shared = [place[name] for name in self.table.index.tolist()]
        values, unit = self.table.to_numpy().T
        gap, own = np.asarray(estimate.params)[shared] - values, _std_errors(cov)[shared]
        # A binding restriction or a perfect fit leaves the counterpart no standard error.
        unit = np.where(unit > 1e-6 * np.nan_to_num(own), unit, own)
        fixed = (np.abs(gap) <= 1e-10 * np.abs(values).max()) & ~(unit > np.abs(gap))
        return gap, own, np.where(fixed, 0.0, gap / np.where(unit > 0, unit, np.nan))

    def cautions(self, setup: Setup, estimate: Estimate, cov: np.ndarray) -> Iterator[str]:
        """Yield a warning if the supports decide the answer, and name those that are rejected."""
        far = self.too_far(setup, estimate, cov)
        if far.empty:
            return
        own = dict(zip(setup.names, np.asarray(estimate.params), strict=True))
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
        errors = _std_errors(covariance(other, found))
    except InputError:  # Such as a restriction on a parameter that the counterpart lacks.
        return None
    table = pd.DataFrame(np.c_[found.params, errors], other.names, ["estimate", "std_error"])
    return None if np.isnan(errors).all() else Unshrunk(name, table)


def _std_errors(cov: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(np.maximum(np.diagonal(cov), 0)))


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
