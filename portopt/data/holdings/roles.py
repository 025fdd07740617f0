"""Telling the rows of a table apart: positions, cash, totals, titles and remarks."""

import dataclasses
import itertools
import math
import re
from collections.abc import Collection

from portopt.data.holdings import words
from portopt.data.holdings.columns import Layout
from portopt.data.holdings.money import adds_up, is_currency
from portopt.data.holdings.rows import HELD, MONEY, Role, Row
from portopt.data.holdings.words import Meaning, is_cash, is_ticker, is_title, meanings, phrase
from portopt.data.parsing.values.numbers import is_number

_REFORMATTED = re.compile(r"\d{1,3}([,. ]\d{3})+|\d\.\d+E\+\d+")
_NOT_HELD = ("pending", "working", "cancelled", "closed", "sold")


def classify(layout: Layout, decimal: str, accounts: Collection[str]) -> list[Row]:
    """The rows of a table, each with its role. `accounts` are those that the rest of the file names."""
    table, rows, in_footer, in_footnotes = layout.table, list[Row](), False, False
    title = table.section or next((line.filled[0] for line in reversed(table.titles)), "")
    for line in table.lines:
        row = _realigned(Row(layout, line, decimal, title))
        in_footer = row.number is None and bool(rows) and (in_footer or line.follows_gap)
        in_footnotes |= bool(words.FOOTNOTES.fullmatch(phrase(" ".join(line.filled))))
        role = Role.REMARK if in_footnotes and row.number is None else _role(row, accounts, in_footer)
        if role is Role.POSITION and _is_sum_of(row, rows):
            role = Role.TOTAL
        elif role is Role.TITLE:
            title = line.filled[0]
        elif role in HELD:
            _require_well_formed(row)
        rows.append(dataclasses.replace(row, role=role))
    for row, below in itertools.zip_longest(rows, rows[1:]):
        heads_money = below and below.role in (*MONEY, Role.TOTAL)
        if row.role is Role.TITLE and is_cash(row.label) and not heads_money:
            row.required_number()  # This raises. With no cash rows below, the title is cash with no amount.
    if layout.sought is Meaning.QUANTITY and not any(row.role in MONEY for row in rows):
        return [dataclasses.replace(row, role=Role.CASH) if _sums_cash(row) else row for row in rows]
    return rows


def _sums_cash(row: Row) -> bool:
    return bool(words.CASH_TOTAL.fullmatch(phrase(row.label)) and (row.number or row.value))


def _is_sum_of(row: Row, above: list[Row]) -> bool:
    """Whether a row with an unknown label and no price has the sum of the values of several rows above."""
    if row.price or not row.value or is_ticker(row.label) or words.hints_at_cash(row.label):
        return False
    held = [each for each in above if each.role in HELD and each.value]
    if row.number and not adds_up([each.number for each in held if each.number and each.price], row.number):
        return False
    return len(held) > 1 and adds_up([each.value for each in held if each.value], row.value)


def _realigned(row: Row) -> Row:
    """Fidelity writes some cash rows one cell short. Shift such a row if it then has a value."""
    cells, columns = row.line.cells, row.layout.columns
    is_pending = words.PENDING.fullmatch(phrase(row.label)) and not (row.number or row.value)
    if cells[-1] or not (is_pending or (is_cash(row.symbol) and is_number(row.text(Meaning.DESCRIPTION)))):
        return row
    gap = max(row.layout.name + 1, *columns[Meaning.DESCRIPTION][:1], 0)
    moved = dataclasses.replace(
        row, line=dataclasses.replace(row.line, cells=[*cells[:gap], "", *cells[gap:-1]])
    )
    return moved if moved.value and (is_at_par(moved) or not (moved.number or moved.price)) else row


def _role(row: Row, accounts: Collection[str], in_footer: bool) -> Role:
    if len(row.line.filled) == 1 and row.number is None and (role := _lone_role(row, accounts)):
        return role
    if row.layout.sought is Meaning.QUANTITY and (row.number or row.value) and (role := _money_role(row)):
        return role
    if _is_total(row):
        return Role.TOTAL
    if _is_remark(row, in_footer):
        return Role.REMARK
    is_dated = re.fullmatch(r"\d\d?/\d\d?/\d{4}|\d{4}-\d\d-\d\d", row.symbol)
    if phrase(row.text(Meaning.DETAIL)) == "lot" or (is_dated and row.price):
        return Role.LOT
    lists_purchases = row.layout.columns[Meaning.LOT] and row.layout.columns[Meaning.COST]
    is_bought = row.value or row.texts(Meaning.LOT) or row.texts(Meaning.COST) or row.number_text
    return Role.WATCHED if lists_purchases and row.price and not is_bought else Role.POSITION


def _lone_role(row: Row, accounts: Collection[str]) -> Role | None:
    """The role of a row with one cell: a title or a remark, or None if it may be an asset."""
    text, layout = row.line.filled[0], row.layout
    is_wide = len(layout.table.header.filled) > 2
    is_short = len(text) <= 5 and (text.isupper() or not is_title(text))
    is_sentence = len(text.split()) > 8 or re.search(r"\d[.,]\d|\.$", text)
    is_unmistakable = not row.symbol or (not is_short and (is_wide or words.names_account(text)))
    if text in accounts or (is_title(text) and not is_sentence and is_unmistakable):
        return Role.TITLE
    if _is_prose(text):
        return Role.REMARK
    if row.symbol and (is_short or is_ticker(text) or not layout.columns[Meaning.DESCRIPTION]):
        return None
    return Role.TITLE if is_wide and (row.symbol or not row.label) else None


