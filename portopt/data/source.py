"""`DataSource`: which files to read and how."""

import datetime
from typing import Any, Literal

import pandas as pd

from portopt.data.market import MarketData
from portopt.labels import AssetNames
from portopt.limits import DEFAULT_LIMITS, Limits
from portopt.spec import Spec


class DataSource(Spec):
    """Where prices or returns are, and how to read them."""

    path: str | tuple[str, ...]
    kind: Literal["prices", "returns"] | None = None  # type: ignore[misc]
    assets: AssetNames | None = None
    start: datetime.date | None = None
    end: datetime.date | None = None

    def to_dict(self) -> dict[str, Any]:
        """The options as plain values. Here `kind` is an option, not the name of a ``type``."""
        return {name: value for name, value in super().to_dict().items() if name != "type"}

    def load(self, limits: Limits = DEFAULT_LIMITS, as_of: Any = None) -> MarketData:
        table = pd.read_csv(self.path, index_col=0, parse_dates=True)
        table = table.loc[self.start : self.end].loc[: as_of and pd.Timestamp(as_of)]
        table = table[list(self.assets)] if self.assets else table
        return MarketData.from_prices(table) if self.kind != "returns" else MarketData.from_returns(table)


def read_prices(source: Any, **options: Any) -> pd.DataFrame:
    return DataSource(str(source), **options).load().prices


def read_returns(source: Any, **options: Any) -> pd.DataFrame:
    return DataSource(str(source), "returns", **options).load().returns
