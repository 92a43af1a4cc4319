"""What the contract of a fit, in tests/test_contract.py, fits with each of this family's kinds."""

import numpy as np


def arguments(kind, data):
    states = data.assign(state=np.where(data.z1 + data.z2 > data.x2, "in", "out"))
    if kind == "markov":
        panel = states.assign(year=np.tile(np.arange(5), 8))
        return {"formula": "state ~ 1", "data": panel, "individual": "firm", "time": "year"}
    return {"formula": "state ~ x2", "data": states}
