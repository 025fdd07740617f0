"""A file with a label for each asset, such as its sector."""

import functools
import os
from pathlib import Path
from typing import Any

from portopt.data.options import FileOptions
from portopt.data.parsing.files.grid import Grid
from portopt.data.parsing.files.opening import search_file
from portopt.data.parsing.files.tables import GridTable, Line, NoTableError, find_tables
from portopt.data.parsing.layouts.identifiers import named_column
from portopt.data.parsing.values import headings
from portopt.data.remarks import Remarks
from portopt.errors import DataError, listing

_LABELS = ["sector", "gicssector", "group", "industry", "country", "region", "assetclass", "label"]


def read_labels(path: str | os.PathLike[str], **options: Any) -> dict[str, str | None]:
    """Each asset's label, or None for a blank. `column` chooses among several columns of labels."""
    settings, remarks = FileOptions(**options), Remarks()
    labels = search_file(Path(path), settings, remarks, functools.partial(_labels, wanted=settings.column))
    remarks.announce()
    return labels


def _labels(grid: Grid, wanted: str | None) -> dict[str, str | None]:
    known = {*headings.SYMBOLS, *_LABELS, headings.word(wanted or "asset")}

    def is_header(line: Line, table: GridTable) -> bool:
        count = sum(headings.word(cell) in known for cell in line.filled)
        return any(line.cells[1:]) and count > (table.header.row >= 0)

    *_, table = find_tables(grid, is_header)
    header = {
        c: text for c, text in enumerate(table.header.cells) if any(line.cells[c] for line in table.lines)
    }
    if len(header) < 2:
        raise NoTableError(f"{grid.name} has no labels; give a column of assets and one of their labels")
    del header[names := (headings.preferred(header, headings.SYMBOLS) or list(header))[0]]
    others = [c for c, text in header.items() if headings.word(text) in _LABELS] or list(header)
    if len(others) > 1 and not wanted:
        choices = listing(header[column] for column in others)
        raise DataError(f"{grid.name} has several labels; set `column` to one of {choices}", option="column")
    column = named_column(grid, header, wanted, "column") if wanted else others[0]
    labels: dict[str, str | None] = {}
    for line in table.lines:
        asset, label = line.cells[names], line.cells[column] or None
        is_remark = (len(line.filled) == 1 and " " in asset) or any(x.endswith(":") for x in line.filled)
        if asset and not is_remark and labels.setdefault(asset, label) != label:
            raise DataError(
                f"{grid.place(line.row)}: {asset} already has the label {labels[asset]}; keep one"
            )
    for alike in headings.respellings(filter(None, labels.values())):
        raise DataError(f"{grid.name}: the labels {listing(alike)} differ only in spelling; use one")
    return labels
