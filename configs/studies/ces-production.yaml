version: 1
name: ces-production
description: >-
  A CES production function in small samples. The data say little about its substitution
  parameter, so least squares scatters widely, and entropy keeps it within plausible bounds.
seed: 1961
replications: 2000
design:
  kind: equations
  n: 20
  constants: {a: 2, delta: 0.4, rho: 0.5}
  variables:
    K: lognormal(0, 0.5)
    L: lognormal(0, 0.5)
    q: a * (delta*K^-rho + (1 - delta)*L^-rho)^(-1/rho) * lognormal(0, 0.1)
  truth: {a: a, delta: delta, rho: rho}
estimators:
  nls:
    kind: nls
    formula: &ces log(q) = log(a) - log(delta*K^-rho + (1 - delta)*L^-rho) / rho
    start: {a: 1, delta: 0.5, rho: 1}
  gme:
    kind: gme
    formula: *ces
    supports: {a: [0, 2.5, 5], delta: [0, 0.5, 1], rho: [-1, 1, 3]}
    error_support: [-0.5, 0, 0.5]
sweep:
  design.n: [10, 20, 50]
statistics: [bias, rmse, coverage]
