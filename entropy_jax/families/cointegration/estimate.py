"""Fully modified estimators of cointegrating regressions, and their entropy forms.

FM is from Phillips and Hansen (1990), and the rest follow Balcombe (2006). Rows are in time order.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypedDict, Unpack, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from entropy_jax.core.long_run import Bandwidth, Kernel, long_run_covariances
from entropy_jax.core.status import Status
from entropy_jax.estimators.entropy import Options, RestrictedOptions
from entropy_jax.estimators.iteration import Pass, settle
from entropy_jax.estimators.layout import Observations, TermGrid, prepare
from entropy_jax.estimators.result import (
    Details,
    Estimate,
    conclude,
    first_failure,
    singular_unless,
)
from entropy_jax.estimators.scaling import Scales, SupportLike
from entropy_jax.families.cointegration import moment_form as cointegrating
from entropy_jax.families.cointegration import passes
from entropy_jax.families.cointegration.moment_form import Innovations, MomentForm
from entropy_jax.families.cointegration.settings import DETERMINISTIC, MAX_PASSES
from entropy_jax.specs.model import Model


class _Passes(TypedDict, total=False):
    deterministic: Sequence[str]
    iterate: bool
    max_passes: int | Array
    unsettled: Literal["fail", "keep"]


class _Corrections(_Passes, total=False):
    kernel: Kernel
    bandwidth: Bandwidth
    bandwidth_power: ArrayLike
    innovations: Innovations


class FmOptions(_Corrections, total=False):
    """Keywords of :func:`fm`; they are the settings in docs/families/cointegration.md."""

    row_weights: ArrayLike | None


class MeOlsOptions(_Passes, RestrictedOptions, total=False):
    """Keywords of :func:`me_ols`. ``one_step`` takes one Newton step in place of the solve."""

    one_step: bool


class MeFmOptions(_Corrections, MeOlsOptions, total=False):
    """Keywords of :func:`me_fm`: those of :func:`fm` and of :func:`me_ols`."""


class _Fit(NamedTuple):
    """What the passes of one fit share. ``start`` is OLS on every row."""

    columns: Observations
    start: Array
    full_rank: Array
    moment_form: Callable[[Array], MomentForm]

    def run(
        self,
        advance: Callable[[Array, Any], Pass],
        options: Mapping[str, Any],
        carried: passes.Errors | None = None,
    ) -> Pass:
        if not options.get("iterate", False):
            return advance(self.start, None)
        keep = options.get("unsettled", "fail") == "keep"
        return settle(advance, self.start, options.get("max_passes", MAX_PASSES), keep, carried)

    def inverted(self, options: Mapping[str, Any]) -> Pass:
        return self.run(lambda params, _: passes.invert(self.moment_form(params)), options)

    def estimate(self, last: Pass, details: Details | None = None) -> Estimate:
        return conclude(
            last.params,
            last.cov,
            first_failure(singular_unless(self.full_rank), last.status),
            finite_data=self.columns.finite,
            flags=last.flags,
            iterations=last.passes,
            objective=last.objective,
            details=details,
        )


def fm(data: ArrayLike, model: Model, **options: Unpack[FmOptions]) -> Estimate:
    """Fit each equation by fully modified least squares.

    ``data`` is ``(n, variables)``. Terms named ``Intercept`` or ``trend``, or listed in
    ``deterministic``, are deterministic, and the rest are I(1). The covariance is Ω**·(ZᵀZ)⁻¹.
    ``iterations`` counts passes. An iterated fit has forward-mode derivatives only.
    """
    fit = _corrected(data, model, options, joint=False)
    return fit.estimate(fit.inverted(options))


def fm_sur(data: ArrayLike, model: Model, **options: Unpack[FmOptions]) -> Estimate:
    """Fit the system by fully modified GLS, weighted by Ω**⁻¹. See :func:`fm`."""
    fit = _corrected(data, model, options, joint=True)
    return fit.estimate(fit.inverted(options))


def me_ols(
    data: ArrayLike,
    model: Model,
    supports: SupportLike,
    error_support: SupportLike,
    **options: Unpack[MeOlsOptions],
) -> Estimate:
    """Fit by cross entropy in the moment form of OLS.

    ``supports`` broadcasts to ``model.parameters``. The one ``error_support`` serves every moment,
    and these have unit variance. The covariance is that of OLS, at the last pass's error variance.
    """
    columns = prepare(data, model, options.get("row_weights"))
    basis = cointegrating.orthonormal_fit(
        columns, model, _deterministic(model, options), columns.weights
    )
    fit = _Fit(columns, basis.params, basis.full_rank, cointegrating.least_squares_pass(basis))
    return _by_entropy(fit, model, supports, error_support, options)


def me_fm(
    data: ArrayLike,
    model: Model,
    supports: SupportLike,
    error_support: SupportLike,
    **options: Unpack[MeFmOptions],
) -> Estimate:
    """Fit by cross entropy in the moment form of :func:`fm`. See :func:`me_ols`.

    An iterated fit starts from the last pass of iterated FM.
    """
    fit = _corrected(data, model, options, joint=False)
    return _by_entropy(_after_fm(fit, options), model, supports, error_support, options)


def me_fm_sur(
    data: ArrayLike,
    model: Model,
    supports: SupportLike,
    error_support: SupportLike,
    **options: Unpack[MeFmOptions],
) -> Estimate:
    """Fit by cross entropy in the moment form of :func:`fm_sur`. See :func:`me_fm`."""
    fit = _corrected(data, model, options, joint=True)
    return _by_entropy(_after_fm(fit, options), model, supports, error_support, options)


def _deterministic(model: Model, options: Mapping[str, Any]) -> list[str]:
    listed = options.get("deterministic", ())
    if unknown := set(listed) - set(model.regressors):
        raise ValueError(f"deterministic lists {sorted(unknown)}, which the model does not have.")
    return [name for name in model.regressors if name in (*DETERMINISTIC, *listed)]


def _corrected(data: ArrayLike, model: Model, options: Mapping[str, Any], joint: bool) -> _Fit:
    columns = prepare(data, model, options.get("row_weights"))
    deterministic = _deterministic(model, options)
    integrated = [name for name in model.regressors if name not in deterministic]
    if not integrated:
        raise ValueError("Every term is deterministic, so there is nothing to correct. Use ols.")
    kind = options.get("innovations", "detrended")
    innovations, weights = cointegrating.regressor_innovations(
        columns, columns.take(model, integrated), columns.take(model, deterministic), kind
    )
    basis = whole = cointegrating.orthonormal_fit(columns, model, deterministic, weights)
    if kind != "from-zero":
        whole = cointegrating.orthonormal_fit(columns, model, deterministic, columns.weights)
    rule = (
        options.get("kernel", "bartlett"),
        options.get("bandwidth", "andrews"),
        options.get("bandwidth_power", 0.0),
        options.get("iterate", False),
    )
    moment_form = cointegrating.fully_modified_pass(
        basis,
        innovations,
        np.array([[one.term == name for name in integrated] for one in model.parameters]),
        lambda series: long_run_covariances(series, weights, *rule),
        joint and len(model.equations) > 1,
    )
    return _Fit(columns, whole.params, basis.full_rank, moment_form)


def _after_fm(fit: _Fit, options: Mapping[str, Any]) -> _Fit:
    """Start an iteration where FM's stops, settled or not; but from OLS if FM breaks down."""
    if not options.get("iterate", False):
        return fit
    last = fit.inverted({**options, "unsettled": "keep"})
    return fit._replace(start=jnp.where(last.status == Status.CONVERGED, last.params, fit.start))


def _by_entropy(
    fit: _Fit,
    model: Model,
    supports: SupportLike,
    error_support: SupportLike,
    options: Mapping[str, Any],
) -> Estimate:
    columns, grid = fit.columns, TermGrid(model.equations)
    scales = Scales(
        columns.responses(model, model.equations),
        lambda: grid.terms(columns.values, model.variables),
        columns.weights,
    )
    errors = scales.resolve(error_support, np.zeros(1, int))
    bounds = scales.resolve(supports, grid.owner, lambda sd: errors.prior_moments()[1] * sd**2)
    solving = cast(
        Options, {key: options[key] for key in RestrictedOptions.__annotations__ if key in options}
    )

    def advance(params: Array, last: passes.Errors | None) -> Pass:
        form = fit.moment_form(params)
        if options.get("one_step", False):
            return passes.step_towards_entropy(form, bounds, errors, solving)
        return passes.minimise_entropy(form, params, bounds, errors, solving, last)

    last = fit.run(advance, options, passes.Errors(errors.half_width, jnp.zeros_like(fit.start)))
    return fit.estimate(last, Details(entropy=passes.entropy_at(last, bounds, errors)))
