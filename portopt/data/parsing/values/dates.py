"""Reading one cell as a date."""

import calendar
import datetime
import math
import re
from typing import NamedTuple

from portopt.data.parsing.values.headings import fold
from portopt.data.parsing.values.months import is_weekday, month_number
from portopt.data.parsing.values.numbers import is_number
from portopt.errors import DataError

_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})", re.ASCII)
_TAIWANESE = re.compile(r"(1\d\d)[/年](\d\d?)[/月](\d\d?)日?", re.ASCII)
_TIME = re.compile(
    r"(?:t|,? +|_)(?:at )?\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? *(?:[ap]\.?m\.?)?"
    r" *[a-z]{0,4} *(?:[-+]\d\d:?\d{0,2})?$"
)
_FILLERS = re.compile(
    r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:de|of|den)\b"
    r"|(?<=\d{4}) ?(?:r|\u0433|\u0440|\u0433\u043e\u0434\u0430)\b|-feira\b"
)
_ZONED = re.compile(r"(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?(?:Z|UTC|GMT|([-+]\d\d):?\d\d)$")
_UNIX = re.compile(r"(\d{9,10})(\d{3})?")
CENTURY_PIVOT = 50
YEARS = range(1700, 2200)
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_UNIX_EPOCH = datetime.date(1970, 1, 1)
ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}


class DateParts(NamedTuple):
    """A date's three numbers. They are year, month and day, unless `orders` lists the possibilities."""

    parts: tuple[int, ...]
    span: str = "day"
    orders: tuple[str, ...] = ()
    month_name: str = ""


def split_date(text: str, date_format: str | None = None) -> DateParts | None:
    """The year, month and day in a cell, or None if it is no date. 31 February passes here."""
    if date_format == "%s":
        return _from_seconds(int(text)) if re.fullmatch(r"-?\d{1,10}", text) else None
    if date_format:
        try:
            return DateParts(datetime.datetime.strptime(text, date_format).timetuple()[:3])
        except (ValueError, re.error):
            return None
    if iso := _ISO.fullmatch(text):
        return DateParts((int(iso[1]), int(iso[2]), int(iso[3])))
    if common := _YEAR_LAST.fullmatch(text):
        return DateParts(
            (int(common[1]), int(common[2]), int(common[3])), "day", ("day first", "month first")
        )
    if taiwanese := _TAIWANESE.fullmatch(text):
        return DateParts((int(taiwanese[1]) + 1911, int(taiwanese[2]), int(taiwanese[3])), "Taiwanese day")
    if len(text) > 60:
        return None
    bare = _TIME.sub("", re.sub("[年月日년월일\u2010-\u2015]", "-", text).lower()).strip()
    if number := re.fullmatch(r"([0-9]+)(?:[.,](\d+))?", bare):
        return _from_number(number[1], (number[2] or "").rstrip("0"))
    bare = _FILLERS.sub(" ", fold(bare))
    if not re.fullmatch(r" *,? *[^\W_](?:[^\W_]|[-/., '])*", bare):
        return None
    return _from_tokens(re.findall(r"[^\W\d]+|\d+", bare), bare)


def is_written_date(text: str) -> bool:
    """Whether a cell is a date that cannot be taken for a number."""
    return not is_number(text) and split_date(text) is not None


def time_and_offset(text: str) -> tuple[float, float]:
    """The time of day and the offset from UTC, in hours. Both are NaN if no time zone is shown."""
    if unix := _UNIX.fullmatch(text):
        return int(unix[1]) % 86_400 / 3600, 0
    if found := _ZONED.search(text):
        hour, minute, second, offset = map(int, found.groups("0"))
        return hour + minute / 60 + second / 3600, offset
    return math.nan, math.nan


def in_month(date: DateParts, month: int) -> tuple[int, ...]:
    """The numbers of a date or a monthly period, moved to another month."""
    year, _, day = date.parts
    return (year, month, day) if date.span == "day" else _period(year, month, date.span).parts


def _from_seconds(seconds: int) -> DateParts:
    return DateParts((_UNIX_EPOCH + datetime.timedelta(seconds=seconds)).timetuple()[:3], "Unix time")


def _from_number(digits: str, fraction: str) -> DateParts | None:
    number = int(digits)
    if len(digits) == 5 and 10_000 <= number < 80_000:
        return DateParts((_EXCEL_EPOCH + datetime.timedelta(number)).timetuple()[:3], "serial")
    if fraction:  # 2021.01 is January, and a spreadsheet shows October as 2021.1
        is_month = number in YEARS and len(fraction) < 3 and int(fraction.ljust(2, "0")) <= 12
        return _period(number, int(fraction.ljust(2, "0")), "month") if is_month else None
    if len(digits) in (9, 10, 12, 13):
        return _from_seconds(number // 1000 if len(digits) > 10 else number)
    if int(digits[:4]) not in YEARS:
        return None
    if len(digits) == 8:
        return DateParts((number // 10_000, number // 100 % 100, number % 100))
    if len(digits) == 6:
        return _period(number // 100, number % 100, "month")
    return _period(number, 12, "year") if len(digits) == 4 else None


def _from_tokens(tokens: list[str], text: str) -> DateParts | None:
    words = [token for token in tokens if token.isalpha()]
    digits = [token for token in tokens if token.isdecimal()]
    if len(words) == len(digits) == 2 and tokens[0] == words[0] and is_weekday(words[0]):
        words = words[1:]
    if len(words) > 1 or any(len(token) not in (1, 2, 4) for token in digits):
        return None
    if (
        words
        and len(words[0]) > 1
        and _with_named_month(1, digits, text)
        and (month := month_number(words[0]))
    ):
        written = _with_named_month(month, digits, text)
        return written and written._replace(month_name=words[0])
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
        return DateParts(numbers)
    return DateParts(numbers, orders=tuple(ORDERS)[: 2 if lengths[2] == 4 or lengths[0] == 1 else 3])


def _with_named_month(month: int, digits: list[str], text: str) -> DateParts | None:
    # Jan-24 is how a spreadsheet shows a month; 24-Jan and Jan 24 may be days without a year.
    if len(digits) == 1 and (len(digits[0]) == 4 or re.search(r"[^\W\d]\.?[-']\d\d$", text)):
        return _period(_full_year(int(digits[0])), month, "month")
    if len(digits) != 2:
        return None
    year, day = digits if len(digits[0]) == 4 else digits[::-1]
    return DateParts((_full_year(int(year)), month, int(day))) if len(year) > 1 else None


def _period(year: int, month: int, span: str) -> DateParts:
    last_day = calendar.monthrange(year, month)[1] if 1 <= month <= 12 and year in YEARS else 0
    return DateParts((year, month, last_day), span)


def _full_year(year: int) -> int:
    return year if year >= 100 else year + (2000 if year < CENTURY_PIVOT else 1900)


def not_a_date(where: str, text: str) -> DataError:
    """The error for a cell that should hold a date."""
    fault = f"{text[:40]!r} is not a date" if text else "the date is missing"
    if re.fullmatch(r"-\d{4,10}|\d{7,8}|\d{3,4}00", text):
        return DataError(
            f"{where}: {fault}; correct it, or set `date_format` to %s for Unix time", option="date_format"
        )
    return DataError(f"{where}: {fault}; correct it, or remove the row")
