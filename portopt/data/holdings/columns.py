"""Which tables hold positions, and what each of their columns means."""

import dataclasses
import itertools
import math
import re
from collections.abc import Callable, Iterable

from portopt.data.holdings import words
from portopt.data.holdings.money import currency_in, is_currency
from portopt.data.holdings.tables import BrokerTable, broker_tables, headless
from portopt.data.holdings.words import Meaning, is_side, meanings, phrase
from portopt.data.parsing.files.grid import Grid
from portopt.data.parsing.files.tables import Line, filled_lines
from portopt.data.parsing.values import headings
from portopt.data.parsing.values.headings import word
from portopt.data.parsing.values.numbers import is_number, parse_number
from portopt.errors import DataError, listing, suggestion

NOUNS = {Meaning.QUANTITY: "shares", Meaning.WEIGHT: "weight"}

_MONEY = (Meaning.VALUE, Meaning.LOCAL_VALUE, Meaning.PRICE, Meaning.COST)
_BOOKS = {"cash", "margin", "short", "long"}  # Sub-accounts, which brokers list under "Type".
_ONLY_SIDES = ("side", "longshort", "ls", "longshortindicator", "sign", "sens", "richtung")
_SHARES_OR_MONEY = ("position", "pos", "holding", "holdings")
_CENTS = re.compile(r"[.,]\d\d$")
_POSITIONS = re.compile(r"position|posicion|posizion|holding|^post$", re.IGNORECASE)
_NO_FIGURE = re.compile(r"(?!\W*[A-Z]{0,3}\W*\d)")
_SHORT_FLAG = re.compile(r"yes|y|true|x|[\d ]*[1-9][\d ]*")
_NAME_AND_TICKER = re.compile(r".+ \((?!ADR\)|ACC\)|DIST\)|REIT\))([A-Z][A-Z0-9.]{0,7})\)")


@dataclasses.dataclass(frozen=True, eq=False)
class Layout:
    """A table of positions. `name` is the column of the assets, and `number` that of shares or weights."""

    table: BrokerTable
    sought: Meaning
    name: int
    number: int
    columns: dict[Meaning, list[int]]
    currencies: dict[int, int]  # For a column of money, the column that gives its currency.
    tickers: dict[str, str]  # For a name such as "Alpha Fund (AAAIX)", its ticker.


def find_layouts(
    sheets: Iterable[Grid], sought: Meaning, chosen: str | None
) -> tuple[list[Layout], list[BrokerTable]]:
    """The tables of positions in a file, and its other tables. `chosen` is the option `column`."""

    def is_sought(heading: str) -> bool:
        telling = {sought, Meaning.PRICE} if sought is Meaning.QUANTITY else {sought}
        return word(heading) == word(chosen) if chosen else not telling.isdisjoint(meanings(heading))

    found, others = list[tuple[BrokerTable, int]](), list[BrokerTable]()
    for table in (table for grid in sheets for table in broker_tables(grid, is_sought)):
        is_other = table.section is not None and not _POSITIONS.search(table.section)
        is_other = is_other or (sought is Meaning.QUANTITY and table.lists_trades)
        if is_other or (number := _number_column(table, sought, chosen)) is None:
            others.append(table)
        else:
            found.append((table, number))
    if not found and sought is Meaning.QUANTITY and not chosen and _has_only_cash(others):
        columns = {meaning: list[int]() for meaning in Meaning}
        return [Layout(headless(others[0].grid, []), sought, 0, 0, columns, {}, {})], others
    if not found:
        layout, above = _two_columns(others, sought, chosen)
        return [layout], [above, *(table for table in others if table.grid is not above.grid)]
    found = [pair for pair in found if pair[0].lines] or found[:1]
    for table in (table for table, _ in found if table.grid is not found[0][0].grid):
        raise table.error("a second sheet holds positions; set `sheet` to the one to read", "sheet")
    return [_layout(table, sought, number) for table, number in found], others


def _names_currency(heading: str) -> bool:
    return bool(currency_in(heading) or currency_in(heading.upper()))


def _all(table: BrokerTable, column: int, test: Callable[[str], object]) -> bool:
    texts = table.texts(column)
    return bool(texts) and all(map(test, texts))


def _shows_money(table: BrokerTable, column: int) -> bool:
    return _names_currency(table.header.cells[column]) or _all(table, column, currency_in)


def _could_be_sought(table: BrokerTable, column: int) -> bool:
    """Whether a column holds plain numbers under a heading that does not say what they are."""
    heading = table.header.cells[column]
    is_open = meanings(heading).keys() <= {Meaning.AMOUNT, Meaning.OTHER_MONEY} and not is_side(heading)
    is_value = word(heading) in headings.PRICES or re.search("value|price|cost|wert", word(heading))
    has_numbers = any(map(is_number, table.texts(column)))
    return bool(heading) and is_open and has_numbers and not (is_value or _shows_money(table, column))


