"""What the estimators of equations with ``=`` share: a start, and care over parameters' names."""

import difflib
from collections.abc import Collection, Iterator
from typing import Any, ClassVar

import numpy as np

from entropy_jax.specs.base import Name, Real
from entropy_jax.specs.design import Population
from entropy_jax.specs.errors import Caution, Path, SettingError, quoted
from entropy_jax.specs.estimator import EstimatorSpec
from entropy_jax.specs.model import Model
from entropy_jax.specs.nonlinear_model import NonlinearModel, is_nonlinear

_EXAMPLE = "q = a * K^alpha * L^beta"


class NonlinearEstimator(EstimatorSpec):
    """Settings of an estimator of nonlinear equations. In a fit too, they hold the equations."""

    implicit: ClassVar[bool] = False  # An equation needs no response on its left.
    predictor: ClassVar[str | None] = None  # Names what solves the equations in a study's folds.

    start: dict[Name, Real] = {}
    """Where the search starts, by parameter; by default at its prior mean, or else at zero."""

    def texts(self) -> dict[Path, str]:
        """Return each equation by its path among the settings."""
        found: dict[Path, Any] = {("formula",): self.formula}
        if self.equations:
            found = {("equations", name): one.terms[0] for name, one in self.equations.items()}
        for path, text in found.items():
            if not is_nonlinear(text):
                problem = f"{self.kind} needs every equation with = in place of ~, and with"
                advice = f"its parameters named, as in {_EXAMPLE}."
                raise SettingError(path if text else "formula", f"{problem} {advice}")
        return found

    def declared(self) -> dict[str, str]:
        """Return the names that the settings treat as parameters, each with such a setting."""
        return dict.fromkeys(self.start, "start")

    def unknowns(self, columns: Collection[str]) -> dict[str, bool]:
        """Return the variables that the equations are solved for, and whether each is observed."""
        return {}

    def model(self, base: Model) -> Model:
        """Return the model, which was read from these settings."""
        return base

    def require_absorbing(self, model: Model) -> None:
        """Refuse ``absorb``."""
        problem = "groups' means cannot be taken out of a nonlinear equation."
        raise SettingError("absorb", f"{problem} Add dummies, as in + b*(firm == 2).")

    def starting_values(self, model: Model, default: float) -> dict[str, Any]:
        """Return the keywords ``start`` and ``numbers``."""
        assert isinstance(model, NonlinearModel)
        start = [self.start.get(one.name, default) for one in model.parameters]
        return {"start": np.array(start), "numbers": model.numbers}

    def cautions(self, model: Model, population: Population) -> Iterator[Caution]:
        """Warn of a parameter that no setting speaks of, since it may be meant as a column."""
        yield from super().cautions(model, population)
        bare = [one.name for one in model.parameters if one.name not in self.start]
        if bare and "supports" not in type(self).model_fields:
            found = "is a parameter, which starts" if len(bare) == 1 else "are parameters and start"
            yield Caution(
                "start",
                f"with no such column, {quoted(bare)} {found} at 0. Check the spelling, and give "
                f"every parameter a start, as in {{{bare[0]}: 0}}.",
            )

    def fitted_values(self, model: Model, values: np.ndarray, params: np.ndarray) -> np.ndarray:
        """Return ``(..., n, equations)``, for the data ``values`` and ``params`` ``(..., k)``."""
        assert isinstance(model, NonlinearModel)
        names = [*values.T, *np.moveaxis(params, -1, 0)[..., None]]
        shape = (*params.shape[:-1], len(values))
        found = model.evaluate(names, model.numbers)
        return np.stack([np.broadcast_to(one, shape) for one in found], axis=-1)


def lookalike(name: str, columns: Collection[str], used: Collection[str] = ()) -> str | None:
    """Return a column that a name may be a slip for: by its case, its last digits or a letter.

    One that is not ``used`` may also have been cut short or spelt out, as L is by Labour.
    """
    word = name.lower()
    similar = {}
    for column in columns:
        other = column.lower()
        ratio = difflib.SequenceMatcher(None, word, other).ratio()
        numbered = word.rstrip("0123456789") == other.rstrip("0123456789")
        short, long = sorted([name, column], key=len)
        begun = long.startswith(short) and (len(short) > 2 or (short == column and short.isupper()))
        if (
            numbered
            or (begun and column not in used)
            or (ratio >= 0.75 and abs(len(word) - len(other)) <= 1)
        ):
            similar[column] = ratio
    return max(similar, key=similar.__getitem__, default=None)
