# yaml-language-server: $schema=../docs/config.schema.json
# A long-only tilt to momentum, within 3% a year of tracking error from a benchmark whose weights change.
# scripts/make_research_data.py makes the signal, the benchmark and the caps from the sample prices.
data: {path: ../data/us_stocks.csv, start: 2010-01-01}
window: 500
model:
  type: historical
  expected_returns: {file: ../data/research/momentum.csv}   # per day, as the prices are daily
objective: max_return
constraints:
  - type: risk_cap
    risk: {type: relative, risk: volatility, benchmark: &index {file: ../data/research/benchmark.csv}}
    limit: 3% a year
  - {type: bounds, upper: {file: ../data/research/caps.csv}}
  - {type: groups, groups: {file: ../data/research/sectors.csv}, benchmark: *index, lower: -5%, upper: 5%}
  - {type: turnover, limit: 10%}
gives_way: trading_limits          # the tracking error comes before the turnover limit
backtest:
  start: 2013-01-01
  compare:                         # the name benchmark adds allocation and selection to the report
    - {name: benchmark, objective: {type: target_weights, weights: *index}}
