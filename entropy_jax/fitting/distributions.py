"""The supports, probabilities and information measures of an entropy fit (Golan 2006, 6.4)."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy
from jax import Array
from numpy.typing import ArrayLike

from entropy_jax.core.support import Support
from entropy_jax.estimators.result import Entropy
from entropy_jax.fitting.estimates import Estimates
from entropy_jax.fitting.padding import capacity, padded
from entropy_jax.fitting.setup import Setup
from entropy_jax.fitting.solving import entropy_of, has_row_errors
from entropy_jax.programs.compiler import run
from entropy_jax.specs.entropy import EntropySpec
from entropy_jax.specs.errors import SettingError, suggest
from entropy_jax.specs.supports import SupportKind

_GRID = 201
_SPAN = 6  # A density's default points reach this many of its standard deviations from its mean.
_OF_ROWS = ("error_probabilities", "multipliers", "normalised_error_entropy")
_OF_SUPPORTS = ("supports", "error_supports", "probabilities", "density", "entropy_by_coefficient")


class EntropyMeasures(Estimates):
    """Estimates, and the distributions whose means they are. Only entropy fits have the latter."""

    _no_supports = "A fit by {kind} has no supports, probabilities or entropy."

    @property
    def supports(self) -> pd.DataFrame:
        """Each coefficient's ``lower`` and ``upper`` bound and ``prior_mean``, as used.

        If any support is continuous, the table also has ``prior_sd`` and ``distribution``.
        """
        return bounds(self._entropy.supports, self._setup.names)

    @property
    def error_supports(self) -> pd.DataFrame:
        """The same for each equation's errors."""
        return bounds(self._entropy.error_support, noisy_names(self._setup))

    @property
    def probabilities(self) -> pd.DataFrame:
        """The ``prior`` and estimated ``probability`` of each discrete support's points."""
        supports = self._entropy.supports
        owner, node = _points(supports)
        index = pd.MultiIndex.from_arrays(
            [np.array(self._setup.names, object)[owner], supports.points[owner, node]],
            names=["parameter", "point"],
        )
        table: dict[str, Any] = {"prior": supports.prior, "probability": self._probabilities}
        return pd.DataFrame({name: one[owner, node] for name, one in table.items()}, index)

    def density(self, parameter: str, points: ArrayLike | None = None) -> pd.DataFrame:
        """Return the ``prior`` and estimated ``density`` of a continuous support, by point.

        The default points cover six standard deviations either side of both means.
        """
        entropy, names = self._entropy, self._setup.names
        if parameter not in names:
            advice = suggest(parameter, names)
            raise SettingError("parameter", f"there is no parameter '{parameter}'. {advice}")
        support = entropy.supports[names.index(parameter)]
        if support.family == SupportKind.DISCRETE:
            problem = f"the support of '{parameter}' is discrete, so it has no density."
            raise SettingError("parameter", f"{problem} Use probabilities.")
        tilts = np.array([0, entropy.multipliers[names.index(parameter)]])
        values = _grid(support, tilts) if points is None else _checked(points)
        table = run(_density_kernel, None, support, tilts, values)
        return pd.DataFrame(table, pd.Index(values, name="point"), ["prior", "density"])

    @property
    def error_probabilities(self) -> pd.DataFrame:
        """Each row's estimated probabilities, with a column for each equation and support point."""
        support, names = self._entropy.error_support, noisy_names(self._setup)
        owner, node = _points(support)
        columns = pd.MultiIndex.from_arrays(
            [np.array(names, object)[owner], support.points[owner, node]],
            names=["equation", "point"],
        )
        values = self._error_probabilities()[owner, :, node].T
        return pd.DataFrame(self._masked(values), self._setup.dataset.index, columns)

    @property
    def multipliers(self) -> pd.Series | pd.DataFrame:
        """Each row's λ, by equation: its error's probabilities are ∝ prior × exp(λ × point)."""
        entropy = self._entropy
        values = self._masked(
            np.asarray(entropy.error_multipliers.T / entropy.error_support.half_width)
        )
        table = pd.DataFrame(values, self._setup.dataset.index, noisy_names(self._setup))
        return table.squeeze("columns")

    @property
    def entropy_by_coefficient(self) -> pd.Series:
        """Each coefficient's normalised entropy: 1 where the data leave its prior as it is.

        It is NaN for a continuous support, whose entropy depends on its units; so is any total
        that includes one.
        """
        ratio = _shannon(self._probabilities) / _shannon(self._entropy.supports.prior)
        return self._by_parameter(ratio, "normalised_entropy")

    @property
    def normalised_entropy(self) -> float:
        """The entropy of all the coefficients' probabilities, over that of their priors."""
        prior = self._entropy.supports.prior
        return float(_shannon(self._probabilities).sum() / _shannon(prior).sum())

    @property
    def normalised_error_entropy(self) -> float:
        """The entropy of all the errors' probabilities, over that of their priors."""
        weights, prior = self._setup.weights, self._entropy.error_support.prior
        total = (_shannon(self._error_probabilities()) @ weights).sum()
        return float(total / (_shannon(prior).sum() * weights.sum()))

    @property
    def pseudo_rsquared(self) -> float:
        """The information index: one less the normalised entropy."""
        return 1 - self.normalised_entropy

    def _lacks(self) -> dict[str, str | None]:
        entropy, kind = self._details.entropy, self._setup.spec.kind
        lacks = super()._lacks()
        if entropy is None:
            names = (*_OF_SUPPORTS, *_OF_ROWS, "normalised_entropy", "pseudo_rsquared")
            return lacks | dict.fromkeys(names, self._no_supports.format(kind=kind))
        no_points = "Every {}'s support is continuous, so none has points. {}"
        if not _is_discrete(entropy.supports).any():
            lacks["probabilities"] = no_points.format("coefficient", "Use density(parameter).")
        if _is_discrete(entropy.supports).all():
            lacks["density"] = "Every support is discrete, so it has no density. Use probabilities."
        if not _is_discrete(entropy.error_support).any():
            lacks["error_probabilities"] = no_points.format("error", "See multipliers.")
        if not has_row_errors(self._setup, entropy):
            reason = f"The errors of {kind} belong to its moments, so rows have none."
            lacks |= dict.fromkeys(_OF_ROWS, reason)
        return lacks

    @property
    def _entropy(self) -> Entropy:
        entropy = entropy_of(self._solution)
        assert entropy is not None
        return entropy

    @cached_property
    def _probabilities(self) -> np.ndarray:
        return _tilted(self._entropy.supports, self._entropy.multipliers)

    def _error_probabilities(self) -> np.ndarray:
        entropy = self._entropy
        count = len(self._setup.weights)
        multipliers = padded(entropy.error_multipliers.T, capacity(count)).T
        return _tilted(entropy.error_support[:, None], multipliers)[:, :count]


