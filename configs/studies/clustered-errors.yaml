version: 1
name: clustered-errors
description: >-
  A regressor and part of the error are shared within clusters. Ordinary and robust tests of a
  true hypothesis then reject too often (Moulton 1986), and the clustered covariance repairs them.
seed: 1986
replications: 4000
design:
  kind: equations
  units: 100
  n: 10
  constants: {share: 0.2}
  unit_variables:
    x: normal(0, 1)
    common: normal(0, 1)
  variables:
    y: 1 + 2*x + sqrt(share)*common + sqrt(1 - share)*normal(0, 1)
  truth: {Intercept: 1, x: 2}
estimators:
  unadjusted: {kind: ols, formula: "y ~ x"}
  robust: {kind: ols, formula: "y ~ x", cov_type: robust}
  clustered: {kind: ols, formula: "y ~ x", cov_type: clustered, clusters: unit}
parameters: [x]
sweep:
  design.units: [10, 100]
  design.constants.share: [0, 0.2, 0.5]
statistics: [{kind: size, test: f}, sd, model_se]

labels: {design.units: Clusters, design.constants.share: Correlation, size: Size}
figures:
  size: {x: design.constants.share, y: size, caption: How often a 5% test rejects the true slope.}
