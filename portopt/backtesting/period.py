"""The dates of a backtest, and the checks of the inputs on those dates."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from portopt.backtesting.runs import Run
from portopt.core.resolving import at_close, dated_inputs
from portopt.errors import ConfigError
from portopt.models import Replay
from portopt.strategy.options import is_scheduled

_LEAST_ROWS = 3


def tested_rows(dates: pd.DatetimeIndex, run: Run) -> range:
    """The rows from the first decision to the last return."""
    start, end, dates = run.backtest.start, run.backtest.end, dates.normalize()
    stop = len(dates) if end is None else int(dates.searchsorted(pd.Timestamp(end), side="right"))
    first = (
        _default_start(dates[:stop], run) if start is None else int(dates.searchsorted(pd.Timestamp(start)))
    )
    span = f"the returns run from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"
    if stop - first < _LEAST_ROWS:
        key = "end" if stop < len(dates) else "start"
        raise ConfigError(f"leaves fewer than two periods to test on: {span}", ("backtest", key))
    if first == 0:
        raise ConfigError(f"leaves no history to fit on: {span}; start later", ("backtest", "start"))
    return range(first, stop)


def period_notes(run: Run, dates: pd.DatetimeIndex, rows: range) -> tuple[str, ...]:
    """A note if the first decision has less history than its window."""
    if run.window == "expanding" or rows.start + 1 >= run.window:
        return ()
    return (
        f"The first decision, on {dates[rows.start]:%Y-%m-%d}, has {rows.start + 1:,} returns of history, "
        f"fewer than the window of {run.window:,}.",
    )


def require_no_foresight(run: Run, first_decision: pd.Timestamp) -> None:
    """Refuse a replay of dates that the first decision cannot know."""
    for position, view in enumerate(run.views):
        if isinstance(view, Replay) and view.end > first_decision.date():
            raise ConfigError(
                f"is after the backtest's first decision, on {first_decision:%Y-%m-%d}; start later",
                ("views", position, "end"),
            )


def require_dated_rows(runs: Iterable[Run], returns: pd.DataFrame, rows: range) -> None:
    """Check the dated inputs on every scheduled date, so that a bad one is refused before any fit."""
    dates, checked = returns.index[: rows[-1]], set()
    for run in runs:
        inputs, scheduled = tuple(dated_inputs(run)), np.flatnonzero(is_scheduled(run, dates))
        # The runs of a sweep mostly share their inputs and their dates.
        if inputs and (inputs, scheduled.tobytes()) not in checked:
            checked.add((inputs, scheduled.tobytes()))
            for row in scheduled[scheduled > rows.start]:
                at_close(run, returns, int(row))


def _default_start(dates: pd.DatetimeIndex, run: Run) -> int:
    if run.window == "expanding":
        raise ConfigError("an expanding window needs a date to start from", ("backtest", "start"))
    scheduled = np.flatnonzero(is_scheduled(run, dates))
    usable = scheduled[scheduled <= len(dates) - _LEAST_ROWS]
    half = len(dates) // 2
    return int(next(iter([*usable[usable >= run.window - 1], *usable[usable >= half]]), half))
