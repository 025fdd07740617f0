"""Reading holdings."""

import math
import os
from pathlib import Path
from typing import Any

import pandas as pd

from portopt.core.limits import DEFAULT_LIMITS, Limits
from portopt.data.holdings import cash, lots, stated
from portopt.data.holdings.contents import Contents, load
from portopt.data.holdings.money import Money, added, currency_in, most_specific
from portopt.data.holdings.options import HoldingsOptions
from portopt.data.holdings.rows import MONEY, Role, Row
from portopt.data.holdings.stated import Kind
from portopt.data.holdings.statement import Statement, by_asset
from portopt.data.holdings.valuation import Valuation, units, value_positions
from portopt.data.holdings.words import CASH, Meaning


def read_holdings(
    path: str | os.PathLike[str], *, limits: Limits = DEFAULT_LIMITS, **options: Any
) -> pd.Series:
    """The number of shares of each asset, and the amount of money as ``CASH`` (zero if the file has none).

    Shares may be negative or fractional. Money in several currencies is ``CASH.USD``, ``CASH.EUR`` and so on.
    A file whose quantities, prices, values and totals do not add up is refused, and so is one that can be
    read in two ways. The broker's prices, values and date travel in the result's `attrs`, for `rebalance`.

    Parameters
    ----------
    path
        A file with a row for each asset, typed or exported by a broker.
    limits
        Ceilings on the size of the job.
    options
        `account` names the account to read, or lists those to add up. `multipliers` is ``apply`` or
        ``ignore``, for bonds quoted per 100 and for contracts. `money_funds` is ``cash`` or ``asset``.
        `duplicates` is ``add`` or ``drop``, for repeated rows. `skip` lists labels of amounts to leave out.
        `column`, `decimal`, `delimiter`, `encoding` and `sheet` are as in `DataSource`.
    """
    statement = load_holdings(path, HoldingsOptions(limits=limits, **options))
    statement.remarks.announce()
    return statement.to_series()


def load_holdings(path: str | os.PathLike[str], options: HoldingsOptions) -> Statement:
    """The holdings in a file, with its prices, values and date. Warnings are returned, not issued."""
    return load(Path(path), Meaning.QUANTITY, options, _statement)


def _statement(contents: Contents) -> Statement:
    held, options = contents.held, contents.options
    table, column = contents.layout.table, contents.layout.number
    texts = [table.header.cells[column], *(row.number_text for row in held)]
    if options.unit == "percent" or column in table.grid.shown_as_percent or "%" in "".join(texts):
        raise table.error("these are percentages, not numbers of shares; give the shares of each asset")
    roles = (Role.POSITION, Role.MONEY_FUND) if options.money_funds == "asset" else (Role.POSITION,)
    positions = [row for row in held if row.role in roles]
    valuations = value_positions(positions, options)
    shares, prices, values = dict[str, float](), dict[str, Money](), dict[str, Money]()
    for name, rows in lots.by_security(positions, contents.confirmed, contents.remarks).items():
        sizes = [units(row, valuations[row], options.multipliers) for row in rows]
        shares[name] = added(size for size, _ in sizes)
        if len(quotes := {price.amount: price for _, price in sizes if price and price.amount > 0}) == 1:
            prices[name] = quotes.popitem()[1]
        if value := _value(rows, valuations[rows[0]]):
            values[name] = value
    money = [row for row in held if row.role in MONEY and row.role not in roles]
    rates = {each.price.currency: each.rate for each in valuations.values() if each.price and each.rate}
    amounts = _cash(contents, {row: cash.balance(row, rates) for row in money})
    balances, currency = _balances(contents, amounts)
    roundings = [row.required_number().rounding for row in positions]
    return Statement(
        by_asset(shares | balances, "shares"),
        contents.remarks,
        contents.account,
        currency,
        has_cash=bool(amounts),
        prices={name: price.amount for name, price in prices.items()},
        price_currencies={name: price.currency for name, price in prices.items() if price.currency},
        values={name: value.amount for name, value in values.items()},
        value_currencies={name: value.currency for name, value in values.items() if value.currency},
        dates=stated.export_dates({row.text(Meaning.AS_OF) for row in held}, contents.others),
        decimals=round(-math.log10(2 * min(roundings))) if roundings else None,
    )


def _value(rows: list[Row], valuation: Valuation) -> Money | None:
    """The value of the lots of one security, if each has one."""
    values = {row: row.value.in_major_units() for row in rows if row.value}
    if len(values) < len(rows):
        return None
    local = None if valuation.rate or rows[0].texts(Meaning.LOCAL_VALUE) else valuation.price
    currency = most_specific(values[rows[0]].currency, local.currency if local else None)
    amount = added(-abs(value.amount) if row.signed < 0 else value.amount for row, value in values.items())
    return Money(amount, currency, sum(value.rounding for value in values.values()))


def _cash(contents: Contents, balances: dict[Row, Money]) -> list[Money]:
    """All the amounts of cash. An amount that may or may not be cash is refused."""
    notes, amounts = contents.remarks.notes, list[Money]()
    for row, money in balances.items():
        if row.role is Role.MONEY_FUND and money.amount and contents.options.money_funds is None:
            raise row.error(
                f"{row.label} is a money-market fund, which may have to be sold before its money is spent; "
                "set `money_funds` to cash if your broker does that for you, or else to asset",
                option="money_funds",
            )
        if row.role is not Role.CASH:
            notes.append(f"{row.place()}: {row.label}, {money.amount:,.2f}, is counted as cash.")
    for account in dict.fromkeys(row.account for row in contents.held) or [""]:
        own = {row: money for row, money in balances.items() if row.account == account}
        cash.require_distinct(own, contents.confirmed)
        figures = stated.cash_figures(contents.figures, [account])
        amounts += cash.with_stated(own, figures)
        notes += [f"{each.place}: the cash is taken from {each.label!r}." for each in figures if not own]
    is_open = {Kind.MAYBE_CASH: not amounts, Kind.MAYBE_DEBT: all(money.amount >= 0 for money in amounts)}
    for figure in (figure for figure in contents.figures if is_open.get(figure.kind)):
        figure.require_skipped(contents.options.skip)
    return amounts


def _balances(contents: Contents, amounts: list[Money]) -> tuple[dict[str, float], str | None]:
    """The rows of cash in the result, and the currency of ``CASH`` if it is the only row."""
    layout = contents.layout
    sums = cash.by_currency(amounts, layout.table.grid.name)
    named = {f"{CASH}.{currency}" if currency else CASH: amount for currency, amount in sums.items()}
    if len(sums) != 1 or any(row.label.upper() in named.keys() - {CASH} for row in contents.held):
        return named or {CASH: 0.0}, None
    headed = (currency_in(layout.table.header.cells[column]) for column in layout.columns[Meaning.VALUE][:1])
    return {CASH: sum(sums.values())}, most_specific(*sums, stated.base_currency(contents.others), *headed)
