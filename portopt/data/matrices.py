"""A file with a row and a column for each asset, such as a covariance matrix."""

import functools
from pathlib import Path

import numpy as np
import pandas as pd

from portopt.data.options import FileOptions
from portopt.data.parsing.files.grid import Grid
from portopt.data.parsing.files.opening import search_file
from portopt.data.parsing.files.tables import GridTable, Line, NoTableError, filled_lines, find_tables
from portopt.data.parsing.values.number_columns import read_numbers
from portopt.data.parsing.values.numbers import find_decimal, is_number
from portopt.data.remarks import Remarks
from portopt.errors import DataError


def read_matrix(path: Path, options: FileOptions) -> pd.DataFrame:
    """A square matrix, with the assets' names in a row above it and in a column beside it."""
    remarks = Remarks()
    matrix = search_file(path, options, remarks, functools.partial(_matrix, options=options))
    remarks.announce()
    return matrix


def _matrix(grid: Grid, options: FileOptions) -> pd.DataFrame:
    figures = [line for line in filled_lines(grid) if line.has_number and len(line.filled) > 1]
    labels = {next((x for x in line.filled if x[:1].isalpha()), line.filled[0]) for line in figures}
    labels |= {line.filled[0] for line in figures if line.filled[0].isdigit()}

    def is_header(line: Line, _: GridTable) -> bool:  # tickers may be numbers, so a header may have some
        return any(line.cells[1:]) and all(x in labels for x in line.filled if is_number(x))

    tables = find_tables(grid, is_header)
    table = max(tables, key=lambda table: (len(labels.intersection(table.header.filled)), len(table.lines)))
    header, body = table.header.cells, [line for line in table.lines if len(line.filled) > 1]
    columns = {c: {line.cells[c] for line in body} - {""} for c in range(grid.width)}
    first = max(columns, key=lambda c: (len(columns[c].intersection(header)), bool(columns[c])))
    names = {c: header[c] for c in columns if header[c] and c != first}
    names = {
        c: name for c, name in names.items() if name in columns[first] or any(map(is_number, columns[c]))
    }
    if not names or len(body) != len(names):
        raise NoTableError(
            f"{grid.name} is not a square matrix: it has {len(body)} rows under {len(names)} names; write "
            "the assets along the first row and down the first column"
        )
    rows = np.array([line.row for line in body])
    numbers = read_numbers(
        grid, rows, names, options.decimal or find_decimal(grid, rows, names, [first]), False
    )
    for row, position in np.argwhere(np.isnan(numbers.values) | numbers.percent)[:1]:
        cells, column = body[row].cells, list(names)[position]
        raise DataError(
            f"{grid.name}: the entry for {cells[first]} and {header[column]} is {cells[column]!r}; write a "
            "plain number in every cell"
        )
    return pd.DataFrame(numbers.values, [line.cells[first] for line in body], list(names.values()))
