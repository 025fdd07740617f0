"""The options of a backtest: the ``backtest`` section of a configuration."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import KW_ONLY
from pathlib import Path
from typing import Annotated, Any, cast

import pandas as pd
from pydantic import Field, WithJsonSchema

from portopt.core.arrays import Array
from portopt.core.labels import PerAsset, align, require_not_negative
from portopt.core.spec import NonNegative, Positive, Spec, Whole, carried
from portopt.errors import ConfigError
from portopt.strategy.execution.orders import lots_of

AnnualRate = Annotated[float, Field(gt=-1, lt=1)]
RateSeries = Annotated[pd.Series, WithJsonSchema({"not": {}})]


class BacktestOptions(Spec):
    """The period, the rivals and the market rules of a backtest.

    Parameters
    ----------
    start
        The first decision is on the first trading date from here. By default, the first scheduled date
        with a full window or, if the data is too short for that, the first in its second half.
    end
        The last date that earns a return.
    compare
        Strategies to run on the same dates and costs: ``equal_weight``, ``min_variance``,
        ``historical_cvar``, ``ewma_min_variance`` (on an iterated EWMA), or a mapping with a ``name`` and
        the keys in which it differs from the strategy.
    splits
        Dates that start a new sub-period, each reported apart.
    risk_free
        What cash earns or costs, as a fraction a year: a number, or a file or Series of rates by date.
    lag
        Periods between a decision and its execution at the close.
    delist_after_days
        A position with no price for more calendar days than this is closed into cash.
    delisting_return
        The return on its last price that such a position gets.
    recalibrate
        Rescale each VaR and CVaR forecast by the strategy's own errors in this many past periods.
    capital
        The money to start with. Costs that depend on the portfolio's size then follow its value.
    lot_size, min_trade, fee_per_order
        As for the live job, whose code then sizes the trades. They need `capital`. By default, those of a
        configuration's ``rebalance`` section, or else 0.
    live_rules
        Those three of that section, and its `contract_size`. It is no key of the file.
    """

    start: datetime.date | None = None
    end: datetime.date | None = None
    _: KW_ONLY
    compare: tuple[str | dict[str, Any], ...] = ("equal_weight", "min_variance", "historical_cvar")
    splits: tuple[datetime.date, ...] = ()
    risk_free: AnnualRate | Path | RateSeries = 0.0
    lag: Whole = 0
    delist_after_days: Whole = 35
    delisting_return: Annotated[float, Field(ge=-1)] = 0.0
    recalibrate: Annotated[int, Field(ge=100)] | None = None
    capital: Positive | None = None
    lot_size: PerAsset | None = None
    min_trade: NonNegative | None = None
    fee_per_order: NonNegative | None = None
    live_rules: tuple[Any, float, float, Any] = carried((0.0, 0.0, 0.0, None))

    def order_rules(self, assets: pd.Index) -> tuple[Array, float, float]:
        """Each asset's lot in multiples of its price, the least trade and the fee per order."""
        own = self.lot_size, self.min_trade, self.fee_per_order
        *defaults, contracts = self.live_rules if self.capital else (0.0, 0.0, 0.0, None)
        lots, least, fee = (
            default if each is None else each for each, default in zip(own, defaults, strict=True)
        )
        if isinstance(lots, Mapping) and self.lot_size is None:
            lots = {
                asset: lot for asset, lot in lots.items() if asset in assets
            }  # an account may hold others
        lots = lots_of(lots, assets, assets.isin(contracts or ()), "backtest.lot_size")
        sizes = align(contracts or 1.0, assets, "rebalance.contract_size", default=1.0)
        return lots * sizes, cast(float, least), cast(float, fee)

    def _validate(self) -> None:
        require_not_negative(self, "lot_size")
        for option in ("lot_size", "min_trade", "fee_per_order"):
            if getattr(self, option) and not self.capital:
                raise ConfigError("needs a sum of money to start with; set capital", (option,))
        if self.start and self.end and self.end <= self.start:
            raise ConfigError(f"should be after the start, {self.start}", ("end",))
        if isinstance(self.risk_free, Path) and self.risk_free.name.lstrip("-").replace(".", "").isdigit():
            raise ConfigError("should be a fraction a year, such as 0.03 or 3%", ("risk_free",))
