"""Dates as numbers of days, so that arrays of them can be priced like any other input."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from portopt.core.arrays import Array

DAYS_A_YEAR = 365

_SPACING_ROWS = 60


def as_days(dates: pd.DatetimeIndex | datetime.date | np.ndarray) -> Any:
    """The days from 1970-01-01 to a date, or to each of several."""
    local = dates.tz_localize(None) if isinstance(dates, pd.DatetimeIndex | pd.Timestamp) else dates
    return np.asarray(local, dtype="datetime64[D]").astype(float)


def as_date(day: float) -> datetime.date:
    return np.datetime64(int(day), "D").item()


def months_after(days: Any, months: Any, at_end: bool = False) -> Array:
    """The same day of the month some months later, or that month's last day if it is shorter or `at_end`."""
    starts = np.asarray(days).astype("datetime64[D]").astype("datetime64[M]")
    ends = as_days(starts + months + 1) - 1
    return ends if at_end else np.minimum(ends, as_days(starts + months) + days - as_days(starts))


def days_after(days: Any, periods: Any, calendar: Array) -> Array:
    """The day some periods later, going by the spacing of the last days of a `calendar`."""
    recent = calendar[-_SPACING_ROWS:]
    gaps = np.diff(recent)
    if np.median(gaps) == 1 and np.is_busday(recent.astype("datetime64[D]")).all():
        return as_days(np.busday_offset(np.asarray(days).astype("datetime64[D]"), periods, roll="backward"))
    return days + np.ceil(periods * gaps.mean())
