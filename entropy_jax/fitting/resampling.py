"""Resamples of a table, written as row weights or as new errors so that no shape changes."""

import numpy as np

Generator = np.random.Generator


def pairs_weights(generator: Generator, count: int, weights: np.ndarray) -> np.ndarray:
    """Return how often each row is drawn, ``(count, n)``; a row of weight w stands for w rows."""
    if (weights == 1).all():
        return _tally(generator.integers(len(weights), size=(count, len(weights))))
    total = weights.sum()
    return generator.multinomial(round(total), weights / total, size=count).astype(float)


def cluster_weights(generator: Generator, count: int, clusters: np.ndarray) -> np.ndarray:
    """Return how often each row's cluster is drawn, ``(count, n)``."""
    return pairs_weights(generator, count, np.ones(clusters.max() + 1))[:, clusters]


def block_weights(generator: Generator, count: int, n: int, length: int) -> np.ndarray:
    """Return how often each row falls in overlapping blocks that are joined and cut to n rows."""
    starts = generator.integers(n - length + 1, size=(count, -(-n // length), 1))
    return _tally((starts + np.arange(length)).reshape(count, -1)[:, :n])


def redrawn_errors(generator: Generator, count: int, errors: np.ndarray) -> np.ndarray:
    """Return rows of the centred ``errors`` ``(n, m)``, drawn with replacement."""
    rows = generator.integers(len(errors), size=(count, len(errors)))
    return np.asarray((errors - errors.mean(axis=0))[rows])


def wild_errors(
    generator: Generator, count: int, errors: np.ndarray, clusters: np.ndarray
) -> np.ndarray:
    """Return ``errors`` ``(n, m)`` with a random sign for each cluster, ``(count, n, m)``."""
    signs = 2.0 * generator.integers(2, size=(count, clusters.max() + 1)) - 1
    return np.asarray(signs[:, clusters, None] * errors)


def _tally(rows: np.ndarray) -> np.ndarray:
    count, n = rows.shape
    flat = (rows + n * np.arange(count)[:, None]).ravel()
    return np.bincount(flat, minlength=count * n).reshape(count, n).astype(float)
