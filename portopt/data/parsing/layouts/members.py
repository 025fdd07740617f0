"""A universe's file as a table of dates by assets, with 1 for a member.

The file may be a wide table of flags, a list for each date, intervals, dates added, or joins and leaves.
"""

# ruff: noqa: SIM905

import dataclasses
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from portopt.data.options import HistoryOptions
from portopt.data.parsing.files.grid import Grid
from portopt.data.parsing.files.tables import GridTable, Line, NoTableError, filled_lines, find_tables
from portopt.data.parsing.layouts.identifiers import named_column
from portopt.data.parsing.values import headings
from portopt.data.parsing.values.date_columns import DateParser
from portopt.data.parsing.values.dates import is_written_date, split_date
from portopt.data.parsing.values.numbers import is_gap, is_number, parse_number
from portopt.errors import DataError

_HEAD_ROWS = _SAMPLE_TEXTS = 60
_ALWAYS = np.datetime64("1900-01-01")
_LISTS = "tickers symbols members constituents assets".split()
_NAMES = [*headings.SYMBOLS, "constituent", *_LISTS, "member"]
_FLAGS = "member ismember membership inindex inuniverse flag active status action change event".split()
_JOINS = re.compile(r"add(ed|ition)?s?|join(s|ed)?|in|enter(ed)?|entry|inclu(ded?|sion)")
_LEAVES = re.compile(
    r"remov(ed?|als?)|lea(ves?)|left|out|exit(ed)?|delet(ed?|ions?)|drop(ped)?|exclu(ded?|sion)|delisted"
)
_STARTS = re.compile(rf"start|begin|from|since|first|{_JOINS.pattern}")
_ENDS = re.compile(rf"end(ing)?|to|thru|through|until|last|{_LEAVES.pattern}")
_OPEN_END = re.compile(r"present|current|active|open|.*[29]999.*", re.IGNORECASE)
_STATES = {"true": 1, "yes": 1, "y": 1, "x": 1, "active": 1, "false": 0, "no": 0, "n": 0, "inactive": 0}


class Members(NamedTuple):
    """The members from each date on. A list goes stale with age, but a record of changes does not."""

    table: pd.DataFrame
    has_changes: bool


@dataclasses.dataclass(frozen=True)
class _Body:
    grid: Grid
    header: list[str]
    rows: np.ndarray
    cells: np.ndarray
    options: HistoryOptions

    def texts(self, column: int) -> pd.Series:
        return pd.Series(self.cells[:, column], dtype=object)

    def distinct(self, columns: list[int]) -> tuple[np.ndarray, list[str]]:
        """A code for each cell of some columns, and the text of each code."""
        codes, texts = pd.factorize(self.cells[:, columns].ravel())
        return codes.reshape(len(self.rows), -1), list(texts)

    def dates(self, columns: list[int], may_be_blank: bool = False) -> np.ndarray:
        """A row of dates for each column. All the columns have one order of day and month."""
        codes, texts = self.distinct(columns)
        parser = DateParser(self.options.date_format)
        is_blank = np.array([may_be_blank and bool(is_gap(t) or _OPEN_END.fullmatch(t)) for t in texts])
        positions = parser.encode(texts)
        used = np.isin(np.arange(len(parser.texts)), positions[~is_blank])

        def first_cell(flags: np.ndarray) -> tuple[str, str]:
            row, column = np.argwhere(flags[positions][codes])[0]
            return self.grid.place(self.rows[row], columns[column]), texts[codes[row, column]]

        dates = parser.read(used, self.options.dayfirst, first_cell)[positions]
        return np.where(is_blank, np.datetime64("NaT", "D"), dates)[codes].T

    def flags(self, columns: list[int]) -> np.ndarray:
        """1 for a member, 0 for none, and NaN for a blank."""
        codes, texts = self.distinct(columns)
        states = np.array([np.nan if is_gap(text) else _state(text) for text in texts])[codes]
        for row, column in np.argwhere(np.isinf(states))[:1]:
            where = self.grid.place(self.rows[row], columns[column], self.header[columns[column]])
            raise DataError(
                f"{where}: {texts[codes[row, column]]!r} is not a flag; write true or false, or 1 or 0"
            )
        return states


def read_members(grid: Grid, options: HistoryOptions) -> Members:
    """The members on each date on which the file lists or changes them."""
    body = _body(grid, options)
    header = dict(enumerate(body.header))
    sample = {column: pd.unique(body.cells[:, column])[:_SAMPLE_TEXTS] for column in header}
    dated = {c: header[c] for c in sample if any(_is_date(cell, header[c], options) for cell in sample[c])}
    if not dated:
        raise NoTableError(f"{grid.name} has no column of dates; add one")
    others = {column: heading for column, heading in header.items() if column not in dated}
    worded = {
        c: others[c] for c in others if any(not is_gap(cell) and _state(cell) > 1 for cell in sample[c])
    }
    names = headings.preferred(worded, _NAMES)
    if options.asset_column:
        names = [named_column(grid, others, options.asset_column)]
    elif not names and (moves := [*_headed(worded, _LEAVES)[:1], *_headed(worded, _JOINS)[:1]])[1:]:
        [dates] = body.dates([min(dated)])
        records = [_records(dates, body.texts(column), state, True) for state, column in enumerate(moves)]
        return _from_changes(_pivot(pd.concat(records), body), grid.name)
    elif not names and body.texts(min(dated)).duplicated().any():
        names = [column for column in worded if header[column]]
    if options.layout == "wide" or not names:
        is_remark = {c: all(_state(cell) > 1 and not is_number(cell) for cell in sample[c]) for c in worded}
        return _wide(body, min(dated), [c for c in others if header[c] and not is_remark.get(c)])
    del others[names[0]]
    return _long(body, names[0], dated, _flag_column(body, others, names[0]))


