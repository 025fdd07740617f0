# yaml-language-server: $schema=../docs/config.schema.json
# A retiree of 65 who needs 30,000 a year from savings, and would like 50,000: portopt plan configs/retiree.yaml
# The returns are examples, not advice. Put in your own.
data:
  path: ../data/us_stocks.csv
  assets: [BAC, CVX, GE, HD, JNJ, JPM, KO, MSFT, PG, WMT]
plan:
  age: 65
  currency: $
  wealth: 1000000
  steps: 30                   # years
  spending: [30000, 50000]    # the least and the most, in today's money
  objective: {type: mean_cvar, confidence: 0.95, aversion: 1, reserve: 50000}
  inflation: 2.5%
  fee: 0.5%
  assets:                     # yearly, before inflation and the fee
    # The sample's stocks lend only the pattern of good and bad years. With your own data, name an index fund.
    stocks: {expected_return: 7.5%, volatility: 17%, history: [BAC, CVX, GE, HD, JNJ, JPM, KO, MSFT, PG, WMT]}
    bonds: {expected_return: 4.2%, volatility: 6%}
    cash: {expected_return: 3%, volatility: 1%}
  correlations: {bonds: {stocks: 0.1}}
  constraints:
    - {type: bounds, upper: {stocks: 0.7, bonds: 1, cash: 1}}
report:
  title: Retirement income plan
  footer: An example with invented assumptions. It is not investment advice.
