"""Measure how far float32 estimates lie from float64 ones, on the system of Marsh et al."""

import tempfile

import pandas as pd

import entropy_jax as ej

KEYS = ["cell_id", "estimator", "replication", "parameter"]


def replications(dtype: str) -> pd.DataFrame:
    """Return 1,000 replications at n = 25 and 100."""
    with tempfile.TemporaryDirectory() as out:
        sizes = {"sweep": {"design.n": [25, 100]}}
        results = ej.run(
            "marsh-sample-size",
            out=out,
            replications=1000,
            overrides=sizes,
            dtype=dtype,
            report=False,
        )
        return results.replications.set_index(KEYS)


if __name__ == "__main__":
    double, single = replications("float64"), replications("float32")
    error = (single.estimate - double.estimate).abs() / double.estimate.abs().clip(lower=1)
    worst = error.groupby(KEYS[:3]).max().groupby(KEYS[:2])
    changed = (single.status != double.status).groupby(KEYS[:3]).any().groupby(KEYS[:2])
    table = {"median": worst.median(), "99%": worst.quantile(0.99), "largest": worst.max()}
    print(pd.DataFrame(table | {"other status": changed.sum()}).to_string(float_format="%.0e"))
