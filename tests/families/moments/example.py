"""What the contract of a fit, in tests/test_contract.py, fits with each of this family's kinds."""


def arguments(kind, data):
    instruments = {} if kind == "bmom" else {"exogenous": ["x2", "z1", "z2"]}
    return {"formula": "y ~ x1 + x2", "data": data, **instruments}
