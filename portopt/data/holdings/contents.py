"""The steps that holdings and weights share, from a file to the checked rows of the chosen accounts."""

import dataclasses
from collections.abc import Callable
from pathlib import Path

import numpy as np

from portopt.data.holdings import accounts, lots, stated, words
from portopt.data.holdings.columns import Layout, find_layouts
from portopt.data.holdings.options import HoldingsOptions
from portopt.data.holdings.roles import classify
from portopt.data.holdings.rows import HELD, Role, Row
from portopt.data.holdings.stated import Kind, StatedAmount
from portopt.data.holdings.statement import Statement
from portopt.data.holdings.tables import BrokerTable, headless
from portopt.data.holdings.totals import check_totals
from portopt.data.holdings.words import Meaning, phrase
from portopt.data.parsing.files.opening import open_grids
from portopt.data.parsing.values.numbers import find_decimal
from portopt.data.remarks import Remarks
from portopt.errors import DataError


@dataclasses.dataclass(frozen=True)
class Contents:
    """The rows and stated amounts of the chosen accounts. A total counts the `confirmed` rows."""

    layout: Layout
    held: list[Row]
    confirmed: set[Row]
    figures: list[StatedAmount]
    account: str | None
    others: list[BrokerTable]
    options: HoldingsOptions
    remarks: Remarks


def load(
    path: Path, sought: Meaning, options: HoldingsOptions, finish: Callable[[Contents], Statement]
) -> Statement:
    """Read a file and apply `finish`. If the decimal mark is ambiguous, both marks are tried."""
    opening = Remarks()
    layouts, others = find_layouts(open_grids(path, options, opening).values(), sought, options.column)
    try:
        marks, doubt = [options.decimal or _decimal_mark(layouts)], None
    except DataError as error:
        marks, doubt = [".", ","], error
    results, faults = [], []
    for mark in marks:
        try:
            remarks = Remarks(list(opening.notes), list(opening.warnings))
            results.append(finish(_contents(layouts, others, mark, options, remarks)))
        except DataError as fault:
            faults.append(fault)
    if not results:
        raise faults[0]
    if doubt and not results[0].shares.equals(results[-1].shares):
        raise doubt
    return results[0]


def _decimal_mark(layouts: list[Layout]) -> str:
    rows = np.array([line.row for layout in layouts for line in layout.table.lines], dtype=int)
    figures = (Meaning.VALUE, Meaning.LOCAL_VALUE, Meaning.PRICE)
    texts = (Meaning.DESCRIPTION, Meaning.IDENTIFIER, Meaning.ACCOUNT, Meaning.DATE)
    columns = {c for each in layouts for c in (each.number, *(c for m in figures for c in each.columns[m]))}
    keys = {c for each in layouts for c in (each.name, *(c for m in texts for c in each.columns[m]))}
    return find_decimal(layouts[0].table.grid, rows, columns, keys - columns)


def _contents(
    layouts: list[Layout], others: list[BrokerTable], decimal: str, options: HoldingsOptions, remarks: Remarks
) -> Contents:
    grid = layouts[0].table.grid
    known = {text for table in others for c in table.headed(Meaning.ACCOUNT)[:1] for text in table.texts(c)}
    rows = [row for layout in layouts for row in classify(layout, decimal, known)]
    titles = [title for layout in layouts for title in layout.table.titles]
    others = [*others, headless(grid, [*(row.line for row in rows if _is_outside_table(row)), *titles])]
    nearby = [table for table in others if table.grid is grid]
    labels = stated.account_labels(nearby)
    rows = lots.without_summed_lots(accounts.with_accounts(rows, labels, known))
    rows = lots.without_copies(rows, remarks) if options.duplicates == "drop" else rows
    figures = accounts.place_figures(_figures(layouts[0], others, decimal), rows, labels)
    confirmed = check_totals(rows, figures, options.futures)
    named = {*known, *labels.values()}
    chosen = accounts.choose(rows, named, options.account, grid.name)
    held = [row for row in rows if row.role in HELD and row.account in chosen]
    options.limits.enforce("assets", len({row.label for row in held}), f"the number of assets in {grid.name}")
    lots.require_one_date(held)
    confirmed.update(held if options.duplicates == "add" else ())
    figures = [figure for figure in figures if not chosen or figure.account in ("", *chosen)]
    for figure in (figure for figure in figures if figure.kind is Kind.MAYBE_ASSET):
        if not (figure.table.header.filled and any(row.label == figure.label for row in rows)):
            figure.require_skipped(options.skip)
    _note_skipped(rows, nearby, remarks)
    name = accounts.shown_name(chosen, held, named)
    return Contents(layouts[0], held, confirmed, figures, name, nearby, options, remarks)


def _is_outside_table(row: Row) -> bool:
    """Whether a row is a labelled amount: a remark, or a total that sums neither values nor shares."""
    is_separate = not row.value and (not row.number or words.CASH_TOTAL.fullmatch(phrase(row.label)))
    return row.role is Role.REMARK or (row.role is Role.TOTAL and bool(is_separate))


def _figures(layout: Layout, others: list[BrokerTable], decimal: str) -> list[StatedAmount]:
    """The amounts stated outside the positions. From other sheets, only cash and debts are taken."""
    base = stated.base_currency(others)
    found = [figure for table in others for figure in stated.figures(table, decimal, base)]
    if layout.sought is Meaning.WEIGHT:
        found = [figure for figure in found if figure.kind is Kind.MAYBE_ASSET]
    local = (Kind.TOTAL, Kind.MAYBE_ASSET)
    return [figure for figure in found if figure.table.grid is layout.table.grid or figure.kind not in local]


def _note_skipped(rows: list[Row], others: list[BrokerTable], remarks: Remarks) -> None:
    for row in (row for row in rows if row.role not in HELD or row.role is Role.ACCRUAL):
        remarks.notes.append(f"{row.place()}: skipped {row.line.filled[0][:40]!r}.")
    for table in (table for table in others if table.lists_trades and not table.section):
        remarks.notes.append(f"{table.grid.place(table.header.row)}: skipped a table of transactions.")
