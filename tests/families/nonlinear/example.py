"""What the contract of a fit, in tests/test_contract.py, fits with each of this family's kinds."""


def arguments(kind, data):
    return {"formula": "y = a + b*x1 + b*c*x2", "data": data, "start": {"a": 0, "b": 1, "c": 1}}
