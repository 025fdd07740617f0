from .engine import backtest as backtest
from .options import BacktestOptions as BacktestOptions, Select as Select
from .result import Backtest as Backtest
