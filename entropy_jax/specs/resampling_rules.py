"""Which estimators and models may be resampled, alike in a fit and in a study."""

from collections.abc import Iterator
from typing import Any, TypeVar

from entropy_jax.specs.errors import Caution, NoEffect, SettingError
from entropy_jax.specs.estimator import EstimatorSpec, is_linear
from entropy_jax.specs.model import Model
from entropy_jax.specs.nonlinear_model import NonlinearModel
from entropy_jax.specs.resampling import BootstrapSpec, CrossValidateSpec

E = TypeVar("E", bound=EstimatorSpec)


def choice_of(spec: EstimatorSpec) -> CrossValidateSpec | None:
    """Return the setting ``cross_validate``, unless a user's estimator has its own of that name."""
    found = getattr(spec, "cross_validate", None)
    return found if isinstance(found, CrossValidateSpec) else None


def bootstrap_of(spec: EstimatorSpec) -> BootstrapSpec | None:
    """Return the setting ``bootstrap``, unless a user's estimator has its own of that name."""
    return spec.bootstrap if isinstance(spec.bootstrap, BootstrapSpec) else None


def changed(spec: E, **settings: Any) -> E:
    """Return an estimator with some of its settings replaced."""
    return spec.parse(spec.model_dump(exclude_unset=True) | settings)


def breaks_series(spec: EstimatorSpec, purpose: str) -> str | None:
    """Return why an estimator's rows cannot be resampled, if they cannot."""
    problem = f"{purpose} would break up the time series that {spec.kind} needs whole."
    return problem if spec.time_series and not spec.autocorrelated else None


def require_resampling(spec: EstimatorSpec, model: Model) -> None:
    """Refuse the settings that this estimator or model cannot serve."""
    choice, draws = choice_of(spec), bootstrap_of(spec)
    setting, written = (
        "cross_validate" if choice else "bootstrap",
        isinstance(model, NonlinearModel),
    )
    if (choice or draws) and (problem := breaks_series(spec, "this")):
        raise SettingError(setting, f"{problem} Remove it.")
    if draws and not spec.has_observations:
        raise SettingError("bootstrap", f"{spec.kind} has no observations to draw. Remove this.")
    if choice:
        choice.axes(spec)
        if not (written or is_linear(model)):
            problem = f"this needs a formula or equations to predict by, and {spec.kind} has none."
            raise SettingError(setting, f"{problem} Remove it.")
    if draws and draws.method in ("residual", "wild"):
        solved = model.is_reduced_form if isinstance(model, NonlinearModel) else is_linear(model)
        if not solved:
            problem = f"'{draws.method}' needs equations that give new responses from new errors."
            raise SettingError(("bootstrap", "method"), f"{problem} Use 'pairs'.")


def cautions(spec: EstimatorSpec, cov_type: str) -> Iterator[Caution]:
    """Warn of the settings that resampling leaves without effect."""
    if choice := choice_of(spec):
        chosen = " ".join(name for name in choice.axes(spec) if getattr(choice, name))
        yield from spec.without_effect(chosen, False, "since cross_validate chooses it")
        runs = spec.time_series or cov_type == "hac"
        for one in choice.without_effect("seed", not runs, "since a series is split into runs"):
            yield NoEffect(("cross_validate", *one.path), one.problem)
    if bootstrap_of(spec):
        reason = "since the bootstrap gives the covariance"
        if cov_type == "robust":
            yield NoEffect("cov_type", f"this has no effect {reason}. Remove it.")
        if "covariance" in type(spec).model_fields and not spec.user_code:
            yield from spec.without_effect("covariance", False, reason)
