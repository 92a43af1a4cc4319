"""What every result shares: a status, and numbers only if there is a solution."""

import warnings
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Protocol, TypeVar

from jax import Array

from entropy_jax.core.status import Status
from entropy_jax.specs.errors import InputError


class FitError(RuntimeError):
    """Numbers were asked of a fit that has none. The message says why it has none."""


class UnavailableError(InputError, AttributeError):
    """A result was asked for something that its method or its settings do not give."""


class _UnavailableAndFailedError(UnavailableError, FitError):
    """Whatever is asked of a failed fit, ``except FitError`` catches the refusal."""


class _Solved(Protocol):
    @property
    def status(self) -> Array: ...


Arrays = TypeVar("Arrays", bound=_Solved)


class Outcome(Generic[Arrays]):
    """How a problem ended. A subclass says why it failed, and what to beware of if it did not.

    A member that it lacks is hidden from ``dir`` and ``hasattr``, and asking for it says why.
    """

    status: str
    """``converged``, ``infeasible``, ``not_converged``, ``singular`` or ``not_finite``."""
    message: str
    """Why there is no solution, and what to try."""
    warnings: list[str]
    """What to beware of in the solution."""
    _refusal: ClassVar[str] = "The fit is {status}, so it has no estimates. {message}"

    def __init__(self, found: Arrays) -> None:
        self._found = found
        self.status = Status(int(found.status)).label
        self.message = "" if self.converged else self._explain()
        self.warnings = list(self._cautions()) if self.converged else []

    def __dir__(self) -> list[str]:
        """List the members that this result has."""
        return [name for name in super().__dir__() if name not in self._reasons]

    if not TYPE_CHECKING:  # A type checker would take any name for a member.

        def __getattribute__(self, name: str) -> Any:
            """Explain a request for a member that this result lacks."""
            if name.startswith("_") or name not in self._reasons:
                return super().__getattribute__(name)
            error = UnavailableError if self.converged else _UnavailableAndFailedError
            raise error(self._reasons[name])

    @property
    def converged(self) -> bool:
        """Whether there is a solution. Without one, asking for numbers raises ``FitError``."""
        return self.status == Status.CONVERGED.label

    @property
    def _solution(self) -> Arrays:
        if not self.converged:
            raise FitError(self._refusal.format(status=self.status, message=self.message))
        return self._found

    def _lacks(self) -> dict[str, str | None]:
        """Return why this result lacks each member that it may lack; None for one that it has."""
        return {}

    @cached_property
    def _reasons(self) -> dict[str, str]:
        return {name: reason for name, reason in self._lacks().items() if reason}

    def _explain(self) -> str:
        return Status(int(self._found.status)).advice

    def _cautions(self) -> Iterable[str]:
        return ()


def warn(texts: Iterable[str]) -> None:
    """Issue a result's warnings, at the line that called the function which calls this one."""
    for text in texts:
        warnings.warn(text, stacklevel=3)
