"""What a file states outside its positions: accounts, cash, the total and the date."""

import contextlib
import datetime
import enum
import functools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from portopt.data.holdings import words
from portopt.data.holdings.money import Money, currency_in, is_currency, most_specific, read_either
from portopt.data.holdings.tables import BrokerTable
from portopt.data.holdings.words import Meaning, is_cash, meanings, phrase
from portopt.data.parsing.files.tables import Line
from portopt.data.parsing.values.dates import ORDERS, split_date
from portopt.errors import DataError

_WIDEST = 16  # A label and its amount are sought in this many cells of a line.
_CONVERTED = re.compile(r"base.*summary|combined", re.IGNORECASE)
_DATE = re.compile(
    r"(?<!\d)(\d{4}[-/.年]\d\d?[-/.月]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d"
    r"|\d\d?\.?[- ][^\W\d]{3,}\.?[- ]\d{4}|[^\W\d]{3,}\.?[- ]\d\d?,?[- ]\d{4}|^20\d{6}$)(?!\d)"
)


class Kind(enum.Enum):
    """What an amount is. The values of the last three are used in their error messages."""

    CASH = enum.auto()
    TOTAL = enum.auto()
    MAYBE_CASH = "the cash, and the file gives no other; add a CASH row"
    MAYBE_DEBT = "a debt, which the cash does not show; take it off the CASH row"
    MAYBE_ASSET = "a position, but has no shares in the table; add them"


class StatedAmount(NamedTuple):
    """An amount with a label. It `is_converted` if it sums the balances of several currencies."""

    kind: Kind
    label: str
    money: Money
    table: BrokerTable
    row: int
    account: str = ""
    is_converted: bool = False

    @property
    def place(self) -> str:
        return self.table.grid.place(self.row)

    def require_skipped(self, skip: str | tuple[str, ...]) -> None:
        """Refuse to leave out an amount that may be part of the account, unless `skip` names it."""
        skipped = map(phrase, [skip] if isinstance(skip, str) else skip)
        if self.money.amount and phrase(self.label) not in skipped:
            fault = f"{self.label!r} may be {self.kind.value}, or set `skip` to that label to leave it out"
            raise DataError(f"{self.place}: {fault}", option="skip")


def _lines(tables: Iterable[BrokerTable]) -> Iterator[tuple[int, list[str]]]:
    """The number and the filled cells of every line."""
    for table in tables:
        yield from ((line.row, _parts(line)) for line in (*table.titles, table.header, *table.lines))


def _parts(line: Line) -> list[str]:
    """The filled cells of a line, where a lone ``label: text`` counts as two."""
    return line.filled[0].split(": ", 1) if len(line.filled) == 1 else line.filled


def account_labels(tables: Iterable[BrokerTable]) -> dict[int, str]:
    """By line number, the accounts in lines such as ``Account: 123``."""
    pairs = ((row, parts[0], parts[1]) for row, parts in _lines(tables) if len(parts) == 2)
    return {
        row: text
        for row, label, text in pairs
        if Meaning.ACCOUNT in meanings(label) and phrase(label) != "account type"
        if not (meanings(text) or is_cash(text) or words.ACCOUNT_VALUE.fullmatch(phrase(text)))
    }


def base_currency(tables: Iterable[BrokerTable]) -> str | None:
    """The account's own currency, if a line gives it."""
    named = (parts[-1] for _, parts in _lines(tables) if parts and phrase(parts[0]) == "base currency")
    return currency_in(next(named, ""))


def export_dates(as_of: set[str], tables: Iterable[BrokerTable]) -> tuple[datetime.date, ...]:
    """The possible dates of the export. The earliest in the file counts, as printing may come later."""
    texts = set(as_of)
    for _, parts in _lines(tables):
        text = " ".join(parts)
        label, is_sentence = phrase(_DATE.split(text)[0]), len(text.split()) > 16 or text.endswith(".")
        is_labelled = words.DATE_LABEL.fullmatch(label) if label else len(parts) == 1
        if is_labelled and len(parts) <= 3 and not is_sentence:
            texts.add(text)
    return min(filter(None, map(_readings, texts)), key=max, default=())


def _readings(text: str) -> tuple[datetime.date, ...]:
    """The possible readings of the last date in a text. In a period, the last date is its end."""
    written, found = next(filter(None, map(split_date, reversed(_DATE.findall(text)))), None), set()
    if written is None:
        return ()
    for order in written.orders[:2] or ("year first",):
        year, month, day = (written.parts[position] for position in ORDERS[order])
        with contextlib.suppress(ValueError):
            found.add(datetime.date(year + 2000 * (year < 100), month, day))
    return tuple(sorted(found))


