"""Reading holdings and weights."""

import functools
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from portopt.core.limits import DEFAULT_LIMITS, Limits
from portopt.data.holdings import cash, doubts, lots, stated
from portopt.data.holdings.columns import NOUNS, Layout, find_layouts
from portopt.data.holdings.export_date import export_dates
from portopt.data.holdings.money import Money, added, currency_in, most_exact
from portopt.data.holdings.options import HoldingsOptions
from portopt.data.holdings.roles import MONEY, Entry, Role
from portopt.data.holdings.rows import Row
from portopt.data.holdings.statement import Statement
from portopt.data.holdings.survey import Survey, survey, with_decimal
from portopt.data.holdings.tables import Table, find_tables
from portopt.data.holdings.totals import adds_up
from portopt.data.holdings.valuation import Valuation, require_alike, units, value_positions
from portopt.data.holdings.words import CASH, Meaning, is_cash
from portopt.data.parsing import headings
from portopt.data.parsing.formats import NoTableError, search_file
from portopt.data.parsing.grid import Grid
from portopt.data.parsing.units import from_percent
from portopt.data.remarks import Remarks
from portopt.errors import DataError

_USUAL_LEVERAGE, _MOST_LEVERAGE = 3, 10


def read_holdings(
    path: str | os.PathLike[str], *, limits: Limits = DEFAULT_LIMITS, **options: Any
) -> pd.Series:
    """The number of shares of each asset, and the amount of money as ``CASH`` (zero if the file has none).

    Shares may be negative or fractional. Money in several currencies is ``CASH.USD``, ``CASH.EUR`` and so on.
    A file whose quantities, prices, values and totals do not add up is refused.

    Parameters
    ----------
    path
        A file with a row for each asset, typed or exported by a broker.
    limits
        Ceilings on the size of the job.
    options
        `account` names the account to read, or lists those to add up. `multipliers` is ``apply`` or
        ``ignore``, for bonds quoted per 100 and for contracts. `money_funds` is ``cash`` or ``asset``.
        `column`, `decimal`, `delimiter`, `encoding` and `sheet` are as in `DataSource`.
    """
    statement = load_holdings(path, HoldingsOptions(limits=limits, **options))
    statement.remarks.announce()
    return statement.to_series()


def read_weights(
    path: str | os.PathLike[str], *, limits: Limits = DEFAULT_LIMITS, **options: Any
) -> pd.Series:
    """The weight of each asset as a fraction.

    Weights are in percent if they or their heading have a ``%`` sign, or if they add up to 100.

    Parameters
    ----------
    path
        A file with a row for each asset, typed or exported by a broker.
    limits
        Ceilings on the size of the job.
    options
        `account` names the account to read. `column`, `unit`, `decimal`, `delimiter`, `encoding` and `sheet`
        are as in `DataSource`.
    """
    statement = _load(path, Meaning.WEIGHT, HoldingsOptions(limits=limits, **options), _weights)
    statement.remarks.announce()
    return statement.shares


def load_holdings(path: str | os.PathLike[str], options: HoldingsOptions) -> Statement:
    """The holdings in a file, with all that it tells of them. No warning is issued."""
    return _load(path, Meaning.QUANTITY, options, _holdings)


def _load(
    path: str | os.PathLike[str],
    sought: Meaning,
    options: HoldingsOptions,
    finish: Callable[[Layout, Survey, HoldingsOptions, Remarks], Statement],
) -> Statement:
    opening = Remarks()
    find = functools.partial(_find, sought=sought, options=options, remarks=opening)
    layouts, others = search_file(Path(path), options, opening, find)

    def read(decimal: str) -> Statement:
        remarks = Remarks(list(opening.notes), list(opening.warnings))
        return finish(layouts[0], survey(layouts, others, decimal, options, remarks), options, remarks)

    return with_decimal(layouts, options.decimal, read, lambda one, other: one.shares.equals(other.shares))


def _find(
    grid: Grid, sought: Meaning, options: HoldingsOptions, remarks: Remarks
) -> tuple[list[Layout], list[Table]]:
    """The tables of a grid. A sheet without positions is passed over, with a warning if it mentions cash."""
    try:
        layouts, others = find_layouts(grid, sought, options)
    except NoTableError:
        if sought is Meaning.QUANTITY and any(stated.mentions_of_cash(find_tables(grid, lambda _: False))):
            remarks.warnings.append(f"{grid.name} may tell of cash, but was not read; check the {CASH} row.")
        raise
    for layout in layouts:
        doubts.require_known_sides(layout)
        doubts.require_plain_numbers(layout, options.column is not None, remarks)
    return layouts, others


