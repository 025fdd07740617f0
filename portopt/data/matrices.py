"""A file with a row and a column for each asset, such as a covariance matrix."""

import functools
import re
from pathlib import Path

import numpy as np
import pandas as pd

from portopt.data.options import FileOptions
from portopt.data.parsing.files.grid import Grid
from portopt.data.parsing.files.opening import search_file
from portopt.data.parsing.files.tables import GridTable, Line, NoTableError, filled_lines, find_tables
from portopt.data.parsing.values.number_columns import read_numbers
from portopt.data.parsing.values.numbers import find_decimal, is_gap, is_number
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
    labels = {label for label in labels if not is_number(label)}
    labels |= {line.filled[0] for line in figures if line.filled[0].isdigit()}

    def is_header(line: Line, _: GridTable) -> bool:  # tickers may be numbers, so a header may have some
        return not all(map(is_gap, line.cells[1:])) and all(x in labels for x in line.filled if is_number(x))

    table = _choose(list(find_tables(grid, is_header)), labels)
    header, body = table.header.cells, [line for line in table.lines if len(line.filled) > 1]
    if not header[-1] and [line.cells[0] for line in body] == header[:-1]:  # R leaves out the corner cell
        header = ["", *header[:-1]]
    columns = {c: {line.cells[c] for line in body} - {""} for c in range(grid.width)}
    first = max(columns, key=lambda c: (len(columns[c].intersection(header)), bool(columns[c])))
    shared = columns[first].intersection(header)
    are_tickers = all(name == name.upper() for name in shared)

    def may_be_asset(label: str) -> bool:  # among tickers, a word such as Volatility is not one
        return bool(label) and (not are_tickers or label == label.upper())

    body = [line for line in body if may_be_asset(line.cells[first])]
    names = {c: header[c] for c in columns if c != first and may_be_asset(header[c])}
    names = {c: name for c, name in names.items() if name in shared or any(map(is_number, columns[c]))}
    if not shared or len(body) != len(names):
        raise NoTableError(
            f"{grid.name} is not a square matrix: it has {len(body)} rows under {len(names)} names; write "
            "the assets along the first row and down the first column"
        )
    return _entries(grid, body, first, names, options)


def _choose(tables: list[GridTable], labels: set[str]) -> GridTable:
    """The table whose header names the most rows. Of several, it is the one titled as the covariance."""
    counts = [len(labels.intersection(table.header.filled)) * bool(table.lines) for table in tables]
    best = [table for table, count in zip(tables, counts, strict=True) if count == max(counts)]
    titled = [table for table in best if re.search("(?i)[ck]ovar", _title(table))]
    if len(titled or best) > 1 and max(counts) > 1:
        where = best[1].grid.place(best[1].header.row)
        raise DataError(f"{where}: a second matrix starts here; keep only the covariance matrix")
    return max(titled or best, key=lambda table: len(table.lines))


def _title(table: GridTable) -> str:
    return " ".join(cell for line in [*table.titles[-1:], table.header] for cell in line.filled[:1])


def _entries(
    grid: Grid, body: list[Line], first: int, names: dict[int, str], options: FileOptions
) -> pd.DataFrame:
    """The numbers in the columns `names`. If a whole triangle is blank, it mirrors the other."""
    rows = np.array([line.row for line in body])
    decimal = options.decimal or find_decimal(grid, rows, names, [first])
    numbers, labels = read_numbers(grid, rows, names, decimal, False), [line.cells[first] for line in body]
    values, is_blank = numbers.values, np.array([[not line.cells[c] for c in names] for line in body])
    upper = ~np.tri(len(rows), dtype=bool)
    is_triangle = (is_blank == upper).all() or (is_blank == upper.T).all()
    if is_triangle and len(rows) > 2 and labels == list(names.values()):  # one blank may be a lost cell
        values = np.where(is_blank, values.T, values)
    for row, position in np.argwhere(np.isnan(values) | numbers.percent)[:1]:
        column = list(names)[position]
        raise DataError(
            f"{grid.name}: the entry for {labels[row]} and {names[column]} is {body[row].cells[column]!r}; "
            "write a plain number in every cell"
        )
    return pd.DataFrame(values, labels, list(names.values()))
