version: 1
name: trade-equilibrium
description: >-
  Two elasticities of a small open economy, by Cook and Harslett's estimator. Output is split
  between exports and home sales (CET, omega), home goods and imports are combined in use (CES,
  sigma), and trade balances up to a capital inflow. The home price is never observed. A quarter
  of output is exported in the base year, when all prices are 1.
seed: 2015
replications: 200
design:
  kind: equations
  n: 15
  constants: {sigma: 1.5, omega: 0.8, noise: 0.003}
  variables:
    output: lognormal(0, 0.15)
    export_price: lognormal(0, 0.15)
    import_price: lognormal(0, 0.15)
    # The design draws the equilibrium's home price, and derives the inflow that brings it about.
    p: lognormal(0, 0.1)
    ratio: (export_price/p)^omega
    d: 0.75 * output / (0.25*ratio^(1 + 1/omega) + 0.75)^(omega/(1 + omega))
    e: d/3 * ratio
    m: d/3 * (p/import_price)^sigma
    inflow: import_price*m - export_price*e
    exports: e + normal(0, noise)
    imports: m + normal(0, noise)
    home: d + normal(0, noise)
  truth: {sigma: sigma, omega: omega}
estimators:
  gme:
    kind: gme-endogenous
    endogenous: [exports, imports, home, price]
    equations:
      frontier: output^(1 + 1/omega) = 0.25*(exports/0.25)^(1 + 1/omega) + 0.75*(home/0.75)^(1 + 1/omega)
      supply: exports = home/3 * (export_price/price)^omega
      demand: imports = home/3 * (price/import_price)^sigma
      balance: import_price*imports = export_price*exports + inflow
    supports: {default: {lower: 0.1, upper: 4}}
    error_support: [-0.03, 0, 0.03]
sweep:
  design.constants.noise: [0.003, 0.006]
statistics: [bias, rmse, coverage]
