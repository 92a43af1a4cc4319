version: 1
name: dickey-fuller
description: >-
  Under a unit root the t ratio of an AR(1) coefficient is not normal. With a constant and 100
  observations its 5% quantile is -2.89 (Dickey and Fuller 1979), so a test at 1.96 rejects too often.
seed: 1979
replications: 20000
design:
  kind: equations
  n: 100
  constants: {rho: 1}
  variables:
    y: rho*lag(y) + normal(0, 1)
  truth: {lag(y): rho}
estimators:
  ols: {kind: ols, formula: "y ~ lag(y)"}
parameters: {rho: lag(y)}
hypotheses: {unit_root: rho = 1}
sweep:
  design.constants.rho: [0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 0.975, 1]
statistics:
  - {kind: quantile, level: 0.05, of: t}
  - rejection
  - {kind: adjusted_rejection, under: {design.constants.rho: 1}}

labels:
  design.constants.rho: $\rho$
  rho: $\rho$
  unit_root: test of $\rho = 1$
  quantile: 5% quantile of t
  rejection: rejection rate
  adjusted_rejection: size-adjusted power
