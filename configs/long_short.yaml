# yaml-language-server: $schema=../docs/config.schema.json
# A sector-neutral fund of 100 million on two signals. docs/guide-long-short.md explains each part.
# scripts/make_research_data.py makes the signals from the sample prices.
data: {path: ../data/us_stocks.csv, start: 2010-01-01}
window: 500
horizon: 1m                        # the risk and the return of a month, as the fund holds for a month
scenarios: 2000
refit: {marginals: quarterly}
model:
  type: factor_model
  factors: 3
  expected_returns:                # per day; the signals add up
    - {type: signal, table: {file: ../data/research/momentum.csv}, half_life: 60}
    - {type: signal, table: {file: ../data/research/reversal.csv}, half_life: 5}
objective: {type: max_utility, risk: variance, aversion: 10}
constraints:
  - {type: bounds, lower: -10%, upper: 10%}
  - {type: budget, total: 0}
  - {type: leverage, limit: 1.5}
  - {type: groups, groups: {file: ../data/research/sectors.csv}, lower: 0, upper: 0}
costs:
  - {bps: 2}
  # The sample has no volumes, so these are assumed. Yours go in as volumes: {file: volumes.csv}.
  - {type: market_impact, volumes: 5e8, portfolio_value: 1e8}
  - {type: holding_costs, short_fee: 0.5%}
backtest:
  start: 2013-01-01
  capital: 1e8
  select: {metric: annual_sharpe, train: 3y, every: yearly}
sweep:
  model.expected_returns.0.weight: [0.5, 1]
  model.expected_returns.1.weight: [0, 2]
