"""`Statement`: the holdings in a file, with the prices, values and date that the broker states."""

import dataclasses
import datetime
from collections.abc import Mapping
from typing import Self

import pandas as pd

from portopt.data.holdings.words import CASH
from portopt.data.remarks import Remarks

_KEY = "portopt.statement"


def by_asset(numbers: Mapping[str, float], name: str) -> pd.Series:
    """A series of floats, indexed by asset."""
    return pd.Series(list(numbers.values()), pd.Index(list(numbers), "str", name="asset"), float, name)


@dataclasses.dataclass(frozen=True, eq=False)
class Statement:
    """What a file says that an account holds.

    A currency is a code, or a sign such as ``$`` if the file shows no more than that. Pence are given as
    pounds. An asset is missing from a mapping if the file does not show that figure.

    Attributes
    ----------
    shares
        The shares of each asset, and the cash as ``CASH`` or as ``CASH.USD``, ``CASH.EUR`` and so on.
    cash_currency
        The currency of the row ``CASH``.
    has_cash
        Whether the file gives any cash. If it does not, ``CASH`` is 0.
    prices, price_currencies
        The broker's price of one share.
    values, value_currencies
        The broker's value of each position, negative for a short one.
    dates
        The date of the export. There are two if day and month can be swapped, as in 02/03/2025.
    decimals
        The most decimals that any quantity is written with.
    """

    shares: pd.Series
    remarks: Remarks = dataclasses.field(default_factory=Remarks)
    account: str | None = None
    cash_currency: str | None = None
    has_cash: bool = True
    prices: Mapping[str, float] = dataclasses.field(default_factory=dict)
    price_currencies: Mapping[str, str] = dataclasses.field(default_factory=dict)
    values: Mapping[str, float] = dataclasses.field(default_factory=dict)
    value_currencies: Mapping[str, str] = dataclasses.field(default_factory=dict)
    dates: tuple[datetime.date, ...] = ()
    decimals: int | None = None

    def to_series(self) -> pd.Series:
        """The shares, with the other fields in `attrs` as plain values, which pandas can save as JSON."""
        facts = {name: value for name, value in vars(self).items() if name != "remarks"}
        facts |= {"shares": self.shares.to_dict(), "dates": [date.isoformat() for date in self.dates]}
        series = self.shares.copy()
        series.attrs[_KEY] = facts
        return series

    @classmethod
    def from_series(cls, shares: pd.Series) -> Self:
        """The reverse of `to_series`. The broker's values and date are dropped for edited shares."""
        if _KEY not in shares.attrs:
            return cls(shares)
        facts = dict(shares.attrs[_KEY])
        read, now = facts.pop("shares"), shares.to_dict()
        facts["values"] = {
            name: value for name, value in facts["values"].items() if now.get(name) == read[name]
        }
        facts["has_cash"] |= bool(now.get(CASH))
        facts["dates"] = tuple(map(datetime.date.fromisoformat, facts["dates"]))
        if now != read:
            facts |= {"dates": (), "decimals": None}
        return cls(shares, **facts)
