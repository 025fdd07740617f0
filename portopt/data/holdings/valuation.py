"""The check that quantity times price is the value, allowing for pence, multipliers and exchange rates."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from portopt.data.currencies import MINOR_UNITS
from portopt.data.holdings import words
from portopt.data.holdings.money import Money, differ, most_specific
from portopt.data.holdings.options import HoldingsOptions
from portopt.data.holdings.rows import Row
from portopt.data.holdings.words import Meaning, phrase

_TOLERANCE = 0.02  # A value may be based on the mid price, or on a later price.
RATE_TOLERANCE = 2 * _TOLERANCE  # An implied exchange rate depends on two values.
_WIDE_TOLERANCE = 0.08  # A bond's value may include a year's interest, and an option's spread is wide.
_USUAL_MULTIPLIERS = (0.01, 100.0)


class Valuation(NamedTuple):
    """The value of a position is quantity x `multiplier` x `price` x `rate`. NaN is an unknown multiplier."""

    price: Money | None
    multiplier: float = 1.0
    rate: float | None = None


def value_positions(rows: Sequence[Row], options: HoldingsOptions) -> dict[Row, Valuation]:
    """The valuation of each position, or an error for the first that does not add up.

    Where prices and values are in different currencies, one row gives the rate that the others must meet.
    """
    found = {row: _valuation(row, options) for row in rows}
    is_mixed = len({row.currency for row in rows} - {None}) > 1 and None in found.values()
    valued = {row.layout for row in rows if row.value}
    rates: dict[tuple[str | None, str | None], dict[Row, float]] = {}
    for row in (row for row in rows if row.signed and row.price and row.label not in options.futures):
        prices, values = _figures(row)
        cells = [row.line.cells[column] for column in row.layout.columns[Meaning.VALUE]]
        if row.layout in valued and not (values or any(cells)):
            raise row.error(f"{row.label} has no value, so a cell may be missing; give every figure")
        if not values or row.amounts(Meaning.LOCAL_VALUE) or (found[row] and len(prices) > 1):
            continue
        pair, product = (prices[0].currency, values[0].currency), row.signed * prices[0].amount
        if product * values[0].amount and (differ(*pair) or (is_mixed and pair[0] and not pair[1])):
            rates.setdefault(pair, {})[row] = abs(values[0].amount / product / (_size(row, options) or 1))
    for group in rates.values():
        found |= _at_one_rate(group, options)
    return {row: valuation or _refuse(row, options) for row, valuation in found.items()}


def _at_one_rate(rates: dict[Row, float], options: HoldingsOptions) -> dict[Row, Valuation | None]:
    """Check some rows at the exchange rate that the largest implies. A stock is preferred to a bond."""
    shares = [row for row in rates if not (_is_bond(row) or _is_contract(row))]
    first = max(shares or rates, key=lambda row: abs(_figures(row)[1][0].amount))
    has_multiplier = _is_contract(first) or phrase(first.text(Meaning.KIND)) in ("bond", "bonds")
    if has_multiplier and not _size(first, options):
        return dict.fromkeys(rates, Valuation(None, math.nan))
    found = {row: _valuation(row, options, rates[first]) for row in rates}
    for row in (row for row in rates if not found[row]):
        raise row.error(f"{row.label} and {first.label} imply different exchange rates; correct one")
    return found


def _figures(row: Row) -> tuple[list[Money], list[Money]]:
    """The prices and the values of a row, with pence as pounds."""
    values = [value.in_major_units() for value in row.amounts(Meaning.LOCAL_VALUE, Meaning.VALUE)]
    in_pence = [_in_major_units(value, row) for value in values if row.currency in MINOR_UNITS]
    return [_in_major_units(price, row) for price in row.amounts(Meaning.PRICE)], values + in_pence


def _in_major_units(money: Money, row: Row) -> Money:
    return money._replace(currency=most_specific(money.currency, row.currency)).in_major_units()


def _size(row: Row, options: HoldingsOptions) -> float | None:
    """The multiplier that the file or the live job states."""
    stated = next((each.amount for each in row.amounts(Meaning.MULTIPLIER) if each.amount), None)
    size = (options.contracts or {}).get(row.label)
    if size and stated and not math.isclose(stated, size):
        fault = f"{row.label} has a multiplier of {stated:g}, but rebalance.contract_size gives {size:g}"
        raise row.error(f"{fault}; correct the one that is wrong")
    return size or stated


def _is_contract(row: Row) -> bool:
    return bool(words.DERIVATIVE.fullmatch(phrase(row.text(Meaning.KIND))))


def _is_bond(row: Row) -> bool:
    described = " ".join([row.label, *row.texts(Meaning.DESCRIPTION), row.text(Meaning.KIND)])
    return "%" in described or bool(words.BOND.search(phrase(described)))


def _valuation(row: Row, options: HoldingsOptions, rate: float | None = None) -> Valuation | None:
    """The first multiplier for which quantity x price x `rate` is the value, or None."""
    (prices, values), size = _figures(row), _size(row, options)
    is_sized, is_future = row.label in (options.contracts or {}), row.label in options.futures
    multipliers = [size] if size and is_sized else [size or 1.0, 1.0, *_USUAL_MULTIPLIERS]
    trials = itertools.product(multipliers, prices, values)
    found = next((trial for trial in trials if _agrees(row, *trial, rate)), None)
    # A future's value may be its notional, its gain or 0. Only the notional must have the quantity's sign.
    has_sign = found or not (is_future and prices)
    if has_sign and row.value and row.value.amount < 0 < row.signed and not (prices and prices[0].amount < 0):
        fault = f"{row.label} has a positive quantity but a negative value"
        raise row.error(f"{fault}; write a short position's quantity with a minus sign")
    if is_future or not prices or not values:
        multiplier = 1.0 if is_sized else math.nan if (size or 1) == 1 and _is_contract(row) else size or 1.0
        return Valuation(next(iter(prices), None), multiplier)
    if found is None:
        return None
    multiplier, price, value = found
    # For British securities other than bonds, a factor of 0.01 means a price in pence.
    is_british = (price.currency or value.currency) == "GBP" or row.label.endswith(".L")
    is_in_pence = row.price and most_specific(row.price.currency, row.currency) == "GBp"
    if multiplier == 0.01 and is_british and not (size or is_in_pence or _is_bond(row)):
        return Valuation(Money(price.amount / 100, "GBP"), 1.0, rate)
    return Valuation(price, 1.0 if is_sized else multiplier, rate)


def _agrees(row: Row, multiplier: float, price: Money, value: Money, rate: float | None) -> bool:
    number, units = row.required_number(), abs(row.signed * multiplier * (rate or 1))
    tolerance = _WIDE_TOLERANCE if multiplier != 1 else RATE_TOLERANCE if rate else _TOLERANCE
    tolerance += number.rounding / abs(number.amount) if number.amount % 1 else 0.0
    slack = tolerance * units * abs(price.amount) + value.rounding + units * min(price.rounding, 0.05)
    return abs(units * abs(price.amount) - abs(value.amount)) <= slack


def _refuse(row: Row, options: HoldingsOptions) -> Valuation:
    (price, *_), (value, *_) = _figures(row)
    raise row.error(
        f"{row.label} does not add up: {row.signed:,.10g} at {price.amount:,.10g} is "
        f"{row.signed * (_size(row, options) or 1) * price.amount:,.2f}, but its value is "
        f"{value.amount:,.2f}; correct the figure that is wrong, or name each currency in its heading"
    )


def units(row: Row, valuation: Valuation, multipliers: str | None) -> tuple[float, Money | None]:
    """A position's number of units and the price of one. The option `multipliers` defines a unit."""
    price, multiplier, _ = valuation
    if multiplier == 1 or not row.signed:
        return row.signed, price
    is_known = not math.isnan(multiplier)
    if multipliers == "ignore":
        return row.signed, price._replace(amount=price.amount * multiplier) if price and is_known else None
    if multipliers == "apply" and is_known:
        return row.signed * multiplier, price
    cause = "a contract" if multiplier > 1 else "a bond quoted per 100 (if the price is in pence, write GBp)"
    fault = (
        f"one unit of {row.label} is worth {multiplier:g} times its price, as with {cause}; set "
        "`multipliers` to apply if your prices are quoted likewise, or"
        if is_known
        else f"{row.label} is a contract of unknown size; add a column 'multiplier', or set `multipliers`"
    )
    raise row.error(f"{fault} to ignore if your prices are those of one unit", option="multipliers")
