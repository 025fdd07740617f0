"""The number of periods in a year: the convention for a regular calendar, and otherwise a count."""

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.units import DAYS_A_YEAR
from portopt.data.frequency import DAYS_APART, PERIODS_PER_YEAR, as_dates, days_apart

MOST_PERIODS_MERGED = 6
"""A row of `complete_rows` that spans more periods than this covers a halt, and is left out."""

_SEVEN_DAY_YEAR = 365.0
# Holidays move a market's count from 252 by a few percent a year, and by up to two weeks at once.
_SHARE_OF_HOLIDAYS = 0.07
_LONGEST_CLOSURE = {"daily": 10}


def periods_per_year(index: pd.Index) -> float:
    """The number of periods in a year for data with these dates.

    It is 252 for daily data (365 if all seven days are quoted), and 52, 12, 4 or 1 for weekly, monthly,
    quarterly or annual data. For any other spacing, one that changes, or a week of four or six days, it is
    365.25 over the mean number of days between dates.

    Parameters
    ----------
    index
        The dates, oldest first.
    """
    dates = as_dates(index)
    dates = dates if dates.is_monotonic_increasing and dates.is_unique else dates.unique().sort_values()
    steps, weekday = days_apart(dates), dates.day_of_week.to_numpy()
    has_weekends = (weekday == 5).any() and (weekday == 6).any() and not _has_run(weekday < 5, 15)
    if has_weekends and _fits_frequency(steps, "daily", _SEVEN_DAY_YEAR):
        return _SEVEN_DAY_YEAR
    for name, count in PERIODS_PER_YEAR.items():
        if _fits_frequency(steps, name, count) and not (name == "daily" and _has_long_weeks(steps)):
            return count
    return float(DAYS_A_YEAR / steps.mean())


def is_conventional(count: float) -> bool:
    """Whether a number of periods a year is that of a named frequency."""
    return count in (*PERIODS_PER_YEAR.values(), _SEVEN_DAY_YEAR)


def _fits_frequency(steps: Array, frequency: str, count: float) -> bool:
    """Whether most steps between dates fit a frequency, with no long exception, and so does their count."""
    (least, most), expected = DAYS_APART[frequency], count * steps.sum() / DAYS_A_YEAR
    short, long = steps < least, steps > most
    # Holidays can shorten one step, or lengthen two in a row, as at Christmas and the New Year.
    if _has_run(short, 2) or _has_run(long, 3) or (short | long).mean() > 0.5:
        return False
    return abs(len(steps) - expected) <= _SHARE_OF_HOLIDAYS * expected + _LONGEST_CLOSURE.get(frequency, 2)


def _has_long_weeks(steps: Array) -> bool:
    """Whether any three weeks in a row had six dates each. An odd Saturday session does not count."""
    return bool((_running_sums(steps, 18) <= 21).any())


def _has_run(flags: np.ndarray, length: int) -> bool:
    """Whether `length` flags in a row are true."""
    return bool((_running_sums(flags, length) == length).any())


def _running_sums(values: np.ndarray, length: int) -> np.ndarray:
    totals = np.append(0, values).cumsum()
    return totals[length:] - totals[:-length]
