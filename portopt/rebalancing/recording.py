"""`record`: add a fact to the ledger, for the next run to apply."""

from __future__ import annotations

import contextlib
import datetime
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from portopt.core.limits import DEFAULT_LIMITS, Limits
from portopt.core.notes import distinct
from portopt.data.frequency import as_date
from portopt.errors import ConfigError, DataError, listing, suggestion
from portopt.rebalancing.checks.account_mismatch import AccountId, check_account
from portopt.rebalancing.checks.reading import Holdings, read_export
from portopt.rebalancing.ledger.records import Records
from portopt.rebalancing.ledger.storage import open_for_writing
from portopt.rebalancing.options import RebalanceOptions
from portopt.rebalancing.replay.facts import Fact, frozen_assets, renamed
from portopt.rebalancing.replay.history import LedgerHistory
from portopt.strategy.decision import Date

_Holdings = Callable[[], Mapping[str, float]]

USAGE = {
    "split": "ASSET RATIO",
    "rename": "OLD NEW",
    "transfer": "ASSET SHARES",
    "flow": "AMOUNT",
    "cancel": "[ID|ASSET]...",
    "move": "ASSET DATE [ASSET DATE]...",
    "freeze": "ASSET...",
    "unfreeze": "ASSET...",
    "sell": "ASSET...",
    "accept": "",
    "settings": "",
    "account": "",
    "undo": "NUMBER",
}


def record(
    options: RebalanceOptions,
    kind: str,
    *details: object,
    date: Date = None,
    note: str = "",
    holdings: Holdings | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Fact:
    """Put a fact about the account in its ledger, as ``portopt record`` does. The next run applies it.

    Parameters
    ----------
    options
        The job's options, which name the ledger and the holdings.
    kind, details
        ``"split", asset, ratio`` with the new shares for each old one, as 2 or ``"3:2"``;
        ``"rename", old, new``; ``"transfer", asset, shares`` and ``"flow", amount``, negative for out;
        ``"cancel"`` with the ids or assets of open orders, or none for all; ``"move", asset, date`` for a
        real move of a price; ``"freeze"``, ``"unfreeze"`` or ``"sell"`` with assets; ``"accept"`` for the
        holdings as they stand; ``"settings"`` for the defaults of an upgrade; ``"account"`` to give the
        ledger to this account; ``"undo", number`` to withdraw a fact.
    date
        The day from which the fact applies. By default, at once.
    note
        Your own words, kept with it.
    holdings
        For ``"accept"``, in place of the file ``options.holdings``.
    limits
        Ceilings on the size of that file.

    Returns
    -------
    Fact
        The fact, with its number. A split, transfer or flow that is already pending is not added again.
    """
    if kind not in USAGE:
        raise ConfigError(f"unknown kind of fact {kind!r}; {suggestion(kind, USAGE)}")
    with open_for_writing(options.ledger, options.wait_seconds) as ledger:
        history = LedgerHistory(Records(ledger), datetime.date.max)
        if kind != "account":
            check_account(options, history.known_run, history.pending)

        def held() -> dict[str, float]:
            # With no strategy at hand, any contract may be a future. The next run reads the file again.
            return read_export(holdings, options, limits, options.contracts).shares.rename(str).to_dict()

        parsed = _details(kind, [str(each) for each in details], history, options, held)
        fact = Fact(kind, parsed, None if date is None else as_date(date), note)
        for same in history.pending if kind in ("split", "transfer", "flow") else ():
            if (same.kind, same.details, same.date, same.note) == (kind, parsed, fact.date, note):
                return same
        return history.records.add_fact(fact)


def _details(
    kind: str, words: Sequence[str], history: LedgerHistory, options: RebalanceOptions, held: _Holdings
) -> dict[str, Any]:
    """Parse the command's arguments into a fact's details, and check them against the ledger."""
    match kind, words:
        case "split", [asset, ratio]:
            return {"asset": _known(asset, history, held), "ratio": _ratio(ratio)}
        case "rename", [asset, name] if asset != name:
            return {"asset": _known(asset, history, held), "name": name}
        case "transfer", [asset, shares]:
            return {"asset": asset, "shares": _number(shares)}
        case "flow", [amount]:
            return {"amount": _number(amount)}
        case "cancel", _:
            return {"orders": _open_orders(words, history)}
        case "move", [_, _, *_] if len(words) % 2 == 0:
            return {"moves": [[a, str(as_date(day))] for a, day in zip(words[::2], words[1::2], strict=True)]}
        case "freeze" | "sell", [_, *_]:
            return {"assets": [_known(asset, history, held) for asset in words]}
    return _ledger_details(kind, words, history, options, held)


def _ledger_details(
    kind: str, words: Sequence[str], history: LedgerHistory, options: RebalanceOptions, held: _Holdings
) -> dict[str, Any]:
    match kind, words:
        case "unfreeze", [_, *_]:
            if free := listing(asset for asset in words if asset not in frozen_assets(history.facts)):
                raise DataError(f"{free} is not frozen on the record; see rebalance.do_not_trade")
            return {"assets": list(words)}
        case "accept", []:
            return {"holdings": held()}
        case "account" | "settings", []:
            return AccountId.of(options.to_dict())._asdict() if kind == "account" else {}
        case "undo", [number]:
            if number not in (numbers := [str(f.number) for f in history.facts[::-1] if f.kind != "undo"]):
                raise DataError(f"there is no fact {number} to undo; in force: {listing(numbers) or 'none'}")
            return {"number": int(number)}
    raise ConfigError(f"write it as: portopt record CONFIG {kind} {USAGE[kind]}".rstrip())


def _known(asset: str, history: LedgerHistory, held: _Holdings) -> str:
    """Refuse a mistyped name. Before any run has accepted the holdings, every name passes."""
    runs = (history.known_run, history.records.newest("holdings_hash IS NOT NULL"))
    names = [name for run in runs if run for name in run.positions["asset"]]
    names += [renamed(name, history.pending) for name in names]
    # A dry run and `check` name new assets in their commands, and leave no trace in the ledger.
    with contextlib.suppress(DataError):
        names += [] if asset in names else held()
    if history.known_run and asset not in names:
        raise DataError(f"the ledger knows no asset {asset!r}; {suggestion(asset, dict.fromkeys(names))}")
    return asset


def _open_orders(words: Sequence[str], history: LedgerHistory) -> list[str]:
    assets = {order.id: renamed(order.asset, history.pending) for order in history.open_orders}
    last, _ = history.rebalances(datetime.date.max, history.account)
    # The id of an expired order is accepted too, to record that it had no fill.
    named = [word for word in words if last and word in set(last.orders["id"])]
    if not (assets or named):
        raise DataError("no order is open, so there is none to cancel")
    names = [*named, *assets, *assets.values()]
    if unknown := [word for word in words if word not in names]:
        raise DataError(f"there is no open order {listing(unknown)}; {suggestion(unknown[0], names)}")
    chosen = (order for order, asset in assets.items() if not words or order in words or asset in words)
    return list(distinct(chosen, named))


def _number(word: str) -> float:
    try:
        number = float(word)
    except ValueError:
        number = math.nan
    if not (math.isfinite(number) and number):
        raise ConfigError(f"{word!r} should be a number other than 0, such as 2500 or -12.5")
    return number


def _ratio(word: str) -> float:
    new, _, old = word.partition(":")
    ratio = _number(new) / _number(old or "1")
    if ratio <= 0 or ratio == 1:
        raise ConfigError(f"{word!r} should be the new shares for the old, such as 2, 3:2 or 1:10")
    return ratio
