"""The structure of a factor demand system in the Fourier flexible form. It holds no numbers.

The form is that of section 2 of Gallant and Souza (1989), with linear homogeneity imposed.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations_with_replacement, islice, product
from typing import Self

from entropy_jax.specs.errors import SettingError, suggest
from entropy_jax.specs.model import INTERCEPT, Equation, Model, Parameter, numbered

COST, OUTPUT = "cost", "output"
MOST_WAVES = 1000
Index = tuple[int, ...]


@dataclass(frozen=True)
class Demand(Model):
    """The columns of demand data: log cost, the shares, the log prices, log output and a constant.

    ``output`` and ``cost`` say whether those two are there. The last three fields tell an
    estimator's settings about the sample. They reach a fit as traced numbers or through the
    order, so they take no part in the comparison that decides what is compiled.
    """

    inputs: tuple[str, ...]
    output: bool
    cost: bool
    rows: int = field(default=0, compare=False, repr=False)
    error_covariance: tuple[tuple[float, ...], ...] = field(default=(), compare=False, repr=False)
    point: tuple[float, ...] = field(default=(), compare=False, repr=False)

    @classmethod
    def of(cls, inputs: Sequence[str], *, output: bool = False, cost: bool = False) -> Demand:
        """Build the columns. Their own equations regress each share but the last on the logs."""
        _check_names(inputs)
        logs = (*(f"log_price.{name}" for name in inputs), *["log_output"] * output)
        shares = [f"share.{name}" for name in inputs]
        terms = (INTERCEPT, *logs)
        equations = tuple(Equation(name, f"share.{name}", terms) for name in inputs[:-1])
        variables = (*["log_cost"] * cost, *shares, *logs, INTERCEPT)
        return cls(variables, equations, terms, (), True, tuple(inputs), output, cost)

    @property
    def arguments(self) -> tuple[str, ...]:
        """What cost is a function of: each input's price, and then output."""
        return (*self.inputs, *[OUTPUT] * self.output)

    @property
    def responses(self) -> tuple[str, ...]:
        """What is explained: cost, and then each input's share."""
        return (*[COST] * self.cost, *self.inputs)

    @property
    def elasticities(self) -> tuple[str, ...]:
        """The names of the shares, the Allen elasticities and the price elasticities at a point."""
        return (
            *(f"share.{name}" for name in self.inputs),
            *(f"allen.{i}.{j}" for i, j in combinations_with_replacement(self.inputs, 2)),
            *(f"price.{i}.{j}" for i, j in product(self.inputs, repeat=2)),
        )

    def anonymous(self, beside: Model | None = None) -> Self:
        """Also number the inputs."""
        return replace(super().anonymous(beside), inputs=numbered("i", self.inputs))

    def coefficient(self, *factors: int) -> str:
        """Return the name of the translog's coefficient on none, one or two ``arguments``."""
        family = (INTERCEPT, "alpha", "gamma")[len(factors)]
        return ".".join([family, *(self.arguments[factor] for factor in factors)])

    def fourier(
        self,
        order: int = 0,
        *,
        harmonics: int | None = None,
        drop: str | None = None,
        centred: bool = False,
    ) -> FourierModel:
        """Return the form with every multi-index of length up to ``order``.

        With ``harmonics`` it has that many multiples of each elementary one instead. ``drop``
        names the input whose coefficients follow from homogeneity: by default the last.
        """
        if drop is not None and drop not in self.inputs:
            raise SettingError("drop", f"there is no input '{drop}'. {suggest(drop, self.inputs)}")
        count = len(self.inputs)
        found = (
            tuple(multiple * entry for entry in index)
            for index in elementary_indices(count, self.output, order)
            # Shares are derivatives in the prices, so a wave in output alone leaves them unmoved.
            if self.cost or any(index[:count])
            for multiple in range(1, (harmonics or order // length(index)) + 1)
        )
        waves = sorted(islice(found, MOST_WAVES + 1), key=length)
        if len(waves) > MOST_WAVES:
            problem = f"order {order:,} gives over {2 * MOST_WAVES:,} Fourier terms. Lower it."
            raise SettingError("order", problem)
        named = zip(self.responses, self.variables, strict=False)
        return FourierModel(
            self.variables,
            tuple(Equation(name, variable, ()) for name, variable in named),
            self.exogenous,
            (),
            True,
            self.inputs,
            self.output,
            self.cost,
            self.rows,
            order=order,
            waves=tuple(waves),
            dropped=count - 1 if drop is None else self.inputs.index(drop),
            centred=centred,
        )


@dataclass(frozen=True)
class FourierModel(Demand):
    """A translog, and a cosine and a sine for each multi-index in ``waves``.

    If ``centred``, the translog's logs are measured from their means in the sample.
    """

    order: int = field(default=0, compare=False, repr=False)
    waves: tuple[Index, ...] = ()
    dropped: int = 0
    centred: bool = False

    @cached_property
    def translog(self) -> tuple[Index, ...]:
        """The factors of each term of the translog that the equations can tell apart."""
        return tuple(term for term in self._terms() if self.dropped not in term)

    @cached_property
    def implied(self) -> tuple[Index, ...]:
        """The factors of the terms whose coefficients follow from homogeneity."""
        return tuple(term for term in self._terms() if self.dropped in term)

    def _terms(self) -> Iterator[Index]:
        for degree in range(3):
            for term in combinations_with_replacement(range(len(self.arguments)), degree):
                if self.cost or (term and term[0] < len(self.inputs)):
                    yield term

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The translog's coefficients, and then the waves'."""
        found = []
        for term in self.translog:
            name = self.coefficient(*term)
            # A study looks up a true value by equation. Only the shares' slopes can have one.
            equation = self.inputs[0] if len(term) == 2 and term[0] < len(self.inputs) else ""
            found.append(Parameter(name, equation, name.partition(".")[0], "exogenous"))
        for index, function in product(self.waves, ("cos", "sin")):
            found.append(Parameter(f"{function}({self._sum(index)})", "", "fourier", "exogenous"))
        return tuple(found)

    @property
    def derived(self) -> tuple[str, ...]:
        """The names of the elasticities, and then of the implied coefficients."""
        return (*self.elasticities, *(self.coefficient(*term) for term in self.implied))

    def _sum(self, index: Index) -> str:
        parts = [
            f"{'+' if entry > 0 else '-'}{f'{abs(entry)}*' * (abs(entry) > 1)}{name}"
            for entry, name in zip(index, self.arguments, strict=True)
            if entry
        ]
        return "".join(parts).removeprefix("+")


def length(index: Index) -> int:
    """Return |k|, the sum of a multi-index's absolute entries."""
    return sum(map(abs, index))


def elementary_indices(inputs: int, output: bool, order: int) -> Iterator[Index]:
    """Yield the elementary multi-indices whose entries for the prices sum to zero, shortest first.

    An elementary one has no common divisor, and its first entry that is not zero is positive.
    """
    # Two prices alone have one contrast, so there is nothing to search for beyond it.
    for size in range(1, (order if output or inputs > 2 else min(order, 2)) + 1):
        for last in range(-size, size + 1) if output else (0,):
            for prices in _summing_to(0, size - abs(last), inputs):
                index = (*prices, *[last] * output)
                if math.gcd(*index) == 1 and index > (0,) * len(index):
                    yield index


def _summing_to(total: int, size: int, count: int) -> Iterator[Index]:
    """Yield every vector of ``count`` integers with this sum and this length."""
    if count == 1:
        yield from [(total,)] * (abs(total) == size)
    elif abs(total) <= size and (size - total) % 2 == 0:
        for first in range((size + total) // 2, (total - size) // 2 - 1, -1):
            for rest in _summing_to(total - first, size - abs(first), count - 1):
                yield first, *rest


def _check_names(inputs: Sequence[str]) -> None:
    if not 2 <= len(inputs) <= 30:
        raise SettingError("inputs", f"give 2 to 30 inputs, not {len(inputs)}.")
    for place, name in enumerate(inputs):
        if name in (COST, OUTPUT, "default") or name in inputs[:place]:
            raise SettingError("inputs", f"the name '{name}' is taken. Choose another.")
        if set(name) & set(".+-*"):
            problem = f"'{name}' would be ambiguous in names such as allen.K.L and cos(K-L)."
            raise SettingError("inputs", f"{problem} Rename it without . + - or *.")
