"""Which terms of a model's formulas move with its endogenous variables."""

from collections.abc import Iterator, Mapping, Sequence

from entropy_jax.specs.errors import Caution, quoted
from entropy_jax.specs.model import Equation, Model

Inputs = Mapping[str, Sequence[tuple[str, int]]]
"""For each variable of a model, the table's columns that it is made of, with their lags."""


def default_instruments(equations: Sequence[Equation], inputs: Inputs) -> list[str]:
    """Return the variables that are no function of an endogenous one, but for its past values."""
    determined = [one for equation in equations for one in _determined(equation, inputs)[:1]]
    heads = {equation.response for equation in equations}
    return [name for name in inputs if name not in heads and not _reads(inputs[name], determined)]


def doubtful_instruments(model: Model, inputs: Inputs, listed: bool) -> Iterator[Caution]:
    """Warn of instruments that share a column with something endogenous."""
    responses = {one.response: one for one in model.equations}
    for name in model.endogenous:
        if name in responses:  # A list of instruments settles the part of pop in log(y/pop).
            determined = _determined(responses[name], inputs)[: 1 if listed else None]
            found = [one for one in model.exogenous if _reads(inputs[one], determined)]
        else:
            found = [one for one in model.exogenous if {*inputs[one]} >= {*inputs[name]} > set()]
        if found:
            yield Caution(
                "exogenous",
                f"'{name}' is endogenous, and shares its data with {quoted(found)} among the "
                "instruments. An instrument that moves with the error biases the estimates. List "
                "under exogenous all the terms that do not, and no others.",
            )


def _determined(equation: Equation, inputs: Inputs) -> list[tuple[str, int]]:
    """Return the newest columns of a response, without those that are also on its right side."""
    own = inputs[equation.response]
    newest = [one for one in own if one[1] == min(lag for _, lag in own)]
    given = {one for term in equation.terms for one in inputs[term]}
    return [one for one in newest if one not in given] or newest


def _reads(used: Sequence[tuple[str, int]], determined: Sequence[tuple[str, int]]) -> bool:
    return any(name == own and lag <= newest for name, lag in used for own, newest in determined)
