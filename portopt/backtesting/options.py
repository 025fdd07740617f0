"""The options of a backtest: the ``backtest`` section of a configuration."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import KW_ONLY
from pathlib import Path
from typing import Annotated, Any, Literal, cast, get_args

import pandas as pd
from pydantic import Field, WithJsonSchema

from portopt.core.arrays import Array
from portopt.core.labels import PerAsset, align, require_not_negative
from portopt.core.spec import Count, NonNegative, Positive, Spec, Whole, carried
from portopt.core.units import Span, Unit
from portopt.data.rates import RateSource
from portopt.errors import ConfigError
from portopt.optimizer.constraints.groups import AssetGroups
from portopt.strategy.calendar.schedule import Period
from portopt.strategy.execution.orders import lots_of

AnnualRate = Annotated[float, Field(gt=-1, lt=1), Unit.YEARLY]
RateSeries = Annotated[pd.Series, WithJsonSchema({"not": {}})]

Maximised = Literal["annual_return", "annual_sharpe", "annual_sortino", "mean_return", "effective_assets"]
Minimised = Literal[
    "annual_volatility", "volatility", "max_drawdown", "var_95", "var_99", "cvar_95", "cvar_99",
    "annual_turnover", "annual_costs", "concentration", "rebalances", "failed_rebalances",
]  # fmt: skip
HIGHER_IS_BETTER = get_args(Maximised)


class Select(Spec):
    """Walk-forward selection: follow whichever setting of the sweep has done best so far.

    It adds the strategy ``selected``, which follows the configured strategy until the first choice.

    Parameters
    ----------
    metric
        Any column of a backtest's `metrics`. The highest return, ratio or number of effective assets wins,
        and the lowest of any other.
    train
        The span of past results that each choice looks at: a number of periods, or text such as ``3y``.
    every
        A choice is made on the first trading date of each such period.

    Examples
    --------
    >>> import portopt as po
    >>> po.BacktestOptions(select=po.Select("cvar_95", train="2y", every="quarterly")).select.train
    '2y'
    """

    metric: Literal[Maximised, Minimised] = "annual_sharpe"
    train: Span = "3y"  # type: ignore[assignment]
    every: Period = "yearly"

    def _validate(self) -> None:
        if self.train == 1:
            raise ConfigError("is one period, which is too few to judge by; for a year, write 1y", ("train",))


class BacktestOptions(Spec):
    """The period, the comparisons and the market rules of a backtest.

    Parameters
    ----------
    start
        The first decision is on the first trading date from here. By default, it is on the first scheduled
        date with a full window. If there is none, it is on the first scheduled date in the data's second
        half.
    end
        The last date that earns a return.
    compare
        Strategies to run on the same dates and costs: ``equal_weight``, ``min_variance``,
        ``historical_cvar``, ``ewma_min_variance`` (on an iterated EWMA), ``cash``, or a mapping with a
        ``name`` and the keys in which it differs from the strategy. By default the first three, or cash for
        a market-neutral fund. The active return is attributed against a comparison named ``benchmark``.
    select
        How to choose among the settings of a sweep, date by date.
    groups
        Each asset's group, for the attribution. By default, those of the strategy's first `Groups`.
    splits
        Dates that start a new sub-period, each reported separately.
    risk_free
        What cash earns or costs, as a fraction a year: a number, or a file or Series of rates by date. A
        mapping gives the file's `path` with its options. A strategy that borrows needs a rate. Without one,
        cash earns nothing.
    lag
        Periods between a decision and its execution at the close. By default 1 on daily data, and 0 on
        other data and for dated target weights.
    delist_after_days
        A position that is never quoted again is closed into cash after this many calendar days.
    delisting_return
        The return from the last price at which such a position is closed. Data with a delisting needs it.
    recalibrate
        Rescale each VaR and CVaR forecast by the strategy's forecast errors over this trailing span.
    capital
        The money to start with. Costs that depend on the portfolio's size then follow its value.
    lot_size, min_trade, fee_per_order
        The live job's rules for sizing orders. They need `capital`. By default, those of a
        configuration's ``rebalance`` section, or else 0.
    cache_bytes
        The size of the folder of stored fits. Beyond it, the fits that were used longest ago are deleted.
    live_rules
        The `lot_size`, `min_trade`, `fee_per_order` and `contract_size` of a configuration's ``rebalance``
        section. It is not a key of the file.
    """

    start: datetime.date | None = None
    end: datetime.date | None = None
    _: KW_ONLY
    compare: tuple[str | dict[str, Any], ...] | None = None
    select: Select | None = None
    groups: AssetGroups | None = None
    splits: tuple[datetime.date, ...] = ()
    risk_free: AnnualRate | Path | RateSource | RateSeries | None = None
    lag: Whole | None = None
    delist_after_days: Whole = 35
    delisting_return: Annotated[float, Field(ge=-1)] | None = None
    recalibrate: Annotated[int, Field(ge=100), Unit.SPAN] | None = None
    capital: Positive | None = None
    lot_size: PerAsset | None = None
    min_trade: NonNegative | None = None
    fee_per_order: NonNegative | None = None
    cache_bytes: Count = 1_000_000_000
    live_rules: tuple[Any, float, float, Any] = carried((0.0, 0.0, 0.0, None))

    def order_rules(self, assets: pd.Index) -> tuple[Array, float, float]:
        """Each asset's lot in multiples of its price, the least trade and the fee per order."""
        own = self.lot_size, self.min_trade, self.fee_per_order
        *defaults, contracts = self.live_rules if self.capital else (0.0, 0.0, 0.0, None)
        lots, least, fee = (
            default if each is None else each for each, default in zip(own, defaults, strict=True)
        )
        if isinstance(lots, Mapping) and self.lot_size is None:
            # The live account may hold assets that the data lacks.
            lots = {asset: lot for asset, lot in lots.items() if asset in assets}
        lots = lots_of(lots, assets, assets.isin(contracts or ()), "backtest.lot_size")
        sizes = align(contracts or 1.0, assets, "rebalance.contract_size", default=1.0)
        return lots * sizes, cast(float, least), cast(float, fee)

    def _validate(self) -> None:
        require_not_negative(self, "lot_size")
        for option in ("lot_size", "min_trade", "fee_per_order"):
            if getattr(self, option) and not self.capital:
                raise ConfigError("needs a starting amount of money; set capital", (option,))
        if self.start and self.end and self.end <= self.start:
            raise ConfigError(f"should be after the start, {self.start}", ("end",))
        if isinstance(self.risk_free, Path) and self.risk_free.name.lstrip("-").replace(".", "").isdigit():
            raise ConfigError("should be a fraction a year, such as 0.03 or 3%", ("risk_free",))
