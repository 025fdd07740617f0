"""Files with one number for each asset, typed or exported by a broker: holdings and weights.

`tables` finds the tables, `columns` and `rows` give their parts a meaning, `valuation` and `totals` check
that they add up, and `accounts`, `cash` and `lots` reduce them to one number for each asset.
"""

from portopt.data.holdings.options import HoldingsOptions
from portopt.data.holdings.reader import load_holdings, read_holdings, read_weights
from portopt.data.holdings.statement import Statement
from portopt.data.holdings.words import CASH

__all__ = ["CASH", "HoldingsOptions", "Statement", "load_holdings", "read_holdings", "read_weights"]
