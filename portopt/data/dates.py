"""Cells to dates. A column has one order of day and month, and a cell that does not fit it is an error."""

import calendar
import contextlib
import datetime
import functools
import itertools
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from portopt.data.headings import fold
from portopt.data.options import HistoryOptions
from portopt.errors import DataError

_MONTH_NAMES = (
    "january januar janvier enero gennaio januari janeiro janner",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
_ALL_ISO = re.compile(r"(?:(?:19|20)\d\d-\d\d-\d\d )*+", re.ASCII)
_TIME = re.compile(
    r"(?:t|,? +|_)(?:at )?\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? *(?:[ap]\.?m\.?)?"
    r" *[a-z]{0,4} *(?:[-+]\d\d:?\d{0,2})?$"
)
_FILLERS = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:de|of)\b")
_CACHED_DATES = 1 << 15  # the files in a folder share their dates
_CENTURY_PIVOT = 50
_YEARS = range(1700, 2200)
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_UNIX_EPOCH = datetime.date(1970, 1, 1)
_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}


class Written(NamedTuple):
    """A date's three numbers. They are year, month and day, unless `orders` lists the possibilities."""

    parts: tuple[int, ...]
    span: str = "day"
    orders: tuple[str, ...] = ()


@functools.lru_cache(maxsize=_CACHED_DATES)
def split_date(text: str, date_format: str | None = None) -> Written | None:
    """The numbers in a cell that has the form of a date, though it may not be on the calendar."""
    if date_format:
        try:
            return Written(datetime.datetime.strptime(text, date_format).timetuple()[:3])
        except (ValueError, re.error):
            return None
    if iso := _ISO.fullmatch(text):
        return Written((int(iso[1]), int(iso[2]), int(iso[3])))
    if len(text) > 60:
        return None
    bare = _TIME.sub("", re.sub("[年月日년월일\u2010-\u2015]", "-", text).lower()).strip()
    if number := re.fullmatch(r"([0-9]+)(?:[.,](\d+))?", bare):
        return _from_number(number[1], int(number[2] or 0))
    bare = _FILLERS.sub(" ", fold(bare))
    if not re.fullmatch(r" *,? *[a-z0-9][-a-z0-9/., ']*", bare):
        return None
    return _from_tokens(re.findall(r"[a-z]+|\d+", bare), bare)