def _long(body: _Body, names: int, dated: dict[int, str], flag: int | None) -> Members:
    """The members in a long table, which has a column of assets."""
    starts, ends, assets = _headed(dated, _STARTS), _headed(dated, _ENDS), body.texts(names)
    plain = [column for column in dated if column not in starts + ends]
    if ends and (starts or len(plain) == 1):
        return _intervals(body, names, (starts or plain)[0], ends[0])
    if len(plain) > 1:
        raise DataError(
            f"{body.grid.name} has several columns of dates; keep one, or head two start_date and end_date"
        )
    date = (plain or list(dated))[0]
    is_by_asset = date in starts or (names < date and assets.is_unique)
    if flag is None and is_by_asset and body.options.layout != "lists":
        return _intervals(body, names, date, None)
    states = 1.0 if flag is None else np.nan_to_num(body.flags([flag])[:, 0])
    is_list = headings.word(body.header[names]) in _LISTS
    table = _pivot(_records(body.dates([date])[0], assets, states, is_list), body)
    words = [] if flag is None else body.texts(flag).str.lower().unique()
    if any(_JOINS.fullmatch(word) or _LEAVES.fullmatch(word) for word in words if word not in ("in", "out")):
        return _from_changes(table, body.grid.name)
    return _lists_or_changes(table, body, is_long=True)


def _is_date(text: str, heading: str, options: HistoryOptions) -> bool:
    """A bare number is a date only if it has the form 20240131, or under a heading of dates."""
    is_headed = (
        "dat" in heading.lower() or headings.word(heading) in headings.DATES or _ENDS.fullmatch(heading)
    )
    is_likely = (
        is_headed or options.date_format or is_written_date(text) or re.fullmatch(r"(19|20)\d{6}", text)
    )
    return bool(is_likely and split_date(text, options.date_format))


def _headed(columns: dict[int, str], pattern: re.Pattern[str]) -> list[int]:
    """The columns whose heading has a word that matches, as in ``Date added`` or ``MbrEndDt``."""
    words = {c: re.findall("[A-Z]?[a-z]+|[A-Z]+", heading) for c, heading in columns.items()}
    bare = {c: [re.sub("^date|date$|dt$", "", word.lower()) for word in each] for c, each in words.items()}
    return [column for column, each in bare.items() if any(map(pattern.fullmatch, each))]


def _body(grid: Grid, options: HistoryOptions) -> _Body:
    """The data rows of the table with the most dates, without blanks, repeated headers or footers."""

    def is_dated(line: Line, table: GridTable) -> bool:
        return any(_is_date(*pair, options) for pair in zip(line.cells, table.header.cells, strict=True))

    def is_header(line: Line, table: GridTable) -> bool:
        named = dict(enumerate(table.header.cells))
        has_dates = _headed(named, _STARTS) or headings.preferred(named, list(headings.DATES))
        is_settled = has_dates and headings.preferred(named, _NAMES)  # no later row is a header then
        return not is_settled and bool(any(line.cells[1:])) and not is_dated(line, table)

    count = len(grid.widths)
    _, *tables = find_tables(grid, is_header, rows=range(min(count, _HEAD_ROWS)))
    dated = {table.header.row: sum(is_dated(line, table) for line in table.lines) for table in tables}
    if not any(dated.values()):
        raise NoTableError(
            f"{grid.name} has no dated rows under a header; head its columns, as in date,ticker"
        )
    header = max(tables, key=lambda table: (dated[table.header.row], table.header.row)).header.cells
    rows = np.arange(next(table.header.row for table in tables if table.header.cells == header) + 1, count)
    codes, texts = grid.texts(rows, range(grid.width))
    cells = np.array(texts, dtype=object)[codes]
    filled = np.array([bool(text.strip("-")) for text in texts])[codes].sum(axis=1)
    is_data = (filled > 1) & (cells != np.array(header, dtype=object)).any(axis=1)
    for line in filled_lines(grid, rows[filled == 1].tolist()):
        is_remark = re.search(r"\w\W* \W*\w|:", line.filled[0]) and not is_written_date(line.filled[0])
        is_data[line.row - rows[0]] = not is_remark
    is_data &= ~np.array([bool(headings.TOTAL.fullmatch(text)) for text in texts])[codes[:, 0]]
    return _Body(grid, header, rows[is_data], cells[is_data], options)


