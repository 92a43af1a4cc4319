"""A GME fit that also tests hypotheses, so that a study can count their rejections."""

from collections.abc import Sequence
from typing import Unpack

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from entropy_jax.core.least_squares import least_squares
from entropy_jax.core.relations import Restrictions
from entropy_jax.core.status import Status
from entropy_jax.estimators import entropy
from entropy_jax.estimators.entropy import RestrictedOptions
from entropy_jax.estimators.entropy_ratio import UNTESTABLE, entropy_ratios
from entropy_jax.estimators.result import Estimate, chi_square_tests
from entropy_jax.estimators.scaling import SupportLike
from entropy_jax.estimators.wald import delta_wald
from entropy_jax.families.regression.estimate import gme as untested
from entropy_jax.specs.expressions import Relation
from entropy_jax.specs.model import Model


def gme(
    data: ArrayLike,
    model: Model,
    supports: SupportLike,
    error_support: SupportLike,
    *,
    tests: Sequence[Sequence[Relation]] = (),
    **options: Unpack[RestrictedOptions],
) -> Estimate:
    """Fit by GME, and test each set of equalities in ``tests``.

    For each, ``details.tests`` has Wald's test and, with one equation, the scaled and the unscaled
    entropy ratio. Those two are infinite if the supports and the data rule the hypothesis out.
    """
    estimate = untested(data, model, supports, error_support, **options)
    if not tests:
        return estimate
    assert estimate.details is not None
    assert estimate.details.entropy is not None
    solution, given = estimate.details.entropy, options.get("row_weights")
    rows = jnp.ones_like(solution.errors[0])
    rows = rows if given is None else rows * jnp.asarray(given, rows.dtype)

    def ratios(relations: Sequence[Relation]) -> Array:
        imposed = options.copy()
        imposed["restrictions"] = Restrictions.of(options.get("restrictions", ()), relations)
        imposed["infeasible"], imposed["solver"] = "fail", "newton"
        under = untested(data, model, supports, error_support, **imposed)
        ruled_out = under.status == Status.INFEASIBLE
        rise = jnp.where(ruled_out, jnp.inf, under.objective) - estimate.objective
        found = entropy_ratios(rise, entropy.get_weight(options, rows), solution, rows)
        return jnp.where(estimate.flags & UNTESTABLE, jnp.nan, jnp.stack(found))

    statistics, degrees = [], []
    for relations in tests:
        wald, testable = _wald(Restrictions.of(relations), estimate, solution.supports.half_width)
        found = jnp.append(wald, ratios(relations)) if len(model.equations) == 1 else wald[None]
        statistics.append(jnp.where(testable, found, jnp.nan))
        degrees += [len(relations)] * len(found)
    outcome = chi_square_tests(jnp.concatenate(statistics), degrees)
    return estimate._replace(details=estimate.details._replace(tests=outcome))


def _wald(hypothesis: Restrictions, estimate: Estimate, widths: Array) -> tuple[Array, Array]:
    """Return Wald's statistic, and whether the equalities are independent and not yet imposed."""
    values, jacobian = hypothesis(estimate.params), jax.jacfwd(hypothesis)(estimate.params)
    statistic, imposed = delta_wald(values, jacobian, estimate.cov)
    return statistic, least_squares(jacobian * widths, jacobian[:0]).independent.all() & ~imposed
