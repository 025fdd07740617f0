"""`KnownAccount`: positions, cash and orders, and what a trade or a fact does to them."""

import datetime
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import pandas as pd

from portopt.data.currencies import SIGNS
from portopt.data.holdings import CASH
from portopt.rebalancing.replay.facts import Fact, renamed
from portopt.rebalancing.result import COLUMNS, OPEN, Rebalance, rows_of, table_of
from portopt.strategy.execution.orders import DECIMALS

DUST = 1e-4
"""A change in a position that is too small to be a trade."""

_WORKING_TIME = datetime.timedelta(days=7)
# An order placed as a sum of money may buy slightly more shares than ordered. This excludes futures.
_OVERFILL = 0.05
# A fill may fall short by rounding (in shares), or by a fee in units (as a fraction of the position).
_ROUNDING, _FEE_IN_UNITS = 0.005, 0.005


@dataclass(frozen=True)
class TrackedOrder:
    """An order and its fills. `ended` is the reason why the rest will not be filled."""

    id: str
    run: int
    date: str
    asset: str
    side: str
    shares: float
    price: float
    fee: float
    filled: float = 0.0
    ended: str | None = None

    @property
    def sign(self) -> int:
        return 1 if self.side == "buy" else -1

    @property
    def remaining(self) -> float:
        return max(round(self.shares - self.filled, DECIMALS), 0.0)

    @property
    def status(self) -> str:
        if self.filled and self.remaining <= min(DUST, self.filled):
            return "filled"
        return self.ended or ("partly_filled" if self.filled else "open")

    @property
    def is_open(self) -> bool:
        return self.status in OPEN

    def is_working(self, day: datetime.date) -> bool:
        """Whether it is open, and so recent that the broker may still be filling it."""
        return self.is_open and self.date > str(day - _WORKING_TIME)

    def is_rounding(self, position: float) -> bool:
        """Whether what remains is only the export's rounding, or a fee that was taken in units."""
        if not self.filled:
            is_unseen = self.shares < _ROUNDING and self.shares * self.price < 1
            return is_unseen or self.shares < min(1, _FEE_IN_UNITS * abs(position))
        most = max(min(_ROUNDING, self.filled), _FEE_IN_UNITS * max(self.shares, abs(position)))
        return self.remaining % 1 > 0 and self.remaining <= most

    def __str__(self) -> str:
        return f"{self.side} {self.remaining:,.10g} {self.asset} ({self.id})"


def orders_table(orders: Iterable[TrackedOrder]) -> pd.DataFrame:
    return table_of("earlier_orders", ([getattr(o, c) for c in COLUMNS["earlier_orders"]] for o in orders))


class PositionChange(NamedTuple):
    """A change in a position, in signed shares, and the order that it fills if there is one."""

    asset: str
    shares: float
    order: TrackedOrder | None = None


class CashFlow(NamedTuple):
    """The base-currency cash from trades or variation margin. It is a range, as fill prices are unknown.

    `amount` is the likeliest sum, and the closes give `low` and `high`. `gross` is the value traded, and 0
    for margin. `date` is the price date on which the flow first appeared.
    """

    amount: float
    low: float
    high: float
    gross: float
    currency: str | None = None
    date: str = ""


class CheckedPrice(NamedTuple):
    """A close that passed the checks, and the sum of the squared log returns from `start` up to it."""

    date: str
    close: float
    start: str | None = None
    variation: float | None = None


class ContractTerms(NamedTuple):
    """An asset's multiplier, and the part of its exposure that is paid for. The defaults are a share's."""

    contract_size: float = 1.0
    market_value: float = 1.0

    def __str__(self) -> str:
        kind = "paid in full" if self.market_value else "a future"
        return f"{kind} with a contract size of {self.contract_size:g}"


