"""Walk-forward backtests and sweeps."""

from portopt.backtesting.engine import backtest
from portopt.backtesting.options import BacktestOptions
from portopt.backtesting.result import Backtest

__all__ = ["Backtest", "BacktestOptions", "backtest"]
