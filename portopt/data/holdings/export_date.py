"""The date of an export, from a column such as ``Report date`` or a line such as ``As of 3 Feb 2025``."""

import contextlib
import datetime
import re
from collections.abc import Iterable

from portopt.data.holdings import words
from portopt.data.holdings.rows import Row
from portopt.data.holdings.tables import Table
from portopt.data.holdings.words import Meaning, phrase
from portopt.data.parsing.dates import ORDERS, split_date

_DATE = re.compile(
    r"(?<!\d)(\d{4}[-/.年]\d\d?[-/.月]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d"
    r"|\d\d?\.?[- ][^\W\d]{3,}\.?[- ]\d{4}|[^\W\d]{3,}\.?[- ]\d\d?,?[- ]\d{4}|20\d{6})(?!\d)"
)


def export_dates(rows: Iterable[Row], others: Iterable[Table]) -> tuple[datetime.date, ...]:
    """The readings of the date. Of several dates the earliest counts, as a statement is printed later."""
    texts = {row.text(Meaning.AS_OF) for row in rows}
    for table in others:
        for line in (*table.titles, table.header, *table.lines):
            text = " ".join(line.filled)
            if len(line.filled) <= 3 and words.DATE_LABEL.fullmatch(phrase(_DATE.split(text)[0])):
                texts.add(text)
    return min(filter(None, map(_readings, texts)), key=max, default=())


def _readings(text: str) -> tuple[datetime.date, ...]:
    """The days that the last date in a text can mean. The last is the end of a period."""
    written = next(filter(None, map(split_date, reversed(_DATE.findall(text)))), None)
    if written is None:
        return ()
    found = set()
    for order in written.orders[:2] or ("year first",):
        year, month, day = (written.parts[position] for position in ORDERS[order])
        with contextlib.suppress(ValueError):
            found.add(datetime.date(year + 2000 * (year < 100), month, day))
    return tuple(sorted(found))
