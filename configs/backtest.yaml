# yaml-language-server: $schema=../docs/config.schema.json
# The default strategy on the 20 sample stocks. Its settings were chosen on eight markets, this one among them.
data:
  path: ../data/us_stocks.csv
backtest:
  compare: [equal_weight, min_variance, historical_cvar, ewma_min_variance]
