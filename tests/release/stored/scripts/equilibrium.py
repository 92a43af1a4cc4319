"""Estimate two elasticities of a small general equilibrium model from its observed outcomes.

One country, two sectors and three goods: output is split between exports and home sales (CET, with
elasticity omega), home goods and imports are combined in use (CES, with elasticity sigma), and
trade balances up to a capital inflow. All prices are 1 in the base year. The home price is never
observed; the model solves for it. The data are simulated.
"""

import numpy as np
from scipy import optimize

import entropy_jax as ej
from entropy_jax import extend

TRUTH = {"sigma": 1.5, "omega": 0.8}
ENDOGENOUS = ["exports", "imports", "home", "price"]
TRADED = 0.25  # The base year's share of exports in output.


@extend.equilibrium("trade", parameters=list(TRUTH), endogenous=ENDOGENOUS)
def conditions(y, x, params):
    """Clear the markets of a small open economy."""
    odds, rho = TRADED / (1 - TRADED), 1 + 1 / params["omega"]
    frontier = TRADED * (y["exports"] / TRADED) ** rho
    frontier += (1 - TRADED) * (y["home"] / (1 - TRADED)) ** rho
    return [
        frontier ** (1 / rho) - x["output"],
        y["exports"] - odds * y["home"] * (x["export_price"] / y["price"]) ** params["omega"],
        y["imports"] - odds * y["home"] * (y["price"] / x["import_price"]) ** params["sigma"],
        x["import_price"] * y["imports"] - x["export_price"] * y["exports"] - x["inflow"],
    ]


def solve(exogenous, params):
    """Return one year's endogenous variables."""

    def misses(values):
        return conditions(dict(zip(ENDOGENOUS, values, strict=True)), exogenous, params)

    return optimize.fsolve(misses, [0.25, 0.25, 0.75, 1], xtol=1e-12)


def simulate(years=15):
    """Return the exogenous variables, and the quantities as measured with error."""
    generator = np.random.default_rng(2015)
    shocks = generator.normal(size=(4, years))
    data = dict(
        zip(["output", "export_price", "import_price"], np.exp(0.15 * shocks), strict=False)
    )
    data["inflow"] = 0.03 * shocks[3]
    solved = [solve({name: data[name][year] for name in data}, TRUTH) for year in range(years)]
    measured = np.transpose(solved)[:3] + 0.003 * generator.normal(size=(3, years))
    return data | dict(zip(ENDOGENOUS[:3], measured, strict=True))


def main():
    """Print the estimates, and return the fit."""
    fit = ej.fit(
        "exports ~ imports + home + output + export_price + import_price + inflow",
        simulate(),
        kind="trade",
        supports={"default": {"lower": 0.1, "upper": 4}},
        error_support=[-0.015, 0, 0.015],
    )
    print(fit.conf_int().assign(estimate=fit.params, truth=TRUTH).round(3))
    return fit


if __name__ == "__main__":
    main()
