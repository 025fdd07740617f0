"""Reading files as people save them, and turning them into clean prices and returns."""

from portopt.data.holdings import read_holdings, read_weights
from portopt.data.market import MarketData
from portopt.data.rates import read_rates
from portopt.data.returns import complete_rows, to_returns
from portopt.data.source import DataSource, read_prices, read_returns
from portopt.data.year_count import periods_per_year

__all__ = [
    "DataSource",
    "MarketData",
    "complete_rows",
    "periods_per_year",
    "read_holdings",
    "read_prices",
    "read_rates",
    "read_returns",
    "read_weights",
    "to_returns",
]