def _series(numbers: Mapping[str, float], name: str) -> pd.Series:
    index = pd.Index(list(numbers), dtype="str", name="asset")
    return pd.Series(list(numbers.values()), index, dtype=float, name=name)


def _in_order(
    numbers: dict[str, float], money: dict[str, float], held: list[Entry], at: int | None
) -> dict[str, float]:
    """The cash in the place of its first row, or else last."""
    before = len(numbers) if at is None else len({entry.row.label for entry in held[:at]} & numbers.keys())
    items = list(numbers.items())
    return dict([*items[:before], *money.items(), *items[before:]])


def _holdings(layout: Layout, found: Survey, options: HoldingsOptions, remarks: Remarks) -> Statement:
    grid = layout.table.grid
    if options.unit == "percent" or _is_percent(layout, found.held) or layout.number in grid.shown_as_percent:
        raise DataError(
            f"{grid.name} holds percentages, not numbers of shares; give the shares of each asset"
        )
    is_kept = options.money_funds == "asset"
    money = [e for e in found.held if e.role in MONEY and not (is_kept and e.role is Role.MONEY_FUND)]
    positions = [e for e in found.held if e.role is Role.POSITION or (is_kept and e.role is Role.MONEY_FUND)]
    rows = [entry.row for entry in positions]
    valuations = value_positions(rows, options.contracts or {}, options.futures)
    require_alike([row for row in rows if row.label not in options.futures], remarks)
    securities = lots.by_security(positions, found.confirmed, remarks)
    shares, prices = _sizes(securities, valuations, options)
    values = {name: value for name, own in securities.items() if (value := _value(own, valuations))}
    is_converted = any(valuation.rate for valuation in valuations.values())
    amounts = _cash(layout, found, {e: cash.balance(e.row, is_converted) for e in money}, options, remarks)
    entries, currency = cash.by_currency(amounts, grid.name)
    if len(entries) == 1 and amounts:
        headed = (currency_in(layout.table.header.cells[c]) for c in layout.columns[Meaning.VALUE][:1])
        currency = most_exact(currency, stated.base_currency(found.others), *headed)
    at = found.held.index(money[0]) if money else None
    if currency and len(entries) == 1 and any(e.row.label.upper() == f"{CASH}.{currency}" for e in money):
        entries, currency = {f"{CASH}.{currency}": entries[CASH]}, None
    total = next((each for each in found.totals if adds_up([*values.values(), *amounts], each)), None)
    return Statement(
        _series(_in_order(shares, entries, found.held, at), "shares"),
        remarks,
        found.account,
        currency,
        has_cash=bool(amounts),
        prices={name: price.amount for name, price in prices.items()},
        price_currencies={name: price.currency for name, price in prices.items() if price.currency},
        values={name: value.amount for name, value in values.items()},
        value_currencies={name: value.currency for name, value in values.items() if value.currency},
        total=total.amount if total else None,
        total_currency=total.currency if total else None,
        dates=export_dates((entry.row for entry in found.held), found.others),
        decimals=max((round(-math.log10(2 * row.required_number().rounding)) for row in rows), default=None),
    )


def _value(rows: list[Row], valuations: dict[Row, Valuation]) -> Money | None:
    """The value of the lots of one security, if each has one."""
    values = [row.value.in_major_units() for row in rows if row.value]
    if len(values) < len(rows):
        return None
    price = valuations[rows[0]].price
    is_local = price and not valuations[rows[0]].rate and not rows[0].texts(Meaning.LOCAL_VALUE)
    currency = most_exact(values[0].currency, price.currency if price and is_local else None)
    signed = (
        -abs(v.amount) if row.signed_number() < 0 else v.amount for row, v in zip(rows, values, strict=True)
    )
    return Money(added(signed), currency, sum(value.rounding for value in values))


def _sizes(
    securities: dict[str, list[Row]], valuations: dict[Row, Valuation], options: HoldingsOptions
) -> tuple[dict[str, float], dict[str, Money]]:
    """The shares of each security, and its price if its rows agree on one."""
    shares, prices = {}, {}
    for name, rows in securities.items():
        sizes = [units(row, valuations[row], options.multipliers) for row in rows]
        shares[name] = added(size for size, _ in sizes)
        quotes = [price for _, price in sizes if price and price.amount > 0]
        if len({price.amount for price in quotes}) == 1:
            prices[name] = quotes[0]
    return shares, prices


