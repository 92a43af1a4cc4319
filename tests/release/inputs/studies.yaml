# The pinned studies, each named for its family. Every one has the seed 2006 and, unless it says
# otherwise, 4 replications.

regression-supports:
  design:
    kind: linear
    n: 16
    coefficients: {Intercept: 1, x1: 2, x2: -1}
    regressors: {correlation: 0.8}
    errors: {distribution: t, df: 5, truncate: 3}
  estimators:
    ols: {kind: ols}
    gme: {kind: gme}
    priors:
      kind: gme
      supports:
        Intercept: {lower: -4, upper: 6, count: 5, mean: 0.5}
        x1: {points: [0, 1.5, 5], prior: [1, 6, 1]}
        default: {scale: coefficient, sigmas: 4}
      error_support: {sigmas: 3, margin: 0.5, count: 5, scale: residual}
      weight: 0.3
      tests: {slope: x2 = 0}
    continuous:
      kind: gme
      supports:
        Intercept: {distribution: laplace, mean: 0, sd: 5}
        x1: {distribution: exponential, lower: 0, mean: 2}
        x2: {distribution: uniform, lower: -4, upper: 2}
      error_support: {distribution: normal, sigmas: 1, scale: population}
    gme-moment: {kind: gme-moment, supports: {default: [-10, -5, 0, 5, 10]}}
  parameters: {x1: x1, slopes: [x1, x2], wald: slope.wald}
  statistics:
    - mean
    - median
    - bias
    - sd
    - variance
    - mse
    - rmse
    - risk
    - armse
    - prediction_error
    - mean_se
    - model_se
    - interval_length
    - coverage
    - size
    - power
    - rejection
    - median_bias
    - median_absolute_error
    - interdecile_range
    - {kind: share, lower: 1.5, upper: 2.5, label: near}

regression-sweeps:
  design:
    kind: linear
    n: 16
    coefficients: {Intercept: 1, x1: 2, x2: -1}
    regressors: {condition_number: 5}
  estimators:
    narrow: {kind: gme, supports: {default: [-10, 0, 10]}, error_support: [-1.4, 0, 1.4]}
    widened:
      kind: gme
      supports: {default: [-10, 0, 10]}
      error_support: [-1.4, 0, 1.4]
      infeasible: widen
  scenarios: {calm: {}, wild: {design.errors.sd: 2}}
  sweep:
    estimators.narrow.stretch: {from: 0.5, to: 2, count: 2, scale: log}
    estimators.widened.weight: [0.2, 0.7]
  zip: [estimators.narrow.stretch, estimators.widened.weight]
  exclude: [{scenario: wild, estimators.widened.weight: 0.7}]
  statistics: [bias, mse]

regression-precision:
  replications: 32
  design: {kind: linear, n: 16, coefficients: {Intercept: 1, x1: 2, x2: -1}}
  estimators: {ols: ols}
  parameters: [x1]
  sweep: {design.errors.sd: [1, 10]}
  precision: {statistic: bias, mcse: 0.08, minimum: 8}
  statistics: [bias]

regression-fixed-regressors:
  design:
    kind: linear
    n: 16
    coefficients: {Intercept: 1, x1: 2, x2: -1}
    regressors: {data: linear.csv}
    errors: {distribution: gamma, shape: 2, ar1: 0.5, heteroskedasticity: {variable: x2, strength: 0.2}}
  estimators:
    ols: {kind: ols}
    gme-ar1: {kind: gme-ar1, supports: {default: [-10, 0, 10]}}

regression-restrictions:
  design:
    kind: linear
    n: 16
    coefficients: {Intercept: 1, x1: 2, x2: -1}
    regressors: {distribution: uniform, mean: 2, sd: 3}
    proxies: {x2: {of: x1, sd: 0.5}}
    errors: {distribution: beta, shapes: [2, 3]}
  estimators:
    ols: {kind: ols, debiased: false, restrictions: [x1 + x2 = 1]}
    restricted:
      kind: gme
      supports: {default: [-5, 0, 5]}
      restrictions: [x1 + x2 = 1, Intercept >= 0.9]

regression-plugins:
  design: {kind: pinned-curve, n: 16, noise: 0.2}
  estimators:
    shrunk: {kind: pinned-shrunk, penalty: 2}
  statistics: [bias, pinned-absolute]

systems-simultaneous:
  design:
    kind: simultaneous
    n: 24
    equations:
      y1: {Intercept: 1, y2: 0.4, x1: 1.5}
      y2: {Intercept: -1, y1: -0.3, x2: 1, x3: 1}
    errors:
      distribution: contaminated
      covariance: [[1, 0.3], [0.3, 0.8]]
      contaminant: {distribution: gamma, shape: 2, sd: 1.5}
      truncate: 3
  estimators:
    2sls: {kind: 2sls}
    3sls: {kind: 3sls}
    sur: {kind: sur}
    gme-sur: {kind: gme-sur}
    gme-nlp: &system
      kind: gme-nlp
      supports: {Intercept: [-10, 0, 10], endogenous: [-2, 0, 2], default: [-5, 0, 5]}
      error_support: {sigmas: 3, margin: 2.5, scale: population}
    gme-2s: {<<: *system, kind: gme-2s}
    gme-gjm: {<<: *system, kind: gme-gjm}
    gme-endogenous: {<<: *system, kind: gme-endogenous}
  statistics: [bias, risk, coverage]

