"""`LedgerHistory`: the known account, the recorded facts and the rebalances before a run."""

import datetime
import functools
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from portopt.data.holdings import CASH
from portopt.rebalancing.ledger.records import KNOWN, Records, Snapshot, stored_json
from portopt.rebalancing.replay.facts import Fact, in_force, renamed, since
from portopt.rebalancing.replay.known_account import KnownAccount, TrackedOrder
from portopt.rebalancing.result import Rebalance

AT_WORK = datetime.timedelta(days=7)
"""How long an open order is taken to be still at work."""

_REBALANCED = "outcome = 'rebalanced'"


@dataclass(frozen=True, eq=False)
class LedgerHistory:
    """The runs and the facts before the run of one day, and any orders that the ledger has `forgotten`."""

    records: Records
    as_of: datetime.date
    forgotten: KnownAccount | None = None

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
        """Those of the account as it was last known."""
        return self.account.open_orders if self.account else []

    def lapsed(self, days: int | None, dates: pd.DatetimeIndex) -> list[str]:
        """The open orders that have had all their trading days."""
        if days is None or len(dates) < days:
            return []
        first = dates[-days].date()

        def had_its_days(order: TrackedOrder) -> bool:
            run = self.records.run(order.run)
            return bool(
                run and run.delivered_on and run.date and run.date < first and order.date <= str(first)
            )

        return [order.id for order in self.open_orders if had_its_days(order)]

    def rebalances(
        self, date: datetime.date, account: KnownAccount | None
    ) -> tuple[Rebalance | None, Rebalance | None]:
        """The last rebalance up to a date whose orders got out, and a later one that was interrupted."""
        last = self.records.latest(f"{_REBALANCED} AND date <= ?", date)
        # Fills prove that the orders got out, though the job died before it could record that.
        if last is None or last.delivered_on or not is_untouched(last, account):
            return last, None
        return self.records.latest(f"{_REBALANCED} AND date <= ? AND delivered_on IS NOT NULL", date), last

    def later(self, date: datetime.date) -> Rebalance | None:
        """A rebalance of a later date."""
        return self.records.latest(f"{_REBALANCED} AND date > ?", date)

    def first_date(self) -> datetime.date | None:
        """The earliest price date of any run. Moves since then stay in question until a run has passed."""
        first = self.records.select("WHERE date IS NOT NULL ORDER BY date LIMIT 1")
        return first[0].date if first else None

    def target(self, last: Rebalance) -> Mapping[str, float]:
        """The target of a rebalance, under today's names."""
        facts = self.facts_since(last)
        return {
            renamed(a, facts): w
            for a, w in zip(last.positions["asset"], last.positions["target"], strict=True)
            if w == w and w
        }

    def old_export(self, shares: Mapping[str, float], balances: Mapping[str, float]) -> Snapshot | None:
        """An earlier run that read exactly these holdings, if the positions have changed since."""
        if (
            self.known_run is None
            or self.records.snapshots("run = ?", self.known_run.run)[0].shares == shares
        ):
            return None
        condition = f"{KNOWN} AND (balances = ? OR (account IS NULL AND cash_before = ?))"
        runs = self.records.snapshots(condition, stored_json(balances), balances.get(CASH))
        return next((run for run in reversed(runs) if run.shares == shares), None)

    def has_forgotten(self, run: Rebalance) -> bool:
        """Whether a run's orders were issued before the ledger was replaced, going by their ids."""
        return bool(self.forgotten and {order.id for order in self.forgotten.orders} & set(run.orders["id"]))

    def serial(self) -> tuple[int, int]:
        """The numbers of rebalances and of facts so far, which only those change."""
        return self.records.count(_REBALANCED), len(self.records.facts())


def is_untouched(run: Rebalance, account: KnownAccount | None) -> bool:
    """Whether all the orders of a run are open, and none has had a fill."""
    waiting = {order.id for order in account.open_orders if not order.filled} if account else set()
    return waiting.issuperset(run.orders["id"])