def figures(table: BrokerTable, decimal: str, base: str | None) -> Iterator[StatedAmount]:
    """The cash, totals and possible positions in a table, whether beside their labels or under them."""
    if table.lists_trades:
        return
    if table.section and words.NET_VALUE.fullmatch(phrase(table.section)):
        yield from _net_asset_value(table, decimal, base)
    for line in (*table.titles, *table.lines):
        for figure in (*_beside_label(table, line, decimal), *_under_headings(table, line, decimal)):
            # A statement in sections has many amounts named cash or total, such as year-to-date ones.
            if table.section and not (figure.kind is Kind.CASH and phrase(figure.label).startswith("ending")):
                if figure.kind in (Kind.CASH, Kind.MAYBE_CASH):
                    yield figure._replace(kind=Kind.MAYBE_CASH)
            elif any(map(_CONVERTED.search, line.filled)):
                money = figure.money._replace(currency=figure.money.currency or base)
                yield figure._replace(money=money, is_converted=True)
            else:
                yield figure


def _net_asset_value(table: BrokerTable, decimal: str, base: str | None) -> Iterator[StatedAmount]:
    """The cash and the total, less accruals, in an Interactive Brokers net asset value section."""
    columns = [c for c, text in enumerate(table.header.cells) if phrase(text) in ("total", "current total")]
    accrued = 0.0
    for line in table.lines:
        if columns and (money := read_either(line.cells[columns[0]], decimal)):
            label, money = line.filled[0], money._replace(currency=base)
            accrued += money.amount * ("accrual" in phrase(label))
            if is_cash(label):
                yield StatedAmount(Kind.CASH, label, money, table, line.row, is_converted=True)
            elif phrase(label) == "total":
                total = money._replace(amount=money.amount - accrued)
                yield StatedAmount(Kind.TOTAL, "net asset value", total, table, line.row, is_converted=True)


@functools.lru_cache(maxsize=4096)
def _kind(label: str) -> Kind | None:
    said = phrase(label)
    if is_cash(label) or words.CASH_TOTAL.fullmatch(said):
        return Kind.CASH
    if words.ACCOUNT_VALUE.fullmatch(said):
        return Kind.TOTAL
    if words.DEBT.fullmatch(said):
        return Kind.MAYBE_DEBT
    return Kind.MAYBE_CASH if words.hints_at_cash(label) else None


def _beside_label(table: BrokerTable, line: Line, decimal: str) -> Iterator[StatedAmount]:
    parts = _parts(line)[:_WIDEST]
    if is_sentence := len(parts) == 1:
        parts = re.split(r" (?=\W{0,2}\d[\d,.]*[.,]\d\d\W?$)", parts[0])
    amounts = {part: found for part in parts if "%" not in part and (found := read_either(part, decimal))}
    label = next((part for part in parts if part not in amounts and not is_currency(part)), "")
    is_label = parts[0] not in amounts or label.endswith(":") or not table.header.filled
    is_single = len(amounts) == 1 and is_label and not is_sentence
    if not (kind := _kind(label)):
        names = [*table.headed(Meaning.NAME), *table.headed(Meaning.DESCRIPTION)]
        label = line.cells[names[0]] if names else label if is_single and not table.header.filled else ""
        is_word = meanings(label) or is_currency(label) or words.TOTAL_HINT.search(phrase(label))
        is_asset = label and not is_word and (words.is_ticker(label) or table.headed(Meaning.VALUE))
        kind = Kind.MAYBE_ASSET if is_asset else None
    elif kind in (Kind.CASH, Kind.TOTAL) and not (is_single or table.section):
        kind = Kind.MAYBE_CASH if kind is Kind.CASH else None
    if kind and amounts:
        money = next(iter(amounts.values()))
        currency = most_specific(money.currency, *map(currency_in, [*filter(is_currency, parts), label]))
        yield StatedAmount(kind, label, money._replace(currency=currency), table, line.row)


def _under_headings(table: BrokerTable, line: Line, decimal: str) -> Iterator[StatedAmount]:
    if table.headed(Meaning.NAME) or len(line.filled) < 2:
        return
    account = next((line.cells[column] for column in table.headed(Meaning.ACCOUNT)), "")
    shown = [currency_in(cell) for cell in line.filled if is_currency(cell)]
    balances = table.headed(Meaning.AMOUNT)[:1] if any(is_cash(t.filled[0]) for t in table.titles) else []
    for column, (heading, cell) in enumerate(zip(table.header.cells, line.cells, strict=True)):
        kind = Kind.CASH if column in balances else _kind(heading)
        if kind and Meaning.PRICE not in meanings(heading) and (money := read_either(cell, decimal)):
            currency = most_specific(money.currency, currency_in(heading), *shown)
            yield StatedAmount(kind, heading, money._replace(currency=currency), table, line.row, account)


def cash_figures(found: Iterable[StatedAmount], accounts: Iterable[str]) -> list[StatedAmount]:
    """The cash of some accounts. A sum over currencies counts only if an account gives nothing else."""
    cash = [figure for figure in found if figure.kind is Kind.CASH and figure.account in accounts]
    detailed = {figure.account for figure in cash if not figure.is_converted}
    return [figure for figure in cash if not (figure.is_converted and figure.account in detailed)]
