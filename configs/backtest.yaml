# yaml-language-server: $schema=../docs/config.schema.json
# Minimum CVaR, monthly, on the 20 sample stocks. The settings were chosen on eight markets, this one among them.
data:
  path: ../data/us_stocks.csv
  start: 1991-01-01                # RRC's prices of 1990 are faulty
model: dynamic_vine                # refitted yearly; volatilities and correlations move every day
objective: {type: min_risk, risk: smoothed_cvar}
constraints: [trading_penalty]
costs: {bps: 5}
backtest:
  compare: [equal_weight, min_variance, historical_cvar, ewma_min_variance]
