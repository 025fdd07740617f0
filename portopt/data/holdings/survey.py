"""A grid to the checked rows of the chosen accounts: what holdings and weights have in common."""

import dataclasses
from collections.abc import Callable, Collection
from typing import TypeVar

import numpy as np

from portopt.data.holdings import accounts, lots, stated
from portopt.data.holdings.columns import Layout
from portopt.data.holdings.money import Money
from portopt.data.holdings.options import HoldingsOptions
from portopt.data.holdings.roles import HELD, Entry, Role, entries
from portopt.data.holdings.stated import Figure
from portopt.data.holdings.tables import Table, headless
from portopt.data.holdings.totals import check_totals
from portopt.data.holdings.words import Meaning
from portopt.data.parsing.grid import Grid
from portopt.data.parsing.numbers import find_decimal
from portopt.data.remarks import Remarks
from portopt.errors import DataError

Result = TypeVar("Result")


@dataclasses.dataclass(frozen=True)
class Survey:
    """What the chosen accounts hold, what totals confirm of it, and what the file says beside it."""

    held: list[Entry]
    confirmed: set[Entry]
    cash: dict[str, list[Figure]]
    account: str | None
    others: list[Table]
    totals: list[Money]


def survey(
    layouts: list[Layout], others: list[Table], decimal: str, options: HoldingsOptions, remarks: Remarks
) -> Survey:
    """Give each row its role and its account, check the totals, and choose the accounts."""
    grid, is_holdings = layouts[0].table.grid, layouts[0].sought is Meaning.QUANTITY
    known = stated.listed_accounts(others)
    found = [entry for layout in layouts for entry in entries(layout, decimal, known)]
    asides = [e.row.line for e in found if e.role is Role.REMARK or _is_astray(e)]
    others = [*others, headless(grid, [*asides, *(line for each in layouts for line in each.table.titles)])]
    labels = stated.labelled(others, Meaning.ACCOUNT)
    found = lots.without_details(accounts.with_accounts(found, labels, known))
    figures = [figure for table in others for figure in stated.figures(table, decimal) if is_holdings]
    figures = _with_accounts(figures, found, labels, grid)
    confirmed = _confirmed(found, figures, options.futures)
    chosen = accounts.choose(found, options.account, grid.name)
    held = [entry for entry in found if entry.role in HELD and entry.account in chosen]
    options.limits.enforce("assets", len({e.row.label for e in held}), f"the number of assets in {grid.name}")
    lots.require_one_date(held)
    _tell_of_skipped(found, others, remarks)
    cash = {
        account: [figure for figure in figures if figure.is_cash and figure.account == account]
        for account in chosen or [""]
    }
    name = accounts.shown_name(held, {*known, *labels.values()})
    totals = [e.row.value for e in found if e.role is Role.TOTAL and e.row.value]
    totals += [figure.money for figure in figures if figure.is_total]
    return Survey(lots.without_duplicates(held, confirmed, remarks), confirmed, cash, name, others, totals)


def _confirmed(found: list[Entry], figures: list[Figure], futures: Collection[str]) -> set[Entry]:
    """A total may leave out what is stated as the value of the futures, as that is no money."""
    try:
        return check_totals(found, figures)
    except DataError:
        return check_totals([entry for entry in found if entry.row.label not in futures], figures)


def _is_astray(entry: Entry) -> bool:
    """Whether a total's figure is in no column of values, and is not a mere sum of shares."""
    row = entry.row
    return entry.role is Role.TOTAL and not row.value and (not row.number or stated.labels_cash(row.label))


def _with_accounts(
    figures: list[Figure], found: list[Entry], labels: dict[int, str], grid: Grid
) -> list[Figure]:
    """Each figure with its account: the only one, or the one in its row, or the one named above it."""
    held = [entry for entry in found if entry.role in HELD]
    names = {entry.account for entry in held} or {""}
    own = {text for entry in held for text in entry.row.texts(Meaning.ACCOUNT)}
    stated_for = {figure.account for figure in figures} - {""}
    if len(names) == 1 and len(stated_for) <= 1 and (not own or stated_for <= own):
        return [dataclasses.replace(figure, account=next(iter(names))) for figure in figures]
    marks = {entry.row.line.row: entry.account for entry in found} | labels
    result = []
    for figure in figures:
        is_placed = labels or figure.row in marks
        above = max((row for row in marks if row <= figure.row and is_placed), default=None)
        account = figure.account or ("" if above is None else marks[above])
        if figure.is_cash and (not account or not names & {account, *stated_for}):
            raise DataError(
                f"{grid.place(figure.row)}: cannot tell which account this cash is "
                "in; export each account to a file of its own"
            )
        result.append(dataclasses.replace(figure, account=account))
    return result


def _tell_of_skipped(found: list[Entry], others: list[Table], remarks: Remarks) -> None:
    for entry in found:
        where, first = entry.row.place(), entry.row.line.filled[0][:40]
        if entry.role is Role.WATCHED:
            remarks.warnings.append(
                f"{where}: {entry.row.label} has no quantity, and is taken not to be held."
            )
        elif entry.role is Role.REMARK and entry.row.number and first.endswith(":"):
            remarks.warnings.append(f"{where}: skipped {first!r}; if it is an asset, remove the colon.")
        elif entry.role is Role.ACCRUAL:
            remarks.notes.append(f"{where}: {entry.row.label} is not yet paid, and is left out of the cash.")
        elif entry.role not in HELD:
            remarks.notes.append(f"{where}: skipped {first!r}.")
    for where in stated.strays(others):
        remarks.warnings.append(
            f"{where}: skipped, as it is outside the table; if it is held, move it there."
        )
    for table in others:
        names = [*table.headed(Meaning.NAME), *table.headed(Meaning.DESCRIPTION)]
        if table.section is None and any(table.texts(column) for column in names):
            where = table.grid.place(table.header.row)
            if table.lists_trades:
                remarks.notes.append(f"{where}: skipped a table of transactions.")
            else:
                remarks.warnings.append(f"{where}: skipped a table that names assets but does not size them.")


def with_decimal(
    layouts: list[Layout],
    chosen: str | None,
    read: Callable[[str], Result],
    same: Callable[[Result, Result], bool],
) -> Result:
    """What `read` makes of the file's decimal mark. If no cell shows the mark, the arithmetic may."""
    if chosen:
        return read(chosen)
    grid = layouts[0].table.grid
    rows = np.array([line.row for layout in layouts for line in layout.table.lines], dtype=int)
    figures = (Meaning.VALUE, Meaning.LOCAL_VALUE, Meaning.PRICE)
    texts = (Meaning.DESCRIPTION, Meaning.IDENTIFIER, Meaning.ACCOUNT, Meaning.DATE)
    columns = {c for each in layouts for c in (each.number, *(c for m in figures for c in each.columns[m]))}
    keys = {c for each in layouts for c in (each.name, *(c for m in texts for c in each.columns[m]))}
    try:
        marks, doubt = [find_decimal(grid, rows, columns, keys - columns)], None
    except DataError as error:
        marks, doubt = [".", ","], error
    results, faults = [], []
    for mark in marks:
        try:
            results.append(read(mark))
        except DataError as fault:
            faults.append(fault)
    if not results:
        raise faults[0]
    if doubt and not same(results[0], results[-1]):
        raise doubt
    return results[0]
