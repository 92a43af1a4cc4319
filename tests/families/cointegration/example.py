"""What the contract of a fit, in tests/test_contract.py, fits with each of this family's kinds."""


def arguments(kind, data):
    return {"formula": {"y": "y ~ x2 + z2", "x1": "x1 ~ z1"}, "data": data}
