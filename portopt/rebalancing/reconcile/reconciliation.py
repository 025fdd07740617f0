"""An explanation of today's holdings, from the last known account, the recorded facts and the prices.

Each change in a position is a fill of an open order, a split that the prices show too, a dividend or a fee in
units, or a manual trade. Those and the margin of futures say what the cash should have done. The rest of
what it did is late settlement, income or a flow.
"""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from portopt.data.currencies import major_unit
from portopt.rebalancing.checks.prices import DIVIDEND
from portopt.rebalancing.checks.splits import nearest_ratio, ratio_of_shares, restatements
from portopt.rebalancing.checks.valuation import Inputs
from portopt.rebalancing.reconcile.cash import SLIPPAGE, Settlement, payment_for, settle, total
from portopt.rebalancing.reconcile.margin import Margin
from portopt.rebalancing.replay.facts import Fact, cancelled_orders
from portopt.rebalancing.replay.history import AT_WORK
from portopt.rebalancing.replay.known_account import DUST, KnownAccount, Payment, PositionChange

SETTLEMENT_DAYS = 3
"""The trading days by which cash may follow a fill."""

# Fractions of the portfolio's value.
_NEGLIGIBLE, _INCOME = 0.001, 0.005
# Fractions of a position.
_REINVESTED, _FEE_IN_UNITS = 0.02, 0.01
_NEAR_A_RATIO = 0.06
_WEEK, _QUARTER = 5, 65


class Change(NamedTuple):
    """A row of `Rebalance.changes`."""

    kind: str
    asset: str | None = None
    shares: float = math.nan
    amount: float = math.nan
    reference: str | None = None


