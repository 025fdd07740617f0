"""Cells that say yes or no, and bare lists of members, as the numbers that the reader takes."""

import numpy as np

from portopt.data.parsing.files.grid import Grid, TypedGrid
from portopt.data.parsing.values import headings
from portopt.data.parsing.values.numbers import is_gap

_FLAGS = {"true": "1", "yes": "1", "y": "1", "false": "0", "no": "0", "n": "0"}


def _with(grid: Grid, cells: np.ndarray) -> Grid:
    return TypedGrid(name=grid.name, format=grid.format, line_numbers=grid.line_numbers, cells=cells)


def flags_as_numbers(grid: Grid) -> Grid:
    """With 1 for true or yes and 0 for false or no, in the columns of such."""
    cells, changed = np.array([cells for _, cells in grid.filled_rows()], dtype=object), False
    for column in cells.T:
        words = [cell.lower() for cell in column[1:] if not is_gap(cell)]
        are_flags = 2 * sum(word in (*_FLAGS, "0", "1") for word in words) > len(words)
        if are_flags and headings.word(column[0]) not in headings.SYMBOLS:
            column[1:], changed = [_FLAGS.get(cell.lower(), cell) for cell in column[1:]], True
    return _with(grid, cells) if changed else grid


def members_as_numbers(grid: Grid) -> Grid:
    """`flags_as_numbers`; and a list of nothing but dates and assets gets a column of ones."""
    rows = [cells for _, cells in grid.filled_rows()]
    if grid.width != 2 or not any(headings.word(cell) in headings.SYMBOLS for cell in rows[0]):
        return flags_as_numbers(grid)
    return _with(grid, np.array([[*rows[0], "member"], *([*row, "1"] for row in rows[1:])], dtype=object))
