"""`Rebalance`: one run of the live job, as it is returned and as the ledger keeps it."""

import datetime
import functools
import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from portopt.core.files import json_text
from portopt.core.spec import plain

Outcome = Literal["rebalanced", "not_due", "refused", "failed"]

COLUMNS = {
    name: tuple(columns.split())
    for name, columns in {
        "positions": "asset price shares_before shares_after before target after currency rate "
        "contract_size market_value",
        "orders": "asset side shares price value fee id account date currency limit_price closing_shares "
        "replaces",
        "forecasts": "portfolio horizon confidence var cvar",
        "changes": "kind asset shares amount reference",
        "earlier_orders": "id run date asset side shares filled remaining price fee status",
        "conversions": "sell sell_amount buy buy_amount",
    }.items()
}
DRY_RUN = "This is a dry run: nothing was recorded, and its orders are not to be traded."
NO_ORDERS = "No order is needed: no allowed trade brings the portfolio nearer to the target."
OPEN = ("open", "partly_filled")

_INTERNAL = ("checked_prices", "stated")
_WORDS = "asset side portfolio currency id account date replaces kind reference status sell buy"
_TYPES = dict.fromkeys(_WORDS.split(), "str") | {"horizon": "int64", "run": "int64"}


def table_of(name: str, rows: Iterable[Sequence[Any]] = ()) -> pd.DataFrame:
    """One of a run's tables, with the same types whether it was computed or read back."""
    columns = list(zip(*rows, strict=True))
    return _typed(name, columns) if columns else _empty(name).copy()


def rows_of(table: pd.DataFrame) -> list[list[Any]]:
    return table.to_numpy(object).tolist() if len(table) else []


@functools.cache
def _empty(name: str) -> pd.DataFrame:
    return _typed(name, [()] * len(COLUMNS[name]))


def _typed(name: str, columns: Sequence[Sequence[Any]]) -> pd.DataFrame:
    return pd.DataFrame(
        {column: _column(values, column) for column, values in zip(COLUMNS[name], columns, strict=True)}
    )


def _column(values: Sequence[Any], name: str) -> Any:
    if name not in _TYPES:
        return np.array(values, float)
    # Under pandas 2, `pd.array` would turn a missing word into the text "None".
    return pd.Series([np.nan if value is None else value for value in values], dtype=_TYPES[name]).array


def digest(value: Any) -> str:
    return hashlib.sha256(json_text(value).encode()).hexdigest()