systems-market:
  design:
    kind: simultaneous
    n: 16
    endogenous: [q, p]
    equations:
      demand: {lhs: q, coefficients: {p: -2, income: 2}}
      supply: {lhs: q, coefficients: {p: 0.5, cost: -2}}
  estimators:
    gme-nlp:
      kind: gme-nlp
      reduced_forms: [p]
      covariance: joint
      supports:
        demand.p: {points: [-6, -1, 0], prior: [1, 8, 1]}
        reduced_form: [-3, 0, 3]
        default: [-6, 0, 6]
      error_support: [-6, 0, 6]
      error_supports: {reduced_form: {sigmas: 4, scale: residual}}
  statistics: [bias, coverage]

cointegration-one-equation:
  level: 0.1
  design: {kind: cointegrated, n: 32, k: 2}
  estimators:
    fm: {kind: fm, kernel: parzen, trend: true}
    me-ols:
      kind: me-ols
      supports: &slopes {Intercept: [-100, 100], default: {points: [-0.5, 1.5], mean: 0.4}}
    me-fm:
      kind: me-fm
      supports: *slopes
      error_support: [-5, 5]
      infeasible: widen
      bandwidth: 1
      bandwidth_power: 0.25
      innovations: from-zero
      iterate: true
      max_passes: 5
      unsettled: keep
  parameters: {slopes: [x1, x2]}
  statistics: [armse, {kind: size, test: f, df: n-k-1}]

cointegration-sur:
  design: {kind: cointegrated, n: 32, k: 1, equations: 2}
  estimators:
    fm-sur: {kind: fm-sur, bandwidth: 3}
    me-fm-sur: {kind: me-fm-sur, bandwidth: 3, supports: *slopes}
  statistics: [bias, coverage]

nonlinear-plugins:
  design: {kind: pinned-curve, n: 16}
  estimators:
    residual: &curve {kind: pinned-residual, supports: {default: [0, 3]}, error_support: [-1, 0, 1]}
    equilibrium: {<<: *curve, kind: pinned-equilibrium}
  statistics: [bias, coverage]

moments-instrumental:
  design: {kind: instrumental, n: 48, instruments: 3, concentration: 60, correlation: 0.5}
  estimators:
    el: el
    et: et
    cue: cue
    cressie-read: {kind: cressie-read, power: -0.5}
    gmm: gmm
    bmom: {kind: bmom, exogenous: [x]}
  statistics: [median_bias, coverage, rejection]

moments-plugin:
  design: {kind: pinned-curve, n: 32}
  estimators:
    own: {kind: pinned-moments, method: gmm, start: {level: 2, rate: 0.5}}
  statistics: [bias]

discrete-multinomial:
  common_replications: true
  design:
    kind: multinomial
    n: 24
    base: a
    coefficients: {b: {Intercept: 0.5, x1: 1}, c: {Intercept: -0.5, x1: -1}}
  estimators:
    gme: {kind: gme-multinomial}
    logit: {kind: gme-multinomial, noise: false}
  statistics: [bias, coverage]

discrete-markov-shares:
  design:
    kind: markov
    transitions: {a: {a: 0.8, b: 0.2}, b: {a: 0.1, b: 0.9}}
    individuals: 200
    periods: 8
    observe: shares
    initial: {a: 1}
  estimators:
    markov:
      kind: markov
      error_support: [-0.1, 0, 0.1]
      prior: {a: {a: 3, b: 1}, b: {a: 1, b: 3}}
  statistics: [bias]

discrete-markov-histories:
  design:
    kind: markov
    transitions: {a: {a: 0.7, b: 0.3}, b: {a: 0.4, b: 0.6}}
    individuals: 12
    periods: 5
    coefficients: {a: {b: {x: 0.5}}}
  estimators: {markov: markov}
  statistics: [bias, coverage]

demand-leontief:
  design: &demand
    kind: factor-demand
    n: 32
    inputs: [K, L, E]
    technology:
      kind: generalised-leontief
      coefficients: [[0.25, 0.1, -0.05], [0.1, 0.2, 0.1], [-0.05, 0.1, 0.25]]
    errors: {sd: 0.01}
  estimators:
    fourier: {kind: fourier, order: 2}
    fourier-gme: {kind: fourier-gme, order: 2}
  statistics: [bias, rejection]

demand-ces:
  design: {<<: *demand, technology: {kind: ces, shares: [0.3, 0.5, 0.2], elasticity: 0.4}}
  estimators: {translog: fourier}
  statistics: [bias]

demand-translog:
  design: {<<: *demand, technology: {kind: translog, shares: [0.3, 0.5, 0.2]}}
  estimators: {translog: fourier}
  statistics: [bias]

demand-plugin:
  design: {<<: *demand, technology: pinned-technology}
  estimators: {translog: fourier}
  statistics: [bias]

maxent-die:
  design: {kind: tilted, n: 24, outcomes: &faces [1, 2, 3, 4, 5, 6], multipliers: {x: 0.3}}
  estimators:
    exact: {kind: maxent, outcomes: *faces, moments: 2}
    noisy: {kind: maxent, outcomes: *faces, error_support: {sigmas: 3}}
    el: {kind: maxent, outcomes: *faces, power: -1}
  statistics: [bias, coverage]

maxent-density:
  design: {kind: tilted, n: 24, interval: [0, 2], multipliers: {x: -1}}
  estimators:
    density: {kind: maxent, interval: [0, 2]}
  statistics: [bias]

balancing-table:
  design:
    kind: table
    cells:
      farms: {farms: 20, mills: 60, shops: 0}
      mills: {farms: 25, mills: 140, shops: 45}
      shops: {farms: 15, mills: 70, shops: 110}
    prior_sd: 0.2
    row_sd: 0.05
  estimators:
    flows: {kind: balance}
    shares: {kind: balance, method: shares, row_noise: 0.3, weight: 0.9}
  statistics: [risk, bias]
