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
from portopt.data.parsing.files.tables import NoTableError
from portopt.data.parsing.layouts.identifiers import named_column
from portopt.data.parsing.layouts.member_rows import (
    ENDS,
    JOINS,
    LEAVES,
    LISTS,
    NAMES,
    STARTS,
    MemberRows,
    find_rows,
    headed,
    heading_words,
    state,
)
from portopt.data.parsing.values import headings
from portopt.data.parsing.values.numbers import is_number
from portopt.errors import DataError, listing

_ALWAYS = np.datetime64("1900-01-01")
_TICKERS = ["ticker", "symbol", "tic", "ric"]
_FLAGS = "member ismember membership inindex inuniverse flag active status action change event".split()
_MEMBERSHIP = re.compile(r"in|member\w*|index|universe|constituent|eligible|included|current|active")
_PERIODS = re.compile("week|month|quarter|year|period")
_CLERICAL_DATES = re.compile(r"(updat|review|announc|modif|notif|creat|found|export)\w*")


class Members(NamedTuple):
    """The members from each date on. A list goes stale with age, but a record of changes does not."""

    table: pd.DataFrame
    has_changes: bool


def read_members(grid: Grid, options: HistoryOptions) -> Members:
    """The members on each date on which the file lists or changes them."""
    body = find_rows(grid, options)
    others = dict(enumerate(body.header))
    dated = {column: others.pop(column) for column in list(others) if body.has_dates(column)}
    if not dated:
        raise NoTableError(f"{grid.name} has no column of dates; add one")
    clerical = headed(dated, _CLERICAL_DATES)
    dated = {column: heading for column, heading in dated.items() if column not in clerical} or dated
    worded = {c: others[c] for c in others if any(state(cell) > 1 for cell in body.sample[c])}
    if options.asset_column:
        return _long(body, named_column(grid, others, options.asset_column), dated, others)
    if options.layout == "wide":
        return _wide(body, min(dated), others)
    if moves := _move_columns(body, worded, dated):
        [dates] = body.dates([min(dated)])
        records = [_records(dates, _split(body.texts(column)), flag) for flag, column in enumerate(moves)]
        return _from_changes(_pivot(pd.concat(records), body), grid.name)
    if _has_lists_along_rows(body, others):
        assets = pd.concat(map(body.texts, others))
        table = _pivot(_records(body.dates([min(dated)])[0], assets[assets != ""], 1.0), body)
        return _lists_or_changes(table, body, is_long=True)
    # A column with one text throughout names the index, not its members.
    varied = {c: worded[c] for c in worded if len(body.sample[c]) > 1}
    names = _by_name(varied) or headings.preferred(worded, NAMES)
    if not names and body.texts(min(dated)).duplicated().any():
        names = [column for column in varied or worded if worded[column]]
    return _long(body, names[0], dated, others) if names else _wide(body, min(dated), others)


def _by_name(columns: dict[int, str]) -> list[int]:
    """The columns that name assets, by their heading or its last word, as in ``Constituent RIC``."""
    endings = {column: "".join(heading_words(heading)[-1:]) for column, heading in columns.items()}
    found = (headings.preferred(each, words) for words in (_TICKERS, NAMES) for each in (columns, endings))
    return next(filter(None, found), [])


def _move_columns(body: MemberRows, worded: dict[int, str], dated: dict[int, str]) -> list[int]:
    """The column of the assets that leave and that of those that join, if the file has both."""
    leaves, joins = ({c: worded[c] for c in headed(worded, pattern)} for pattern in (LEAVES, JOINS))
    tickers = {c: worded[c] for c in headings.preferred(worded, _TICKERS)}
    if headings.preferred(worded, NAMES):  # beside such a column, Removed may hold a reason or a code
        members = {name for column in tickers for name in body.texts(column)} - {""}
        leaves = {
            c: leaves[c] for c in leaves if members.intersection(body.texts(c)) and not _bounds(dated)[1]
        }
    moves = [(_by_name(side) or list(side))[:1] for side in (leaves, joins | tickers)]
    return [*moves[0], *moves[1]] if all(moves) else []


