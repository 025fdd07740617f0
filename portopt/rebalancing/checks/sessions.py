"""Trading days: those of the venue's calendar, or else the weekdays."""

import datetime
import functools
import itertools

import pandas as pd

from portopt.errors import ConfigError, suggestion

_KEY = ("rebalance", "calendar")


def next_session(calendar: str | None, first: datetime.date) -> datetime.date:
    """The first trading day on or after a date."""
    return next(day for year in itertools.count(first.year) for day in _year(calendar, year) if day >= first)


def sessions_between(
    calendar: str | None, after: datetime.date, before: datetime.date
) -> list[datetime.date]:
    """The trading days strictly between two dates."""
    years = range(after.year, before.year + 1)
    return [day for year in years for day in _year(calendar, year) if after < day < before]


@functools.cache
def _year(calendar: str | None, year: int) -> tuple[datetime.date, ...]:
    start, end = pd.Timestamp(year, 1, 1), pd.Timestamp(year, 12, 31)
    if calendar is None:
        return tuple(pd.bdate_range(start, end).date)
    try:
        import exchange_calendars
    except ImportError:
        raise ConfigError("needs an extra; run: pip install 'portopt-cvar[calendars]'", _KEY) from None
    if calendar not in (names := exchange_calendars.get_calendar_names()):
        raise ConfigError(f"unknown calendar {calendar!r}; {suggestion(calendar, names)}", _KEY)
    try:
        return tuple(exchange_calendars.get_calendar(calendar, start, end).sessions.date)
    except ValueError:  # Some venues publish their holidays only a year ahead.
        return _year(None, year)
