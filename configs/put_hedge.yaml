# Three stocks, each with two one-month puts. docs/guide-hedge.md explains the result.
# The premiums are modelled from stated volatilities. They are not quotes.
data:
  path: ../data/us_stocks.csv
  assets: [AAPL, JPM, XOM]
instruments:
  AAPL 100: &put
    type: option
    underlying: AAPL
    right: put
    moneyness: 1
    tenor: 1m
    volatility: 38%
    skew: -1
    rate: 4%
    spread: 2%
  AAPL 90: {<<: *put, moneyness: 0.9}
  JPM 100: {<<: *put, underlying: JPM, volatility: 30%}
  JPM 90: {<<: *put, underlying: JPM, volatility: 30%, moneyness: 0.9}
  XOM 100: {<<: *put, underlying: XOM, volatility: 33%}
  XOM 90: {<<: *put, underlying: XOM, volatility: 33%, moneyness: 0.9}
horizon: 1m
model: {type: dynamic_vine, expected_returns: 10% a year}
objective: {type: min_risk, risk: {type: cvar, confidence: 0.99}}
constraints:
  - {type: bounds, lower: 20%, upper: 45%, assets: [AAPL, JPM, XOM]}
  # The far puts may be sold, each for a premium of up to 0.5% of the portfolio.
  - {type: bounds, lower: -0.5%, assets: [AAPL 90, JPM 90, XOM 90]}
risk:
  confidences: [0.99, 0.95]
  horizons: [1, 1w]
  value: 1000000
