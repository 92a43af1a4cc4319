"""What the contract of a fit, in tests/test_contract.py, fits with each of this family's kinds."""


def arguments(kind, data):
    return {"formula": "count ~ 1", "data": data, "outcomes": range(4), "moments": 2}