def _number_column(table: BrokerTable, sought: Meaning, chosen: str | None) -> int | None:
    """The column of shares or weights. If headings do not tell, it is the one that gives the values."""
    header = table.header.cells
    if chosen:
        found = [column for column, heading in enumerate(header) if heading == chosen]
        found = found or [c for c, heading in enumerate(header) if heading and word(heading) == word(chosen)]
    else:
        found = table.headed(sought)
        found = [column for column in found if not _all(table, column, _NO_FIGURE.match)] or found
        found = [column for column in found if not _shows_money(table, column)] or found
    if len(found) > 1 and word(header[found[0]]) == word(header[found[1]]):
        raise table.error(f"several columns are named {header[found[0]]!r}; rename all but the right one")
    if sought is Meaning.QUANTITY and len(found) != 1 and table.headed(Meaning.PRICE) and not chosen:
        candidates = found or [column for column in range(len(header)) if _could_be_sought(table, column)]
        scores = {column: score for column in candidates if (score := _agreements(table, column))}
        found = sorted(scores, key=lambda column: -scores[column]) or found
    for heading in (header[column] for column in found[:1]):
        if _names_currency(heading):
            raise table.error(f"{heading!r} says that these are amounts of money; give the {NOUNS[sought]}")
        if words.SCALED.search(heading):
            raise table.error(f"{heading!r} says that the numbers are scaled; write them in full")
        has_cents = _all(table, found[0], _CENTS.search) and not any(map(table.headed, _MONEY))
        if word(heading) in _SHARES_OR_MONEY and has_cents and not chosen:
            raise table.error(f"{heading!r} may be shares or money; if shares, set `column` to it", "column")
    return found[0] if found else None


def _agreements(table: BrokerTable, column: int) -> int:
    """The number of rows in which a column times the price equals the value."""

    def agrees(line: Line, price: int, value: int, decimal: str) -> bool:
        q, p, v = (parse_number(line.cells[each], decimal) for each in (column, price, value))
        return bool(q and p and v and p != 1 and math.isclose(abs(q * p), abs(v), rel_tol=0.002))

    values = [*table.headed(Meaning.VALUE), *table.headed(Meaning.LOCAL_VALUE)]
    trials = list(itertools.product(table.headed(Meaning.PRICE), values, ".,"))
    return sum(any(agrees(line, *trial) for trial in trials) for line in table.lines)


def _has_only_cash(tables: list[BrokerTable]) -> bool:
    """Whether a statement holds only cash: it names no security, or has a total that will be checked."""
    cells = {cell for table in tables for line in (table.header, *table.lines) for cell in line.filled}
    net = [table for table in tables if words.NET_VALUE.fullmatch(phrase(table.section or ""))]
    if any(phrase(line.filled[0]) == "total" for table in net for line in table.lines):
        return True
    is_statement = any(table.section or table.headed(Meaning.ACCOUNT) for table in tables)
    has_cash = any(words.CASH_TOTAL.fullmatch(phrase(cell)) for cell in cells)
    return is_statement and has_cash and not any(map(_heads_names, cells))


def _heads_names(heading: str) -> bool:
    return not meanings(heading).keys().isdisjoint((Meaning.NAME, Meaning.DESCRIPTION))


def _two_columns(
    tables: list[BrokerTable], sought: Meaning, chosen: str | None
) -> tuple[Layout, BrokerTable]:
    """The layout of a two-column file with no known heading, and the lines above its table."""
    for table in (table for table in tables if table.lists_trades and sought is Meaning.QUANTITY):
        raise table.error("these are transactions or orders, not holdings; export the positions instead")
    largest = max(tables, key=lambda table: len(table.lines) * max(len(table.header.filled), 1))
    grid, noun, lines = largest.grid, NOUNS[sought], list(filled_lines(largest.grid))
    if not (pairs := [line for line in lines if len(line.filled) > 1]):
        raise DataError(f"{grid.name} has no rows of an asset and its {noun}; add them under 'asset,{noun}'")
    first, start = pairs[0], lines.index(pairs[0])
    table = BrokerTable(grid, first, lines[start + 1 :])
    largest = largest if largest.header.filled else table
    if chosen:
        raise DataError(f"{grid.name} has no column {chosen!r}; {suggestion(chosen, largest.header.filled)}")
    used = [column for column in range(grid.width) if any(line.cells[column] for line in pairs)]
    if len(used) != 2 or word(first.filled[0]) in headings.DATES:
        raise _unknown_columns(largest, sought)
    if is_number(first.filled[1]) or not (_heads_names(first.filled[0]) or meanings(first.filled[1])):
        table = headless(grid, lines[start:])
    elif sought is Meaning.QUANTITY or meanings(first.filled[1]) or not _could_be_sought(table, used[1]):
        raise _unknown_columns(table, sought)
    return _layout(table, sought, used[1]), headless(grid, lines[:start])


