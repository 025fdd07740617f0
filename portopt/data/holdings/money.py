"""Amounts as a file writes them, each with its currency and its rounding error."""

import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

from portopt.data import currencies
from portopt.data.parsing.values.numbers import parse_number

_SUM_TOLERANCE = 1e-4
_RARER_CODES = ("AED", "SAR", "RON", "PHP", "CLP")
_SHARED_SIGNS = {sign: codes for sign, codes in currencies.SIGNS.items() if len(codes) > 1}
_SPELLINGS = {
    **{code: currencies.currency_code(code) for code in (*currencies.CODES, *_RARER_CODES)},
    **{sign: sign if sign in _SHARED_SIGNS else codes[0] for sign, codes in currencies.SIGNS.items()},
    **dict.fromkeys(["pence", "Pence", "(p)"], "GBp"),
    **dict.fromkeys(["Euro", "euro", "euros", "Euros"], "EUR"),
    **dict.fromkeys(["Dollar", "dollar", "Dollars", "dollars"], "$"),
    **{"円": "JPY", "￥": "¥"},
}
CODES = frozenset(_SPELLINGS.values()) - _SHARED_SIGNS.keys()
_WORDS = "|".join(re.escape(text) for text in _SPELLINGS if len(text) > 1 and text[0].isalpha())
_SIGNS = "|".join(re.escape(text) for text in _SPELLINGS if len(text) == 1 or not text[0].isalpha())
MARK = re.compile(rf"(?<![A-Za-z])(?:{_WORDS})(?![^\W\d_])|{_SIGNS}")


class Money(NamedTuple):
    """An amount, its currency if that is shown, and the most by which its last digit may be rounded."""

    amount: float
    currency: str | None = None
    rounding: float = 0.0

    def in_major_units(self) -> "Money":
        """The same amount in pounds if it is in pence, and likewise for other minor units."""
        if self.currency not in currencies.MINOR_UNITS:
            return self
        parts = currencies.MINOR_PER_MAJOR
        return Money(self.amount / parts, currencies.major_unit(self.currency), self.rounding / parts)


def currency_in(text: str) -> str | None:
    """The currency in a text: its code, or a sign such as ``$`` if several currencies use that."""
    marks = [_SPELLINGS[mark] for mark in MARK.findall(text)]
    return min(marks, key=lambda mark: mark not in CODES, default=None)


def is_currency(text: str) -> bool:
    """Whether a cell holds a currency and nothing else."""
    return bool(MARK.fullmatch(text))


def most_specific(*shown: str | None) -> str | None:
    """The first currency given. If that is a sign such as ``$``, a later code may replace it."""
    first = next(filter(None, shown), None)
    return next((code for code in shown if code in _SHARED_SIGNS.get(first or "", ())), first)


def differ(first: str | None, second: str | None) -> bool:
    """Whether two currencies are known to be different."""
    return bool(first and second) and most_specific(first, second) != most_specific(second, first)


def read_money(text: str, decimal: str) -> Money | None:
    """The amount in a cell, or None if it holds none."""
    text = re.sub(r"(?<=\d) ?p$", " GBp", text)
    amount = parse_number(text, decimal)
    if amount is None:
        amount = parse_number(MARK.sub("", text).strip(), decimal)
    if amount is None:
        return None
    places = re.search(rf"{re.escape(decimal)}(\d+)", text)
    return Money(amount, currency_in(text), 0.5 * 10.0 ** -len(places[1] if places else ""))


def read_either(text: str, decimal: str) -> Money | None:
    """The amount in a cell, with the other decimal mark if only that fits. Some exports mix the two."""
    return read_money(text, decimal) or read_money(text, "." if decimal == "," else ",")


def adds_up(parts: Sequence[Money], total: Money) -> bool:
    """Whether some amounts add up to a total, within rounding."""
    slack = total.rounding + sum(part.rounding + _SUM_TOLERANCE * abs(part.amount) for part in parts)
    return abs(sum(part.amount for part in parts) - total.amount) <= slack


def added(amounts: Iterable[float]) -> float:
    """The sum of amounts as they are written, so that 0.1 and 0.2 make 0.3."""
    return float(sum(Decimal(repr(amount)) for amount in amounts))
