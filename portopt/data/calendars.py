"""Combining assets with different trading calendars. No rule here looks at a later date."""

import numpy as np
import pandas as pd

from portopt.core.units import DAYS_A_YEAR
from portopt.data.frequency import DAYS_APART, trading_weekdays
from portopt.data.gaps import without_dates
from portopt.data.remarks import Remarks
from portopt.errors import listing

_RECENT_QUOTES = 20
_DAYS_A_MONTH = DAYS_A_YEAR / 12


def align_weeks(table: pd.DataFrame, kind: str, remarks: Remarks) -> pd.DataFrame:
    """The table without weekends, from the date on which it mixes five-day and seven-day assets."""
    weekday, quoted = table.index.day_of_week.to_numpy(), table.notna().to_numpy()
    if not (weekday == 5).any():
        return table
    days = (table.index.normalize() - table.index[0].normalize()).days.to_numpy()
    after_friday = (weekday == 5) & (np.diff(days, prepend=0) == 1)
    seven_day = np.logical_or.accumulate(quoted & np.roll(quoted, 1, axis=0) & after_friday[:, None])
    # An asset whose quotes stopped within a week says nothing about its calendar.
    counts = quoted.cumsum(axis=0)
    shown = (counts > 5) | ((counts > 0) & (days[:, None] - days[quoted.argmax(axis=0)] < 7))
    five_day = shown & ~np.logical_or.accumulate(quoted & (weekday >= 5)[:, None])
    dropped = (weekday >= 5) & (seven_day & quoted).any(axis=1) & five_day.any(axis=1)
    if not dropped.any():
        return table
    remarks.notes.append(
        f"Weekends were left out from {table.index[dropped][0]:%Y-%m-%d}, as there are no quotes then for "
        f"{listing(table.columns[five_day[dropped].any(axis=0)])}; the weekend moves of the other assets "
        "fall on Monday."
    )
    return without_dates(table, kind, dropped)


def stale_values(table: pd.DataFrame, quotes: pd.DataFrame, resampled: bool) -> pd.DataFrame:
    """A mask of the values in `table` that were carried forward from an earlier date of `quotes`.

    A resampled period's last quote is fresh unless the asset has since missed one of its own trading days.
    """
    stale = table.notna().to_numpy() & quotes.isna().loc[table.index].to_numpy()
    dates = table.index.to_numpy("datetime64[D]")
    by_calendar: dict[bytes, np.ndarray] = {}
    for column in np.flatnonzero(stale.any(axis=0)) if resampled else ():
        own, rows = quotes.iloc[:, column].dropna().index.to_numpy("datetime64[D]"), stale[:, column].copy()
        key = own.tobytes()
        if key not in by_calendar:
            due = [next_quote_due(own[:count]) for count in own.searchsorted(dates[rows])]
            by_calendar[key] = np.array(due) <= dates[rows]
        stale[rows, column] = by_calendar[key]
    return pd.DataFrame(stale, table.index, table.columns)


def next_quote_due(dates: np.ndarray) -> np.datetime64:
    """The earliest day on which the next quote is expected, judging by the recent dates."""
    recent = dates[-_RECENT_QUOTES:]
    spacing = np.median(np.diff(recent).astype(int)) if len(recent) > 1 else 1
    if spacing > DAYS_APART["weekly"][1]:
        months = max(round(spacing / _DAYS_A_MONTH), 1)
        return (recent[-1].astype("datetime64[M]") + months).astype("datetime64[D]")
    weekdays = trading_weekdays(pd.DatetimeIndex(recent)).tolist()
    return np.busday_offset(recent[-1], 1, roll="backward", weekmask=weekdays)


def opens_week(dates: pd.DatetimeIndex) -> np.ndarray:
    """A mask of the Sundays that start a trading week: those with no Saturday in the month before."""
    days = dates.to_numpy("datetime64[D]")
    saturdays = days[dates.day_of_week == 5]
    # A Sunday in the first week may look at the rest of that week, as it has no earlier dates.
    known_by = np.maximum(days, days[0] + 6)
    none_lately = saturdays.searchsorted(known_by, side="right") == saturdays.searchsorted(days - 29)
    return (dates.day_of_week == 6) & none_lately