def _unknown_columns(table: BrokerTable, sought: Meaning) -> DataError:
    """The error for unknown headings. It suggests `column` only if some column could be the right one."""
    noun, header = NOUNS[sought], table.header
    possible = listing(
        repr(heading)
        for column, heading in enumerate(header.cells)
        if _could_be_sought(table, column) and _name_column(table, column) is not None
        if sought is Meaning.WEIGHT or "%" not in "".join([heading, *table.texts(column)])
    )
    fault = f"none of {listing(header.filled)} is known as the {noun} of an asset"
    if not possible:
        return table.error(f"{fault}; give the {noun} of each asset, in columns headed 'asset' and '{noun}'")
    return table.error(f"{fault}; if {possible} holds the {noun}, not money, set `column` to it", "column")


def _name_column(table: BrokerTable, number: int) -> int | None:
    used = [c for c in range(table.grid.width) if c != number and any(line.cells[c] for line in table.lines)]
    if named := [c for c in (*table.headed(Meaning.NAME), *table.headed(Meaning.DESCRIPTION)) if c != number]:
        return next((column for column in named if column in used), named[0])
    texts = [c for c in used if not all(is_number(line.cells[c] or "0") for line in table.lines)] or used
    return texts[0] if len(texts) == 1 else None


def _layout(table: BrokerTable, sought: Meaning, number: int) -> Layout:
    name, cells = _name_column(table, number), list(table.header.cells)
    if name is None:
        raise DataError(f"{table.grid.name}: cannot tell which column names the assets; head it 'asset'")
    codes = [c for c in range(table.grid.width) if c != name and _all(table, c, is_currency)]
    # Degiro writes one heading over two columns: the currency, and then the amount.
    for column in (c for meaning in _MONEY for c in table.headed(meaning) if c in codes):
        if cells[column + 1 : column + 2] == [""]:
            cells[column : column + 2] = "", cells[column]
    table = dataclasses.replace(table, header=Line(table.header.row, cells))
    columns = _meanings(table, name, number)
    money = [column for meaning in _MONEY for column in columns[meaning]]
    own = {c - 1: c for c in codes if c - 1 in money and len(codes) > 1 and cells[c]}
    own |= {c + 1: c for c in codes if c + 1 in money and not cells[c]}
    columns[Meaning.CURRENCY] = [c for c in columns[Meaning.CURRENCY] if c not in own.values()]
    columns[Meaning.CURRENCY] += [c for c in codes if not cells[c]]
    return Layout(table, sought, name, number, columns, own, _tickers(table, name))


def _tickers(table: BrokerTable, name: int) -> dict[str, str]:
    """The tickers in brackets after the names of an export, if most names have one and all differ."""
    names = {text for text in table.texts(name) if not words.is_cash(text)}
    matches = filter(None, map(_NAME_AND_TICKER.fullmatch, names if table.headed(Meaning.VALUE) else ()))
    tickers = {found[0]: found[1] for found in matches if not is_currency(found[1])}
    return tickers if 2 * len(tickers) >= len(names) and len({*tickers.values()}) == len(tickers) else {}


def _meanings(table: BrokerTable, name: int, number: int) -> dict[Meaning, list[int]]:
    """The columns of each meaning. Where a heading is ambiguous, the column's cells decide."""
    columns = {meaning: [c for c in table.headed(meaning) if c not in (name, number)] for meaning in Meaning}
    columns[Meaning.VALUE] = columns[Meaning.VALUE] or columns[Meaning.AMOUNT]
    explained = {name, number, *columns[Meaning.SIDE], *columns[Meaning.TERM], *columns[Meaning.DESCRIPTION]}
    for column, heading in enumerate(map(word, table.header.cells)):
        cells = set(map(phrase, table.texts(column)))
        spelled = {text for text in cells if len(text) > 2}  # Under "Type", an S may be a stock.
        if heading in ("type", "accounttype") and cells and cells <= _BOOKS:
            for meaning in (Meaning.KIND, Meaning.ACCOUNT):
                columns[meaning] = [c for c in columns[meaning] if c != column]
        if heading not in _ONLY_SIDES and not any(map(is_side, spelled if heading == "type" else cells)):
            columns[Meaning.SIDE] = [c for c in columns[Meaning.SIDE] if c != column]
        is_flag = heading in ("short", "isshort") and any(map(_SHORT_FLAG.fullmatch, cells))
        may_be_side = is_flag or cells == {"l", "s"} or any(map(words.SHORT.fullmatch, spelled))
        if may_be_side and column not in explained:
            raise table.error(
                f"column {column + table.grid.first_column} may mark short positions, or tell how long they "
                "were held; head a column of long and short 'side' or 'term', and one of shares "
                "'short quantity'"
            )
    return columns
