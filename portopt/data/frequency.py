"""How often a series is quoted."""

import contextlib
import datetime
from typing import Any

import numpy as np
import pandas as pd

from portopt.errors import ConfigError, DataError

PERIODS_PER_YEAR = {"daily": 252.0, "weekly": 52.0, "monthly": 12.0, "quarterly": 4.0, "annual": 1.0}
IRREGULAR = "irregular"

DAYS_APART = {
    "daily": (1, 4),
    "weekly": (5, 9),
    "monthly": (26, 35),
    "quarterly": (85, 97),
    "annual": (355, 375),
}
MONDAY, SUNDAY = 0, 6

_PERIOD_CODES = {"weekly": "W-SAT", "monthly": "M", "quarterly": "Q", "annual": "Y"}
_LONG_WEEKEND = pd.Timedelta(days=4)
_ENOUGH_DATES = 10


def infer_frequency(index: pd.Index) -> str:
    """The name of the usual spacing of some dates."""
    usual = np.quantile(days_apart(index), 0.5, method="lower")
    return next((name for name, (least, most) in DAYS_APART.items() if least <= usual <= most), IRREGULAR)


def trading_weekdays(index: pd.Index) -> np.ndarray:
    """For Monday to Sunday, whether daily data is regularly quoted on that day."""
    counts = np.bincount(as_dates(index).day_of_week, minlength=7)
    if len(index) < _ENOUGH_DATES:
        return np.array([True] * 5 + [counts[5:].all()] * 2)
    return counts >= 0.4 * counts.max()


def is_weekly(dates: pd.DatetimeIndex, weekday: int) -> bool:
    """Whether dates are weekly, and nearly all fall on one day of the week."""
    return (
        len(dates) > 2 and infer_frequency(dates) == "weekly" and (dates.day_of_week == weekday).mean() > 0.75
    )


def period_ends(
    dates: pd.DatetimeIndex, are_bars: bool = False, is_stated: bool = False
) -> pd.DatetimeIndex | None:
    """The last day of each period, if the periods are dated at their start.

    Such dates are Mondays or firsts of the month, or, for price bars, the month's first trading day. A last
    date in the middle of a period is a live quote, and is kept. The result is None for other dates.
    """
    code = _PERIOD_CODES.get(infer_frequency(dates)) if len(dates) > 1 else None
    if code is None:
        return None
    periods = dates.to_period(code)
    opens = dates - periods.start_time < (
        _LONG_WEEKEND if are_bars or code == "W-SAT" else pd.Timedelta(days=1)
    )
    if not (is_stated or (is_weekly(dates, MONDAY) if code == "W-SAT" else opens[:-1].all())):
        return None
    ends = periods.end_time.normalize().as_unit(dates.unit).to_numpy(copy=True)
    if periods[-1] == periods[-2] or not opens[-1]:
        ends[-1] = dates[-1]
        ends[-2] = min(ends[-2], ends[-1] - np.timedelta64(1, "D"))
    return pd.DatetimeIndex(ends)


def redated(table: pd.DataFrame, dates: pd.Index) -> pd.DataFrame:
    """Move each row of a weekly or slower table to the one of `dates` that is in the same period.

    A row keeps its date if the frequencies differ, or if that date is in the middle of an unfinished period.
    """
    own, days = as_dates(table.index), as_dates(dates).normalize()
    code = _PERIOD_CODES.get(infer_frequency(own)) if min(len(own), len(days)) > 1 else None
    if code is None or infer_frequency(days) != infer_frequency(own):
        return table
    code = code.replace("SAT", "SUN")
    periods = days.to_period(code)
    is_whole = (periods.end_time - days < _LONG_WEEKEND) | (np.arange(len(days)) < len(days) - 1)
    is_whole |= period_ends(days) is not None
    labels = pd.Series(days, periods)[is_whole & ~periods.duplicated(keep=False)]
    moved = labels.reindex(own.to_period(code)).to_numpy()
    stays = pd.isna(moved) | own.to_period(code).duplicated(keep=False)
    return table.set_axis(pd.DatetimeIndex(np.where(stays, own, moved)).as_unit(own.unit))


def as_date(value: Any) -> datetime.date:
    """A date, a time stamp or ISO text as a local date."""
    try:
        stamp = pd.Timestamp(value) if isinstance(value, datetime.date | np.datetime64) else None
        stamp = stamp or pd.to_datetime(str(value), format="ISO8601")
    except ValueError:
        stamp = pd.NaT
    if pd.isna(stamp):
        raise ConfigError(f"{value!r} is not a date; write it as 2024-12-31")
    return stamp.date()


def as_dates(index: pd.Index) -> pd.DatetimeIndex:
    """An index of dates, periods or ISO text as local dates."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp(how="end").normalize()
    dates = index
    if index.inferred_type in ("string", "date", "datetime"):
        with contextlib.suppress(ValueError):
            dates = pd.to_datetime(index, format="ISO8601")
    if not isinstance(dates, pd.DatetimeIndex) or dates.hasnans:
        raise DataError("the rows must be indexed by date; set the date column as the index")
    return dates.tz_localize(None)


def days_apart(index: pd.Index) -> np.ndarray:
    """The calendar days from each date to the next."""
    steps = np.diff(np.sort(as_dates(index).to_numpy(), kind="stable")) / np.timedelta64(1, "D")
    if not steps.any():
        raise DataError("there are fewer than two dates, so the frequency is unknown; give a longer history")
    return steps[steps > 0]
