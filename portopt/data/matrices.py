"""A file with a row and a column for each asset, such as a covariance matrix."""

import functools
from pathlib import Path

import numpy as np
import pandas as pd

from portopt.data.options import FileOptions
from portopt.data.parsing.files.grid import Grid
from portopt.data.parsing.files.opening import search_file
from portopt.data.parsing.files.tables import NoTableError
from portopt.data.parsing.values.numbers import find_decimal, parse_number
from portopt.data.remarks import Remarks
from portopt.errors import DataError


def read_matrix(path: Path, options: FileOptions) -> pd.DataFrame:
    """The numbers under a row of names, each row led by a name too."""
    remarks = Remarks()
    matrix = search_file(path, options, remarks, functools.partial(_matrix, decimal=options.decimal))
    remarks.announce()
    return matrix


def _matrix(grid: Grid, decimal: str | None) -> pd.DataFrame:
    rows = dict(grid.filled_rows())
    names = [name for name in next(iter(rows.values()), [])[1:] if name]
    body = list(rows)[1:]
    if not names or len(body) != len(names):
        raise NoTableError(
            f"{grid.name} is no square matrix: it has {len(body)} rows under {len(names)} names; write the "
            "assets along the first row and down the first column"
        )
    decimal = decimal or find_decimal(grid, np.array(body), range(1, len(names) + 1), [0])

    def number(row: int, column: int) -> float:
        text = rows[row][column + 1]
        if "%" in text or (value := parse_number(text, decimal)) is None:
            raise DataError(
                f"{grid.name}: the entry for {rows[row][0]} and {names[column]} is {text!r}; write a plain "
                "number in every cell"
            )
        return value

    values = [[number(row, column) for column in range(len(names))] for row in body]
    return pd.DataFrame(values, [rows[row][0] for row in body], names)
