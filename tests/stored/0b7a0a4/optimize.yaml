# yaml-language-server: $schema=../docs/config.schema.json
# Minimum CVaR over the next month, for the 20 sample stocks.
data:
  path: ../data/us_stocks.csv
window: 1000
model: {type: vine_garch, structure: auto}
scenarios: 10000
horizon: 21
seed: 1
objective: {type: min_risk, risk: {type: cvar, confidence: 0.95}}
constraints:
  - {type: bounds, lower: 0, upper: 0.25}
