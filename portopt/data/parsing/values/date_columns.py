"""Parsing columns of dates. All the cells of a column must have the same order of day and month."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from portopt.data.parsing.files.grid import trimmed
from portopt.data.parsing.values.dates import (
    CENTURY_PIVOT,
    ORDERS,
    YEARS,
    DateParts,
    in_month,
    not_a_date,
    split_date,
    time_and_offset,
)
from portopt.data.parsing.values.months import are_western, months_in_one_language
from portopt.errors import DataError

FirstCell = Callable[[np.ndarray], tuple[str, str]]

_SPANS = ("", "Unix time", "day", "month", "quarter", "serial", "year", "Taiwanese day")
_NO_DATE = DateParts((0, 0, 0), span="")
_RUN = 128  # comparing this many texts at once is quicker than looking up each


class DateParser:
    """Parses each distinct date text once, and keeps its possible readings. A source's files share one.

    Attributes
    ----------
    spans
        For each text, a code for its kind of date (day, month and so on), or 0 if it is no date.
    times
        For each text, its time of day and its offset from UTC, in hours; NaN if it has no zone.
    """

    def __init__(self, date_format: str | None) -> None:
        self.texts: list[str] = []
        self._codes: dict[str, int] = {}
        self.date_format = date_format
        self.spans = np.empty(0, dtype=np.int8)
        self._orders = np.empty(0, dtype=np.int8)  # the number of ORDERS that each text could be in
        self._dates = dict.fromkeys(ORDERS, np.empty(0, dtype="datetime64[D]"))
        self._named: dict[int, DateParts] = {}
        self._month_names: set[str] = set()
        self.times = np.empty((0, 2))

    def encode(self, texts: list[Any]) -> np.ndarray:
        """The position of each text in the attribute `texts`. New texts are parsed and appended."""
        codes, new = np.empty(len(texts), dtype=np.intp), []
        for start in range(0, len(texts), _RUN):
            run, first = texts[start : start + _RUN], self._codes.get(texts[start], 0)
            if run == self.texts[first : first + len(run)]:  # the same dates as in an earlier file
                codes[start : start + _RUN] = np.arange(first, first + len(run))
                continue
            run = trimmed(run)
            unknown = list(dict.fromkeys(itertools.filterfalse(self._codes.__contains__, run)))
            self._codes.update(zip(unknown, itertools.count(len(self._codes))))
            codes[start : start + _RUN] = list(map(self._codes.__getitem__, run))
            new += unknown
        if new:
            self._parse(new)
        return codes

    def _parse(self, texts: list[str]) -> None:
        self.texts += texts
        numbers, is_iso = _iso_numbers(texts)
        spans, orders = np.full(len(texts), _SPANS.index("day"), np.int8), np.zeros(len(texts), np.int8)
        times = np.full((len(texts), 2), np.nan)
        if others := np.flatnonzero(~is_iso | bool(self.date_format)).tolist():
            written = [split_date(texts[position], self.date_format) or _NO_DATE for position in others]
            self._named |= {
                len(self.spans) + at: date
                for at, date in zip(others, written, strict=True)
                if date.month_name
            }
            self._month_names |= {date.month_name for date in written} - {""}
            times[others] = [time_and_offset(texts[position]) for position in others]
            numbers.T[others] = [date.parts for date in written]
            spans[others] = [_SPANS.index(date.span) for date in written]
            orders[others] = [len(date.orders) for date in written]
        self.times = np.concatenate([self.times, times])
        self.spans = np.append(self.spans, spans)
        self._orders = np.append(self._orders, orders)
        for rank, (order, positions) in enumerate(ORDERS.items()):
            year, month, day = numbers[list(positions)]
            year = year + (year < 100) * np.where(year < CENTURY_PIVOT, 2000, 1900)
            ordered = np.where(orders > 0, [year * (orders > rank), month, day], numbers)
            self._dates[order] = np.append(self._dates[order], _on_calendar(*ordered))

    def read(self, used: np.ndarray, dayfirst: bool | None, first_cell: FirstCell) -> np.ndarray:
        """The date of each text, in the one order of day and month that fits all the `used` texts.

        `first_cell` gives the place and the text of the first cell whose text is flagged.
        """
        self._require_one_span(used, first_cell)
        self._settle_language(used, first_cell)
        is_open = used & (self._orders > 0)
        if not is_open.any():
            orders = ["year first"]
        else:
            orders = list(ORDERS) if dayfirst is None else ["day first" if dayfirst else "month first"]
        faults = {order: used & np.isnat(self._dates[order]) for order in orders}
        valid = [order for order in orders if not faults[order].any()]
        if not valid:
            order = min(orders, key=lambda order: faults[order].sum())
            where, text = first_cell(faults[order])
            reading = f" when the column is read {order}" if self._orders[self.texts.index(text)] else ""
            fault = f"{where}: {text!r} is not a valid date{reading}; correct it"
            other = "month first" if dayfirst else "day first"
            if dayfirst is not None and not np.isnat(self._dates[other][used]).any():
                raise DataError(
                    f"{fault}, or set `dayfirst` to {str(not dayfirst).lower()}", option="dayfirst"
                )
            raise DataError(fault)
        self._refuse_half_converted(used & ~is_open, is_open, valid[0], first_cell)
        rivals = (
            _possible_orders({order: self._dates[order][used] for order in valid}) if valid[1:] else valid
        )
        if len(rivals) > 1:
            where, text = first_cell(is_open)
            advice = "`date_format`" if "year first" in rivals else "`dayfirst` to true or false"
            raise DataError(
                f"{where}: {text!r} is ambiguous, as every date in the column can be "
                f"read {' or '.join(rivals)}; set {advice}",
                option="date_format" if "year first" in rivals else "dayfirst",
            )
        return self._dates[rivals[0]]

    def are_alike(self, positions: np.ndarray) -> bool:
        """Whether some texts are dates of one span. A spreadsheet may mix days with their serial numbers."""
        present = self.spans[positions].tobytes()
        spans = {span for code, span in enumerate(_SPANS) if span and code in present}
        return len(spans) < 2 or spans == {"day", "serial"}

    def _settle_language(self, used: np.ndarray, first_cell: FirstCell) -> None:
        if are_western(self._month_names):
            return
        named = {position: date for position, date in self._named.items() if used[position]}
        months = months_in_one_language({date.month_name for date in named.values()})
        if months is None:
            where, text = first_cell(used)
            raise DataError(
                f"{where}: the month of dates like {text!r} depends on the language; write it as a number"
            )
        if parts := {
            at: in_month(date, months[date.month_name])
            for at, date in named.items()
            if date.month_name in months
        }:
            for dates in self._dates.values():
                dates[list(parts)] = _on_calendar(*np.array(list(parts.values())).T)

    def _refuse_half_converted(
        self, fixed: np.ndarray, is_open: np.ndarray, order: str, first_cell: FirstCell
    ) -> None:
        """Refuse dates whose day and month a spreadsheet swapped. That affects only days 1 to 12."""
        if min(np.count_nonzero(fixed), np.count_nonzero(is_open)) < 3:
            return
        dates = self._dates[order]
        is_early = dates - dates.astype("datetime64[M]") < np.timedelta64(12, "D")
        if is_early[fixed].all() and not is_early[is_open].any():
            where, text = first_cell(fixed)
            raise DataError(
                f"{where}: {text!r} may have its day and month swapped, as a spreadsheet seems to have "
                "converted only the dates up to the 12th; read the original file, or write all dates alike"
            )

    def _require_one_span(self, used: np.ndarray, first_cell: FirstCell) -> None:
        counts = np.bincount(self.spans[used], minlength=len(_SPANS))
        if counts[0]:
            raise not_a_date(*first_cell(used & (self.spans == 0)))
        present = np.flatnonzero(counts)
        if not self.are_alike(used):
            where, text = first_cell(used & (self.spans == present[counts[present].argmin()]))
            raise DataError(f"{where}: {text!r} is unlike the other dates; correct it")


def _iso_numbers(texts: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The years, months and days of some texts, and whether each text has the form 2024-01-31."""
    letters = np.array(texts, dtype="U11").view(np.int32).reshape(-1, 11)
    is_digit = (letters >= ord("0")) & (letters <= ord("9"))
    is_iso = (np.where(is_digit, ord("0"), letters) == list(b"0000-00-00\0")).all(axis=1)
    digits = letters - ord("0")
    return np.array(
        [digits[:, :4] @ [1000, 100, 10, 1], digits[:, 5:7] @ [10, 1], digits[:, 8:10] @ [10, 1]]
    ), is_iso


def _on_calendar(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Dates from their numbers, with NaT where there is no such day."""
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    is_real = (year >= YEARS.start) & (year < YEARS.stop) & (month >= 1) & (month <= 12)
    return np.where(is_real & (dates.astype(months.dtype) == months), dates, np.datetime64("NaT", "D"))


def _possible_orders(valid: dict[str, np.ndarray]) -> list[str]:
    """The valid orders that give different dates. Year first counts only if its range is shortest."""
    usual = [order for order in valid if order != "year first"]
    if len(usual) == 2 and np.array_equal(valid[usual[0]], valid[usual[1]]):
        usual.pop()
    if "year first" in valid and all(np.ptp(valid["year first"]) < np.ptp(valid[order]) for order in usual):
        return [*usual, "year first"]
    return usual
