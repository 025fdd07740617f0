"""The dates of a backtest, and what cash earns on them."""

from pathlib import Path

import numpy as np
import pandas as pd

from portopt.backtesting.runs import Run
from portopt.data import read_rates
from portopt.errors import ConfigError, DataError
from portopt.labels import Array
from portopt.limits import Limits
from portopt.models import Replay
from portopt.schedule import is_period_start


def tested_rows(dates: pd.DatetimeIndex, run: Run) -> range:
    """The rows from the first decision to the last return."""
    start, end = run.backtest.start, run.backtest.end
    first = _first_full_window(dates, run) if start is None else int(dates.searchsorted(pd.Timestamp(start)))
    stop = len(dates) if end is None else int(dates.searchsorted(pd.Timestamp(end), side="right"))
    span = f"the returns run from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"
    if first == 0:
        raise ConfigError(f"leaves no history to fit on: {span}; start later", ("backtest", "start"))
    if stop - first < 3:
        key = "end" if stop < len(dates) else "start"
        raise ConfigError(f"leaves fewer than two periods to test on: {span}", ("backtest", key))
    return range(first, stop)


def require_no_foresight(run: Run, first_decision: pd.Timestamp) -> None:
    """Refuse a replay of dates that the first decision cannot know."""
    for position, view in enumerate(run.views):
        if isinstance(view, Replay) and view.end > first_decision.date():
            raise ConfigError(
                f"is after the backtest's first decision, on {first_decision:%Y-%m-%d}; start the backtest later",
                ("views", position, "end"),
            )


def _first_full_window(dates: pd.DatetimeIndex, run: Run) -> int:
    if run.window == "expanding":
        raise ConfigError("an expanding window needs a date to start from", ("backtest", "start"))
    scheduled = np.flatnonzero(is_period_start(dates, run.schedule))
    full = scheduled[scheduled >= run.window - 1]
    if not len(full):
        raise ConfigError(
            f"a window of {run.window} leaves nothing of the {len(dates)} returns to test on; "
            "shorten it, or set backtest.start",
            ("window",),
        )
    return int(full[0])


def cash_returns(
    risk_free: float | Path | pd.Series,
    dates: pd.DatetimeIndex,
    rows: range,
    periods_per_year: float,
    limits: Limits,
) -> Array:
    """The return of cash in each period, compounded from the annual rate known at the close before."""
    if isinstance(risk_free, float):
        annual = np.full(len(dates), risk_free)
    else:
        rates = read_rates(risk_free, limits=limits) if isinstance(risk_free, Path) else risk_free
        if not isinstance(rates.index, pd.DatetimeIndex) or not (rates.dropna().abs() < 1).all():
            raise DataError("backtest.risk_free must hold fractions a year, such as 0.03, indexed by date")
        annual = rates.dropna().sort_index().asof(dates).shift().to_numpy(dtype=float)
        if np.isnan(annual[rows[1]]):
            raise DataError(
                f"backtest.risk_free has no rate on or before {dates[rows.start]:%Y-%m-%d}, the first "
                "decision; give earlier rates, or start later"
            )
    return np.expm1(np.log1p(annual) / periods_per_year)