def noisy_names(setup: Setup) -> list[str]:
    """Return the names of the equations that have an error support."""
    spec, model = setup.spec, setup.model
    equations = spec.noisy(model) if isinstance(spec, EntropySpec) else model.equations
    return [equation.name for equation in equations]


def bounds(supports: Support, names: Sequence[str]) -> pd.DataFrame:
    """Return a table of supports."""
    lower, upper = supports.bounds()
    table = pd.DataFrame({"lower": lower, "upper": upper}, list(names))
    if supports.continuous is None:
        return table.assign(prior_mean=np.asarray(supports.prior_moments()[0]))
    mean, sd = moments(supports, np.zeros(len(names)))
    labels = [SupportKind(int(family)).label for family in supports.family]
    return table.assign(prior_mean=mean, prior_sd=sd, distribution=labels)


def moments(supports: Support, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the means and standard deviations of tilted priors, in the data's units."""
    mean, sd = run(_moments_kernel, None, supports, multipliers)
    return mean, sd


def _moments_kernel(_: None, supports: Support, multipliers: Array) -> tuple[Array, Array]:
    tilted = supports.cumulants(multipliers)
    return supports.restore(tilted.mean), supports.half_width * tilted.variance**0.5


def _is_discrete(supports: Support) -> np.ndarray:
    return np.asarray(supports.family == SupportKind.DISCRETE)


def _points(supports: Support) -> tuple[np.ndarray, ...]:
    """Return the discrete support and the position of each point that has a prior weight."""
    return np.nonzero(supports.prior * _is_discrete(supports)[:, None])


def _grid(support: Support, multipliers: np.ndarray) -> np.ndarray:
    """Return points for each tilt in turn, since one may be far narrower than the other."""
    mean, sd = moments(support, multipliers)
    lower, upper = np.clip([mean - _SPAN * sd, mean + _SPAN * sd], *support.bounds())
    return np.unique(np.linspace(lower, upper, _GRID))


def _checked(points: ArrayLike) -> np.ndarray:
    try:
        values = np.atleast_1d(np.asarray(points, float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim > 1 or not np.isfinite(values).all():
        raise SettingError("points", "expected a list of finite numbers.")
    return values


def _density_kernel(_: None, support: Support, multipliers: Array, values: Array) -> Array:
    return support.density(multipliers, values[:, None])


def _tilted(supports: Support, multipliers: Array | np.ndarray) -> np.ndarray:
    return np.asarray(run(_probabilities_kernel, None, supports, multipliers))


def _probabilities_kernel(_: None, supports: Support, multipliers: Array) -> Array:
    return supports.probabilities(multipliers)


def _shannon(probabilities: Array | np.ndarray) -> np.ndarray:
    return np.asarray(scipy.special.entr(probabilities).sum(axis=-1))
