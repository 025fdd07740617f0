"""`AccountState`: today's inputs compared with the ledger. It is all that a run knows before it decides."""

import functools
from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from portopt.errors import GuardError
from portopt.rebalancing.checks import age, splits
from portopt.rebalancing.checks.prices import PriceChecks, baseline_of
from portopt.rebalancing.checks.valuation import Inputs
from portopt.rebalancing.reconcile import refusals
from portopt.rebalancing.reconcile.events import after_events
from portopt.rebalancing.reconcile.reconciliation import Reconciliation
from portopt.rebalancing.replay.facts import accepted_moves, frozen_assets
from portopt.rebalancing.replay.history import LedgerHistory
from portopt.rebalancing.replay.known_account import KnownAccount, TrackedOrder
from portopt.rebalancing.result import Rebalance


@dataclass(frozen=True, eq=False)
class AccountState:
    """The inputs after the recorded facts, their price checks, and their reconciliation.

    `last` is the last rebalance whose orders were sent. `interrupted` is a later one whose orders were not.
    """

    inputs: Inputs
    history: LedgerHistory
    prices: PriceChecks
    reconciled: Reconciliation | None
    last: Rebalance | None
    interrupted: Rebalance | None

    @classmethod
    def of(cls, inputs: Inputs, history: LedgerHistory, may_look_back: bool = False) -> Self:
        """With `may_look_back`, a date before the last rebalance is not reconciled with the later account."""
        looks_back = may_look_back and history.later(inputs.date) is not None
        account, pending = (None, []) if looks_back else (history.account, history.pending)
        frozen = {*map(str, inputs.options.do_not_trade), *frozen_assets(history.facts)}
        frozen |= age.delisted(inputs, history.target(history.rebalances(inputs.date, None)[0]))
        inputs = replace(inputs, frozen=frozenset(frozen))
        since = min(history.first_date() or str(inputs.date), str(inputs.date))
        baseline = baseline_of(
            account.checked if account else {}, inputs, str(inputs.date) if account else since
        )
        known = replace(account or KnownAccount({}, {}), checked=baseline)
        known, recorded = splits.after_facts(known, inputs, history.facts, pending)
        shown = splits.unrecorded_splits(known, inputs, recorded)
        known, events = after_events(known, shown, inputs)
        reconciled = Reconciliation(known, events, inputs, history) if account else None
        if reconciled and reconciled.cash.late:
            inputs = replace(inputs, unsettled=reconciled.cash.late)
        today = reconciled.account if reconciled else None
        moves = accepted_moves(history.facts), accepted_moves(pending)
        prices = PriceChecks(inputs, known.checked, *moves, recorded | shown, since)
        return cls(inputs, history, prices, reconciled, *history.rebalances(inputs.date, today))

    @property
    def orders(self) -> tuple[TrackedOrder, ...]:
        """The orders that were open before this run, as they stand today."""
        return self.reconciled.account.orders if self.reconciled else ()

    @property
    def open_orders(self) -> list[TrackedOrder]:
        """The open orders by today's holdings or, if those are refused, by the last accepted ones."""
        is_refused = self.discrepancy and self.inputs.options.guards.reconcile
        return self.history.open_orders if is_refused else [order for order in self.orders if order.is_open]

    @functools.cached_property
    def lost_orders(self) -> tuple[TrackedOrder, ...]:
        """The last orders, with the fills that the holdings show, if the ledger lacks them."""
        lost = self.history.lost_orders
        return lost.moved_to(self.inputs.held)[0].orders if lost else ()

    @property
    def issued(self) -> list[TrackedOrder]:
        """The last orders that were sent. An order counts as filled if any later holdings showed a fill."""
        if self.reconciled is None or self.lost_orders or self.last is None or self.interrupted:
            return list(self.lost_orders) if self.reconciled else []
        before, filled = KnownAccount.left_by(self.last), self.history.filled(self.last)
        before = functools.reduce(KnownAccount.after, self.history.facts_since(self.last), before)
        own = (each for each in before.moved_to(self.inputs.held)[0].orders if each.run == self.last.run)
        return [replace(order, filled=order.shares) if order.id in filled else order for order in own]

    @functools.cached_property
    def target(self) -> pd.Series:
        """The last target, for today's assets."""
        target = self.history.target(self.last)
        return pd.Series([target.get(asset, 0.0) for asset in self.inputs.names], self.inputs.shares.index)

    @functools.cached_property
    def discrepancy(self) -> GuardError | None:
        """The refusal, if the holdings do not add up."""
        if self.reconciled is None:
            return None
        is_vouched_for = self.history.pending and not self.reconciled.unordered
        if not is_vouched_for and (same := self.history.old_export(self.inputs.held, self.inputs.balances)):
            return refusals.old_export(same)
        return refusals.discrepancy(self.reconciled)

    @property
    def unrecorded_flow(self) -> float | None:
        return self.reconciled.unrecorded_flow if self.reconciled else None
