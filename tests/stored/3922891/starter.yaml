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
model: dynamic_vine           # or vine_garch, filtered_historical, historical, multivariate_t and more
refit: {marginals: yearly}    # volatilities and correlations still move every day
horizon: 1                    # periods that a scenario spans; returns and risks below are per horizon

objective:
  type: min_risk              # or max_return, max_ratio, max_utility, risk_parity
  risk: {type: smoothed_cvar, confidence: 0.95}   # CVaR with less sampling noise; or cvar, variance and more
  # min_return: 0.05%

constraints:                  # weights are long-only and add up to 1 unless a constraint says otherwise
  - {type: bounds, lower: 0, upper: 0.25}
  - trading_penalty           # trade only where it is worth it
  # - {type: group, name: energy, assets: [CVX, RRC, XOM], upper: 0.15}
  # - {type: turnover, limit: 0.1}
gives_way: weight_limits      # if drift puts a cap beyond a turnover limit's reach, trade back towards it

costs: {bps: 5}               # what trades pay
schedule: monthly             # or daily, weekly, quarterly, yearly

backtest:
  start: 2018-01-01
  compare: [equal_weight, min_variance, historical_cvar, ewma_min_variance]

rebalance:
  holdings: holdings.csv
  ledger: ledger.sqlite
