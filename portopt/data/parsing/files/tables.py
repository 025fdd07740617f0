"""Finding the tables of a grid among titles, comments, blank rows and footers.

All kinds of file use this search. Each kind supplies its own test for a header.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator

from portopt.data.parsing.files.grid import Grid
from portopt.data.parsing.values.numbers import is_number
from portopt.errors import DataError


class NoTableError(DataError):
    """A grid holds no table of the kind sought, though another sheet may."""


@dataclasses.dataclass(frozen=True)
class Line:
    """A row of a grid that is not blank. `follows_gap` says whether the row above it is."""

    row: int
    cells: list[str]
    follows_gap: bool = False

    @functools.cached_property
    def filled(self) -> list[str]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell]

    @functools.cached_property
    def has_number(self) -> bool:
        """Whether any cell is a number."""
        return any(map(is_number, reversed(self.filled)))  # a date is slow to rule out, and comes first


@dataclasses.dataclass
class GridTable:
    """The `lines` under a header, and the `titles` above it. The next table's header is in row `end`."""

    grid: Grid
    header: Line
    lines: list[Line] = dataclasses.field(default_factory=list)
    titles: list[Line] = dataclasses.field(default_factory=list)
    end: int | None = None


LineTest = Callable[[Line, GridTable], bool]


def filled_lines(grid: Grid, rows: Iterable[int] | None = None) -> Iterator[Line]:
    """The lines of a grid, or of some of its rows, without blank rows and comments."""
    blank = None
    for row in range(len(grid.widths)) if rows is None else rows:
        cells = grid.row(row)
        if not any(cells):
            blank = row
        elif any(cells[1:]) or not cells[0].startswith(("#", "```")):
            yield Line(row, cells, blank == row - 1)


def find_tables(
    grid: Grid,
    is_header: LineTest,
    is_title: LineTest = lambda line, table: True,
    rows: Iterable[int] | None = None,
) -> Iterator[GridTable]:
    """The tables of a grid, in order. The first has a blank header, and holds what precedes any header.

    `is_header` says whether a line starts a new table, given the table so far. Single-cell lines directly
    above a header become its titles if `is_title` accepts them. `rows` limits the search to some rows, which
    saves time if the others are known to be data.
    """
    table = GridTable(grid, Line(-1, [""] * grid.width))
    for line in filled_lines(grid, rows):
        if not is_header(line, table):
            table.lines.append(line)
            continue
        titles: list[Line] = []
        while table.lines and len(table.lines[-1].filled) == 1 and is_title(table.lines[-1], table):
            titles.append(table.lines.pop())
        table.end = line.row
        yield table
        table = GridTable(grid, line, titles=titles[::-1])
    yield table
