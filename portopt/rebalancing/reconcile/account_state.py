"""`AccountState`: today's inputs set against the ledger, which is all that a run knows before it decides."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Self

import pandas as pd

from portopt.errors import GuardError
from portopt.rebalancing.checks import age, splits
from portopt.rebalancing.checks.prices import PriceChecks
from portopt.rebalancing.checks.valuation import Inputs
from portopt.rebalancing.reconcile import refusals
from portopt.rebalancing.reconcile.reconciliation import Reconciliation
from portopt.rebalancing.replay.facts import accepted_moves, cancelled_orders, frozen_assets, renamed
from portopt.rebalancing.replay.history import LedgerHistory, is_untouched
from portopt.rebalancing.replay.known_account import KnownAccount, TrackedOrder
from portopt.rebalancing.result import Rebalance


@dataclass(frozen=True, eq=False)
class AccountState:
    """The inputs under the recorded facts, the checks of their prices, and what reconciling them `found`."""

    inputs: Inputs
    history: LedgerHistory
    prices: PriceChecks
    found: Reconciliation | None

    @classmethod
    def of(cls, inputs: Inputs, history: LedgerHistory, window: int, may_look_back: bool = False) -> Self:
        """A look at a date before the last rebalance is not set against the later account."""
        looks_back = may_look_back and history.later(inputs.date) is not None
        known, pending = (None, []) if looks_back else (history.account, history.pending)
        last = history.rebalances(inputs.date, None)[0]
        frozen = {*map(str, inputs.options.do_not_trade), *frozen_assets(history.facts)}
        frozen |= age.delisted(inputs, history.target(last) if last else {})
        inputs = dataclasses.replace(inputs, frozen=frozenset(frozen))
        since = None if known or looks_back else history.first_date()
        recorded = splits.with_baseline(known or KnownAccount({}, {}), inputs, since)
        inputs, recorded, ratios = splits.apply_facts(recorded, inputs, history.facts, pending)
        found, baseline = None, recorded.checked
        if known:
            lapsed = history.lapsed(inputs.options.order_days, inputs.adjusted.index)
            just_traded = history.records.traded_at(known.date) if inputs.futures else {}
            found = Reconciliation(recorded, pending, inputs, lapsed, just_traded)
            baseline, ratios = splits.in_new_shares(baseline, found.splits), ratios | found.splits
            if found.cash.late:
                inputs = dataclasses.replace(inputs, unsettled=found.cash.late)
        moves = accepted_moves(history.facts), accepted_moves(pending)
        return cls(inputs, history, PriceChecks(inputs, baseline, *moves, ratios, window), found)

    @property
    def account(self) -> KnownAccount:
        """The account today."""
        return self.found.account if self.found else KnownAccount(self.inputs.held, self.inputs.balances)

    @property
    def open_orders(self) -> list[TrackedOrder]:
        return self.account.open_orders

    @property
    def last_orders(self) -> list[TrackedOrder]:
        """The open orders, by today's holdings if they add up, and else by the last that did."""
        return self.history.open_orders if self.discrepancy else self.open_orders

    @functools.cached_property
    def forgotten(self) -> tuple[TrackedOrder, ...]:
        """The last orders, with the fills that the holdings show, if the ledger lacks them."""
        return self.history.forgotten.moved_to(self.inputs.held)[0].orders if self.history.forgotten else ()

    @property
    def shows_no_fill(self) -> bool:
        """Whether the holdings show nothing of the last orders, and nobody has said that there is nothing.

        That an order has expired does not say so: it may have been filled, and the holdings be old.
        """
        last = self.last
        if last is None or last.orders.empty:
            return False
        is_cancelled = set(last.orders["id"]) <= set(cancelled_orders(self.history.facts))
        is_as_before = self.inputs.held == KnownAccount.left_by(last).shares
        return is_untouched(last, self.account) or (
            is_as_before and not is_cancelled and not self.history.records.filled(last)
        )

    @property
    def unseen_futures(self) -> dict[str, str]:
        """By future, the id of its last order if that has shown no fill and was not cancelled."""
        if self.last is None:
            return {}
        before, held = KnownAccount.left_by(self.last).shares, self.inputs.held
        settled = {*cancelled_orders(self.history.facts), *self.history.records.filled(self.last)}
        facts = self.history.facts_since(self.last)
        return {
            name: order
            for asset, order in zip(self.last.orders["asset"], self.last.orders["id"], strict=True)
            if (name := renamed(asset, facts)) in self.inputs.futures
            if held.get(name) == before.get(asset) and order not in settled
        }

    @property
    def last(self) -> Rebalance | None:
        """The last rebalance whose orders got out."""
        return self._rebalances[0]

    @property
    def interrupted(self) -> Rebalance | None:
        """A rebalance after that one, whose job stopped before it had handed over the orders."""
        return self._rebalances[1]

    @functools.cached_property
    def target(self) -> pd.Series:
        """The last target, for today's assets."""
        target = self.history.target(self.last) if self.last else {}
        return pd.Series([target.get(asset, 0.0) for asset in self.inputs.names], self.inputs.shares.index)

    @functools.cached_property
    def discrepancy(self) -> GuardError | None:
        """The refusal, if the holdings do not add up."""
        if self.found is None:
            return None
        is_vouched_for = self.history.pending and not self.found.unordered
        if not is_vouched_for and (same := self.history.old_export(self.inputs.held, self.inputs.balances)):
            return refusals.old_export(same)
        return refusals.discrepancy(self.found)

    @property
    def unrecorded_flow(self) -> float | None:
        return self.found.unrecorded_flow if self.found else None

    @functools.cached_property
    def _rebalances(self) -> tuple[Rebalance | None, Rebalance | None]:
        return self.history.rebalances(self.inputs.date, self.account)
