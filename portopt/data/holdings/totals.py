"""The check that each total in a file is the sum of its rows."""

import itertools
from collections.abc import Collection, Iterable, Iterator, Sequence

from portopt.data.holdings import words
from portopt.data.holdings.money import Money, adds_up, differ, most_specific
from portopt.data.holdings.rows import HELD, MONEY, Role, Row
from portopt.data.holdings.stated import Kind, StatedAmount, cash_figures
from portopt.data.holdings.words import Meaning, phrase
from portopt.errors import DataError

# Brokers differ in what a total leaves out, besides accruals.
_LEFT_OUT = ((), *((Role.ACCRUAL, *roles) for roles in ((), (Role.PENDING,), (Role.CASH,), MONEY)))


def check_totals(rows: list[Row], figures: list[StatedAmount], futures: Collection[str]) -> set[Row]:
    """The rows that are counted in a correct total. A total that does not add up is an error."""
    try:
        return _confirmed(rows, figures)
    except DataError:  # A total may leave out the futures, as their value is not money.
        others = [row for row in rows if not words.FUTURE.fullmatch(phrase(row.text(Meaning.KIND)))]
        return _confirmed([row for row in others if row.label not in futures], figures)


def _confirmed(rows: list[Row], figures: list[StatedAmount]) -> set[Row]:
    held, confirmed, stated_for = _held(rows), set[Row](), {figure.account for figure in figures}
    for at, row in enumerate(rows):
        if row.role is Role.TOTAL and (total := _contribution(row)):
            since = _held(itertools.takewhile(lambda each: each.role is not Role.TOTAL, reversed(rows[:at])))
            found = _covered(_spans(rows, at), total, _cash(figures, stated_for))
            confirmed.update(found or _refuse(row.place(), since or held, total, []))
    accounts = {name: [row for row in held if row.account == name] for name in {row.account for row in held}}
    for figure in (figure for figure in figures if figure.kind is Kind.TOTAL):
        own, money = accounts.get(figure.account, held), _cash(figures, [figure.account], figure)
        confirmed.update(found := _covered([own, *accounts.values(), held], figure.money, money))
        is_placed = figure.account in accounts or (len(accounts) <= 1 == len(stated_for))
        if not found and is_placed:
            _refuse(figure.place, own, figure.money, money)
    return confirmed


def _cash(
    figures: list[StatedAmount], accounts: Collection[str], total: StatedAmount | None = None
) -> list[Money]:
    """The cash stated outside the table. For a total in the base currency, it is the converted cash."""
    base = total.money.currency if total and total.is_converted else ""
    sums = [figure for figure in figures if figure.is_converted and figure.money.currency == base]
    found = cash_figures(sums, accounts) or cash_figures(figures, accounts)
    return list({(figure.account, figure.money.currency): figure.money for figure in found}.values())


def _held(rows: Iterable[Row]) -> list[Row]:
    return [row for row in rows if row.role in HELD]


def _contribution(row: Row) -> Money | None:
    """What a row adds to a total: its weight or its value."""
    if row.layout.sought is Meaning.WEIGHT:
        most = max(0.005, 0.02 * abs(row.number.amount)) if row.number else 0.0  # 0.3 is not a rounded 0.26.
        return row.number and row.number._replace(rounding=min(row.number.rounding, most))
    found = row.value or (row.number if row.role in MONEY else None)
    return found and found._replace(currency=most_specific(found.currency, row.currency))


def _spans(rows: list[Row], at: int) -> Iterator[list[Row]]:
    """The groups of rows that the total in row `at` may cover: a section, a table, an account or all."""
    parts = [(row.role in HELD, row.role in MONEY, row.account, row.layout) for row in rows]
    edges = [0, *(i for i in range(1, len(rows)) if parts[i] != parts[i - 1]), len(rows)]
    yield from (_held(rows[edge:at]) for edge in reversed(edges) if edge < at)
    yield from (_held(rows[at:edge]) for edge in edges if edge > at)
    yield _held(row for row in rows if row.account == rows[at].account)
    yield _held(rows)


def _covered(spans: Iterable[list[Row]], total: Money, cash: Sequence[Money]) -> list[Row]:
    """The first group of rows that adds up to a total, with or without the cash stated elsewhere."""
    for span in spans:
        contributions = {row: worth for row in span if (worth := _contribution(row))}
        signed = {
            row: w._replace(amount=-abs(w.amount)) if row.is_short else w for row, w in contributions.items()
        }
        for left_out, extra, each in itertools.product(_LEFT_OUT, ((), cash), (contributions, signed)):
            counted = {row: worth for row, worth in each.items() if row.role not in left_out}
            if counted and adds_up([*counted.values(), *extra], total):
                return list(counted)
    return []


def _refuse(where: str, rows: list[Row], total: Money, cash: Sequence[Money]) -> list[Row]:
    """Refuse a wrong total. One cannot be checked if a row has no value or the currencies differ."""
    parts = [worth for worth in (*map(_contribution, rows), *cash) if worth]
    currencies = {each.currency for each in (*parts, total)}
    is_mixed = any(itertools.starmap(differ, itertools.combinations(currencies, 2)))
    if is_mixed or len(parts) < len(rows) + len(cash) or (not rows and adds_up(parts, total)):
        return []
    found = sum(part.amount for part in parts)
    raise DataError(
        f"{where}: the total is {total.amount:,.10g}, but the rows add up to {found:,.10g}; export the file "
        "again in full, add what is missing, such as a CASH row, or correct the figure that is wrong"
    )
