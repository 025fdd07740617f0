"""An account's cash by currency, from the table's rows or from amounts stated outside the table."""

import math
import re
from collections.abc import Collection, Mapping

from portopt.data.currencies import MINOR_UNITS
from portopt.data.holdings import words
from portopt.data.holdings.money import CODES, Money, added, adds_up, currency_in, differ, most_specific
from portopt.data.holdings.roles import is_at_par
from portopt.data.holdings.rows import Role, Row
from portopt.data.holdings.stated import StatedAmount
from portopt.data.holdings.valuation import RATE_TOLERANCE
from portopt.data.holdings.words import CASH, Meaning, phrase
from portopt.data.parsing.values.numbers import is_gap
from portopt.errors import DataError

_IF_A_SECURITY = "if it is a security, give it another name, such as CASH.US, here and in your prices"
# Brokers differ in which rows a stated balance includes.
_INCLUDED = (set(Role), set(Role) - {Role.PENDING}, {Role.CASH}, {Role.CASH, Role.SWEEP})


def balance(row: Row, rates: Mapping[str | None, float]) -> Money:
    """The cash in a row, in its own currency. `rates` are the exchange rates that the positions imply."""
    spelled = (each if each in MINOR_UNITS else each.upper() for each in re.findall("[A-Za-z]+", row.label))
    typed = [code for code in spelled if code in CODES]
    own = most_specific(*typed, currency_in(f"{row.label} {row.text(Meaning.DESCRIPTION)}"), row.currency)
    value = next(iter(row.amounts(Meaning.LOCAL_VALUE, Meaning.VALUE)), None)
    number = None if value and is_gap(row.number_text) else row.required_number()
    price = row.price.amount if row.price and row.price.amount else 1.0
    shown = value.currency if value else None
    if _may_be_security(row):
        advice = f"if it is money, name it 'Cash balance', and {_IF_A_SECURITY}"
        raise row.error(f"CASH may be money or a security{f' at {price:g}' * (price != 1)}; {advice}")
    if number and number.amount:
        rate = abs(value.amount / number.amount) if value else price
        is_priced = typed and price != 1 and (value or not row.layout.columns[Meaning.VALUE])
        is_foreign = differ(own, shown) or (own and not shown and (rates or is_priced))
        is_at_rate = math.isclose(rate, rates.get(own, rate), rel_tol=RATE_TOLERANCE)
        is_converted = is_foreign and is_at_rate and number.amount != 1
        if is_converted or (price == 1 and (not value or adds_up([number], value))):
            return _signed(row, number, most_specific(number.currency, own, shown))
    if value and (not number or number.amount in (0, 1)):
        return _signed(
            row, value, most_specific(shown, own if not rates or row.texts(Meaning.LOCAL_VALUE) else None)
        )
    if number and not number.amount:
        return _signed(row, number, own)
    raise row.error(
        f"the quantity and the value of {row.label} differ; write its amount in both, or, {_IF_A_SECURITY}"
    )


def is_company(row: Row) -> bool:
    """Whether a row is that of a company whose ticker is ``CASH``."""
    return row.label.upper() == CASH and bool(words.COMPANY.search(phrase(row.text(Meaning.DESCRIPTION))))


def _may_be_security(row: Row) -> bool:
    """Whether a ``CASH`` has a price, a name or a cost that money would not have."""
    if is_at_par(row) or is_company(row) or row.label != CASH or not (row.number and row.number.amount):
        return is_company(row) and not is_at_par(row)
    if row.price or row.value:
        return bool(row.price and row.price.amount and row.number.amount != 1)
    described = row.text(Meaning.DESCRIPTION)
    has_name = described and not (currency_in(described) or words.CASH_HINT.search(phrase(described)))
    return bool(has_name or {cost.amount for cost in row.amounts(Meaning.COST)} - {0, 1, row.number.amount})


def _signed(row: Row, money: Money, currency: str | None) -> Money:
    if money.amount > 0 and row.is_short and not row.says_short:
        raise row.error(
            f"{row.label} is under {row.title!r}, and may be money held or owed; move the row above that "
            "title if it is held, or write a minus sign for a debt"
        )
    return Money(
        -abs(money.amount) if row.is_short else money.amount, currency, money.rounding
    ).in_major_units()


def require_distinct(balances: dict[Row, Money], confirmed: Collection[Row]) -> None:
    """Refuse cash rows that may count the same money twice, unless a total includes each of them."""
    firsts: dict[tuple[object, ...], Row] = {}
    balances = {row: money for row, money in balances.items() if money.amount or row.number}
    for row, (amount, currency, _) in balances.items():
        name = row.role is Role.CASH or (row.label, row.role is Role.PENDING and amount)
        is_repeated = firsts.setdefault((name, currency, row.text(Meaning.DESCRIPTION)), row) is not row
        others = sum(money.amount for money in balances.values() if money.currency == currency) - amount
        is_sum = row.role is not Role.PENDING and math.isclose(others, amount)
        if row not in confirmed and (is_repeated or (amount and is_sum)):
            raise row.error(
                f"{row.label} is listed again, or sums up other rows of cash; write all the money in one "
                "CASH row, or set `duplicates` to add if the rows are separate balances",
                option="duplicates",
            )


def with_stated(balances: dict[Row, Money], figures: list[StatedAmount]) -> list[Money]:
    """One account's cash. If it has rows of cash, they must agree with the `figures` stated elsewhere."""
    stated: dict[str | None, Money] = {}
    for figure in figures:
        money = figure.money
        rows = {
            row: m for row, m in balances.items() if len(figures) == 1 or m.currency in (money.currency, None)
        }
        sums = [[m for row, m in rows.items() if row.role in roles] for roles in _INCLUDED]
        sums = sums if balances else [[stated.setdefault(money.currency, money)]]
        if not any(adds_up(each, money) for each in sums):
            raise DataError(
                f"{figure.place}: {figure.label!r} is {money.amount:,.2f}, but other rows give the cash as "
                f"{sum(each.amount for each in sums[0]):,.2f}; correct the one that is wrong"
            )
        if None in stated and len(stated) > 1:
            raise DataError(
                f"{figure.place}: some of the cash has no currency, and may be the sum of the rest; give it "
                "as rows of the table, such as CASH.EUR"
            )
    return [*balances.values(), *stated.values()]


def by_currency(amounts: list[Money], file: str) -> dict[str | None, float]:
    """The sum in each currency. ``$`` counts as USD, say, if that is the file's only kind of dollar."""
    amounts = [money for money in amounts if money.amount] or amounts[:1]
    shown = {money.currency for money in amounts if money.currency}
    sums: dict[str | None, list[float]] = {}
    for amount, currency, _ in amounts:
        meant = {most_specific(currency, code) for code in shown if currency or code not in CODES} - {
            currency
        }
        is_settled = len(meant) == 1 and (currency or len(shown) == 1)
        sums.setdefault(meant.pop() if is_settled else currency, []).append(amount)
    if len(sums) > 1 and (signs := [currency for currency in sums if currency and currency not in CODES]):
        raise DataError(
            f"{file}: the cash is in several currencies, and {signs[0]} is the sign of more than one; "
            "name its row with the code, as in CASH.USD"
        )
    return {currency: added(each) for currency, each in sums.items()}
