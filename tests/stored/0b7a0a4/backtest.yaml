# yaml-language-server: $schema=../docs/config.schema.json
# Minimum CVaR, monthly, on the 20 sample stocks. The settings were chosen on 1995-2009 alone.
data:
  path: ../data/us_stocks.csv
  start: 1991-01-01                # RRC's prices of 1990 are faulty
window: 1000
model:
  type: vine_garch
  expected_returns: zero           # estimated means are mostly noise
  volatility_shrinkage: 0.75       # or the optimiser buys whichever forecast is too low by chance
history_share: 0.5                 # the window's own returns keep the crashes that the model smooths away
history_half_life: 500             # and the recent ones count for more
scenarios: 10000
horizon: 1
seed: 1
objective: {type: min_risk, risk: {type: cvar, confidence: 0.95}}
constraints:
  - {type: trading_costs, bps: 5}
  - {type: turnover, limit: 0.08}  # a rebalance, so at most 96% a year
costs: {bps: 5}
schedule: monthly
refit: {marginals: monthly, vine: quarterly}
backtest:
  start: 1995-01-01
  splits: [2010-01-01]
  compare: [equal_weight, min_variance, historical_cvar]
  recalibrate: 1000                # rescale the forecasts by the errors of the last 1,000 days
