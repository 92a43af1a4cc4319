"""What the contract of a fit, in tests/test_contract.py, fits with each of this family's kinds."""


def arguments(kind, data):
    """A table is balanced by ej.balance, and has no formula."""
