"""The options of the live job: the ``rebalance`` section of a configuration."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from portopt.core.labels import AssetNames, PerAsset
from portopt.core.spec import Count, NonNegative, Positive, Spec, Whole
from portopt.data.holdings import HoldingsOptions
from portopt.errors import ConfigError


class Guards(Spec):
    """Checks that refuse to write orders. Each is turned off by null, or by false.

    Parameters
    ----------
    max_price_age_days
        The greatest age of the last prices, in calendar days. For orders, at most one trading day may be
        missing, plus one for each day that this limit is above 5.
    missing_price
        Refuse orders when an asset that is held, or could be bought, has no last price.
    max_move
        The largest disagreement about a price, as a fraction, that can pass without confirmation. A smaller
        one is refused if it changes the value or the orders by over 2%. A `max_move` above 30% replaces the
        limits that follow from volatility.
    max_turnover
        The most one-way turnover: the larger of all purchases and all sales, over the portfolio's value.
    max_order_value
        The most money that one order may be for.
    unfilled
        Refuse when the holdings show no sign of the last orders, and wait while they are being filled.
    reconcile
        Refuse holdings that the last known positions, the open orders and the recorded facts do not explain.
    max_flow
        The largest deposit or withdrawal that need not be recorded, as a fraction of the portfolio's value.
    """

    max_price_age_days: Whole | None = 5
    missing_price: bool = True
    max_move: Positive | None = 0.3
    max_turnover: Positive | None = None
    max_order_value: Positive | None = None
    unfilled: bool = True
    reconcile: bool = True
    max_flow: Positive | None = 0.05


class RebalanceOptions(Spec):
    """The files of a live portfolio, and the rules that its orders follow.

    Parameters
    ----------
    holdings
        A file of ``asset,shares`` with a ``CASH`` row. It is only ever read.
    holdings_format
        How to read that file, where it is ambiguous: its ``account``, ``decimal``, ``column`` and so on.
    ledger
        The SQLite file that records every run.
    lot_size
        Orders are multiples of this many shares: one figure, or one per asset with 1 for the rest.
        0 allows fractions, to a millionth of a share. A single figure is not applied to contracts.
    min_trade
        The least money that an order may be for.
    cash_buffer
        The fraction of the portfolio that stays in cash. The target weights apply to the rest.
    fee_per_order
        Money that each order costs, on top of the strategy's ``costs``.
    outside_universe
        Whether to ``sell`` or ``keep`` a held asset that is not among the strategy's.
    guards
        Checks that refuse to write orders.
    wait_seconds
        How long to wait for another job that is using the ledger.
    account
        The account's name, in the orders and the ledger. By default, that of the holdings file.
    quotes
        A file of the prices at which to value and size orders, in each asset's currency: ``asset,price``,
        or a dated price file. By default, the last unadjusted closes in the data.
    calendar
        The venue's trading calendar, such as ``XNYS``. It needs the ``calendars`` extra.
    do_not_trade
        Assets whose positions stay as they are. The strategy works around them.
    limit_margin
        Give each order a limit this fraction above its price for a purchase, and below it for a sale.
    order_days
        The trading days after which the broker drops an order: 1 for day orders. By default, never.
    cash_trigger
        Invest spare cash, or raise missing cash, once it is more than this fraction of the portfolio.
    contract_size
        The contract multiplier by asset, such as ``{ES: 50}``. The asset's holdings and orders
        are then in whole contracts. Every future needs one.
    """

    holdings: Path = Path("holdings.csv")
    holdings_format: HoldingsOptions = HoldingsOptions()
    ledger: Path = Path("ledger.sqlite")
    lot_size: PerAsset = 1.0
    min_trade: NonNegative = 0.0
    cash_buffer: Annotated[float, Field(ge=0, lt=1)] = 0.0
    fee_per_order: NonNegative = 0.0
    outside_universe: Literal["sell", "keep"] = "sell"
    guards: Guards = Guards()
    wait_seconds: NonNegative = 600.0
    account: Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)] | None = None
    quotes: Path | None = None
    calendar: str | None = None
    do_not_trade: AssetNames = ()
    limit_margin: Annotated[float, Field(ge=0, lt=1)] | None = None
    order_days: Count | None = None
    cash_trigger: Positive | None = None
    contract_size: PerAsset | None = None

    def _validate(self) -> None:
        if isinstance(self.lot_size, tuple):
            raise ConfigError("should be one number, or a number by asset", ("lot_size",))
        lots = np.array(list(self.lot_size.values()) if isinstance(self.lot_size, Mapping) else self.lot_size)
        if not (np.isfinite(lots) & (lots >= 0)).all():
            raise ConfigError("should be a number of shares, or 0 for fractions", ("lot_size",))
        sizes = {} if self.contract_size is None else self.contract_size
        if not (isinstance(sizes, Mapping) and all(0 < size < np.inf for size in sizes.values())):
            raise ConfigError("should be a positive number by asset, such as {ES: 50}", ("contract_size",))

    @property
    def contracts(self) -> dict[str, float]:
        """The size of each contract, under the name that the holdings and the ledger give it."""
        sizes = self.contract_size if isinstance(self.contract_size, Mapping) else {}
        return {str(asset): size for asset, size in sizes.items()}


def with_contracts(options: RebalanceOptions, instruments: Mapping[str, Any]) -> RebalanceOptions:
    """Add each instrument's contract size to the options, unless they already give one."""
    sizes = {name: each.contract_size for name, each in instruments.items()}
    return options.replace(contract_size=sizes | options.contracts) if sizes else options
