"""Derived values and Wald tests, from the estimates and covariances that a chunk stores."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from entropy_jax.estimators.wald import delta_covariance, wald_statistic
from entropy_jax.study.plan.targets import Target, calculated
from entropy_jax.study.plan.units import Unit
from entropy_jax.study.store.chunks import Chunk


def joint_vectors(chunk: Chunk, target: Target, covariance_size: int) -> dict[str, np.ndarray]:
    """Return the vectors of a group, a derived value or a hypothesis.

    There is no standard error or test in a fit that lacks a covariance, or that gives the value no
    variance, as when a restriction fixes it.
    """
    index = list(target.positions)
    estimate, truth = chunk.estimate[:, index], chunk.truth[:, index]
    cov = _covariance(chunk, index, covariance_size)
    if target.calculation:
        (estimate, jacobian), truth = target.calculation(estimate), target.calculation(truth)[0]
        if cov is not None:
            with np.errstate(all="ignore"):
                cov, fixed = delta_covariance(jacobian, cov)
            cov[fixed | np.isnan(estimate).any(axis=1)] = np.nan
    unknown = np.full(len(estimate), np.nan)
    if target.scope == "parameter":
        std_error = unknown if cov is None else np.sqrt(cov[:, 0, 0])
        return {"estimate": estimate[:, 0], "std_error": std_error, "truth": truth[:, 0]}
    if target.scope == "test":
        wald = unknown if cov is None else wald_statistic(estimate, cov)
        return {"estimate": scipy.special.chdtrc(target.size, wald), "wald_zero": wald}
    error = estimate - truth
    walds = (unknown, unknown) if cov is None else wald_statistic(np.stack([error, estimate]), cov)
    return {"squared_error": (error**2).sum(axis=1), "wald_truth": walds[0], "wald_zero": walds[1]}


def calculated_columns(unit: Unit, chunk: Chunk) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
    """Yield each derived value and p-value, with the three columns that a parameter has."""
    for target in calculated(unit).values():
        found = joint_vectors(chunk, target, unit.covariance_size)
        unknown = np.full(len(chunk.status), np.nan)
        yield target.label, {x: found.get(x, unknown) for x in ("estimate", "std_error", "truth")}


def _covariance(chunk: Chunk, positions: Sequence[int], stored: int) -> np.ndarray | None:
    """Return each replication's covariance of some parameters; None if that is not stored."""
    index = np.array(positions)
    if len(index) > 1 and index.max() >= stored:
        return None
    cov = np.zeros((len(chunk.status), len(index), len(index)))
    row, column = np.maximum.outer(index, index), np.minimum.outer(index, index)
    apart = row != column
    cov[:, apart] = chunk.covariance[:, (row * (row - 1) // 2 + column)[apart]]
    cov[:, ~apart] = chunk.std_error[:, index] ** 2
    return cov
