"""What the contract of a fit, in tests/test_contract.py, fits with each of this family's kinds."""

import pandas as pd

from entropy_jax.study.plan.bundled import CONFIGS


def arguments(kind, data):
    inputs = {name: {"price": f"p{name.lower()}", "share": f"s{name.lower()}"} for name in "KLEM"}
    return {"data": pd.read_csv(CONFIGS / "data" / "berndt-wood.csv"), "inputs": inputs}