def _from_number(digits: str, fraction: int) -> Written | None:
    number = int(digits)
    if len(digits) == 5 and 10_000 <= number < 80_000:
        return Written((_EXCEL_EPOCH + datetime.timedelta(number)).timetuple()[:3], "serial")
    if fraction:
        return None
    if len(digits) in (9, 10, 12, 13):
        seconds = number // 1000 if len(digits) > 10 else number
        return Written((_UNIX_EPOCH + datetime.timedelta(seconds=seconds)).timetuple()[:3], "Unix time")
    if int(digits[:4]) not in _YEARS:
        return None
    if len(digits) == 8:
        return Written((number // 10_000, number // 100 % 100, number % 100))
    if len(digits) == 6:
        return _period(number // 100, number % 100, "month")
    return _period(number, 12, "year") if len(digits) == 4 else None


def _from_tokens(tokens: list[str], text: str) -> Written | None:
    words = [token for token in tokens if token.isalpha()]
    digits = [token for token in tokens if token.isdigit()]
    if len(words) > 1 or any(len(token) not in (1, 2, 4) for token in digits):
        return None
    if words and (month := _month(words[0])):
        return _with_named_month(month, digits, text)
    numbers = tuple(map(int, digits))
    lengths = [len(token) for token in digits]
    if len(digits) == 2 and lengths.count(4) == 1 and not re.search("[., ]", text.replace(" q", "q")[2:]):
        year, part = numbers if lengths[0] == 4 else numbers[::-1]
        if words == ["q"]:
            return _period(year, 3 * part, "quarter")
        return _period(year, part, "month") if words in ([], ["m"]) else None
    if words or len(digits) != 3 or lengths[1] == 4 or lengths.count(4) > 1 or lengths[2] == lengths[0] == 1:
        return None
    if lengths[0] == 4:
        return Written(numbers)
    return Written(numbers, orders=tuple(_ORDERS)[: 2 if lengths[2] == 4 or lengths[0] == 1 else 3])


def _with_named_month(month: int, digits: list[str], text: str) -> Written | None:
    # Jan-24 is how a spreadsheet shows a month; 24-Jan and Jan 24 may be days without a year.
    if len(digits) == 1 and (len(digits[0]) == 4 or re.search(r"[a-z][-']\d\d$", text)):
        return _period(_full_year(int(digits[0])), month, "month")
    if len(digits) != 2:
        return None
    year, day = digits if len(digits[0]) == 4 else digits[::-1]
    return Written((_full_year(int(year)), month, int(day))) if len(year) > 1 else None


@functools.lru_cache(maxsize=1024)
def _month(word: str) -> int | None:
    months = [number for number, names in enumerate(_MONTH_NAMES, 1) if f" {word}" in f" {names}"]
    return months[0] if len(months) == 1 and len(word) >= 3 else None


def _period(year: int, month: int, span: str) -> Written:
    last_day = calendar.monthrange(year, month)[1] if 1 <= month <= 12 and year in _YEARS else 0
    return Written((year, month, last_day), span)


def _full_year(year: int) -> int:
    return year if year >= 100 else year + (2000 if year < _CENTURY_PIVOT else 1900)


@functools.lru_cache(maxsize=_CACHED_DATES)
def _day_number(written: Written, order: str) -> int | None:
    year, month, day = written.parts
    if written.orders:
        year, month, day = (written.parts[position] for position in _ORDERS[order])
        year = _full_year(year) if order in written.orders else 0
    try:
        return (datetime.date(year, month, day) - _UNIX_EPOCH).days if year in _YEARS else None
    except ValueError:
        return None


def are_dates(texts: Sequence[str], date_format: str | None) -> np.ndarray:
    """For each cell, whether it has the form of a date."""
    return np.fromiter(map(bool, map(split_date, texts, itertools.repeat(date_format))), bool, len(texts))


def not_a_date(where: str, text: str) -> DataError:
    """The error for a cell that should hold a date."""
    fault = f"{text[:40]!r} is not a date" if text else "the date is missing"
    return DataError(f"{where}: {fault}; correct it, remove the row, or set `date_format`")


def _split_column(
    texts: Sequence[str], date_format: str | None, place: Callable[[int], str]
) -> list[Written]:
    written = [split_date(text, date_format) for text in texts]
    dates = list(filter(None, written))
    if len(dates) < len(texts):
        position = written.index(None)
        raise not_a_date(place(position), texts[position])
    spans = [date.span for date in dates]
    if len(set(spans)) > 1 and set(spans) != {"day", "serial"}:
        position = spans.index(min(set(spans), key=lambda span: (spans.count(span), span)))
        raise DataError(f"{place(position)}: {texts[position]!r} is unlike the other dates; correct it")
    return dates


def read_dates(texts: Sequence[str], options: HistoryOptions, place: Callable[[int], str]) -> np.ndarray:
    """The local dates that the distinct cells of a column show. `place` names the cell at a position."""
    if not options.date_format and _ALL_ISO.fullmatch(" ".join([*texts, ""])):
        with contextlib.suppress(ValueError):  # the slow way finds the cell at fault
            return np.array(texts, dtype="datetime64[D]")
    written = _split_column(texts, options.date_format, place)
    open_ones = [position for position, date in enumerate(written) if date.orders]
    orders = list(_ORDERS) if open_ones else ["year first"]
    if options.dayfirst is not None:
        orders = ["day first" if options.dayfirst else "month first"]
    readings = {order: [_day_number(date, order) for date in written] for order in orders}
    valid = {order: np.array(days, dtype=np.int64) for order, days in readings.items() if None not in days}
    if not valid:
        order = min(readings, key=lambda order: readings[order].count(None))
        position = readings[order].index(None)
        reading = f" when the column is read {order}" if written[position].orders else ""
        raise DataError(f"{place(position)}: {texts[position]!r} is not a valid date{reading}; correct it")
    rivals = _rivals(valid)
    if len(rivals) > 1:
        advice = "`dayfirst` to true or false" + (", or `date_format`" if "year first" in rivals else "")
        raise DataError(
            f"{place(open_ones[0])}: {texts[open_ones[0]]!r} is ambiguous, "
            "as every date in the column can be "
            f"read {' or '.join(rivals)}; set {advice}"
        )
    return valid[rivals[0]].astype("datetime64[D]")


def _rivals(valid: dict[str, np.ndarray]) -> list[str]:
    """The orders that give different dates. Year first is rare, and counts only if it spans less time."""
    usual = [order for order in valid if order != "year first"]
    if len(usual) == 2 and np.array_equal(valid[usual[0]], valid[usual[1]]):
        usual.pop()
    if "year first" in valid and all(np.ptp(valid["year first"]) < np.ptp(valid[order]) for order in usual):
        return [*usual, "year first"]
    return usual
