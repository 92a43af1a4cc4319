"""What ``entropy_jax.arrays`` offers besides the families' own functions."""

from entropy_jax.core.status import Flag, Status
from entropy_jax.core.support import Support
from entropy_jax.estimators.least_squares import ols, sur, three_sls, two_sls
from entropy_jax.estimators.pure import Distributions, cross_entropy, update_shares
from entropy_jax.estimators.result import Details, Entropy, Estimate
from entropy_jax.estimators.scaling import ScaledSupport
from entropy_jax.specs.expressions import parse_relations
from entropy_jax.specs.model import Equation, Model

__all__ = [
    "Details",
    "Distributions",
    "Entropy",
    "Equation",
    "Estimate",
    "Flag",
    "Model",
    "ScaledSupport",
    "Status",
    "Support",
    "cross_entropy",
    "ols",
    "parse_relations",
    "sur",
    "three_sls",
    "two_sls",
    "update_shares",
]
