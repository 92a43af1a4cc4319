"""Say which totals a table meets, or why none can, in terms of its rows and columns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from entropy_jax.core.status import Status
from entropy_jax.families.balancing.estimate import Balanced
from entropy_jax.families.balancing.inputs import BalancingProblem, named
from entropy_jax.families.balancing.settings import NOUNS


class Fault(NamedTuple):
    """A reason, and the positions of the rows and of the columns that it is about."""

    message: str
    lines: Sequence[np.ndarray] = (np.zeros(0, int), np.zeros(0, int))


class _Side(NamedTuple):
    """The least and the most that the free cells of each row, or each column, may add up to."""

    least: np.ndarray
    most: np.ndarray
    slack: np.ndarray


def achieved(problem: BalancingProblem, found: Balanced) -> Fault:
    """Say how far noise moved the totals, and that the others are met."""
    sentences, unmoved = [], 0
    for axis, errors in enumerate(map(np.asarray, (found.row_errors, found.column_errors))):
        totals = problem.totals[axis]
        shares = np.abs(errors) / np.where(totals == 0, 1, np.abs(totals))
        count, most = int((shares > problem.tolerance).sum()), shares.argmax()
        unmoved += len(totals) - count
        if count:
            sentences.append(
                f"Noise moved {count:,} of the {len(totals):,} {NOUNS[axis]} totals, by up to "
                f"{100 * shares[most]:.3g}%: {named(NOUNS[axis], problem.labels[axis][[most]])} "
                f"adds up to {totals[most] - errors[most]:.7g} in place of {totals[most]:.7g}."
            )
    if unmoved:
        which = "Every other total" if sentences else "Every total"
        sentences.append(f"{which} is met to {problem.tolerance:g} of its row or column.")
    return Fault(" ".join(sentences))


def explain(problem: BalancingProblem, found: Balanced) -> Fault:
    """Return the plainest reason why there is no table."""
    if found.status == Status.NOT_FINITE:
        return Fault("The numbers are too large to add up. Give them in larger units.")
    if found.status != Status.INFEASIBLE:
        return Fault(
            f"The totals were not met to {problem.tolerance:g} in {found.iterations} iterations. "
            "Allow more iterations; if rows or columns differ a millionfold in size, raise the "
            "tolerance."
        )
    sides = [_side(problem, axis) for axis in (0, 1)]
    marked = np.asarray(found.rows_at_fault), np.asarray(found.columns_at_fault)
    return (
        _grand_totals(problem, sides)
        or _single_lines(problem, sides)
        or _block(problem, sides, marked)
    )


def _side(problem: BalancingProblem, axis: int) -> _Side:
    totals, support = problem.totals[axis], problem.supports[axis]
    wanted = totals if problem.fixed is None else totals - np.nansum(problem.fixed, 1 - axis)
    slack = problem.tolerance / 2 * np.abs(totals)
    if support is None:
        return _Side(wanted, wanted, slack)
    widths, centre = np.asarray(support.half_width), np.asarray(support.centre)
    lower, upper = (centre + widths * np.where(widths > 0, x, 0) for x in support.families[0].edges)
    return _Side(wanted - upper, wanted - lower, slack)


def _grand_totals(problem: BalancingProblem, sides: list[_Side]) -> Fault | None:
    rows, columns = sides
    excess = max(rows.least.sum() - columns.most.sum(), columns.least.sum() - rows.most.sum())
    if excess <= rows.slack.sum() + columns.slack.sum():
        return None
    first, second = (totals.sum() for totals in problem.totals)
    found = f"The row totals add up to {first:.12g} and the column totals to {second:.12g}"
    if any(problem.supports):
        return Fault(f"{found}, and their noise leaves a gap of {excess:.6g}. Allow more noise.")
    share = excess / max(np.abs(totals).sum() for totals in problem.totals)
    gap = f"They differ by {excess:.6g} ({100 * share:.2g}%)."
    return Fault(f"{found}. {gap} Make them agree, or allow them noise.")


def _single_lines(problem: BalancingProblem, sides: list[_Side]) -> Fault | None:
    """Find lines whose total has a sign that none of their cells has."""
    cells, lines, reasons = problem.free, [], []
    for axis, side in enumerate(sides):
        positive, negative = ((sign * cells).max(axis=1 - axis) > 0 for sign in (1, -1))
        short = (side.least > side.slack) & ~positive
        lines.append(np.flatnonzero(short | ((side.most < -side.slack) & ~negative)))
        for line in lines[-1][:1]:
            sign, bound = ("positive", side.least) if short[line] else ("negative", side.most)
            has = f"no {sign} cell" if positive[line] or negative[line] else "only zeros"
            amount = _amount(problem, axis, [line], bound, short[line])
            need = f"{_subject(problem, axis, [line])} must add up to {amount}"
            reasons.append(f"{need}, but the prior has {has} there.")
    if not reasons:
        return None
    others = [
        named(noun, labels[positions[1:]])
        for noun, labels, positions in zip(NOUNS, problem.labels, lines, strict=True)
        if len(positions) > 1
    ]
    if others:
        reasons.append(f"The signs also rule out the totals of {', and '.join(others)}.")
    advice = "Zeros stay zero and signs stay as they are: correct the total, or the prior."
    return Fault(" ".join([*reasons, advice]), lines)


def _block(problem: BalancingProblem, sides: list[_Side], marked: Sequence[np.ndarray]) -> Fault:
    """Describe lines that need more than the lines across them, where their cells are, can give.

    ``marked`` are the lines that the solver has shown to conflict.
    """
    axis = int(sides[0].least[marked[0]].sum() <= sides[1].most[marked[1]].sum())
    cells, least, most = np.moveaxis(problem.free, axis, 0), sides[axis].least, sides[1 - axis].most
    # The solver had set aside the lines that a total of zero empties.
    across = marked[1 - axis] | (cells[marked[axis]] > 0).any(axis=0)
    own = marked[axis] | (cells[:, across] < 0).any(axis=1)
    own, across = np.flatnonzero(own), np.flatnonzero(across)

    links = sparse.csr_array(cells[np.ix_(own, across)] != 0)
    parts = connected_components(sparse.block_array([[None, links], [links.T, None]]))[1]
    worst = parts == np.bincount(parts, np.append(least[own], -most[across])).argmax()
    own, across = own[worst[: len(own)]], across[worst[len(own) :]]

    signed = bool((cells[own] < 0).any() or (cells[:, across] < 0).any())
    where = named(NOUNS[1 - axis], problem.labels[1 - axis][across])
    message = (
        f"{_subject(problem, axis, own)} must add up to {_amount(problem, axis, own, least, True)}"
        f", but {'their' if len(own) > 1 else 'its'} {'positive ' * signed}cells lie only in "
        f"{where}, which must add up to {_amount(problem, 1 - axis, across, most, False)}"
        f"{f', with no negative cell in another {NOUNS[axis]}' * signed}. "
        "Correct those totals, or give the prior a cell elsewhere."
    )
    return Fault(message, (across, own) if axis else (own, across))


def _subject(problem: BalancingProblem, axis: int, lines: Sequence[int] | np.ndarray) -> str:
    return named(NOUNS[axis].title(), problem.labels[axis][lines])


def _amount(
    problem: BalancingProblem,
    axis: int,
    lines: Sequence[int] | np.ndarray,
    bound: np.ndarray,
    lower: bool,
) -> str:
    words = f"{bound[lines].sum():.12g}"
    if problem.supports[axis] is not None:
        words = f"at {'least' if lower else 'most'} {words}"
    if problem.fixed is not None and np.isfinite(np.take(problem.fixed, lines, axis)).any():
        words += " outside the fixed cells"
    return words
