"""What follows from a transition matrix, and how near any matrix can come to some shares."""

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.csgraph import connected_components

_NEGLIGIBLE = 1e-8  # An exact fit leaves up to 1e-9 where the limit is zero.
_MOST_ERRORS = 20_000


def stationary_distribution(matrix: np.ndarray) -> np.ndarray | None:
    """Return the distribution that the matrix leaves as it is, or None if there are several."""
    moves = matrix > _NEGLIGIBLE
    count, classes = connected_components(moves, connection="strong")
    leaving = (moves & (classes[:, None] != classes)).any(axis=1)
    closed = np.setdiff1d(np.arange(count), classes[leaving])
    if len(closed) != 1:
        return None
    kept = classes == closed[0]
    # Outflows in place of 1 - p keep their digits when a state is seldom left.
    flows = np.where(np.eye(kept.sum(), dtype=bool), 0, matrix[np.ix_(kept, kept)])
    balance = flows.T - np.diag(flows.sum(axis=1))
    balance[-1] = 1
    shares = np.zeros(len(matrix))
    shares[kept] = np.linalg.solve(balance, np.eye(kept.sum())[-1])
    return shares


def least_error(
    origins: np.ndarray, destinations: np.ndarray, moments: np.ndarray | None, allowed: np.ndarray
) -> float | None:
    """Return the least bound on the errors within which some transition matrix meets the moments.

    ``origins`` and ``destinations`` are ``(n, K)``, and ``moments`` ``(S, n)`` combines their rows.
    The answer is that of a linear programme; None if it is too large or has no solution.
    """
    count, size = len(allowed), destinations.size
    if size > _MOST_ERRORS:
        return None
    combine = sparse.eye(len(origins)) if moments is None else sparse.csr_array(moments)
    states, errors, bound = sparse.eye(count), sparse.eye(size), -np.ones((size, 1))
    # The unknowns are the matrix, the errors and their bound.
    rows = sparse.bmat(
        [
            [sparse.kron(combine @ origins, states), sparse.kron(combine, states), None],
            [sparse.kron(states, np.ones((1, count))), None, None],
            [None, errors, bound],
            [None, -errors, bound],
        ],
        format="csr",
    )
    targets = np.concatenate([(combine @ destinations).ravel(), np.ones(count)])
    solved = optimize.linprog(
        np.eye(1, rows.shape[1], rows.shape[1] - 1)[0],
        A_ub=rows[len(targets) :],
        b_ub=np.zeros(2 * size),
        A_eq=rows[: len(targets)],
        b_eq=targets,
        bounds=[(0, float(one)) for one in allowed.ravel()] + [(None, None)] * (size + 1),
    )
    return float(solved.fun) if solved.success else None
