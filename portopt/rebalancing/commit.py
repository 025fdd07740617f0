"""Step 5, commit: record the run, hand its orders over once, and record that."""

import logging
import sqlite3
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from portopt.core.spec import plain
from portopt.errors import GuardError
from portopt.rebalancing.ledger.issued import note_issued
from portopt.rebalancing.replay.history import LedgerHistory
from portopt.rebalancing.replay.known_account import TrackedOrder, orders_table
from portopt.rebalancing.result import Rebalance

_log = logging.getLogger(__name__)


def commit(
    result: Rebalance, history: LedgerHistory, ledger: Path, hand_over: Callable[[Rebalance, bool], object]
) -> Rebalance:
    """Record a run, then call `hand_over(run, may_send)`. Orders that were already sent may not be resent."""
    if not (result.dry_run or result.repeated):
        result = history.records.add(result)
    is_to_issue = result.outcome == "rebalanced" and not (result.dry_run or result.delivered_on)
    if is_to_issue:
        note_issued(ledger, result)
    went_out = result.delivered_on or history.was_issued_before(result)
    hand_over(result, not (result.dry_run or went_out))
    return history.records.mark_delivered(result, history.as_of) if is_to_issue else result


def commit_failure(
    run: Rebalance, history: LedgerHistory, error: Exception, still_open: Sequence[TrackedOrder]
) -> None:
    """Record a refusal or an error. A failure to record it is only logged, so as not to hide the error."""
    orders = orders_table(still_open)
    if isinstance(error, GuardError):
        run, error.open_orders = replace(run, outcome="refused"), plain(orders.to_dict("records"))
    try:
        if not run.dry_run:
            failed = replace(run, reason=type(error).__name__, message=str(error), earlier_orders=orders)
            history.records.add(failed)
    except sqlite3.Error as trouble:
        _log.warning("This run could not be recorded in the ledger: %s.", trouble)
