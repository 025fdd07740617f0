# yaml-language-server: $schema=../docs/config.schema.json
# A dollar-neutral momentum fund of 100 million, which weighs its costs and pays them.
# scripts/make_research_data.py makes the signal from the sample prices.
data: {path: ../data/us_stocks.csv, start: 2010-01-01}
window: 500
horizon: 21                        # a month's expected return is set against the cost of a month's trades
model:
  type: historical
  expected_returns: {file: ../data/research/momentum.csv}
objective: {type: max_utility, risk: cvar, aversion: 0.02}
constraints:
  - {type: books, long: 0.5, short: 0.5}
  - {type: bounds, lower: -10%, upper: 10%}
  - &spread {type: trading_costs, bps: 2}
  # The sample has no volumes, so these are assumed. Yours go in as volumes: {file: volumes.csv}.
  - &impact {type: market_impact, volumes: 5e8, portfolio_value: 1e8}
  - &borrowing {type: holding_costs, short_fee: 0.5%}
costs: [*spread, *impact, *borrowing]
backtest:
  start: 2013-01-01
  capital: 1e8
  compare:
    - {name: blind_to_costs, constraints: [{type: books, long: 0.5, short: 0.5}, {type: bounds, lower: -10%, upper: 10%}]}
