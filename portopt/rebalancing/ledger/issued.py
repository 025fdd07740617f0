"""A copy of the last orders, kept beside the ledger, to detect a ledger restored from a backup."""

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
    """Save a run's orders and the positions before them."""
    account = KnownAccount.left_by(run)
    orders = [dataclasses.asdict(order) for order in account.orders if order.run == run.run]
    write_atomically({_copy_path(ledger): json_text({"shares": account.shares, "orders": orders})}, PRIVATE)


def lost_orders(ledger: Path, records: Records) -> KnownAccount | None:
    """The last orders and the positions before them, if the ledger lacks them. Their run number is 0."""
    path = _copy_path(ledger)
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


def _copy_path(ledger: Path) -> Path:
    return Path(f"{os.path.realpath(ledger)}.issued")