@dataclass(frozen=True, eq=False)
class KnownAccount:
    """An account at one moment.

    Attributes
    ----------
    shares, balances
        The positions other than 0, and the rows of cash.
    prices, date
        Each asset's price in its own currency, and the date of those prices.
    terms
        Each asset's contract terms on that date.
    unsettled, checked
        The payments that the rows of cash did not show yet, and each series' last price that passed.
    """

    shares: Mapping[str, float]
    balances: Mapping[str, float]
    prices: Mapping[str, float] = field(default_factory=dict)
    date: datetime.date | None = None
    orders: tuple[TrackedOrder, ...] = ()
    terms: Mapping[str, ContractTerms] = field(default_factory=dict)
    unsettled: tuple[CashFlow, ...] = ()
    checked: Mapping[str, CheckedPrice] = field(default_factory=dict)

    @classmethod
    def of_holdings(cls, holdings: Mapping[str, float]) -> Self:
        shares = {name: count for name, count in holdings.items() if count and not is_cash(name)}
        return cls(shares, {CASH: 0.0} | {name: money for name, money in holdings.items() if is_cash(name)})

    @classmethod
    def left_by(cls, run: Rebalance) -> Self:
        """The account as a run saw it, with the orders that it left open."""
        positions = rows_of(run.positions)
        # An interrupted run wrote no cancel.csv, so the orders that it replaced are still live.
        live = (*OPEN, "replaced") if run.outcome == "rebalanced" and not run.delivered_on else OPEN
        earlier = [row for row in _named_rows(run, "earlier_orders") if row["status"] in live]
        own = [row | {"run": run.run, "filled": 0.0} for row in _named_rows(run, "orders")]
        names = [name for name in TrackedOrder.__dataclass_fields__ if name != "ended"]
        prices = {asset: price for asset, price, *_ in positions if not math.isnan(price)}
        balances = dict(run.balances or {CASH: run.cash_before or 0.0})
        if run.unrecorded_flow:
            balances[CASH] = balances.get(CASH, 0.0) - run.unrecorded_flow
        # Ledger versions 1 and 2 have only the prices of the positions.
        checked = run.checked_prices or {asset: (str(run.date), price) for asset, price in prices.items()}
        return cls(
            {asset: shares for asset, _, shares, *_ in positions if shares},
            balances,
            prices,
            run.date,
            tuple(TrackedOrder(*(row[name] for name in names)) for row in (*earlier, *own)),
            {asset: ContractTerms(size, market_value) for asset, *_, size, market_value in positions},
            tuple(CashFlow(**each) for each in run.unsettled),
            {name: CheckedPrice(*each) for name, each in checked.items()},
        )

    @property
    def open_orders(self) -> list[TrackedOrder]:
        return [order for order in self.orders if order.is_open]

    def on_order(self, asset: str) -> float:
        """The signed shares that open orders are still to add to a position."""
        return sum(order.sign * order.remaining for order in self.open_orders if order.asset == asset)

    def moved_to(self, shares: Mapping[str, float]) -> tuple[Self, list[PositionChange]]:
        """The account at new positions, and the trades that this implies. Older orders fill first."""
        left = {
            asset: round(shares.get(asset, 0.0) - self.shares.get(asset, 0.0), DECIMALS)
            for asset in {**self.shares, **shares}
        }
        orders, trades = [], []
        for order in self.orders:
            moved = order.sign * left.get(order.asset, 0.0) if order.is_open else 0.0
            tolerance = _OVERFILL * order.shares * self.terms.get(order.asset, ContractTerms()).market_value
            filled = moved if moved <= order.remaining + tolerance else order.remaining
            if filled > 0:
                left[order.asset] = round(left[order.asset] - order.sign * filled, DECIMALS)
                order = replace(order, filled=round(order.filled + filled, DECIMALS))
                if order.is_rounding(shares.get(order.asset, 0.0)):
                    order = replace(order, filled=order.shares)
                trades.append(PositionChange(order.asset, order.sign * filled, order))
            orders.append(order)
        if trades:  # An order that is too small for the export to show was filled with the others.
            lost = [o for o in orders if o.is_open and not o.filled and o.is_rounding(shares.get(o.asset, 0))]
            orders = [replace(o, filled=o.shares) if o in lost else o for o in orders]
        trades += [PositionChange(asset, moved) for asset, moved in left.items() if moved]
        return replace(self, shares=shares, orders=tuple(orders)), trades

    def followed_to(self, seen: Self, replaced: bool = False) -> Self:
        """Carry these orders into the later account `seen`. Version-1 ledgers did not track orders."""
        filled = replace(self, orders=tuple(self.open_orders)).moved_to(seen.shares)[0]
        earlier = filled.ended((order.id for order in self.orders if replaced), "replaced").orders
        return replace(seen, orders=(*earlier, *seen.orders))

    def ended(self, orders: Iterable[str], why: str) -> Self:
        """Close the open orders that have these ids, with the status `why`."""
        ids = set(orders)
        ended = (
            replace(each, ended=why) if each.is_open and each.id in ids else each for each in self.orders
        )
        return replace(self, orders=tuple(ended))

    def split(self, asset: str, ratio: float) -> Self:
        """The account after a split. Open orders are taken to be adjusted, as brokers do."""
        orders = (
            replace(each, shares=each.shares * ratio, filled=each.filled * ratio, price=each.price / ratio)
            if each.asset == asset
            else each
            for each in self.orders
        )
        return replace(
            self,
            shares=_scaled(self.shares, asset, ratio),
            prices=_scaled(self.prices, asset, 1 / ratio),
            orders=tuple(orders),
        )

    def repriced(self, splits: Mapping[str, float]) -> Self:
        """Divide the checked prices by the ratios of some splits."""
        checked = {
            n: each._replace(close=each.close / splits.get(n, 1.0)) for n, each in self.checked.items()
        }
        return replace(self, checked=checked)

    def after(self, fact: Fact) -> Self:
        """Apply a fact to the positions, orders and cash. Some kinds of fact change none of them."""
        details = fact.details
        match fact.kind:
            case "split":
                return self.split(details["asset"], details["ratio"])
            case "rename":
                return self._renamed(fact)
            case "transfer":
                return replace(self, shares=_added(self.shares, details["asset"], details["shares"]))
            case "flow":
                cash = self.balances.get(CASH, 0.0) + details["amount"]
                return replace(self, balances={**self.balances, CASH: cash})
            case "accept":
                stated = KnownAccount.of_holdings(details["holdings"])
                moved = self.moved_to(stated.shares)[0]
                return replace(moved, balances=stated.balances, terms={}, unsettled=())
        return self

    def _renamed(self, fact: Fact) -> Self:
        old, new = fact.details["asset"], fact.details["name"]
        others = {asset: shares for asset, shares in self.shares.items() if asset != old}
        return replace(
            self,
            shares=_added(others, new, self.shares.get(old, 0.0)),
            prices={renamed(asset, [fact]): price for asset, price in self.prices.items()}
            | {asset: price for asset, price in self.prices.items() if asset == new},
            orders=tuple(replace(order, asset=renamed(order.asset, [fact])) for order in self.orders),
            terms={**self.terms, new: self.terms[old]} if old in self.terms else self.terms,
            checked={renamed(name, [fact]): each for name, each in self.checked.items()} | dict(self.checked),
        )


def is_cash(name: object) -> bool:
    """Whether a row of the holdings is money: ``CASH``, or such as ``CASH.USD``."""
    row, dot, code = str(name).partition(".")
    return row == CASH and (not dot or code in SIGNS or (len(code) == 3 and code.isalpha()))


def _named_rows(run: Rebalance, table: str) -> list[dict[str, Any]]:
    return [dict(zip(COLUMNS[table], row, strict=True)) for row in rows_of(getattr(run, table))]


def _scaled(values: Mapping[str, float], asset: str, factor: float) -> dict[str, float]:
    return {name: value * factor if name == asset else value for name, value in values.items()}


def _added(shares: Mapping[str, float], asset: str, more: float) -> dict[str, float]:
    total = {**shares, asset: round(shares.get(asset, 0.0) + more, DECIMALS)}
    return {name: count for name, count in total.items() if count}