def _has_lists_along_rows(body: MemberRows, others: dict[int, str]) -> bool:
    """Whether each date is followed by its members, one in a cell, under no headings or numbered ones."""
    are_places = (re.fullmatch(r"(\D*\d+)?", x) or headings.word(x) in LISTS for x in others.values())
    if not all(are_places) or sum(bool(body.sample[column]) for column in others) < 2:
        return False
    cells = [cell for column in others for cell in body.sample[column]]
    return 2 * sum(state(cell) <= 1 for cell in cells) < len(cells)  # NO and Y are tickers too


def _has_flags(body: MemberRows, column: int) -> bool:
    return any(state(cell) <= 1 or is_number(cell) for cell in body.sample[column])


def _long(body: MemberRows, names: int, dated: dict[int, str], others: dict[int, str]) -> Members:
    """The members in a long table, which has a column of assets."""
    (starts, ends), assets = _bounds(dated), body.texts(names)
    plain = [column for column in dated if column not in starts + ends]
    # In a list for each date, an asset's dates of listing and delisting repeat. Intervals do not repeat.
    distinct = pd.DataFrame(body.cells)[[names, *dated]].drop_duplicates()
    is_listed = len(plain) == 1 and distinct.duplicated([names, *starts, *ends]).any()
    if len(starts or plain) == len(ends) == 1 and not is_listed:
        return _intervals(body, names, (starts or plain)[0], ends[0])
    if len(plain or dated) > 1 or (len(ends) > 1 and not is_listed):
        raise DataError(
            f"{body.grid.name} has several columns of dates ({listing(dated.values())}); keep one, or head "
            "two start_date and end_date"
        )
    [date] = plain or dated
    if date in ends and date in headed(dated, LEAVES):
        raise DataError(f"{body.grid.name} has the dates of removal only; add a column headed start_date")
    is_added = date in headed(dated, JOINS) or (assets.is_unique and (date in starts or names < date))
    others = {column: heading for column, heading in others.items() if column != names}
    flag = _flag_column(body, others, assets, is_added and date in starts)
    if flag is None and is_added and body.options.layout != "lists":
        return _intervals(body, names, date, None)
    return _by_date(_with_merged_dates(body, date) if date < names else body, date, names, flag)


def _bounds(dated: dict[int, str]) -> tuple[list[int], list[int]]:
    """The columns of the starts of membership, and those of its ends. ``Month End`` is neither."""
    periods = headed(dated, _PERIODS)
    bounds = {column: heading for column, heading in dated.items() if [column] != periods}
    ends = headed(bounds, ENDS)
    return [column for column in headed(bounds, STARTS) if column not in ends], ends


def _with_merged_dates(body: MemberRows, column: int) -> MemberRows:
    """Rows in which each date is written once, beside its first asset, with the date repeated below."""
    written = body.texts(column)[lambda cells: cells != ""]
    if len(written) == len(body.rows) or not written.is_unique:
        return body
    cells = body.cells.copy()
    cells[:, column] = written.reindex(range(len(cells)), method="ffill").fillna("")
    return dataclasses.replace(body, cells=cells)


def _by_date(body: MemberRows, date: int, names: int, flag: int | None) -> Members:
    """The members in a table with a date in each row, and an asset or a list of assets."""
    assets, has_one_row_a_date = body.texts(names), body.texts(date).is_unique
    if headings.word(body.header[names]) in LISTS or (has_one_row_a_date and assets.str.contains(",").all()):
        assets = _split(assets)
    states = 1.0 if flag is None else np.nan_to_num(body.flags([flag])[:, 0])
    table = _pivot(_records(body.dates([date])[0], assets, states), body)
    words = [] if flag is None else body.texts(flag).str.lower().unique()
    if any(JOINS.fullmatch(word) or LEAVES.fullmatch(word) for word in words if word not in ("in", "out")):
        return _from_changes(table, body.grid.name)
    return _lists_or_changes(table, body, is_long=True)


def _flag_column(body: MemberRows, others: dict[int, str], assets: pd.Series, is_added: bool) -> int | None:
    """The column that says whether each row's asset is in or out. Other columns are ignored."""
    if body.options.column:
        return named_column(body.grid, others, body.options.column, "column")
    for column in headings.preferred(others, _FLAGS):
        has_other_numbers = any(is_number(cell) and state(cell) > 1 for cell in body.sample[column])
        if not (has_other_numbers and headings.word(others[column]) == "change"):  # a change in price
            return column
    found = {c: others[c] for c in others if _may_be_flags(body.texts(c), assets)}
    named = headed(found, _MEMBERSHIP)
    if not (columns := named or ([] if is_added else list(found))):
        return None
    starts_out = (body.texts(columns[0]).groupby(assets).first().map(state) == 0).any()
    if len(columns) > 1 or (starts_out and not named and len(others) > 1):
        raise DataError(
            f"{body.grid.name}: {listing(found[column] for column in columns)} may mark the members; set "
            "`column` to the heading that does, or remove those that do not",
            option="column",
        )
    return columns[0]


