"""Entropies and divergences as users call them: checked, and in any base."""

import functools
import math
from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from entropy_jax.core.support import is_traced
from entropy_jax.families.maxent import checked, information
from entropy_jax.families.maxent.checked import Argument, distribution
from entropy_jax.specs.errors import SettingError, one_of

Numbers: TypeAlias = Any
"""A number, nested lists, or an array of NumPy, pandas or JAX."""


def entropy(p: Numbers, *, base: Numbers = math.e) -> Numbers:
    """Return Shannon's entropy -Σ p·log p of ``p`` ``(..., outcomes)``."""
    return _measure(information.shannon, base, distribution("p", p))


def joint_entropy(joint: Numbers, *, base: Numbers = math.e) -> Numbers:
    """Return H(X, Y) of a table of joint probabilities ``(..., rows, columns)``."""
    return _measure(information.joint_entropy, base, distribution("joint", joint, 2))


def conditional_entropy(
    joint: Numbers, *, given: Literal["rows", "columns"] = "rows", base: Numbers = math.e
) -> Numbers:
    """Return the entropy left in one variable of a joint table when the other is ``given``."""
    kernels = {"rows": information.given_rows, "columns": information.given_columns}
    one_of("given", given, list(kernels))
    return _measure(kernels[given], base, distribution("joint", joint, 2))


def mutual_information(joint: Numbers, *, base: Numbers = math.e) -> Numbers:
    """Return I(X; Y) of a table of joint probabilities ``(..., rows, columns)``."""
    return _measure(information.mutual, base, distribution("joint", joint, 2))


def cross_entropy(p: Numbers, q: Numbers, *, base: Numbers = math.e) -> Numbers:
    """Return the Kullback-Leibler divergence Σ p·log(p/q), which econometrics calls cross entropy.

    It is infinite if q is zero where p is not. What machine learning calls cross entropy,
    -Σ p·log q, is this plus ``entropy(p)``.
    """
    return _measure(information.kullback_leibler, base, *pair(p, q))


def renyi_entropy(p: Numbers, order: Numbers, *, base: Numbers = math.e) -> Numbers:
    """Return log(Σ p^order)/(1 - order), for any order from 0 to infinity; 1 is Shannon's."""
    return _measure(information.renyi_entropy, base, distribution("p", p), _order(order))


def tsallis_entropy(p: Numbers, order: Numbers, *, base: Numbers = math.e) -> Numbers:
    """Return (1 - Σ p^order)/((order - 1)·ln base), for any order from 0 to infinity."""
    return _measure(information.tsallis_entropy, base, distribution("p", p), _order(order))


def renyi_divergence(p: Numbers, q: Numbers, order: Numbers, *, base: Numbers = math.e) -> Numbers:
    """Return log(Σ p^order·q^(1 - order))/(order - 1); order 1 is ``cross_entropy``."""
    return _measure(information.renyi_divergence, base, *pair(p, q), _order(order))


def tsallis_divergence(
    p: Numbers, q: Numbers, order: Numbers, *, base: Numbers = math.e
) -> Numbers:
    """Return (Σ p^order·q^(1 - order) - 1)/((order - 1)·ln base); order 1 is ``cross_entropy``."""
    return _measure(information.tsallis_divergence, base, *pair(p, q), _order(order))


def cressie_read(p: Numbers, q: Numbers, power: Numbers, *, base: Numbers = math.e) -> Numbers:
    """Return Σ p·((p/q)^power - 1)/(power·(power + 1)·ln base), for any finite ``power``.

    At 0 it is ``cross_entropy(p, q)``, and at -1 ``cross_entropy(q, p)``: empirical likelihood.
    """
    exponent = checked.number("power", power, lambda x: abs(x) < np.inf, "a finite number")
    return _measure(information.cressie_read, base, *pair(p, q), exponent)


def entropy_rate(transitions: Numbers, *, start: Numbers = None, base: Numbers = math.e) -> Numbers:
    """Return the long-run entropy per step of a Markov chain ``(..., from, to)``.

    ``start``, the distribution of the first state, is needed only if the answer depends on it.
    """
    matrix = distribution("transitions", transitions, 2, summed=1)
    rows, columns = matrix.values.shape[-2:]
    if rows != columns:
        problem = f"expected a square matrix, but found {rows} rows and {columns} columns."
        raise SettingError("transitions", problem)
    labels = [list(axis) for axis in getattr(transitions, "axes", ())]
    if labels and labels[0] != labels[1] and set(labels[0]) == set(labels[1]):
        raise SettingError(
            "transitions", "its rows and columns are in different orders. Sort both."
        )
    if start is not None:
        first = distribution("start", start)
        checked.require_same_outcomes("start", start, "transitions", transitions)
        return _measure(information.entropy_rate, base, matrix, first)
    rate = _measure(information.entropy_rate, base, matrix)
    if not is_traced(rate) and np.isnan(rate).any():
        problem = "some states never reach others, and the rate depends on where the chain starts."
        raise SettingError("transitions", f"{problem} Give that distribution as start.")
    return rate


def pair(p: Numbers, q: Numbers) -> tuple[Argument, Argument]:
    """Return two distributions on the same outcomes."""
    both = distribution("p", p), distribution("q", q)
    checked.require_same_outcomes("q", q, "p", p)
    return both


def logarithm_base(base: Numbers) -> Argument:
    """Return the base of the logarithms."""
    wanted = "a number above 1, such as 2 for bits"
    return checked.number("base", base, lambda x: (x > 1) & (x < np.inf), wanted)


def _order(order: Numbers) -> Argument:
    return checked.number("order", order, lambda x: x >= 0, "a number from 0 to infinity")


def _measure(kernel: Callable[..., Array], base: Numbers, *arguments: Argument) -> Numbers:
    return checked.evaluate(_in_base(kernel), logarithm_base(base), *arguments)


@functools.cache
def _in_base(kernel: Callable[..., Array]) -> Callable[..., Array]:
    return lambda base, *arrays: kernel(*arrays) / jnp.log(base)
