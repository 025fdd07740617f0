# yaml-language-server: $schema=../docs/config.schema.json
# A saver of 40 who wants 650,000 of today's money at 65: portopt plan configs/saver.yaml
# The returns are examples, not advice. Put in your own.
data:
  path: ../data/us_stocks.csv
  assets: [BAC, CVX, GE, HD, JNJ, JPM, KO, MSFT, PG, WMT]
plan:
  age: 40
  currency: $
  wealth: 100000
  steps: 25                   # years
  flows:
    - {amount: 15000, first: 0, last: 24}
    - {amount: -40000, first: 10}      # a child's studies, at 50
  objective: {type: reach_goal, goal: 650000}
  inflation: 2.5%
  fee: 0.5%
  assets:                     # yearly, before inflation and the fee
    # The sample's stocks lend only the pattern of good and bad years. With your own data, name an index fund.
    stocks: {expected_return: 7.5%, volatility: 17%, history: [BAC, CVX, GE, HD, JNJ, JPM, KO, MSFT, PG, WMT]}
    bonds: {expected_return: 4.2%, volatility: 6%}
    cash: {expected_return: 3%, volatility: 1%}
  correlations: {bonds: {stocks: 0.1}}
  constraints:
    - {type: bounds, upper: {stocks: 0.8, bonds: 1, cash: 1}}
report:
  title: Saving for retirement
  footer: An example with invented assumptions. It is not investment advice.
