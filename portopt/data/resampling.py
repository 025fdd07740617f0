"""Resampling to weeks, months, quarters or years. Each period takes its last date in the data."""

import datetime

import numpy as np
import pandas as pd

from portopt.data.calendars import opens_week
from portopt.data.frequency import PERIODS_PER_YEAR, infer_frequency, trading_weekdays
from portopt.data.remarks import Remarks
from portopt.data.returns import compound, day
from portopt.errors import DataError

_PERIODS = {"weekly": "week", "monthly": "month", "quarterly": "quarter", "annual": "year"}
_RECENT_DATES = 60
_LONGEST_HOLIDAY = pd.Timedelta(days=4)


def resample(
    table: pd.DataFrame,
    kind: str,
    frequency: str,
    unfinished: str,
    end: datetime.date | None,
    remarks: Remarks,
) -> pd.DataFrame:
    """Each period's last prices, or its compounded returns. `end` is the last date asked for."""
    native = infer_frequency(table.index)
    if PERIODS_PER_YEAR.get(native, np.inf) < PERIODS_PER_YEAR[frequency]:
        raise DataError(
            f"the data is {native} and cannot be made {frequency}; lower `frequency` or leave it out",
            option="frequency",
        )
    if frequency == "daily":
        return table
    periods = _periods(table.index, frequency)
    if not periods.has_duplicates:
        return table
    result = table.groupby(periods).last() if kind == "prices" else compound(table, periods)
    result.index = table.index[~periods.duplicated(keep="last")]
    name = _PERIODS[frequency]
    remarks.notes.append(f"Resampled from {native} to {frequency}; each {name} is dated by its last quote.")
    if kind == "returns" and table.index[0] - periods[0].start_time > _LONGEST_HOLIDAY and native == "daily":
        remarks.notes.append(f"The first {name} is short, as the returns start on {day(table.index[0])}.")
    if _is_finished(table.index[-_RECENT_DATES:], periods[-1], frequency, end):
        return result
    last = f"The last {name} is unfinished on {day(table.index[-1])}"
    if unfinished == "keep":
        remarks.notes.append(f"{last}, and its return counts as that of a whole {name}.")
        return result
    if len(result) == 1:
        raise DataError(
            f"{last}, and it is the only one; give a longer history or a higher `frequency`",
            option="frequency",
        )
    remarks.notes.append(f"{last} and was dropped; set `unfinished` to keep to use it.")
    return result.iloc[:-1]


def _periods(dates: pd.DatetimeIndex, frequency: str) -> pd.PeriodIndex:
    if frequency == "weekly":
        return (dates + pd.to_timedelta(opens_week(dates).astype(int), "D")).to_period("W-SUN")
    return dates.to_period(frequency[0].upper().replace("A", "Y"))


def _is_finished(
    dates: pd.DatetimeIndex, period: pd.Period, frequency: str, end: datetime.date | None
) -> bool:
    """Whether the next quote is due in a later period. A holiday counts only once `end` has passed it."""
    last, native = dates[-1], infer_frequency(dates)
    if native != "daily":
        return native == frequency or last + np.median(np.diff(dates.to_numpy())) > period.end_time
    if end and pd.Timestamp(end) - last <= _LONGEST_HOLIDAY:
        last = pd.Timestamp(end)
    due = np.busday_offset(last.date(), 1, roll="backward", weekmask=trading_weekdays(dates).tolist())
    return _periods(dates.append(pd.DatetimeIndex([due])), frequency)[-1] > period