def _cash(
    layout: Layout, found: Survey, balances: dict[Entry, Money], options: HoldingsOptions, remarks: Remarks
) -> list[Money]:
    amounts = []
    for account, figures in found.cash.items():
        own = {entry: money for entry, money in balances.items() if entry.account == account}
        cash.require_distinct(own, found.confirmed)
        amounts += cash.with_stated(own, figures, layout.table.grid, remarks)
    for entry, money in balances.items():
        counted = f"{entry.row.place()}: {entry.row.label}, {money.amount:,.2f}, is counted as cash"
        if entry.role is Role.MONEY_FUND and options.money_funds is None:
            remarks.warnings.append(
                f"{counted}, though it may have to be sold first; set `money_funds` to cash or asset."
            )
        elif cash.may_be_company(entry.row):
            remarks.warnings.append(f"{counted}; {cash.IF_A_SECURITY}.")
        elif entry.role is not Role.CASH:
            remarks.notes.append(f"{counted}.")
    if not amounts and (where := next(stated.mentions_of_cash(found.others), None)):
        remarks.warnings.append(
            f"{where}: this may tell of cash, but none was read; add a {CASH} row for it."
        )
    return amounts


def _is_percent(layout: Layout, held: list[Entry]) -> bool:
    """Whether the numbers have ``%`` signs, which all or none must have."""
    rows = [entry.row for entry in held if entry.row.number]
    signed = [row for row in rows if "%" in row.number_text]
    unsigned = [row for row in rows if "%" not in row.number_text and row.required_number().amount]
    if signed and unsigned:
        odd = min(unsigned, signed, key=len)[0]
        raise DataError(
            f"{odd.place(layout.number)}: {odd.number_text!r} is in a column where only some numbers have a "
            "% sign; write all alike"
        )
    is_headed = headings.says_percent(heading := layout.table.header.cells[layout.number])
    return bool(signed) or (layout.sought is Meaning.QUANTITY and (is_headed or "%" in heading))


def _weights(layout: Layout, found: Survey, options: HoldingsOptions, remarks: Remarks) -> Statement:
    grid = layout.table.grid
    if len({entry.account for entry in found.held}) > 1:
        raise DataError(f"{grid.name}: weights of several accounts cannot be added up; read one at a time")
    groups = lots.by_security(found.held, found.confirmed, remarks)
    numbers: dict[str, float] = {}
    for name, rows in groups.items():
        key = CASH if is_cash(name) else name
        if key == CASH and cash.is_company(rows[0]):
            key = f"{name} ({rows[0].text(Meaning.DESCRIPTION)})"
            remarks.warnings.append(f"{rows[0].place()}: {CASH} stands for money, so this security is {key}.")
        numbers[key] = numbers.get(key, 0.0) + added(row.signed_number() for row in rows)
    weights = _series(numbers, NOUNS[Meaning.WEIGHT])
    if weights.empty:
        raise DataError(f"{grid.name} has no weights; add a row for each asset")
    return Statement(_as_fractions(weights, layout, found, options, remarks), remarks)


def _as_fractions(
    weights: pd.Series, layout: Layout, found: Survey, options: HoldingsOptions, remarks: Remarks
) -> pd.Series:
    grid, heading = layout.table.grid, layout.table.header.cells[layout.number]
    is_headed = headings.says_percent(heading) or heading.lower().startswith(("%", "percent"))
    is_stated = options.unit == "percent" or (options.unit is None and is_headed)
    is_percent = _is_percent(layout, found.held) or (is_stated and layout.number not in grid.shown_as_percent)
    if options.unit is None and not is_percent and weights.abs().sum() > _MOST_LEVERAGE:
        if abs(weights.sum() - 100) > 0.5:
            raise DataError(
                f"{grid.name}: the weights add up to {weights.sum():g}, so it is ambiguous whether they are "
                "in percent or fractions; add % signs, or set `unit` to percent or fraction",
                option="unit",
            )
        is_percent = True
    if is_percent and options.unit is None and abs(weights.sum() - 1) < 0.005:
        remarks.warnings.append(
            f"{grid.name}: the weights add up to 1%; if they are fractions, set `unit` to fraction."
        )
    if not is_percent and options.unit is None and weights.sum() > _USUAL_LEVERAGE:
        remarks.warnings.append(
            f"{grid.name}: the weights add up to {weights.sum():.0%}; if they are in percent, add % signs."
        )
    weights[:] = from_percent(weights.to_numpy(), is_percent)
    return weights
