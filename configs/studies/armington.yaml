version: 1
name: armington
description: >-
  An Armington elasticity from a few years of import shares. Buyers combine imports and home
  goods in a CES aggregate, whose elasticity of substitution is sigma.
seed: 1969
replications: 2000
design:
  kind: equations
  n: 10
  constants: {sigma: 2.5, delta: 0.4}
  variables:
    price: lognormal(0, 0.2) # Of imports, relative to home goods.
    share: 1 / (1 + (1/delta - 1)^sigma * price^(sigma - 1)) + normal(0, 0.02)
  truth: {sigma: sigma, delta: delta}
estimators:
  nls:
    kind: nls
    formula: &share share = 1 / (1 + (1/delta - 1)^sigma * price^(sigma - 1))
    start: {sigma: 2, delta: 0.5}
  gme:
    kind: gme
    formula: *share
    supports: {sigma: {lower: 0.2, upper: 8, mean: 2}, delta: [0.05, 0.5, 0.95]}
    error_support: [-0.1, 0, 0.1]
sweep:
  design.n: [5, 10, 20]
statistics: [bias, rmse, coverage]
