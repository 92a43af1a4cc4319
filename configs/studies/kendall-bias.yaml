version: 1
name: kendall-bias
description: >-
  Least squares understates an AR(1) coefficient by about (1 + 3 rho)/n, when a constant is
  estimated too (Kendall 1954).
seed: 1954
replications: 20000
design:
  kind: equations
  n: 50
  constants: {rho: 0.5}
  variables:
    # The first row has the stationary variance, so no burn-in is needed.
    y: rho*lag(y) + normal(0, where(time == 1, 1/sqrt(1 - rho^2), 1))
  truth: {lag(y): rho}
estimators:
  ols: {kind: ols, formula: "y ~ lag(y)"}
parameters: {rho: lag(y)}
sweep:
  design.n: [25, 50, 100]
  design.constants.rho: [0, 0.3, 0.6, 0.9]
statistics: [bias, rmse, coverage]

labels: {design.n: $n$, design.constants.rho: $\rho$}
tables:
  bias:
    rows: [design.constants.rho]
    columns: [design.n]
    statistics: [bias]
    digits: 3
    caption: The bias of the least-squares estimate of $\rho$
