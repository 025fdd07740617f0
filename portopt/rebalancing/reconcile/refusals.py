"""Error messages for holdings that do not reconcile: the asset, the amount, the likely cause and the fix."""

import math

from portopt.errors import GuardError, Remedy, listing
from portopt.rebalancing import remedies
from portopt.rebalancing.checks.splits import ratio_of_shares, split_remedy
from portopt.rebalancing.reconcile.reconciliation import SETTLEMENT_DAYS, Reconciliation
from portopt.rebalancing.remedies import ACCEPT, CORRECT
from portopt.rebalancing.replay.facts import ratio_text
from portopt.rebalancing.replay.known_account import ContractTerms, PositionChange
from portopt.rebalancing.result import Rebalance, shares_text

_MOST_NAMED = 8


def discrepancy(found: Reconciliation) -> GuardError | None:
    """The error for the first change in the holdings that cannot be explained, if there is one."""
    return _changed_terms(found) or _renamed(found) or _unpaid(found) or _cash(found)


def old_export(same: Rebalance) -> GuardError:
    """The error for holdings that equal those of an earlier run."""
    finding = f"they are exactly those of {same.as_of} (run {same.run}), without the trades since"
    return _refusal(f"{finding}, so the file is probably an old export", CORRECT, ACCEPT)


def unrecorded_flow(found: Reconciliation) -> GuardError:
    """The error for orders that are due while a large cash flow is unrecorded."""
    return GuardError(f"orders are due, but {flow_text(found)}", remedies=[CORRECT, _flow(found)])


def flow_text(found: Reconciliation) -> str:
    flow = found.cash.flow
    causes = [f"a {'deposit' if flow > 0 else 'withdrawal'}", "a wrong balance"]
    causes += [f"trades that took over {SETTLEMENT_DAYS} days to settle"] * bool(found.cash.paid.gross)
    causes += ["fills of the open orders that the shares do not show"] * bool(found.account.open_orders)
    limit = "rebalance.guards.max_flow" + ", or 2% beside open orders" * bool(found.account.open_orders)
    return (
        f"the cash is {abs(flow):,.2f} {'more' if flow > 0 else 'less'} than the trades give, which is "
        f"beyond {limit}; likely cause: {', or '.join(causes)}"
    )


def _changed_terms(found: Reconciliation) -> GuardError | None:
    """Refuse changed contract terms. A future dropped from the configuration would be valued as a share."""
    inputs, known = found.inputs, found.known
    for asset in sorted({*known.shares, *(order.asset for order in known.open_orders)}):
        now = ContractTerms(inputs.contract_size(asset), float(asset not in inputs.futures))
        if (before := known.terms.get(asset, now)) != now:
            return _refusal(
                f"{asset} was {before}, and is now {now}; until it is closed, keep a contract in data.assets "
                "and rebalance.contract_size, and a future among the derivatives too",
                remedies.retry("If the configuration is wrong, correct it; then"),
                ACCEPT._replace(when=f"If the configuration is right, and {asset} is {now}"),
            )
    return None


def _renamed(found: Reconciliation) -> GuardError | None:
    """Refuse a likely renaming. Read as a sale and a purchase, it would lose its target and open orders."""
    inputs, known = found.inputs, found.known.shares
    quoted = inputs.by_name(inputs.quoted)
    gone = {each.asset for each in found.unordered if each.asset not in inputs.held}
    for new in (each.asset for each in found.unordered if each.asset not in known):
        for old in sorted(gone):
            before = known.get(old, 0.0)
            if inputs.held.get(new) in (before, before + found.known.on_order(old)) and not quoted.get(old):
                finding = (
                    f"{shares_text(inputs.held[new])} shares of {old} are gone and as many of {new} are new"
                )
                rename = remedies.fact("rename", "If so", old, new)
                return _refusal(f"{finding}, so it was probably renamed", rename, CORRECT, ACCEPT)
    return None


def _unpaid(found: Reconciliation) -> GuardError | None:
    if not found.unpaid:
        return None
    recorded = {fact.details["asset"]: fact.number for fact in found.history.pending if fact.kind == "split"}
    findings, first, transfers = [], [], []
    for each in found.unpaid[:_MOST_NAMED]:
        asset, held = each.asset, found.inputs.held.get(each.asset, 0.0)
        event = "was transferred" + ", or paid a dividend in shares" * (0 < 10 * each.shares < held)
        if asset in found.inputs.futures:
            cause, event = (
                "a damaged row, a trade without an order, or an expiry",
                "was traded or has expired",
            )
        elif asset in recorded:
            cause = "the holdings do not show its recorded split"
            when = f"If the split of {asset} has not happened, or a run had already taken it in"
            first.append(remedies.fact("undo", when, recorded[asset]))
        elif ratio := ratio_of_shares(found.known, asset, held):
            cause = f"a {ratio_text(ratio)} split"
            first.append(split_remedy(found.inputs, asset, ratio))
        else:
            cause = "a transfer, or a trade that has not settled" if held else "a lost row, or a transfer"
        transfers.append(_record(found, "transfer", f"If {asset} {event}", asset, shares_text(each.shares)))
        findings.append(f"{_difference(found, each)}; likely cause: {cause}")
    cash = f"The cash moved by {found.moved:+z,.2f}"
    if math.isfinite(found.cash.paid.amount):
        cash += f", and the changes in shares come to about {found.cash.paid.amount:+z,.2f}"
    return _refusal(". ".join([*findings, cash]), *first, CORRECT, *transfers, ACCEPT)


def _difference(found: Reconciliation, change: PositionChange) -> str:
    (asset, shares, _), money = change, found.payment(change).gross
    units = "contracts" if asset in found.inputs.options.contracts else "shares"
    worth = f", a difference of {money:,.2f}" if math.isfinite(money) else ""
    return (
        f"{asset} has {found.inputs.held.get(asset, 0.0):,.10g} {units}, which is {abs(shares):,.10g} "
        f"{'more' if shares > 0 else 'fewer'} than the last known position and its orders give{worth}"
    )


def _cash(found: Reconciliation) -> GuardError | None:
    if margin := found.missing_margin:
        finding = f"variation margin of {margin:+,.2f} is overdue and CASH has not moved, so the file is old"
    elif lost := found.lost_rows:
        rows = listing(
            f"CASH{f' in {code}' if code else ''} was {money:,.2f}" for code, money in lost.items()
        )
        finding = f"{rows} and now has no row, so the file is probably damaged"
    elif found.cash.flow < -found.size < 0:
        finding = (
            f"CASH moved by {found.cash.flow:+,.2f} apart from trades, which is more than the account held"
        )
    else:
        return None
    return _refusal(finding, CORRECT, _flow(found), ACCEPT)


def _flow(found: Reconciliation) -> Remedy:
    way = "paid in" if found.cash.flow > 0 else "taken out"
    return _record(found, "flow", f"If about that much was really {way}", f"{found.cash.flow:.2f}")


def _record(found: Reconciliation, kind: str, when: str, *details: str) -> Remedy:
    """A `record` command. Identical facts count once, so a second fact of a kind gets a note of its own."""
    earlier = [fact.number for fact in found.history.pending if fact.kind == kind]
    return remedies.fact(kind, when, *details, *(("--note", f"beside fact {earlier[-1]}") if earlier else ()))


def _refusal(finding: str, *fixes: Remedy) -> GuardError:
    return GuardError(f"the holdings do not add up: {finding}", remedies=fixes)