def _is_prose(text: str) -> bool:
    return len(text.split()) > 4 or bool(re.search(r": |^[\W_]+$", text))


def is_at_par(row: Row) -> bool:
    """Whether one unit is worth 1."""
    if row.price:
        return row.price.amount == 1
    number, value = row.number, row.value
    return bool(number and value and value.amount and math.isclose(number.amount, value.amount))


def _money_role(row: Row) -> Role | None:
    label, description = row.label or row.line.filled[0], row.text(Meaning.DESCRIPTION)
    context = [description, *row.texts(Meaning.KIND), row.title if is_title(row.title) else ""]
    if is_cash(label) or (is_currency(label) and (is_at_par(row) or any(map(is_cash, context)))):
        return Role.CASH
    is_amount = not row.price and (not row.number or is_at_par(row) or " " in label)
    if is_amount and words.PENDING.fullmatch(phrase(label)):
        return Role.PENDING
    if is_amount and words.ACCRUAL.fullmatch(phrase(label)):
        return Role.ACCRUAL
    has_only_value = not (row.number or row.price)
    is_balance = any(words.CASH_BALANCE.fullmatch(phrase(text)) for text in (label, description))
    if is_balance and has_only_value and not (label.endswith("**") or words.TOTAL_HINT.search(phrase(label))):
        return Role.CASH
    if (has_only_value or is_at_par(row)) and not _is_total(row):
        return _fund_role(row, label, phrase(" ".join([label, *context])))
    return None


def _fund_role(row: Row, label: str, described: str) -> Role | None:
    """The role of a row that has a price of 1, or a value and no quantity."""
    if words.SPENDABLE.search(phrase(label)):
        return Role.REMARK
    if label.endswith("**") or words.SWEEP.search(described):
        return Role.SWEEP
    is_fund = words.MONEY_MARKET.search(described) or re.fullmatch("[A-Z]{3}XX", label)
    if is_fund or (row.number and words.CASH_HINT.search(described)):
        return Role.MONEY_FUND if row.number and row.symbol else Role.SWEEP
    is_empty = not row.number and row.value and not row.value.amount
    return Role.REMARK if is_empty and not is_ticker(label) else None


def _is_total(row: Row) -> bool:
    """Whether a row is a total. SUM is also a ticker, and some companies' names start with Total."""
    if _sums_cash(row):
        return True
    if row.number and row.price and row.symbol and row.text(Meaning.DESCRIPTION):
        return False
    for text in (row.line.filled[0], row.label):
        if words.TOTAL.fullmatch(phrase(text)) and not (text == row.symbol == "SUM"):
            return True
        is_hinted = words.TOTAL_HINT.search(phrase(text)) or words.ACCOUNT_VALUE.fullmatch(phrase(text))
        if is_hinted and not (row.number and row.symbol) and row.line.has_number and not row.price:
            return True
    is_class = words.ASSET_CLASS.fullmatch(phrase(row.label)) and not is_ticker(row.label)
    return bool(row.value and not row.number and (is_class or not (row.label or row.price)))


def _is_remark(row: Row, in_footer: bool) -> bool:
    first, count = row.line.filled[0], len(row.line.filled)
    is_symbol = first.isupper() and first == row.symbol
    is_known = meanings(first) or words.ACCOUNT_VALUE.fullmatch(phrase(first)) or words.hints_at_cash(first)
    is_label = first.endswith(":") and (is_known or not row.number)
    if (words.STATISTIC.fullmatch(first.lower()) or is_label) and not is_symbol:
        return not is_cash(first) or row.number is None
    is_units = not row.label and count > 1 and not re.search(r"\d", "".join(row.line.filled))
    if is_units or (_is_prose(first) and not row.line.has_number and not row.number_text.strip("-=_ ")):
        return True
    is_sparse = bool(row.symbol) < count <= 3 < len(row.layout.table.header.filled)
    is_aside = (in_footer and not is_ticker(first)) or (is_cash(first) and row.line.has_number)
    return is_sparse and is_aside and not (row.number or row.value or row.price)


def _require_well_formed(row: Row) -> None:
    layout, status = row.layout, row.text(Meaning.STATUS)
    headed = [column for column, heading in enumerate(layout.table.header.cells) if heading]
    if not row.label and not is_cash(row.line.filled[0]):
        raise row.error("the asset's name is missing; add it", layout.name)
    if _REFORMATTED.fullmatch(row.symbol):
        raise row.error(f"{row.symbol!r} was formatted as a number; save the names as text", layout.name)
    if any(row.line.cells[max(layout.number, layout.name, *headed) + 1 :]):
        raise row.error("more cells than the header; put numbers that hold commas in quotes")
    if phrase(status) in _NOT_HELD and row.number and row.number.amount:
        raise row.error(
            f"{row.label} is {status!r}, so it may not be held; write what is held, and clear the status"
        )
