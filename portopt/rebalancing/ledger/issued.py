"""A copy of the last orders beside the ledger, which shows when the ledger has gone back to a backup."""

import dataclasses
import json
import os
from pathlib import Path

from portopt.core.files import PRIVATE, json_text, write_atomically
from portopt.errors import DataError
from portopt.rebalancing.ledger.records import Records
from portopt.rebalancing.replay.known_account import KnownAccount, TrackedOrder
from portopt.rebalancing.result import Rebalance


def note_issued(ledger: Path, run: Rebalance) -> None:
    """Keep a run's orders, and the positions that they start from."""
    account = KnownAccount.left_by(run)
    orders = [dataclasses.asdict(order) for order in account.orders if order.run == run.run]
    write_atomically({_beside(ledger): json_text({"shares": account.shares, "orders": orders})}, PRIVATE)


def forgotten(ledger: Path, records: Records) -> KnownAccount | None:
    """The account as the last orders found it, if the ledger lacks them. Their run is then 0."""
    path = _beside(ledger)
    if not path.exists():
        return None
    try:
        stored = json.loads(path.read_bytes())
        orders = tuple(TrackedOrder(**each | {"run": 0}) for each in stored["orders"])
        account = KnownAccount(dict(stored["shares"]), {}, orders=orders)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise DataError(
            f"cannot read {path}, the copy of the last orders ({error}); remove it if the ledger is current"
        ) from error
    recorded = set(records.column("SELECT id FROM orders UNION ALL SELECT id FROM earlier_orders"))
    return account if orders and recorded.isdisjoint(order.id for order in orders) else None


def _beside(ledger: Path) -> Path:
    return Path(f"{os.path.realpath(ledger)}.issued")
