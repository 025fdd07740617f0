"""`MarketData`: clean prices and returns, with the record of how they were obtained."""

import dataclasses
import functools
import hashlib
from typing import Any, Self

import numpy as np
import pandas as pd

from portopt.data.frequency import as_dates, infer_frequency, periods_per_year
from portopt.data.returns import checked, day, to_returns


@dataclasses.dataclass(frozen=True, eq=False)
class MarketData:
    """The history of some assets."""

    prices: pd.DataFrame | None
    returns: pd.DataFrame
    frequency: str
    periods_per_year: float
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    files: tuple[dict[str, str], ...] = ()

    @classmethod
    def from_prices(cls, prices: pd.DataFrame) -> Self:
        table = checked(prices.set_axis(as_dates(prices.index)), "price")
        return cls(table, to_returns(table), infer_frequency(table.index), periods_per_year(table.index))

    @classmethod
    def from_returns(cls, returns: pd.DataFrame) -> Self:
        table = checked(returns.set_axis(as_dates(returns.index)), "return")
        return cls(None, table, infer_frequency(table.index), periods_per_year(table.index))

    def until(self, date: Any) -> Self:
        last = pd.Timestamp(date)
        prices = None if self.prices is None else self.prices.loc[:last]
        return dataclasses.replace(self, prices=prices, returns=self.returns.loc[:last])

    @property
    def _table(self) -> pd.DataFrame:
        return self.returns if self.prices is None else self.prices

    @functools.cached_property
    def fingerprint(self) -> str:
        table = self._table
        digest = hashlib.sha256(repr((self.prices is None, [str(name) for name in table.columns])).encode())
        digest.update(table.index.as_unit("s").asi8.tobytes())
        digest.update(np.nan_to_num(table.to_numpy() + 0.0, nan=-np.inf).tobytes())
        return digest.hexdigest()

    def describe(self) -> dict[str, Any]:
        table = self._table
        return {
            "files": [dict(file) for file in self.files],
            "kind": "returns" if self.prices is None else "prices",
            "assets": [str(asset) for asset in table.columns],
            "start": day(table.index[0]),
            "end": day(table.index[-1]),
            "rows": len(table),
            "frequency": self.frequency,
            "periods_per_year": self.periods_per_year,
            "gaps": [],
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }
