# yaml-language-server: $schema=../docs/config.schema.json
# Minimum CVaR over the next month, for the 20 sample stocks.
data:
  path: ../data/us_stocks.csv
horizon: 1m
objective: {type: min_risk, risk: {type: cvar, confidence: 0.95}}
constraints:
  - {type: bounds, upper: 25%}
