# yaml-language-server: $schema=config.schema.json
#
# One file serves every command, and only data.path is required:
#   portopt check config.yaml       show what the data holds
#   portopt optimize config.yaml    the optimal weights, beside Markowitz's
#   portopt backtest config.yaml    how the strategy would have done
#   portopt risk config.yaml        how bad it can get
#   portopt diagnose config.yaml    whether the model fits
#   portopt rebalance config.yaml --as-of 2022-12-28 --dry-run

data:
  path: data/us_stocks.csv    # a file, folder, glob or list, relative to this file; sample prices that end in 2022
  start: 1993-01-01           # also: assets, end, frequency, kind (prices or returns)

window: 1000                  # periods of history for each decision
model:
  type: vine_garch            # or filtered_historical, historical, block_bootstrap, multivariate_normal, multivariate_t
  structure: auto             # c, d, r, or the best of the three
scenarios: 10000
horizon: 21                   # periods that a scenario spans; returns and risks below are per horizon
seed: 1

objective:
  type: min_risk              # or max_return, max_ratio, max_utility, risk_parity
  risk: {type: cvar, confidence: 0.95}
  # min_return: 1.5%

constraints:                  # weights are long-only and add up to 1 unless a constraint says otherwise
  - {type: bounds, lower: 0, upper: 0.25}
  # - {type: group, name: energy, assets: [CVX, RRC, XOM], upper: 0.15}

# This is the textbook method, which trades heavily. What did better in backtests on the sample data:
#   horizon: 1, history_share: 0.5 and history_half_life: 500
#   under model, expected_returns: zero and volatility_shrinkage: 0.75
#   under constraints, {type: trading_costs, bps: 5} and {type: turnover, limit: 0.08}

costs: {bps: 5}               # what trades pay
schedule: monthly             # or daily, weekly, quarterly, yearly
refit: {vine: quarterly}

backtest:
  start: 2018-01-01
  compare: [equal_weight, min_variance, historical_cvar]
  recalibrate: 1000           # rescale VaR and CVaR forecasts by their own past errors

rebalance:
  holdings: holdings.csv
  ledger: ledger.sqlite