def _state(text: str) -> float:
    """1 or 0 for a flag, a join or a leave. Anything else is infinite."""
    word, number = text.lower(), parse_number(text, "," if "," in text else ".")
    if number in (1, 0, -1):
        return float(number == 1)
    return 1 if _JOINS.fullmatch(word) else 0 if _LEAVES.fullmatch(word) else _STATES.get(word, np.inf)


def _flag_column(body: _Body, others: dict[int, str], names: int) -> int | None:
    """The column that says whether each row's asset is in or out. Other columns are ignored."""
    if body.options.column:
        return named_column(body.grid, others, body.options.column, "column")
    if headed := headings.preferred(others, _FLAGS):
        return headed[0]
    found = []
    for column in others:
        cells = body.texts(column)
        counts = cells[cells != ""].value_counts()
        are_flags = counts[[_state(word) <= 1 for word in counts.index]].sum() > 0.75 * counts.sum()
        # Two unknown words are a join and a leave if every asset starts with the same one.
        firsts = cells.groupby(body.texts(names)).first() if len(counts) == 2 else counts
        found += [column] if are_flags or (len(counts) == 2 and firsts.nunique() == 1) else []
    if len(found) > 1:
        raise DataError(
            f"{body.grid.name} has several columns of flags; set `column` to one", option="column"
        )
    return found[0] if found else None


def _records(dates: np.ndarray, names: pd.Series, states: np.ndarray | float, is_list: bool) -> pd.DataFrame:
    records = pd.DataFrame({"date": dates, "asset": names, "state": states})
    if is_list:
        records = records.assign(asset=names.str.findall(r"[^,;|\s]+")).explode("asset").dropna()
    return records


def _pivot(records: pd.DataFrame, body: _Body) -> pd.DataFrame:
    clashes = records.drop_duplicates().duplicated(["date", "asset"])
    for faults, reason in [
        (records["asset"] == "", "lacks its asset"),
        (clashes, "contradicts an earlier row"),
    ]:
        if faults.any():
            raise DataError(f"{body.grid.place(body.rows[faults.idxmax()])} {reason}; correct it")
    body.options.limits.enforce(
        "assets", records["asset"].nunique(), f"the number of assets in {body.grid.name}"
    )
    return records.drop_duplicates().pivot(index="date", columns="asset", values="state").astype(float)


def _wide(body: _Body, date_column: int, columns: list[int]) -> Members:
    if not columns:
        raise NoTableError(f"{body.grid.name} has no flags and no column of assets; head that column ticker")
    table = pd.DataFrame(body.flags(columns), body.dates([date_column])[0], [body.header[c] for c in columns])
    return _lists_or_changes(table.sort_index(), body, is_long=False)


def _intervals(body: _Body, names: int, start: int, end: int | None) -> Members:
    """An end date is inclusive, unless it is headed as a removal or another asset starts on it."""
    assets, (starts, *others) = body.texts(names), body.dates([start] if end is None else [start, end], True)
    moves = [_records(np.where(np.isnat(starts), _ALWAYS, starts), assets, 1.0, is_list=False)]
    for ends in others:
        for row in np.flatnonzero(ends < starts)[:1]:
            raise DataError(f"{body.grid.place(body.rows[row])}: the end is before the start; correct it")
        is_removal = bool(_headed({0: body.header[end or 0]}, _LEAVES))
        is_out = is_removal | (np.isin(ends, starts) & (ends != starts))
        moves.append(
            _records(ends + (~is_out).astype("timedelta64[D]"), assets, -1.0, is_list=False).dropna()
        )
    net = pd.concat(moves).reset_index().groupby(["date", "asset"], as_index=False)
    table = _pivot(net.agg({"state": "sum", "index": "first"}).set_index("index"), body)
    return Members((table.fillna(0).cumsum() > 0).astype(float), has_changes=True)


def _lists_or_changes(table: pd.DataFrame, body: _Body, is_long: bool) -> Members:
    """Tell full lists from changes. Lists repeat most members on each date, and changes never do."""
    name, layout = body.grid.name, body.options.layout
    before = table.ffill().shift()
    omitted, repeated = (before == 1) & table.isna(), before == table
    has_leaves = ((before == 1) & (table == 0)).any(axis=None)
    if layout == "changes" or (
        not layout and has_leaves and omitted.any(axis=None) and not repeated.any(axis=None)
    ):
        return _from_changes(table, name)
    relisted, dropped = (
        ((table.shift() == 1) & cells).sum(axis=1) for cells in (table.notna(), table.isna())
    )
    is_doubtful = (dropped > relisted).any() if has_leaves else is_long and not relisted.any()
    if is_doubtful and not layout and len(table) > 1:
        raise DataError(
            f"{name} may list every member on each date, or only those that change; set `layout` to lists or "
            "changes",
            option="layout",
        )
    return Members(table, has_changes=False)


def _from_changes(table: pd.DataFrame, name: str) -> Members:
    unknown = ((table == 0) & table.ffill().shift().isna()).iloc[1:]
    if unknown.any(axis=None):
        raise DataError(
            f"{name}: {unknown.any().idxmax()} leaves but never joined; add the first members as joins"
        )
    return Members(table.ffill().fillna(0), has_changes=True)
