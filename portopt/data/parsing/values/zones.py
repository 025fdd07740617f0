"""Time stamps in a foreign time zone. Midnight in Tokyo, written in UTC, falls on the previous day."""

import numpy as np

from portopt.data.parsing.values.date_columns import DateParser
from portopt.data.remarks import Remarks

# Hours in UTC.
_LATEST_MIDNIGHT_IN_THE_WEST = 10
_MIDNIGHT_IN_SYDNEY, _MIDNIGHT_IN_INDIA, _MIDNIGHT_IN_PARIS = 13, 18.5, 22
_MIDNIGHTS_IN_LONDON = (23, 24)
_ENOUGH_DATES = 15


def local_dates(
    parser: DateParser, dates: np.ndarray, used: np.ndarray, file: str, remarks: Remarks
) -> np.ndarray:
    """The date of each time stamp, moved one day later if it is midnight in a market further east.

    Such stamps fall on Sunday to Thursday, but some markets really trade on those days. So a stamp is
    moved only if its hour is too late for a close, or if the file also has midnights of western markets.
    """
    if np.isnan(parser.times).all():
        return dates
    positions = np.flatnonzero(used)
    hours, offsets = parser.times[positions].T
    if np.isnan(hours).all() or np.nanmax(offsets) - np.nanmin(offsets) > 1:
        return dates
    written, universal = dates[positions], hours - offsets  # over 24 where it is the next day in UTC
    times = np.unique(universal[(universal % 1 == 0) | (universal == _MIDNIGHT_IN_INDIA)])
    has_midnights = (times % 24 <= _LATEST_MIDNIGHT_IN_THE_WEST) | (times % 24 >= _MIDNIGHT_IN_PARIS)
    moved = np.zeros(len(positions), dtype=bool)
    for time in times[times >= _MIDNIGHT_IN_SYDNEY] if has_midnights.any() else ():
        is_joined_london = time in _MIDNIGHTS_IN_LONDON and times[0] <= _LATEST_MIDNIGHT_IN_THE_WEST
        if _is_a_day_early(written[universal == time], needs_sunday=not is_joined_london):
            moved |= universal == time
    if moved.any():
        remarks.notes.append(
            f"{file}: {moved.sum():,} time stamps such as {parser.texts[positions[moved][0]]!r} are "
            "midnight further east, and were given that market's date, a day later."
        )
        dates = dates.copy()
        dates[positions[moved]] += np.timedelta64(1, "D")
    elif not offsets.any() and len(written) >= _ENOUGH_DATES and _is_a_day_early(written):
        remarks.warnings.append(
            f"{file}: its times are in UTC, and fall on Sundays but never on Fridays; if the "
            "market opens from Monday to Friday, each date is a day early: save it with local dates."
        )
    return dates


def _is_a_day_early(dates: np.ndarray, needs_sunday: bool = True) -> bool:
    return bool(
        (np.is_busday(dates, "Sun").any() or not needs_sunday) and not np.is_busday(dates, "Fri Sat").any()
    )