def _may_be_flags(cells: pd.Series, assets: pd.Series) -> bool:
    counts = cells[cells != ""].value_counts()
    if counts[[state(word) <= 1 for word in counts.index]].sum() > 0.75 * counts.sum():
        return True
    # Two unknown words are a join and a leave if every asset starts with the same one.
    return len(counts) == 2 and cells.groupby(assets).first().nunique() == 1


def _split(lists: pd.Series) -> pd.Series:
    """The names in cells such as ``KO, PEP`` or ``['KO', 'PEP']``, each with the index of its row."""
    has_marks = any(re.search("[,;|]", text) or headings.BLOOMBERG_TICKER.fullmatch(text) for text in lists)
    names = lists.str.split("[,;|]" if has_marks else r"\s+", regex=True).explode().str.strip("[]{}'\" ")
    return names[names != ""]


def _records(dates: np.ndarray, assets: pd.Series, states: np.ndarray | float) -> pd.DataFrame:
    """A record for each of `assets`, whose index gives its row in `dates` and `states`."""
    rows = pd.DataFrame({"date": dates, "state": states})
    return rows.loc[assets.index].assign(asset=assets.to_numpy())


def _pivot(records: pd.DataFrame, body: MemberRows) -> pd.DataFrame:
    clashes = records.drop_duplicates().duplicated(["date", "asset"])
    for faults, reason in [
        (records["asset"] == "", "lacks its asset"),
        (clashes, "contradicts an earlier row"),
    ]:
        if faults.any():
            raise DataError(f"{body.grid.place(body.rows[faults.idxmax()])} {reason}; correct it")
    limits, name, assets = body.options.limits, body.grid.name, records["asset"].nunique()
    limits.enforce("assets", assets, f"the number of assets in {name}")
    limits.enforce(
        "file_bytes", 8 * assets * records["date"].nunique(), f"the size in bytes of the table of {name}"
    )
    return records.drop_duplicates().pivot(index="date", columns="asset", values="state").astype(float)


def _wide(body: MemberRows, date_column: int, others: dict[int, str]) -> Members:
    """The members in a table with a column of flags for each asset. Remarks and counts are left out."""
    columns = [c for c in others if others[c] and not headings.is_summary(others[c])]
    columns = [
        c
        for c in columns
        if _has_flags(body, c) or not body.sample[c] or headings.TICKER.fullmatch(others[c])
    ]
    if not columns:
        raise NoTableError(f"{body.grid.name} has no flags and no column of assets; head that column ticker")
    table = pd.DataFrame(body.flags(columns), body.dates([date_column])[0], [body.header[c] for c in columns])
    return _lists_or_changes(table.sort_index(), body, is_long=False)


def _intervals(body: MemberRows, names: int, start: int, end: int | None) -> Members:
    """An end date is inclusive, unless it is headed as a removal or another asset starts on it."""
    assets, (starts, *others) = body.texts(names), body.dates([start] if end is None else [start, end], True)
    moves = [_records(np.where(np.isnat(starts), _ALWAYS, starts), assets, 1.0)]
    for ends in others:
        for row in np.flatnonzero(ends < starts)[:1]:
            raise DataError(f"{body.grid.place(body.rows[row])}: the end is before the start; correct it")
        is_removal = bool(headed({0: body.header[end or 0]}, LEAVES))
        is_out = is_removal | (np.isin(ends, starts) & (ends != starts))
        moves.append(_records(ends + (~is_out).astype("timedelta64[D]"), assets, -1.0).dropna())
    net = pd.concat(moves).reset_index().groupby(["date", "asset"], as_index=False)
    table = _pivot(net.agg({"state": "sum", "index": "first"}).set_index("index"), body)
    return Members((table.fillna(0).cumsum() > 0).astype(float), has_changes=True)


def _lists_or_changes(table: pd.DataFrame, body: MemberRows, is_long: bool) -> Members:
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
