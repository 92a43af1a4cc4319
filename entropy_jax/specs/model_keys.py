"""The keys that say what is fitted to which rows, alike in a study and in a model file."""

from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator

from entropy_jax.specs.base import Name, Spec, Whole
from entropy_jax.specs.errors import SettingError, one_of

CovType = Literal["unadjusted", "robust", "clustered", "hac"]


def _known(given: Any) -> Any:
    one_of((), given, get_args(CovType))
    return given


class ModelKeys(Spec):
    """A formula, how its rows count, and the covariance."""

    formula: Name | None = None
    """One equation, such as log(price) ~ mpg + weight."""
    weights: Name | None = None
    """The column that says how many times each row counts."""
    absorb: Name | None = None
    """The column whose groups each have a constant of their own, as in the within estimator."""
    cov_type: Annotated[CovType, BeforeValidator(_known)] = "unadjusted"
    clusters: Name | None = None
    """The column that groups the rows, for the clustered covariance."""
    lags: Whole | None = None
    """The lags of the hac covariance."""


MODEL_KEYS = tuple(ModelKeys.model_fields)


def check_covariance(keys: ModelKeys) -> None:
    """Refuse a key of another covariance than the chosen one, and the lack of one that it needs."""
    for name, user in (("clusters", "clustered"), ("lags", "hac")):
        if getattr(keys, name) is not None and keys.cov_type != user:
            problem = f"this applies only when cov_type is '{user}'."
            raise SettingError(name, f"{problem} Set that too.")
    if keys.cov_type == "clustered" and keys.clusters is None:
        raise SettingError("clusters", "the clustered covariance needs them. Name their column.")


def refuse_weights(reader: str) -> SettingError:
    """Return the error for weights on rows that something reads as consecutive periods."""
    problem = f"{reader} reads the rows as a time series, in which each counts once."
    return SettingError("weights", f"{problem} Remove the weights.")


def refuse_covariance(kind: str) -> SettingError:
    """Return the error for a ``cov_type`` on an estimator that gives no row's influence."""
    return SettingError("cov_type", f"{kind} has only its own covariance. Use 'unadjusted'.")
