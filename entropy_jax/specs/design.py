"""What a study needs to know of a design, without simulating it."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple, Self

from entropy_jax.specs.data_file import DataFile
from entropy_jax.specs.errors import Caution, Path, means_constant
from entropy_jax.specs.model import Model
from entropy_jax.specs.noise import Noise
from entropy_jax.specs.registry import Component, Registry


class Population(NamedTuple):
    """A design as its estimators see it.

    ``truth`` names the entries of a sample's true parameters: ``model.parameters`` first, and then
    any others. ``error_sd`` is by equation, reduced forms included. Real data have neither, and
    are not ``simulated``.

    A design that implies no model has one with columns and no equations, and its ``truth`` is by
    the names of any estimator's parameters. ``panel`` names its columns of units (None for one
    series) and of times. The n rows are then each unit's ``periods`` rows in turn, with no gaps.
    A NaN in a ``missing`` column is a missing value; a value that overflowed is infinite.
    """

    model: Model
    n: int
    truth: tuple[str, ...] = ()
    error_sd: Mapping[str, float] = {}
    simulated: bool = True
    cov_type: str = "unadjusted"  # A fit to data may replace the estimator's own covariance.
    panel: tuple[str | None, str] | None = None
    periods: int | None = None
    missing: tuple[str, ...] = ()


class DesignSpec(Component):
    """Settings of a design. Its function is ``(key, *, rows, **arguments) -> Sample``.

    ``rows`` may exceed n. The first n rows must not depend on it, and the rest are masked. A
    keyword ``stream`` is given the key that all replications share.
    """

    constant_advice: ClassVar[str] = "For the constant, write Intercept."

    def population(self) -> Population:
        """Check the settings against each other, and describe the samples."""
        raise NotImplementedError

    def arguments(self) -> dict[str, Any]:
        """Return the function's keywords. Floats and arrays are traced; the rest are static."""
        raise NotImplementedError

    def drawn(self) -> tuple[str, ...]:
        """Return the regressors that the settings name, other than the constant."""
        return ()

    def file_of_columns(self) -> DataFile | None:
        """Return a file whose every numeric column :meth:`with_columns` needs."""
        return None

    def with_columns(self, columns: Mapping[str, list[Any]]) -> Self:
        """Return the design with that file's contents in place of its name."""
        raise NotImplementedError

    def settings_of_stream(self) -> dict[str, Any]:
        """Return what chooses the random numbers. Designs that agree in it share theirs."""
        return self.canonical()

    def noise_of_draws(self) -> Noise | None:
        """Describe the errors, if samples are linear in them and the regressors are independent."""
        return None

    def true_values(self) -> dict[str, float]:
        """Return the true parameters that the settings fix, by their names in the population."""
        return dict(zip(self.population().truth, self.arguments().get("truth", ()), strict=False))

    def cautions(self) -> Iterator[Caution]:
        """Yield a warning for each setting that is probably a mistake, by its path from here."""
        for name in filter(means_constant, self.drawn()):
            problem = f"'{name}' is drawn at random like any regressor, and is not a constant."
            path = next(_paths(self.model_dump(exclude={"regressors"}), name), ())
            yield Caution(path, f"{problem} {self.constant_advice}")


def _paths(settings: Any, name: str) -> Iterator[Path]:
    """Yield the paths at which a name has a number."""
    for key, value in settings.items() if isinstance(settings, dict) else ():
        if key == name and isinstance(value, float):
            yield (key,)
        yield from ((key, *rest) for rest in _paths(value, name))


DESIGNS: Registry[DesignSpec] = Registry("design")
