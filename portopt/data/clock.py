"""Converting yearly figures and spans to periods, by the calendar of a history or of scenarios."""

from typing import Any

import pandas as pd

from portopt.core.resolving import has_units, in_periods
from portopt.core.spec import located
from portopt.core.units import Clock
from portopt.data.dated_files import on_last_date
from portopt.data.year_count import periods_per_year
from portopt.errors import ConfigError
from portopt.scenarios import Scenarios


def calendar_of(rows: Scenarios | pd.DataFrame) -> float | None:
    """The number of periods in a year, or None if neither the scenarios nor any dates tell it."""
    if isinstance(rows, Scenarios):
        return rows.periods_per_year or (calendar_of(rows.returns) if rows.horizon == 1 else None)
    is_dated = (
        isinstance(rows.index, pd.DatetimeIndex | pd.PeriodIndex) and rows.index.min() < rows.index.max()
    )
    return periods_per_year(rows.index) if is_dated else None


def clock_of(rows: Scenarios | pd.DataFrame, horizon: int = 1) -> Clock:
    """The periods in a year and in the horizon, for scenarios or for a history."""
    if not (count := calendar_of(rows)):
        raise ConfigError(
            "these returns have no dates, so the length of a period is unknown; index them by date, or pass "
            "Scenarios(returns, periods_per_year=252) for daily returns"
        )
    return Clock(count, rows.horizon if isinstance(rows, Scenarios) else horizon)


def converted(value: Any, rows: Scenarios | pd.DataFrame, *path: str, horizon: int = 1) -> Any:
    """A specification with its spans and yearly figures converted to the periods of these rows."""
    with located(*path):
        return in_periods(value, clock_of(rows, horizon)) if has_units(value) else value


def resolved(value: Any, scenarios: Scenarios, *path: str) -> Any:
    """A specification with its dated inputs and units resolved, for use outside a strategy."""
    return converted(on_last_date(value, scenarios.returns, *path), scenarios, *path)
