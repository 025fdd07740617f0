"""The tables of a holdings file. Brokers stack several, or tag each line with its section."""

import dataclasses
import functools
import re
from collections.abc import Callable, Iterator

from portopt.data.holdings import words
from portopt.data.holdings.words import Meaning, meanings, phrase
from portopt.data.parsing.files.grid import Grid
from portopt.data.parsing.files.tables import GridTable, Line, filled_lines, find_tables
from portopt.data.parsing.values.numbers import is_gap
from portopt.errors import DataError

_TAGS = ("header", "data", "total", "subtotal", "notes")


@dataclasses.dataclass
class BrokerTable(GridTable):
    """A table whose columns are looked up by meaning. `section` is the tag of its lines, if any."""

    section: str | None = None

    def headed(self, meaning: Meaning) -> list[int]:
        """The columns whose headings may have a meaning, the likeliest first."""
        found = [meanings(heading) for heading in self.header.cells]
        columns = [column for column, ranks in enumerate(found) if meaning in ranks]
        return sorted(columns, key=lambda column: found[column][meaning])

    def error(self, message: str, option: str | None = None) -> DataError:
        """An error that names the header's row."""
        return DataError(f"{self.grid.place(max(self.header.row, 0))}: {message}", option=option)

    def texts(self, column: int) -> list[str]:
        """The filled cells of a column, in the lines that have figures."""
        cells = (line.cells[column] for line in self.lines if line.has_number and len(line.filled) > 1)
        return [cell for cell in cells if not is_gap(cell)]

    @functools.cached_property
    def lists_trades(self) -> bool:
        """Whether the rows are transactions or orders."""
        sides = (text for column in self.headed(Meaning.SIDE) for text in self.texts(column))
        is_valued = any(re.match("(market|mkt|current) ?val", phrase(cell)) for cell in self.header.filled)
        is_headed = bool(self.headed(Meaning.TRADE)) and not is_valued
        return is_headed or any(words.TRADE.fullmatch(phrase(text)) for text in sides)


def headless(grid: Grid, lines: list[Line]) -> BrokerTable:
    """A table of lines that have no header."""
    return BrokerTable(grid, Line(-1, [""] * grid.width), lines)


def broker_tables(grid: Grid, is_sought: Callable[[str], bool]) -> list[BrokerTable]:
    """All the tables of a grid. `is_sought` recognises a heading that only a table of positions has."""

    def has_positions(header: Line) -> bool:
        return any(map(is_sought, header.filled)) and (len(header.filled) > 1 or not header.cells[0])

    def is_header(line: Line, table: GridTable) -> bool:
        if line.has_number or line.cells == table.header.cells:
            return not line.has_number
        if has_positions(table.header):
            return _has_two_headings(line)
        return has_positions(line) or len(line.filled) > 1

    def is_title(line: Line, table: GridTable) -> bool:
        text = line.filled[0]
        may_be_asset = len(table.header.filled) < 3 or words.is_ticker(text)
        return line.follows_gap or words.is_title(text) or not (has_positions(table.header) and may_be_asset)

    for column in (1, 0) if grid.width > 3 else ():
        if {"header", "data"} <= {line.cells[column].lower() for line in filled_lines(grid)}:
            return list(_sections(grid, column))
    return [BrokerTable(**vars(table)) for table in find_tables(grid, is_header, is_title)]


def _has_two_headings(line: Line) -> bool:
    first = line.filled[0]
    known = {phrase(cell) for cell in line.filled if meanings(cell) or words.is_cash(cell)}
    is_asset = words.is_ticker(first) and not meanings(first)
    return len(known) > 1 and not (is_asset or words.is_cash(first) or words.TOTAL.fullmatch(phrase(first)))


def _sections(grid: Grid, column: int) -> Iterator[BrokerTable]:
    """The tables of a statement whose lines start with a section and a tag, as Interactive Brokers' do."""

    def tag(line: Line) -> str:
        return line.cells[column].lower()

    def untagged(line: Line) -> Line:
        return Line(line.row, ["Total" if tag(line).endswith("total") else "", "", *line.cells[2:]])

    for table in find_tables(grid, lambda line, _: tag(line) == "header", lambda *_: False):
        lines = [untagged(line) for line in table.lines if tag(line) in _TAGS[:-1] and any(line.cells[2:])]
        yield BrokerTable(grid, untagged(table.header), lines, section=table.header.cells[1 - column])
    yield headless(grid, [line for line in filled_lines(grid) if tag(line) not in _TAGS])
