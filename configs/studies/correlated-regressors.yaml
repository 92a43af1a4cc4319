version: 1
name: correlated-regressors
description: GME against OLS as two regressors approach collinearity, laid out for a paper.
seed: 2024
replications: 2000
design:
  kind: linear
  n: 10
  coefficients: {x1: 1, x2: 1}
  regressors: {correlation: 0}
estimators:
  ols: {kind: ols}
  gme: {kind: gme, supports: {default: [-5, 0, 5]}}
parameters: [x1]
sweep:
  design.n: [10, 30, 100]
  design.regressors.correlation: [0, 0.9, 0.99, 0.999]
  estimators.gme.stretch: [0.5, 1, 4]
statistics: [bias, rmse, {kind: coverage, test: f}]

labels:
  design.n: $n$
  design.regressors.correlation: $\rho$
  estimators.gme.stretch: $s$
  ols: OLS
  gme: GME
  x1: $\beta_1$
  bias: Bias
  rmse: RMSE
  coverage: Coverage
tables:
  accuracy:
    rows: [design.n, design.regressors.correlation]
    columns: [estimator, statistic]
    where: {estimators.gme.stretch: 1}
    digits: 3
    errors: note
    caption: OLS and GME estimates of $\beta_1$ when the regressors have correlation $\rho$
  risk:
    rows: [design.n, design.regressors.correlation]
    columns: [estimators.gme.stretch]
    statistics: [rmse]
    where: {estimator: gme}
    relative_to: ols
    digits: 3
    caption: The RMSE of GME on the support $[-5s, 5s]$, relative to that of OLS
figures:
  risk:
    x: design.regressors.correlation
    y: rmse
    lines: [estimator, estimators.gme.stretch]
    panels: design.n
    caption: The RMSE of $\beta_1$ under OLS, and under GME on the support $[-5s, 5s]$.
