version: 1
name: cross-validation
description: >-
  GME whose supports are chosen by cross-validation in every sample, against GME with supports
  that are much too wide, ridge regression and OLS, as the regressors grow collinear.
seed: 1979
replications: 1000
design:
  kind: linear
  n: 30
  coefficients: {Intercept: 1, x1: 1, x2: 0.5, x3: -0.5, x4: 1}
  regressors: {correlation: 0}
  errors: {sd: 2}
estimators:
  ols: {kind: ols}
  ridge: {kind: ridge, penalty: gcv}
  gme: {kind: gme, supports: {default: [-50, 0, 50]}}
  gme-cv:
    kind: gme
    supports: {default: [-50, 0, 50]}
    cross_validate: {stretch: [0.025, 0.05, 0.1, 0.2, 0.4, 1], folds: 5}
parameters: {x1: x1, slopes: [x1, x2, x3, x4], stretch: chosen.stretch}
sweep:
  design.regressors.correlation: [0, 0.5, 0.9, 0.99]
statistics: [risk, prediction_error, median]

labels: {design.regressors.correlation: Correlation, ols: OLS, ridge: Ridge, gme: GME, gme-cv: GME (CV)}
figures:
  risk: {x: design.regressors.correlation, y: risk, caption: The summed MSE of the four slopes.}
