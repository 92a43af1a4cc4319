"""The designs, estimators and statistics that a study can name."""

import importlib
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Generic, TypeVar

from entropy_jax.specs import built_in
from entropy_jax.specs.base import Spec
from entropy_jax.specs.errors import SettingError, suggest


def imported(reference: str) -> Any:
    """Import and return what ``"module:name"`` refers to."""
    module, name = reference.split(":")
    return getattr(importlib.import_module(module), name)


class Component(Spec):
    """Settings that name one array function, which is imported only when it is needed.

    The first line of a subclass's docstring is what ``entropy-jax list`` prints for it.
    """

    function: ClassVar[str]
    user_code: ClassVar[Any] = None  # For a plugin: all that its results depend on.
    kind: str

    @classmethod
    def load(cls) -> Callable[..., Any]:
        """Import and return the function."""
        loaded: Callable[..., Any] = imported(cls.function)
        return loaded

    def canonical(self) -> dict[str, Any]:
        """Return the kind and every setting that differs from its default."""
        return {"kind": self.kind} | self.model_dump(mode="json", exclude_defaults=True)


C = TypeVar("C", bound=Component)
S = TypeVar("S", bound=type[Component])
REGISTRIES: dict[str, "Registry[Any]"] = {}
"""Every registry, by the name of its settings' base class. A family may have one of its own."""


class Registry(Generic[C]):
    """Settings classes by their ``kind``. Each family's ``settings`` registers its own."""

    def __init__(self, noun: str) -> None:
        self.noun = noun
        self._classes: dict[str, Any] = {}
        REGISTRIES[f"{noun.capitalize()}Spec"] = self

    def register(self, settings: S, *, replace: bool = False) -> S:
        """Add a settings class; use it as a decorator."""
        component: type[Component] = settings
        kind = component.model_fields["kind"].default
        if kind in self._classes and not replace:
            raise ValueError(f"The {self.noun} '{kind}' is already registered.")
        self._classes[kind] = settings
        return settings

    @property
    def classes(self) -> Mapping[str, type[C]]:
        """Every registered class, by kind."""
        built_in.load()
        return self._classes

    def get(self, kind: str) -> type[C] | None:
        """Return the class of one kind, if there is one. Only the families up to its own load."""
        built_in.load(lambda: kind in self._classes)
        return self._classes.get(kind)

    def parse(self, given: Any) -> C:
        """Validate settings as the class that their ``kind`` names; a bare kind will do."""
        settings = {"kind": given} if isinstance(given, str) else given
        if not isinstance(settings, Mapping):
            raise SettingError((), f"expected the settings of one {self.noun}, with a kind.")
        if "kind" not in settings:
            advice = suggest("", self.classes)
            raise SettingError("kind", f"this setting is required. {advice}")
        kind = settings["kind"]
        found = self.get(kind) if isinstance(kind, str) else None
        if found is None:
            problem = f"there is no {self.noun} '{kind}'. {suggest(kind, self.classes)}"
            raise SettingError(() if isinstance(given, str) else "kind", problem)
        return found.parse(settings)
