"""Load a model file and its table."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from entropy_jax.data.document import Document
from entropy_jax.data.tables import read_table
from entropy_jax.specs.errors import InputError, SettingError, within
from entropy_jax.specs.estimator import ESTIMATORS, EstimatorSpec, FittedEquation
from entropy_jax.specs.fit import FitSpec
from entropy_jax.specs.model_keys import MODEL_KEYS


class ModelFile:
    """A model's settings and its table. ``data`` takes the place of the path in the file."""

    def __init__(self, document: Document, data: Path | None = None) -> None:
        self.document = document
        if "design" in document.value:
            source = document.source
            raise InputError(f"{source}: this is a study, not a model. Use entropy-jax run.")
        self._moved: list[str] = []
        with self.located():
            self.settings = FitSpec.parse(self._lifted(document.value))
            self.table = read_table(data or self._data_path(), self.settings.data)

    def _lifted(self, given: dict[str, Any]) -> dict[str, Any]:
        """Return the settings with any model keys of the estimator beside it."""
        estimator = given.get("estimator")
        if not isinstance(estimator, dict):
            return given
        own = (ESTIMATORS.get(str(estimator.get("kind"))) or EstimatorSpec).plugin_settings
        keys = [key for key in (*MODEL_KEYS, "equations", "exogenous") if key not in own]
        lifted = {key: value for key, value in estimator.items() if key in keys}
        self._moved = list(lifted)
        for key in lifted.keys() & given.keys():
            raise SettingError(key, "this also stands beside estimator. Give it once.")
        if isinstance(equations := lifted.get("equations"), dict):
            lifted["equations"] = {name: _formula(name, one) for name, one in equations.items()}
        rest = {key: value for key, value in estimator.items() if key not in keys}
        return given | lifted | {"estimator": rest}

    @contextmanager
    def located(self) -> Iterator[None]:
        """Give a fit's setting errors their place in the file."""
        try:
            yield
        except SettingError as error:
            raise self.explain(error) from None

    def explain(self, error: SettingError) -> InputError:
        """Return an error or a caution with its place, where the estimator has a block."""
        beside = {*FitSpec.model_fields, *self.document.value} - {*self._moved}
        if error.path and error.path[0] not in beside:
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


def _formula(name: str, given: Any) -> Any:
    """Return a formula for an equation in any of the forms that a study allows."""
    if isinstance(given, str) and {*given} & {*"~="}:
        return given
    with within("equations", name):
        return FittedEquation.parse(given).written(name)
