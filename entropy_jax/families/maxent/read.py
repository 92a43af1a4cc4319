"""Check the arguments of ``maxent``, and hold them as functions of the outcomes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jax import Array

from entropy_jax.core.relations import Restrictions
from entropy_jax.core.support import Support
from entropy_jax.estimators.scaling import from_settings
from entropy_jax.families.maxent import model as specs
from entropy_jax.families.maxent.checked import real_numbers
from entropy_jax.families.maxent.estimate import MaxEnt, search
from entropy_jax.programs.binding import Program, bind
from entropy_jax.programs.compiler import run
from entropy_jax.specs.base import plain
from entropy_jax.specs.errors import SettingError, suggest, within

_BLOCK = 4096  # Expressions are evaluated on blocks of one size, so each compiles once.
_SMALL_VALUES = 100_000


@dataclass(frozen=True)
class Function:
    """A function of the outcomes: an expression in x, a callable, or a value for each outcome."""

    path: tuple[str, ...]
    given: Any

    def __call__(self, x: np.ndarray, labels: pd.Index | None = None) -> np.ndarray:
        """Return the values at the vector ``x``. ``labels`` are given for a discrete variable."""
        given = self.given
        with within(*self.path):
            if isinstance(given, str):
                return _expression(given, x)
            if callable(given):
                with np.errstate(all="ignore"):
                    given = given(x)
            elif labels is None:
                raise SettingError((), "on an interval, give a function of x, such as numpy.log.")
            elif isinstance(given, pd.Series | Mapping):
                given = _aligned(pd.Series(given), labels)
            values: np.ndarray = real_numbers((), given)
            if values.shape not in (x.shape, ()):
                problem = f"expected {len(x):,} values, one for each outcome"
                raise SettingError((), f"{problem}, but found the shape {values.shape}.")
        return np.broadcast_to(values, x.shape)


@dataclass(frozen=True)
class MomentProblem:
    """Moments to meet, and the criterion to meet them by."""

    names: list[str]
    targets: np.ndarray
    functions: list[Function]
    prior: Function | None = None
    noise: Support | None = None
    power: float = 0.0

    def features(self, x: np.ndarray, labels: pd.Index | None = None) -> np.ndarray:
        """Return every function at ``x``, shape ``(moments, len(x))``."""
        return np.stack([function(x, labels) for function in self.functions])

    def weights(self, x: np.ndarray, labels: pd.Index | None = None) -> np.ndarray:
        """Return the prior at ``x``, up to a factor."""
        return np.ones(len(x)) if self.prior is None else self.prior(x, labels)

    def tabulate(self, x: np.ndarray, labels: pd.Index | None = None) -> tuple[np.ndarray, ...]:
        """Return the prior and the features, which must be finite wherever the prior is not 0."""
        weights, features = self.weights(x, labels), self.features(x, labels)
        for place in np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))[:1]:
            problem = f"it is {weights[place]:g} at {x[place]}."
            raise SettingError("prior", f"{problem} It must be finite and not negative.")
        if not weights.any():
            raise SettingError("prior", "it is zero everywhere. Make it positive somewhere.")
        for row, place in np.argwhere(~np.isfinite(features) & (weights > 0))[:1]:
            problem = f"it is {features[row, place]:g} at {x[place]}."
            advice = "Narrow the interval." if labels is None else "Leave that outcome out."
            raise SettingError(self.functions[row].path, f"{problem} {advice}")
        return weights / weights.max(), np.where(weights > 0, features, 0)

    def solve(self, weights: np.ndarray, features: np.ndarray) -> MaxEnt:
        """Return the search's last iterate."""
        given = {"targets": self.targets, "error_support": self.noise, "power": self.power or None}
        small = features.size <= _SMALL_VALUES
        found: MaxEnt = run(Program.apply, *bind(search, given), weights, features, small=small)
        return found


def make_problem(
    moments: Any, features: Any, prior: Any, criterion: Mapping[str, Any]
) -> MomentProblem:
    """Return the problem, or raise an :class:`InputError` for the first fault."""
    named = isinstance(moments, Mapping | pd.Series)
    targets = real_numbers("moments", list(dict(moments).values()) if named else moments)
    if targets.ndim > 1 or not targets.size or not np.isfinite(targets).all():
        wanted = 'finite numbers: a mean, a list of raw moments or a mapping such as {"x^2": 4}'
        raise SettingError("moments", f"expected one or more {wanted}.")
    keys = list(dict(moments)) if named else specs.powers(targets.size)
    if features is not None and not isinstance(features, Mapping | pd.DataFrame):
        raise SettingError("features", "expected a mapping from names to functions or arrays.")
    own = {} if features is None else dict(features.items())
    for key in own:
        if key not in keys and not isinstance(features, pd.DataFrame):
            advice = suggest(key, map(str, keys))
            raise SettingError(("features", str(key)), f"moments has no such entry. {advice}")
    functions = [
        Function(("features", str(key)), own[key]) if key in own else _written(str(key), own)
        for key in keys
    ]
    with within("moments"):
        written = iter(specs.moment_names([str(key) for key in keys if key not in own]))
    names = [str(key) if key in own else next(written) for key in keys]
    spec = specs.Criterion.parse(plain(criterion))
    noise = spec.noise(names, sampled=False)
    return MomentProblem(
        names,
        np.atleast_1d(targets),
        functions,
        None if prior is None else Function(("prior",), prior),
        None if noise is None else from_settings(noise).support,
        spec.power,
    )


def as_labels(outcomes: Any) -> pd.Index:
    """Return the outcomes, which may be numbers or any other labels."""
    try:
        if isinstance(outcomes, str):
            raise TypeError
        labels = pd.Index(plain(list(outcomes)), name="outcome", tupleize_cols=False)
        labels = pd.Index(list(outcomes)) if any(isinstance(x, list) for x in labels) else labels
        specs.check_outcomes(labels.tolist())
    except TypeError:
        problem = f"expected a list such as [1, 2, 3], but found {outcomes!r:.60}."
        raise SettingError("outcomes", problem) from None
    if labels.empty:
        raise SettingError("outcomes", "there are none. List them.")
    return labels


def _written(text: str, own: Mapping[Any, Any]) -> Function:
    try:
        specs.parse_moment(text)
    except SettingError as error:
        advice = f" {suggest(text, map(str, own))}" if own else ""
        problem = f"{error.problem} Or define it in features.{advice}"
        raise SettingError("moments", problem) from None
    return Function(("moments", text), text)


def _aligned(values: pd.Series, labels: pd.Index) -> np.ndarray:
    if not values.index.is_unique:
        raise SettingError((), "a label is repeated. Give each outcome one value.")
    places = values.index.get_indexer(labels)
    for missing in labels[places < 0][:1].tolist():
        problem = f"it has no value labelled {missing!r}."
        raise SettingError((), f"{problem} Label it by the outcomes, or give a plain list.")
    return np.asarray(values)[places]


def _expression(text: str, x: np.ndarray) -> np.ndarray:
    if x.dtype.kind != "f":
        raise SettingError((), "the outcomes are not numbers. Give its values in features.")
    bound = bind(_moment, {"relations": (specs.parse_moment(text),)})
    blocks = np.resize(x, (max(-(-len(x) // _BLOCK), 1), _BLOCK))
    values = [run(Program.apply, *bound, block, small=True) for block in blocks]
    return np.concatenate(values)[: len(x)]


def _moment(x: Array, relations: Restrictions) -> Array:
    return relations(x[None])[0]
