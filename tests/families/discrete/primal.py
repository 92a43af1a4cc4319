"""Cross entropy with every probability as an unknown, solved by IPOPT."""

import casadi
import numpy as np


def closest(prior, shape, points, point_prior, moments):
    """Return the rows p and errors e of least cross entropy with ``moments(p, e) = 0``."""
    free, count = np.flatnonzero(prior), int(np.prod(shape))
    masses = np.concatenate([prior.ravel()[free], np.tile(point_prior, count)])
    unknowns = casadi.SX.sym("p", len(masses))

    def split(values):
        p = np.zeros(prior.size, values.dtype)
        p[free] = values[: len(free)]
        return p.reshape(prior.shape), values[len(free) :].reshape(count, len(points))

    def constraints(values):
        p, w = split(values)
        errors = (w @ points).reshape(shape)
        return np.concatenate([p.sum(1) - 1, w.sum(1) - 1, moments(p, errors).ravel()])

    at_zero = constraints(np.zeros(len(masses)))
    slopes = np.stack([constraints(unit) - at_zero for unit in np.eye(len(masses))], axis=1)
    problem = {
        "x": unknowns,
        "f": casadi.dot(unknowns, casadi.log(unknowns / masses)),
        "g": casadi.mtimes(casadi.sparsify(casadi.DM(slopes)), unknowns) + at_zero,
    }
    options = {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0}
    solver = casadi.nlpsol("primal", "ipopt", problem, {"print_time": False, "ipopt": options})
    found = solver(x0=masses, lbx=0, lbg=0, ubg=0)
    assert solver.stats()["success"]
    p, w = split(np.array(found["x"]).ravel())
    return p, (w @ points).reshape(shape), float(found["f"])
