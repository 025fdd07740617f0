"""Explains today's holdings from the last known account and the prices.

Each change in a position is a fill of an open order, a dividend or fee in units, or a manual trade. These and
the futures' variation margin give the expected change in cash. Any other change in cash is late settlement,
income, or a deposit or withdrawal.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from portopt.data.currencies import major_unit
from portopt.rebalancing.checks.materiality import MATERIAL
from portopt.rebalancing.checks.splits import DIVIDEND, restatements
from portopt.rebalancing.checks.valuation import Inputs
from portopt.rebalancing.reconcile.cash import CENT, SLIPPAGE, Settlement, payment_for, settle, total
from portopt.rebalancing.reconcile.events import Change
from portopt.rebalancing.replay.facts import listed
from portopt.rebalancing.replay.history import LedgerHistory
from portopt.rebalancing.replay.known_account import DUST, CashFlow, KnownAccount, PositionChange

SETTLEMENT_DAYS = 3
"""The trading days by which cash may follow a fill."""

# Fractions of the portfolio's value.
_NEGLIGIBLE, _INCOME = 0.001, 0.005
# Fractions of a position.
_REINVESTED, _FEE_IN_UNITS = 0.02, 0.01
# How far a vendor's close of a future may be from its settlement price.
_OFF_SETTLEMENT = 0.002
_WEEK, _QUARTER = 5, 65


@dataclass(frozen=True, eq=False)
class Reconciliation:
    """Compares today's holdings with the `known` account, which includes the pending facts and `events`."""

    known: KnownAccount
    events: Sequence[Change]
    inputs: Inputs
    history: LedgerHistory

    @functools.cached_property
    def account(self) -> KnownAccount:
        """The account with today's positions, and its orders filled, cancelled or expired."""
        lapsed = self.history.lapsed(self.inputs.options.order_days, self.inputs.adjusted.index)
        return (
            self._moved[0].ended(listed(self.history.pending, "cancel"), "cancelled").ended(lapsed, "expired")
        )

    @functools.cached_property
    def unordered(self) -> list[PositionChange]:
        """The changes in positions that neither an order, a dividend nor a fee accounts for."""
        # Small changes count as trades only if the cash moved by about their cost.
        cost = total(self.payment(each) for each in self._without_order if each not in self._large).amount
        is_paid = cost and abs(self._settle(self._large).rest - cost) < abs(cost) / 2
        return self._without_order if is_paid else self._large

    @functools.cached_property
    def unpaid(self) -> list[PositionChange]:
        """The changes with no order and no matching payment. Cash never confirms a trade in a future."""
        if futures := [each for each in self._large if each.asset in self.inputs.futures]:
            return futures
        alone = Settlement(0.0, 0.0, total(map(self.payment, self._large)))
        if alone.paid.gross <= _NEGLIGIBLE * self.size:
            return []
        # The tolerance on the prices of other trades must not hide a lost row.
        without, cost = self._settle([]), abs(alone.paid.amount)
        is_nearer = abs(self.cash.rest) < min(cost / 4, abs(without.rest) - 0.75 * cost)
        is_shown = is_nearer or without.gap - self.cash.gap > alone.gap / 2 or not alone.flow
        return [] if math.isfinite(cost) and is_shown and self.cash.fits(_INCOME * self.size) else self._large

    @property
    def moved(self) -> float:
        """The change in the rows of cash, at today's exchange rates."""
        return sum(self._moved_by_currency.values())

    @functools.cached_property
    def cash(self) -> Settlement:
        """The payments that have settled, those still pending, and the remaining deposit or withdrawal."""
        return self._settle(self.unordered)

    @property
    def unrecorded_flow(self) -> float | None:
        """The flow, if it stops orders. The limit is lower if it could be the cash of a working order."""
        guards, flow = self.inputs.options.guards, self.cash.flow
        is_filling = any(o.is_working(self.inputs.as_of) and o.sign * flow < 0 for o in self.account.orders)
        limit = min(guards.max_flow or math.inf, MATERIAL if is_filling else math.inf)
        return flow if guards.reconcile and abs(flow) > limit * self.size else None

    @property
    def missing_margin(self) -> float:
        """The variation margin that is overdue, if the cash has not moved at all."""
        overdue = total(each for each in self._payments if not each.gross and self._is_overdue(each))
        is_missing = abs(self.moved) < CENT and Settlement(0.0, 0.0, overdue).gap > _NEGLIGIBLE * self.size
        return overdue.amount if is_missing and self.cash.flow else 0.0

    @property
    def lost_rows(self) -> dict[str | None, float]:
        """The last balance of each currency whose row is gone, though no trade has used it up."""
        now, then = map(self.inputs.by_currency, (self.inputs.balances, self.known.balances))
        lost = {code: money for code, money in then.items() if money and code not in now}
        return lost if abs(self.cash.flow) > _NEGLIGIBLE * self.size else {}

    @functools.cached_property
    def size(self) -> float:
        """The last known value of the portfolio. Tolerances use it, so a damaged export cannot widen them."""
        inputs, known = self.inputs, self.known
        prices = inputs.last_closes | dict(known.prices)
        paid_for = (a for a in known.shares if a not in inputs.futures and a in prices)
        value = np.nansum([known.shares[a] * prices[a] * inputs.point_value(a) for a in paid_for])
        return max(float(value + inputs.worth(known.balances) + total(known.unsettled).amount), 0.0)

    def changes(self) -> Iterator[Change]:
        """The rows of `Rebalance.changes`, with the recorded facts first."""
        for fact in self.history.pending:
            yield Change("fact", fact.details.get("asset"), reference=str(fact.number))
        yield from self.events
        for each in (*self._fills, *self.unordered):
            kind = "manual_trade" if not each.order else "partial_fill" if each.order.is_open else "fill"
            yield Change(kind, *each[:2], self.payment(each).amount, each.order.id if each.order else None)
        for asset, gain in self._margins.items():
            yield Change("variation_margin", asset, self.known.shares[asset], gain)
        yield from (
            Change("reinvested", *each[:2]) for each in self._without_order if each not in self.unordered
        )
        yield from self._cash_changes()

    def payment(self, change: PositionChange) -> CashFlow:
        """The cash of a trade at its order's price, or at any price since the last run."""
        inputs, (asset, shares, order) = self.inputs, change
        then = self.known.prices.get(asset, math.nan)
        now = np.nan_to_num(inputs.by_name(inputs.own_prices).get(asset, then), nan=then)
        path = inputs.path(asset, self._since) if asset in inputs.last_closes else np.ones(1)
        prices = np.array([order.price if order else now, *(now * path), then, now])
        prices = np.where(np.isnan(prices), now, prices) * inputs.point_value(asset)
        fee, code = order.fee * abs(shares) / order.shares if order else 0.0, inputs.currency(asset)
        payment = payment_for(shares, prices, fee, inputs.futures.get(asset, 0.0))
        return payment._replace(currency=code and major_unit(code))

    def _cash_changes(self) -> Iterator[Change]:
        flow, moved = self.cash.flow, self._moved_by_currency
        if len(moved) > 1 and not self.cash.paid.gross and not flow:
            yield from (Change("exchange", code, amount=each) for code, each in moved.items())
        if self.unrecorded_flow:
            yield Change("unrecorded_flow", amount=flow)
        elif abs(flow) > _INCOME * self.size:
            yield Change("deposit" if flow > 0 else "withdrawal", amount=flow)
        elif flow:
            yield Change("income" if flow > 0 else "charge", amount=flow)
        elif abs(self.cash.rest) >= 0.01:
            yield Change("slippage", amount=self.cash.rest)

    def _settle(self, unordered: Sequence[PositionChange]) -> Settlement:
        """Match payments to the cash. A manual trade cannot be late, since only its cash confirms it."""
        overdue = [each for each in self._payments if self._is_overdue(each)]
        recent = [each for each in self._payments if not self._is_overdue(each)]
        sure = [*overdue, *map(self._entry_tolerance, self.inputs.futures), *map(self.payment, unordered)]
        exchanged = (sum(map(abs, self._moved_by_currency.values())) - abs(self.moved)) / 2
        return settle(self.moved, SLIPPAGE * exchanged, sure, recent, _INCOME * self.size)

    @functools.cached_property
    def _payments(self) -> list[CashFlow]:
        """Earlier unsettled payments, and new ones. After a week with no run, all are overdue."""
        new, gain = list(map(self.payment, self._fills)), sum(self._margins.values())
        if exposure := sum(abs(self.known.shares[a]) * self.inputs.futures[a] for a in self._margins):
            new.append(
                CashFlow(gain, gain - _OFF_SETTLEMENT * exposure, gain + _OFF_SETTLEMENT * exposure, 0.0)
            )
        date = self._since if self._days_after(self._since) > _WEEK else str(self.inputs.date)
        return [*self.known.unsettled, *(each._replace(date=date) for each in new)]

    @functools.cached_property
    def _margins(self) -> dict[str, float]:
        """Each future's variation margin. It comes from the returns, so a roll's price gap is excluded."""
        if self._is_accepted and abs(self.moved) < CENT:
            return {}  # The accepted cash has the margin already.
        gains = {
            asset: self.known.shares.get(asset, 0.0) * last * (1 - self.inputs.path(asset, self._since)[0])
            for asset, last in self.inputs.futures.items()
        }
        return {asset: round(float(gain), 2) for asset, gain in gains.items() if abs(gain) >= 0.005}

    def _entry_tolerance(self, asset: str) -> CashFlow:
        """The margin tolerance for futures that were traded after the close from which margin is counted."""
        transfers = (fact.details for fact in self.history.pending if fact.kind == "transfer")
        count = self.history.just_traded(asset) + sum(t["shares"] for t in transfers if t["asset"] == asset)
        count = self.known.shares.get(asset, 0.0) * (asset in self._margins) if self._is_accepted else count
        closes = np.nan_to_num(self.inputs.futures[asset] * self.inputs.path(asset, self._since))
        return payment_for(count, closes, settled_at=closes[0])

    @property
    def _is_accepted(self) -> bool:
        return any(fact.kind == "accept" for fact in self.history.pending)

    @property
    def _since(self) -> str:
        return str(self.known.date or self.inputs.date)

    def _is_overdue(self, payment: CashFlow) -> bool:
        return self._days_after(payment.date) > SETTLEMENT_DAYS

    def _days_after(self, date: str) -> int:
        return len(self.inputs.adjusted) - 1 - self.inputs.row(date)

    @functools.cached_property
    def _moved_by_currency(self) -> dict[str | None, float]:
        now, then = map(self.inputs.by_currency, (self.inputs.balances, self.known.balances))
        moved = {code: now.get(code, 0.0) - then.get(code, 0.0) for code in {**then, **now}}
        return {code: money * self.inputs.rate(code) for code, money in moved.items() if money}

    @functools.cached_property
    def _moved(self) -> tuple[KnownAccount, list[PositionChange]]:
        return self.known.moved_to(self.inputs.held)

    @property
    def _fills(self) -> list[PositionChange]:
        return [each for each in self._moved[1] if each.order]

    @property
    def _without_order(self) -> list[PositionChange]:
        return [each for each in self._moved[1] if not each.order and abs(each.shares) > DUST]

    @functools.cached_property
    def _large(self) -> list[PositionChange]:
        return [each for each in self._without_order if not self._is_paid_in_units(each)]

    def _is_paid_in_units(self, change: PositionChange) -> bool:
        """Whether a change may be a reinvested dividend, a fee in units, or a fraction that was paid out."""
        asset, held = change.asset, self.inputs.held.get(change.asset, 0.0)
        if asset in self.inputs.futures or not (before := held - change.shares):
            return False
        is_fraction = before % 1 > DUST and abs(change.shares) < 1 and not held % 1
        return is_fraction or -_FEE_IN_UNITS <= change.shares / before <= _REINVESTED + self._dividends(asset)

    def _dividends(self, asset: str) -> float:
        """The largest dividend yield in the last quarter's closes, or implied by a readjusted history."""
        if asset not in self.known.checked or asset not in self.inputs.last_closes:
            return 0.0
        ratios = (self.inputs.close_series[asset] / self.inputs.series[asset]).iloc[-_QUARTER:].dropna()
        restated = restatements({asset: self.known.checked[asset]}, self.inputs).get(asset, 1.0)
        return max([0.0, *(y for y in (-ratios.pct_change().min(), restated - 1) if y < 2 * DIVIDEND)])
