version: 1
name: nickell-bias
description: >-
  The within estimator of a dynamic panel is biased however many units there are (Nickell 1981).
  Anderson and Hsiao's instrument removes the bias. A lag costs each unit one of its n rows.
seed: 1981
replications: 1000
design:
  kind: equations
  units: 300
  n: 6
  burn_in: 40
  constants: {rho: 0.5}
  unit_variables:
    effect: normal(0, 1)
  variables:
    y: effect + rho*lag(y) + normal(0, 1)
  truth: {lag(y): rho, lag(diff(y)): rho}
estimators:
  pooled: {kind: ols, formula: "y ~ lag(y)"}
  within: {kind: ols, formula: "y ~ lag(y)", absorb: unit}
  anderson-hsiao:
    kind: 2sls
    formula: "diff(y) ~ 0 + lag(diff(y))"
    exogenous: ["lag(y, 2)"]
    cov_type: clustered
    clusters: unit
parameters: [lag(y), lag(diff(y))]
sweep:
  design.n: [4, 6, 11]
  design.constants.rho: [0, 0.5]
statistics: [bias, median_bias, coverage]
