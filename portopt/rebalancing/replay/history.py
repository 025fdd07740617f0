"""`LedgerHistory`: the known account, the recorded facts and the rebalances before a run."""

import datetime
import functools
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from portopt.data.holdings import CASH
from portopt.rebalancing.ledger.records import KNOWN, Records, stored_json
from portopt.rebalancing.replay.facts import Fact, in_force, renamed, since
from portopt.rebalancing.replay.known_account import KnownAccount, TrackedOrder
from portopt.rebalancing.result import Rebalance

_REBALANCED = "outcome = 'rebalanced'"
_KNOWN_RUNS = f"SELECT run FROM runs WHERE {KNOWN}"


@dataclass(frozen=True, eq=False)
class LedgerHistory:
    """The runs and facts up to `as_of`, and any sent orders that are missing from the ledger."""

    records: Records
    as_of: datetime.date
    lost_orders: KnownAccount | None = None

    @functools.cached_property
    def facts(self) -> list[Fact]:
        return in_force(self.records.facts(), self.as_of)

    @functools.cached_property
    def known_run(self) -> Rebalance | None:
        """The last run that accepted the holdings."""
        return self.records.newest(KNOWN)

    @functools.cached_property
    def pending(self) -> list[Fact]:
        """The facts that are not yet part of the known account."""
        return self.facts_since(self.known_run)

    def facts_since(self, run: Rebalance | None) -> list[Fact]:
        return since(self.facts, run.run, run.as_of) if run else self.facts

    @functools.cached_property
    def account(self) -> KnownAccount | None:
        """The account as it was last known, before the pending facts."""
        run = self.known_run
        if run is None:
            return None
        if run.account is not None or run.outcome == "rebalanced":
            return KnownAccount.left_by(run)
        seen, issuer = KnownAccount.left_by(run), self.records.newest(f"{_REBALANCED} AND run < ?", run.run)
        return KnownAccount.left_by(issuer).followed_to(seen) if issuer else seen

    @property
    def open_orders(self) -> list[TrackedOrder]:
        return self.account.open_orders if self.account else []

    def lapsed(self, days: int | None, dates: pd.DatetimeIndex) -> list[str]:
        """The ids of the open orders that have expired, having had their `days` trading days."""
        if days is None or len(dates) < days:
            return []
        first = dates[-days].date()
        runs = self.records.column("SELECT run FROM runs JOIN deliveries USING (run) WHERE date < ?", first)
        return [order.id for order in self.open_orders if order.run in runs and order.date <= str(first)]

    def rebalances(
        self, date: datetime.date, account: KnownAccount | None
    ) -> tuple[Rebalance | None, Rebalance | None]:
        """The last rebalance up to a date whose orders were sent, and a later one that was interrupted."""
        last = self._rebalance("date <= ?", date)
        # Fills prove that the orders were sent, though the job died before it could record that.
        if last is None or last.delivered_on or not is_unfilled(last, account):
            return last, None
        return self._rebalance("date <= ? AND delivered_on IS NOT NULL", date), last

    def later(self, date: datetime.date) -> Rebalance | None:
        """The latest rebalance after a date, if there is one."""
        return self._rebalance("date > ?", date)

    def first_date(self) -> str | None:
        """The earliest price date of any run. Moves since then are checked until a run accepts them."""
        return self.records.column("SELECT min(date) FROM runs")[0]

    def target(self, last: Rebalance | None) -> Mapping[str, float]:
        """The target of a rebalance, under today's names."""
        weights, facts = last.weights["target"].dropna().items() if last else (), self.facts_since(last)
        return {renamed(asset, facts): weight for asset, weight in weights if weight}

    def filled(self, run: Rebalance) -> list[str]:
        """The ids of a run's orders for which a later, accepted run saw a fill."""
        query = f"SELECT id FROM earlier_orders WHERE order_run = ? AND filled AND run IN ({_KNOWN_RUNS})"
        return self.records.column(query, run.run)

    def just_traded(self, asset: str) -> float:
        """The signed shares of an asset whose fills first appeared on the last known price date."""
        fills = f"kind IN ('fill', 'partial_fill') AND asset = ? AND run IN ({_KNOWN_RUNS} AND date = ?)"
        date = self.known_run and self.known_run.date
        return self.records.column(f"SELECT total(shares) FROM changes WHERE {fills}", asset, date)[0]

    def old_export(self, shares: Mapping[str, float], balances: Mapping[str, float]) -> Rebalance | None:
        """An earlier run that read exactly these holdings, if the positions have changed since."""
        if self.account is None or self.account.shares == shares:
            return None
        same_cash = f"{KNOWN} AND (balances = ? OR (account IS NULL AND cash_before = ?))"
        chosen = f"WHERE run IN (SELECT max(run) FROM runs WHERE {same_cash} GROUP BY holdings_hash)"
        runs = self.records.select(chosen, stored_json(balances), balances.get(CASH))
        return next((run for run in runs if KnownAccount.left_by(run).shares == shares), None)

    def was_issued_before(self, run: Rebalance) -> bool:
        """Whether a run's orders were issued before the ledger was replaced, going by their ids."""
        return bool(
            self.lost_orders and {order.id for order in self.lost_orders.orders} & set(run.orders["id"])
        )

    def serial(self) -> tuple[int, int]:
        """The counts of rebalances and of facts, for order ids. Other runs change neither."""
        rebalances = self.records.column(f"SELECT run FROM runs WHERE {_REBALANCED}")
        return len(rebalances), len(self.records.facts())

    def _rebalance(self, condition: str, date: datetime.date) -> Rebalance | None:
        return self.records.newest(f"{_REBALANCED} AND {condition}", date, by="date")


def is_unfilled(run: Rebalance, account: KnownAccount | None) -> bool:
    """Whether all the orders of a run are open, and none has had a fill."""
    waiting = {order.id for order in account.open_orders if not order.filled} if account else set()
    return waiting.issuperset(run.orders["id"])
