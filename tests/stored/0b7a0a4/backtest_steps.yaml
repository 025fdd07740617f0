# yaml-language-server: $schema=../docs/config.schema.json
# From the textbook method to configs/backtest.yaml, a remedy at a time. All the strategies share their fits.
data:
  path: ../data/us_stocks.csv
  start: 1991-01-01
seed: 1
costs: {bps: 5}
refit: {marginals: monthly, vine: quarterly}
backtest:
  start: 1995-01-01
  splits: [2010-01-01]
  compare:
    - {name: 21-day scenarios, horizon: 21}
    - &shrunk
      name: zero means and shrinkage
      model: {type: vine_garch, expected_returns: zero, volatility_shrinkage: 0.75}
    - &restrained
      <<: *shrunk
      name: and costs and turnover
      constraints: [{type: trading_costs, bps: 5}, {type: turnover, limit: 0.08}]
    - &blended
      <<: *restrained
      name: and history
      history_share: 0.5
    - <<: *blended
      name: and a half-life
      history_half_life: 500
    - name: historical CVaR with costs and turnover
      model: historical
      constraints: [{type: trading_costs, bps: 5}, {type: turnover, limit: 0.08}]
