"""Files with one number for each asset, typed or exported by a broker: holdings and weights.

`columns` and `roles` give the columns and the rows their meanings. `valuation` and `totals` check that they
add up. `accounts`, `cash` and `lots` reduce them to one number for each asset.
"""

from portopt.data.holdings.options import HoldingsOptions
from portopt.data.holdings.reader import load_holdings, read_holdings
from portopt.data.holdings.statement import Statement
from portopt.data.holdings.weights import read_weights
from portopt.data.holdings.words import CASH

__all__ = ["CASH", "HoldingsOptions", "Statement", "load_holdings", "read_holdings", "read_weights"]
