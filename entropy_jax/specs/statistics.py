"""What a study needs to know of a statistic, without computing it."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

from entropy_jax.specs.base import Name
from entropy_jax.specs.registry import Component, Registry

Scope = Literal["parameter", "group", "equation", "test"]
Nature = Literal["level", "share", "spread", "loss"]


class StatisticSpec(Component):
    """Settings of a statistic. Its function is ``(draws, **arguments) -> Measure``.

    ``scopes`` says what it has a row for. ``nature`` matters to a comparison with a published
    value: a ``share`` has a pooled error, and noise can swamp a ``spread`` or a ``loss``.
    """

    scopes: ClassVar[tuple[Scope, ...]] = ("parameter",)
    nature: ClassVar[Nature] = "level"

    label: Name | None = None
    """The name in the summary; by default the kind."""

    @property
    def name(self) -> str:
        """The name in the summary."""
        return self.label or self.kind

    @property
    def null_values(self) -> Mapping[str, Any]:
        """The axes' values in the cell that it compares a test with, if it needs a second cell."""
        return {}

    def arguments(self) -> dict[str, Any]:
        """Return the function's keywords."""
        return self.model_dump(exclude={"kind", "label"})


STATISTICS: Registry[StatisticSpec] = Registry("statistic")
