"""Excel workbooks, new and old, as a grid for each sheet.

The cells come from openpyxl and xlrd, as `pandas.read_excel` drops their number formats. Those formats tell
a percentage from a fraction, name a currency, and keep the zeros of a ticker such as 0700.
"""

import functools
import io
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from portopt.core.limits import Limits
from portopt.core.silence import silenced
from portopt.core.text import label_text
from portopt.data.currencies import CODES, SIGNS
from portopt.data.parsing.files.grid import Grid, typed_grid
from portopt.data.parsing.files.tables import filled_lines
from portopt.data.parsing.files.unpacking import ZIP_MARK
from portopt.errors import ConfigError, DataError, suggestion

WORKBOOK_MARKS = (ZIP_MARK, b"\xd0\xcf\x11\xe0")


class _SheetCell(NamedTuple):
    value: Any
    number_format: str


class _Sheet(NamedTuple):
    title: str
    is_visible: bool
    rows: Callable[[], Iterable[Iterable[_SheetCell]]]


def read_sheets(content: bytes, path: Path, chosen: str | None, limits: Limits) -> dict[str, Grid]:
    """The chosen sheet, or else the visible ones that are not empty."""
    try:
        with silenced():  # openpyxl warns about styles and extensions, which are not read
            sheets = _xlsx_sheets(content) if content.startswith(ZIP_MARK) else _xls_sheets(content)
            wanted = [s for s in sheets if (s.is_visible if chosen is None else s.title == chosen)]
            grids = {sheet.title: _grid(sheet, path, limits) for sheet in wanted}
    except (ConfigError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook fails in many ways, with no common base
        raise DataError(
            f"cannot read {path} as a workbook ({error}); save it as .xlsx or CSV, without a password"
        ) from error
    if chosen is not None and not grids:
        titles = [sheet.title for sheet in sheets]
        raise DataError(f"{path} has no sheet {chosen!r}; {suggestion(chosen, titles)}", option="sheet")
    return {title: grid for title, grid in grids.items() if any(filled_lines(grid))}


def _xlsx_sheets(content: bytes) -> list[_Sheet]:
    import openpyxl

    sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # some writers state a wrong size, which would cut the table short
    return [_Sheet(sheet.title, sheet.sheet_state == "visible", sheet.iter_rows) for sheet in sheets]


def _xls_sheets(content: bytes) -> list[_Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())

    def converted(cell: Any) -> _SheetCell:
        value = cell.value
        if cell.ctype == xlrd.XL_CELL_DATE:
            value = xlrd.xldate_as_datetime(value, book.datemode)
        elif cell.ctype == xlrd.XL_CELL_ERROR:
            value = xlrd.error_text_from_code[value]
        elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
            value = bool(value)
        elif cell.ctype == xlrd.XL_CELL_NUMBER and value.is_integer():
            value = int(value)
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _SheetCell(value, (style and style.format_str) or "")

    def rows(sheet: Any) -> Iterator[Iterable[_SheetCell]]:
        return (map(converted, row) for row in sheet.get_rows())

    return [
        _Sheet(sheet.name, not sheet.visibility, functools.partial(rows, sheet)) for sheet in book.sheets()
    ]


def _grid(sheet: _Sheet, path: Path, limits: Limits) -> Grid:
    name, numbers, width = f"{path}, sheet {sheet.title}", [0], 1
    rows: list[dict[int, object]] = [{}]
    decimal, shown_as_percent = None, set()
    currencies: dict[int, dict[int, str]] = {}
    for number, cells in enumerate(sheet.rows(), 1):
        filled = {column: cell for column, cell in enumerate(cells) if cell.value not in (None, "")}
        if not filled and not rows[-1]:
            continue  # a run of blank rows is stored as one
        for column, cell in filled.items():
            if isinstance(cell.value, int | float):
                if cell.value % 1:
                    decimal = "."
                    if re.search(r"[0#] ?%", cell.number_format or ""):
                        shown_as_percent.add(column)
                if currency := _currency_in(cell.number_format or ""):
                    currencies.setdefault(column, {})[len(rows)] = currency
        rows.append({column: _value(cell) for column, cell in filled.items()})
        numbers.append(number)
        width = max(width, max(filled, default=0) + 1)
        limits.enforce("file_bytes", 8 * len(rows) * width, f"the size in bytes of the cells of {name}")
    values = np.empty((len(rows), width), dtype=object)
    for position, row in enumerate(rows):
        values[position, list(row)] = np.array(list(row.values()), dtype=object)
    margin = min((min(row) for row in rows if row), default=0)  # the empty columns at the left
    return typed_grid(
        values[:, margin:],
        name=name,
        format=f"Excel sheet {sheet.title}",
        line_numbers=numbers,
        first_column=margin + 1,
        decimal=decimal,
        shown_as_percent=frozenset(column - margin for column in shown_as_percent),
        shown_currencies={column - margin: shown for column, shown in currencies.items()},
    )


@functools.lru_cache(maxsize=256)
def _currency_in(number_format: str) -> str:
    found = re.search(r'\[\$([^]-]*)|"([^"]+)"|([$€£¥])', number_format)
    text = found[found.lastindex or 0].strip(" .") if found else ""
    return text if text in SIGNS or text in CODES else ""


def _value(cell: _SheetCell) -> object:
    value = cell.value
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return value if type(value) in (int, float) else label_text(value).replace("\n", " ")
