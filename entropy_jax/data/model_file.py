"""Load a model file and its table."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from entropy_jax.data.document import Document
from entropy_jax.data.tables import read_table
from entropy_jax.specs.errors import InputError, SettingError
from entropy_jax.specs.fit import FitSpec


class ModelFile:
    """A model's settings and its table. ``data`` takes the place of the path in the file."""

    def __init__(self, document: Document, data: Path | None = None) -> None:
        self.document = document
        if "design" in document.value:
            source = document.source
            raise InputError(f"{source}: this is a study, not a model. Use entropy-jax run.")
        with document.located():
            self.settings = FitSpec.parse(document.value)
            for name in ("equations", "exogenous"):
                if getattr(self.settings.estimator, name) is not None:
                    problem = "in a model file this stands beside estimator."
                    raise SettingError(("estimator", name), f"{problem} Move it to the top level.")
            self.table = read_table(data or self._data_path(), self.settings.data)

    @contextmanager
    def located(self) -> Iterator[None]:
        """Give a fit's setting errors their place in the file."""
        try:
            yield
        except SettingError as error:
            raise self.explain(error) from None

    def explain(self, error: SettingError) -> InputError:
        """Return an error or a caution with its place, where the estimator has a block."""
        if error.path and error.path[0] not in FitSpec.model_fields:
            error = SettingError(("estimator", *error.path), error.problem)
        return self.document.explain(error)

    def _data_path(self) -> Path:
        name = self.settings.data.file
        if name is None:
            raise SettingError("data", "no data file is named. Add its path, or pass --data.")
        for spelling in (name, name.replace("\\", "/")):
            path = self.document.folder / spelling
            with suppress(OSError):  # As for a name that is too long.
                if path.exists():
                    return path
        where = "Paths start at the model file's folder."
        raise SettingError("data", f"there is no file {self.document.folder / name}. {where}")
