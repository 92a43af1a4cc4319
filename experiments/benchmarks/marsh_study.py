"""Marsh's Tables 1-4 as a NumPy and SciPy script on two processes, with each cell fitted once.

With the argument ``sizes``, it is GME-NLP alone at 20 sample sizes.
"""

import multiprocessing
import sys
from collections.abc import Callable, Sequence

import numpy as np

from experiments.benchmarks import marsh, marsh_scipy

REPLICATIONS, BLOCK = 1000, 50
SIZES, TESTED = (1600, 400, 100, 25, 5), (25, 100, 400)
SWEPT_SIZES = range(20, 401, 20)
GAMMAS, JOINT = [1, 6, 7, 11], [1, 7]


def replicate(data: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray | None]]:
    """Return each estimator's coefficients, with their covariance where a table needs it."""
    tested = len(data) in TESTED
    params = marsh_scipy.gme_nlp(data)
    fits = {
        "gme-nlp": (params, marsh_scipy.nlp_covariance(data, params) if tested else None),
        "gme-gjm": (marsh_scipy.gme_gjm(data), None),
    }
    if len(data) > marsh.K:
        two, three, cov = marsh_scipy.two_and_three_sls(data)
        fits |= {"2sls": (two, None), "3sls": (three, cov)}
    if tested:
        fits |= {f"{j} sigmas": (marsh_scipy.gme_nlp(data, j), None) for j in (4, 5)}
    return fits


def nlp_alone(data: np.ndarray) -> dict[str, tuple[np.ndarray, None]]:
    """Return GME-NLP's coefficients."""
    return {"gme-nlp": (marsh_scipy.gme_nlp(data), None)}


def _block(fit: Callable[[np.ndarray], dict], n: int, first: int) -> list[dict]:
    rng = np.random.default_rng([2014, n, first])
    return [fit(marsh.sample(rng, n)) for _ in range(BLOCK)]


def _summarise(fits: list[tuple[np.ndarray, np.ndarray | None]]) -> list[np.ndarray]:
    params = np.array([fit[0][: len(marsh.TRUTH)] for fit in fits])
    errors = params - marsh.TRUTH
    rows = [params.mean(axis=0), params.std(axis=0, ddof=1), (errors**2).mean(axis=0)]
    rows = [row[GAMMAS] for row in rows]
    if fits[0][1] is not None:
        cov = np.array([fit[1] for fit in fits])
        for gap in (errors, params):
            single = gap**2 / np.diagonal(cov, axis1=1, axis2=2) > 3.841
            solved = np.linalg.solve(cov[:, JOINT][..., JOINT], gap[:, JOINT, None])[..., 0]
            joint = np.sum(gap[:, JOINT] * solved, axis=1) > 5.991
            rows.append(np.append(single.mean(axis=0)[GAMMAS], joint.mean()))
    return rows


def main(fit: Callable[[np.ndarray], dict], sizes: Sequence[int]) -> None:
    """Print the tables."""
    blocks = [(fit, n, first) for n in sizes for first in range(0, REPLICATIONS, BLOCK)]
    with multiprocessing.Pool(2) as pool:
        done = pool.starmap(_block, blocks, chunksize=1)
    for n in sizes:
        parts = (part for block, part in zip(blocks, done, strict=True) if block[1] == n)
        cell = [one for part in parts for one in part]
        for name in cell[0]:
            print(n, name, *(row.round(3) for row in _summarise([one[name] for one in cell])))


if __name__ == "__main__":
    main(*((nlp_alone, SWEPT_SIZES) if sys.argv[1:] == ["sizes"] else (replicate, SIZES)))