def shares_text(shares: float) -> str:
    """A number of shares in full, with neither an exponent nor needless zeros."""
    return np.format_float_positional(shares, trim="-")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Rebalance:
    """One run of the live job.

    Attributes
    ----------
    run
        Its number in the ledger; None for a dry run.
    outcome, reason, message
        What happened, a one-word reason, and the reason as a sentence.
    as_of, date, decision_date
        The day of the run, of its last prices, and of the last period that the strategy saw. The last two
        differ only if the data is resampled or has dates dropped.
    orders
        The new orders, with the sales first: the columns of orders.csv, and the `fee` in the base currency.
    earlier_orders
        Each order that was open before this run, with what is `filled`, what is `remaining`, and its `status`
        now: open, partly_filled, filled, cancelled, expired or replaced.
    changes
        What happened in the account since it was last known: the `kind`, the `asset`, the `shares`, the
        `amount` of cash, and the `reference` of the order or the recorded fact.
    conversions
        The currencies to `sell` and to `buy`, so that none is overdrawn after the orders.
    positions
        asset, price, shares_before, shares_after, and the weights before, target and after. `target` is the
        strategy's, before the cash buffer. An asset that is set aside has no weights. `price` is in the
        asset's `currency`, one unit of which is worth `rate` in the base currency. A weight is an exposure,
        shares x `contract_size` x price, and `market_value` is the part of it that is paid for: 0 for a
        future.
    forecasts
        The VaR and CVaR of the portfolio ``before``, at the ``target`` and ``after`` over the strategy's
        horizon, and of the portfolio ``held`` from now on over one period.
    value, cash_before, cash_after
        Money in the base currency. `value` is that of the portfolio before the orders. All three count
        what is still to settle.
    account, balances
        The account's name, and its rows of cash before the orders. None in a run of a version-1 ledger.
    unsettled
        The payments for trades and margin that the rows of cash do not show yet, each with its `amount`.
    unrecorded_flow
        A deposit or withdrawal that stops all orders until it is recorded.
    cash_in_doubt
        Only in runs of a version-2 ledger: a change in cash that the run could not explain.
    checked_prices, stated
        For the next run's checks: the last prices that passed, and the settings that the user gave.
    crossed
        The limits of the strategy that the portfolio is beyond after the orders.
    replaces
        The number of the earlier run whose orders are replaced.
    delivered_on
        The day on which the orders were handed over; None until then.
    repeated
        Whether this was an earlier run's result, given again.
    recorded_at, version
        When the run was recorded, and by which version of portopt.
    frequency
        The frequency of the strategy's data.
    warnings, notes
        What to know before trading, and what was done to the data.
    prices_hash, holdings_hash, config_hash
        Hashes of the inputs.
    config, seed, model
        The settings, their seed, and the summary of the fitted model.
    dry_run
        Whether this was a dry run, which the ledger does not record.
    """

    outcome: Outcome
    reason: str
    message: str
    as_of: datetime.date
    run: int | None = None
    recorded_at: str | None = None
    date: datetime.date | None = None
    decision_date: datetime.date | None = None
    frequency: str | None = None
    value: float | None = None
    cash_before: float | None = None
    cash_after: float | None = None
    orders: pd.DataFrame = field(default_factory=lambda: table_of("orders"))
    positions: pd.DataFrame = field(default_factory=lambda: table_of("positions"))
    forecasts: pd.DataFrame = field(default_factory=lambda: table_of("forecasts"))
    crossed: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    prices_hash: str | None = None
    holdings_hash: str | None = None
    config_hash: str
    config: Mapping[str, Any]
    seed: int
    model: Mapping[str, Any] | None = None
    version: str
    replaces: int | None = None
    delivered_on: datetime.date | None = None
    repeated: bool = False
    dry_run: bool = False
    account: str | None = None
    balances: Mapping[str, float] | None = None
    unsettled: Sequence[Mapping[str, Any]] = ()
    unrecorded_flow: float | None = None
    cash_in_doubt: float | None = None
    checked_prices: Mapping[str, Sequence[Any]] | None = None
    stated: list[str] | None = None
    earlier_orders: pd.DataFrame = field(default_factory=lambda: table_of("earlier_orders"))
    changes: pd.DataFrame = field(default_factory=lambda: table_of("changes"))
    conversions: pd.DataFrame = field(default_factory=lambda: table_of("conversions"))

    @property
    def open_orders(self) -> pd.DataFrame:
        """The orders of earlier runs that are still to be filled. They are not to be placed again."""
        return self.earlier_orders[self.earlier_orders["status"].isin(OPEN)]

    @property
    def base_values(self) -> pd.Series:
        """The value of each order in the base currency."""
        rates = dict(zip(self.positions["asset"], self.positions["rate"], strict=True))
        return self.orders["value"] * [rates[asset] for asset in self.orders["asset"]]

    @property
    def weights(self) -> pd.DataFrame:
        """The weights before, at the target and after, by asset."""
        return self.positions.set_index("asset")[["before", "target", "after"]]

    @property
    def cash_weights(self) -> pd.Series:
        """The cash weight that goes with each column of `weights`. Futures use no cash."""
        return 1 - self.weights.mul(self.positions["market_value"].to_numpy(), axis=0).sum()

    @property
    def risk(self) -> pd.DataFrame:
        """The VaR and CVaR over the horizon before, at the target and after; empty unless it rebalanced."""
        return self.forecasts.set_index("portfolio").drop("held", errors="ignore")

    @property
    def cautions(self) -> tuple[str, ...]:
        """What to read before trading: the crossed limits and the warnings."""
        crossed = (f"A limit is crossed after the orders: {each}." for each in self.crossed)
        return (*crossed, *self.warnings)

    @property
    def fees(self) -> float:
        """What the orders cost."""
        return float(self.orders["fee"].sum())

    @property
    def turnover(self) -> float:
        """One-way: the larger of all purchases and all sales, as a fraction of `value`."""
        if self.orders.empty:
            return 0.0
        return float(self.base_values.groupby(self.orders["side"]).sum().max() / self.value)

    def to_dict(self) -> dict[str, Any]:
        """The run as plain values, for JSON."""
        values = {each.name: getattr(self, each.name) for each in fields(self) if each.name not in _INTERNAL}
        tables = {name: getattr(self, name).to_dict("records") for name in (*COLUMNS, "open_orders")}
        return plain(values | tables | {"fees": self.fees, "turnover": self.turnover})

    def __repr__(self) -> str:
        orders = f"\n{self.orders.to_string(index=False)}" if len(self.orders) else ""
        return f"Rebalance({self.outcome} on {self.as_of}): {self.message}{orders}"


def warned(run: Rebalance, *warnings: str) -> Rebalance:
    return replace(run, warnings=(*run.warnings, *warnings))


def noted(run: Rebalance, *notes: str) -> Rebalance:
    return replace(run, notes=(*run.notes, *notes))