@dataclass(frozen=True, eq=False)
class Reconciliation:
    """Today's holdings against what was known.

    Attributes
    ----------
    recorded
        The last known account, changed by the facts that are `pending`.
    lapsed
        The ids of the orders whose time has run out.
    just_traded
        The changes in positions that first showed at the known account's closes.
    """

    recorded: KnownAccount
    pending: Sequence[Fact]
    inputs: Inputs
    lapsed: Sequence[str]
    just_traded: Mapping[str, float]

    @functools.cached_property
    def splits(self) -> dict[str, float]:
        """The ratio of each split that both the prices and the holdings show."""
        at_stake = {*self.recorded.shares, *(order.asset for order in self.recorded.open_orders)}
        at_stake -= {fact.details["asset"] for fact in self.pending if fact.kind == "split"}
        restated = {a: f for a, f in self._restated.items() if a in at_stake and abs(math.log(f)) > DIVIDEND}
        return {a: ratio for a, factor in restated.items() if (ratio := self._split_shown(a, factor))}

    @functools.cached_property
    def known(self) -> KnownAccount:
        """The account as it would be if nothing had been traded or paid."""
        return functools.reduce(lambda known, split: known.split(*split), self.splits.items(), self.recorded)

    @functools.cached_property
    def margin(self) -> Margin:
        return Margin(self.known, self.pending, self.inputs, self.just_traded)

    @functools.cached_property
    def account(self) -> KnownAccount:
        """The account with today's positions, and its orders filled, cancelled or expired."""
        return self._moved[0].ended(cancelled_orders(self.pending), "cancelled").ended(self.lapsed, "expired")

    @functools.cached_property
    def fills(self) -> list[PositionChange]:
        return [each for each in self._moved[1] if each.order]

    @functools.cached_property
    def unordered(self) -> list[PositionChange]:
        """The changes in positions that neither an order, a dividend nor a fee accounts for."""
        large = [each for each in self._others if not self._is_in_units(each)]
        if len(large) == len(self._others):
            return large
        # Other trades and flows move the cash too, so only a move by about their cost shows a trade.
        cost = total(self.payment(each) for each in self._others if each not in large).amount
        return self._others if abs(self._settle(large).rest - cost) < abs(cost) / 2 else large

    @functools.cached_property
    def unpaid(self) -> list[PositionChange]:
        """The unordered changes, unless the cash shows that they were bought and sold."""
        large = [each for each in self.unordered if not self._is_in_units(each)]
        alone = Settlement(0.0, 0.0, total(map(self.payment, large)))
        if not math.isfinite(alone.paid.gross):
            return large
        if alone.paid.gross <= _NEGLIGIBLE * self.size:
            return []
        # The leeway in the prices of other trades must not hide a lost row.
        without = self._settle([])
        is_nearer = abs(without.rest) - abs(self.cash.rest) > 0.75 * abs(alone.paid.amount)
        is_nearer &= abs(self.cash.rest) < abs(alone.paid.amount) / 4
        is_shown = is_nearer or without.gap - self.cash.gap > alone.gap / 2 or not alone.flow
        return [] if is_shown and self.cash.fits(_INCOME * self.size) else large

    @functools.cached_property
    def moved(self) -> float:
        """The change in the rows of cash, at today's exchange rates."""
        return sum(self._moved_by_currency.values())

    @functools.cached_property
    def cash(self) -> Settlement:
        """What the cash has paid for, what it still owes or is owed, and the flow that is left."""
        return self._settle(self.unordered)

    @property
    def is_large_flow(self) -> bool:
        """Whether the flow is more than income or charges would be."""
        return abs(self.cash.flow) > _INCOME * self.size

    @functools.cached_property
    def unrecorded_flow(self) -> float | None:
        """The flow, if no order may be made until it is recorded."""
        guards, flow = self.inputs.options.guards, self.cash.flow
        is_beyond = guards.max_flow is not None and abs(flow) > guards.max_flow * self.size
        return flow if guards.reconcile and (is_beyond or self.paid_orders) else None

    @functools.cached_property
    def paid_orders(self) -> list[str]:
        """The assets of the orders still at work that come to the flow, as if their fills were missing."""
        since = str(self.inputs.as_of - AT_WORK)
        orders = [o for o in self.account.open_orders if o.date > since] if self.is_large_flow else []
        for some in (orders, *([order] for order in orders)):
            cost = total(self.payment(PositionChange(o.asset, o.sign * o.remaining, o)) for o in some)
            if Settlement(self.moved, 0.0, total([self.cash.paid, cost])).fits(0.0):
                return [order.asset for order in some]
        return []

    @property
    def missing_margin(self) -> float:
        """The variation margin that is overdue, if the cash has not moved at all."""
        overdue = total(each for each in self._payments if not each.gross and self._is_overdue(each))
        is_missing = (
            self.margin.cash_stood_still and Settlement(0.0, 0.0, overdue).gap > _NEGLIGIBLE * self.size
        )
        return overdue.amount if is_missing and self.cash.flow else 0.0

    @property
    def lost_rows(self) -> dict[str | None, float]:
        """The last balance of each currency whose row is gone, though no trade has used it up."""
        now, then = map(self.inputs.by_currency, (self.inputs.balances, self.known.balances))
        lost = {code: money for code, money in then.items() if money and code not in now}
        return lost if abs(self.cash.flow) > _NEGLIGIBLE * self.size else {}

    @functools.cached_property
    def size(self) -> float:
        """The portfolio's value as it was known, so that a damaged export widens no tolerance."""
        inputs, known = self.inputs, self.known
        prices = self._last_prices | dict(known.prices)
        paid_for = (a for a in known.shares if a not in inputs.futures and a in prices)
        value = np.nansum([known.shares[a] * prices[a] * inputs.point_value(a) for a in paid_for])
        return max(float(value + inputs.worth(known.balances) + total(known.unsettled).amount), 0.0)

    @property
    def changes(self) -> list[Change]:
        """Everything that happened, with the facts first."""
        gained = {a: self.known.shares.get(a, 0.0) - self.recorded.shares.get(a, 0.0) for a in self.splits}
        in_units = (each for each in self._others if each not in self.unordered)
        return [
            *(Change("fact", f.details.get("asset"), reference=str(f.number)) for f in self.pending),
            *(Change("split", asset, shares) for asset, shares in gained.items()),
            *map(self._traded, (*self.fills, *self.unordered)),
            *(Change("variation_margin", a, self.known.shares[a], x) for a, x in self.margin.amounts.items()),
            *(Change("reinvested", each.asset, each.shares) for each in in_units),
            *self._cash_changes(),
        ]

    def payment(self, change: PositionChange) -> Payment:
        """The cash of a trade at its order's price, or at any price since the last run."""
        inputs, (asset, shares, order) = self.inputs, change
        then = self.known.prices.get(asset, math.nan)
        now = np.nan_to_num(self._last_prices.get(asset, then), nan=then)
        path = (
            inputs.path(asset, self.known.date or inputs.date) if asset in self._last_prices else np.ones(1)
        )
        prices = np.array([order.price if order else now, *(now * path), then, now])
        prices = np.where(np.isnan(prices), now, prices) * inputs.point_value(asset)
        fee, code = order.fee * abs(shares) / order.shares if order else 0.0, inputs.currency(asset)
        payment = payment_for(shares, prices, fee, inputs.futures.get(asset, 0.0))
        return payment._replace(currency=code and major_unit(code))

    def _traded(self, change: PositionChange) -> Change:
        (asset, shares, order), amount = change, self.payment(change).amount
        if order is None:
            return Change("manual_trade", asset, shares, amount)
        return Change("partial_fill" if order.is_open else "fill", asset, shares, amount, order.id)

    def _cash_changes(self) -> Iterator[Change]:
        flow, moved = self.cash.flow, self._moved_by_currency
        if len(moved) > 1 and not self.cash.paid.gross and not flow:
            yield from (Change("exchange", code, amount=each) for code, each in moved.items())
        if self.unrecorded_flow:
            yield Change("unrecorded_flow", amount=flow)
        elif self.is_large_flow:
            yield Change("deposit" if flow > 0 else "withdrawal", amount=flow)
        elif flow:
            yield Change("income" if flow > 0 else "charge", amount=flow)
        elif abs(self.cash.rest) >= 0.01:
            yield Change("slippage", amount=self.cash.rest)

    def _settle(self, unordered: Sequence[PositionChange]) -> Settlement:
        """A trade without an order cannot be late, as only its cash tells it from a damaged row."""
        overdue = [each for each in self._payments if self._is_overdue(each)]
        recent = [each for each in self._payments if not self._is_overdue(each)]
        sure = [*overdue, *self.margin.entries, *map(self.payment, unordered)]
        amounts = self._moved_by_currency.values()
        exchanged = (sum(map(abs, amounts)) - abs(sum(amounts))) / 2
        return settle(self.moved, SLIPPAGE * exchanged, sure, recent, _INCOME * self.size)

    @functools.cached_property
    def _payments(self) -> list[Payment]:
        """What was unsettled, and what has become due since. After a week with no run, none of it is new."""
        since = str(self.known.date or self.inputs.date)
        date = since if self._days_after(since) > _WEEK else str(self.inputs.date)
        new = (*map(self.payment, self.fills), *self.margin.payments)
        return [*self.known.unsettled, *(each._replace(date=date) for each in new)]

    def _is_overdue(self, payment: Payment) -> bool:
        return self._days_after(payment.date) > SETTLEMENT_DAYS

    def _days_after(self, date: str) -> int:
        return len(self.inputs.days) - int(self.inputs.days.searchsorted(np.datetime64(date), side="right"))

    @functools.cached_property
    def _moved_by_currency(self) -> dict[str | None, float]:
        now, then = map(self.inputs.by_currency, (self.inputs.balances, self.known.balances))
        moved = {code: now.get(code, 0.0) - then.get(code, 0.0) for code in {**then, **now}}
        return {code: money * self.inputs.rate(code) for code, money in moved.items() if money}

    @functools.cached_property
    def _moved(self) -> tuple[KnownAccount, list[PositionChange]]:
        return self.known.moved_to(self.inputs.held)

    @functools.cached_property
    def _others(self) -> list[PositionChange]:
        return [each for each in self._moved[1] if not each.order and abs(each.shares) > DUST]

    @functools.cached_property
    def _restated(self) -> dict[str, float]:
        return restatements(self.recorded.checked, self.inputs)

    @functools.cached_property
    def _last_prices(self) -> dict[str, float]:
        return self.inputs.by_name(self.inputs.own_prices)

    def _split_shown(self, asset: str, factor: float) -> float | None:
        held, known = self.inputs.held.get(asset, 0.0), self.recorded.shares.get(asset, 0.0)
        filled = known + self.recorded.on_order(asset)
        # A position that is also what the old shares would come to proves nothing.
        if held and min(abs(held - known), abs(held - filled)) < DUST:
            return None
        for ratio in (ratio_of_shares(self.recorded, asset, held), nearest_ratio(factor), factor):
            if ratio and abs(ratio / factor - 1) < _NEAR_A_RATIO:
                low, high = sorted((known * ratio, filled * ratio))
                if low - 1 < held < high + 1:
                    return ratio
        return None

    def _is_in_units(self, change: PositionChange) -> bool:
        """Whether a change may be a reinvested dividend, a fee in units, or a fraction that was paid out."""
        asset, held = change.asset, self.inputs.held.get(change.asset, 0.0)
        if asset in self.inputs.futures or not (before := held - change.shares):
            return False
        is_fraction = before % 1 > DUST and abs(change.shares) < 1 and not held % 1
        return is_fraction or -_FEE_IN_UNITS <= change.shares / before <= _REINVESTED + self._dividends(asset)

    def _dividends(self, asset: str) -> float:
        """The yield that the closes of the last quarter show, or a history that was adjusted again."""
        if asset not in self._last_prices:
            return 0.0
        column = self.inputs.names.index(asset)
        closes, adjusted = (
            t.iloc[-_QUARTER:, column] for t in (self.inputs.close_history, self.inputs.adjusted)
        )
        shown = (closes / adjusted).dropna().pct_change().min()
        return float(
            np.nanmax([0.0, *(y for y in (-shown, self._restated.get(asset, 1.0) - 1) if y < 2 * DIVIDEND)])
        )
