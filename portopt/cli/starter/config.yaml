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
  path: data/us_stocks.csv    # a file, folder, glob or list; these sample prices end in 2022

# By default the strategy seeks the least CVaR each month, long-only, and pays 5 bps a trade.
constraints:
  - {type: bounds, upper: 25%}
  # - {type: group, name: energy, assets: [CVX, RRC, XOM], upper: 15%}
# objective: {type: max_return, risk: volatility, max_risk: 15% a year}
# costs: {bps: 10}
# schedule: quarterly

backtest:
  start: 2018-01-01
