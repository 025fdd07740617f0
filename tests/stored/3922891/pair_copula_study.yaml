# yaml-language-server: $schema=../docs/config.schema.json
# The design of Navarrete Alvarez's 2012 study of mean-CVaR with pair copulas, on seven of the sample stocks.
# `portopt diagnose` tests the models and compares the C-vine with the D-vine.
# `portopt optimize` traces the mean-CVaR and the Markowitz frontier.
data:
  path: ../data/us_stocks.csv
  assets: [CVX, GE, JNJ, JPM, KO, MSFT, XOM]
  frequency: monthly
  start: 2000-07-01
  end: 2011-12-31
window: 137
model:
  type: vine_garch
  marginals:
    - {ar: 1, ma: 1, volatility: garch, distribution: normal}
    - {ar: 1, ma: 1, volatility: garch, distribution: t}
    - {ar: 1, ma: 1, volatility: gjr, distribution: normal}
    - {ar: 1, ma: 1, volatility: gjr, distribution: t}
  marginal_criterion: aic
  uniforms: ranks
  structure: c
  families: [gaussian, student, clayton, gumbel, frank, joe, bb1, bb6, bb7, bb8]
  rotations: true
  method: mle
  criterion: aic
  independence_test: 0.05
  truncation: null
  volatility_shrinkage: 0
scenarios: 5000
horizon: 1
seed: 1
objective: {type: min_risk, risk: {type: cvar, confidence: 0.95}}
diagnose:
  structures: [c, d]
  stress_start: 2007-08-01
  stress_end: 2009-03-31
