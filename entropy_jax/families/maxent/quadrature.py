"""Composite Gauss-Legendre rules, and a second rule to check them with. They use only NumPy."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

NODES = 16
ACCEPTED_ERROR = 1e-6
"""The most that two rules may differ by: in total mass, and in any moment over its sd."""
_CHECK_NODES = 24
_PANELS = 32
_GRADES = 12


class Rule(NamedTuple):
    """Nodes and weights, with a last axis for those of one panel."""

    nodes: np.ndarray
    weights: np.ndarray


def unit_edges() -> np.ndarray:
    """Return the edges of panels on [0, 1]. They shrink at the ends, where a pole may be."""
    graded = 0.25 ** np.arange(_GRADES, 0, -1) / _PANELS
    return np.r_[0, graded, np.arange(1, _PANELS) / _PANELS, 1 - graded[::-1], 1]


def gauss(lower: np.ndarray, upper: np.ndarray) -> Rule:
    """Return Gauss's rule on each panel."""
    return _placed(_gauss(NODES), lower, upper)


def check(edges: np.ndarray) -> Rule:
    """Return a finer rule on the same panels.

    It is Lobatto's, whose nodes on the edges see a jump that Gauss's would miss. The outermost
    panels keep to Gauss, since a function may be infinite at the interval's ends.
    """
    outer = np.isin(np.arange(len(edges) - 1), [0, len(edges) - 2])[:, None]
    nodes, weights = (
        np.where(outer, *pair) for pair in zip(_gauss(_CHECK_NODES), _lobatto(), strict=True)
    )
    return _placed(Rule(nodes, weights), edges[:-1], edges[1:])


def split(edges: np.ndarray, chosen: np.ndarray, parts: int) -> np.ndarray:
    """Return the edges after cutting each ``chosen`` panel into equal parts."""
    inner = edges[:-1, None] + np.diff(edges)[:, None] * np.arange(1, parts) / parts
    return np.union1d(edges, inner[chosen])


def _placed(rule: Rule, lower: np.ndarray, upper: np.ndarray) -> Rule:
    half = (upper - lower)[..., None] / 2
    return Rule(lower[..., None] + half * (1 + rule.nodes), half * rule.weights)


@functools.cache
def _gauss(count: int) -> Rule:
    return Rule(*legendre.leggauss(count))


@functools.cache
def _lobatto() -> Rule:
    polynomial = legendre.Legendre.basis(_CHECK_NODES - 1)
    nodes = np.r_[-1, np.sort(polynomial.deriv().roots().real), 1]
    return Rule(nodes, 2 / (_CHECK_NODES * (_CHECK_NODES - 1) * polynomial(nodes) ** 2))
