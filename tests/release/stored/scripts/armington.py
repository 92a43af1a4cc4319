"""Estimate an Armington elasticity from ten observations, by nonlinear cross entropy.

Buyers combine imports and home goods in a CES aggregate, so the import share of spending depends
on the relative price through the elasticity of substitution, sigma. The data are simulated.
"""

import numpy as np

import entropy_jax as ej
from entropy_jax import extend

TRUTH = {"sigma": 2.5, "delta": 0.4}


def import_share(params, price):
    """Return the CES share of imports, at their price relative to home goods."""
    sigma, delta = params["sigma"], params["delta"]
    imports = delta**sigma * price ** (1 - sigma)
    return imports / (imports + (1 - delta) ** sigma)


@extend.nonlinear("armington", parameters=["sigma", "delta"])
def residual(params, row):
    """CES import demand, in shares."""
    return row["share"] - import_share(params, row["price"])


def main():
    """Print the estimates, and return the fit."""
    generator = np.random.default_rng(1969)
    price = np.exp(0.2 * generator.normal(size=10))
    data = {"price": price, "share": import_share(TRUTH, price) + 0.02 * generator.normal(size=10)}
    fit = ej.fit(
        "share ~ price",
        data,
        kind="armington",
        supports={"sigma": {"lower": 0.2, "upper": 8, "mean": 2}, "delta": [0.05, 0.5, 0.95]},
        error_support=[-0.06, 0, 0.06],
    )
    print(fit.conf_int().assign(estimate=fit.params, truth=TRUTH).round(3))
    return fit


if __name__ == "__main__":
    main()
