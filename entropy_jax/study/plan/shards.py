"""Divide a study among the jobs of an array."""

import re
from typing import NamedTuple

from entropy_jax.specs.errors import InputError
from entropy_jax.study.plan.config import Study
from entropy_jax.study.plan.units import Cell, Source, Unit


class Shard(NamedTuple):
    """Part ``number`` of ``total``, counted from 1."""

    number: int = 1
    total: int = 1

    @classmethod
    def parse(cls, text: str | None) -> "Shard":
        """Read ``I/N``; None is the whole study."""
        if text is None:
            return cls()
        match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", str(text))
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            raise InputError(f"--shard {text}: write it as I/N with I from 1 to N, such as 2/8.")
        return cls(int(match[1]), int(match[2]))

    def __str__(self) -> str:
        """Give ``I/N``."""
        return f"{self.number}/{self.total}"

    def cells(self, study: Study) -> list[Cell]:
        """Return the cells that this shard works on.

        A study that runs to a precision is divided by its sources, since a cell's stopping point
        depends on all of its replications. Any other gives each shard a part of every cell.
        """
        if study.spec.precision is None:
            return study.cells
        sources: list[Source] = list(dict.fromkeys(unit.source for unit in study.units))
        own = set(sources[self.number - 1 :: self.total])
        return [cell for cell in study.cells if cell.units[0].source in own]

    def shares(self, study: Study) -> dict[Unit, range]:
        """Return the replications of each unit that fall to this shard."""
        number, total = (1, 1) if study.spec.precision else self
        return {
            unit: range(
                unit.replications * (number - 1) // total, unit.replications * number // total
            )
            for cell in self.cells(study)
            for unit in cell.units
        }


WHOLE = Shard()
