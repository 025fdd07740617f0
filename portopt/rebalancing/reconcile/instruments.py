"""What options and bonds do to the account by themselves: coupons, expiries and rolls."""

from dataclasses import replace

from portopt.rebalancing.checks.valuation import Inputs
from portopt.rebalancing.reconcile.reconciliation import Change
from portopt.rebalancing.replay.known_account import CashFlow, KnownAccount


def after_events(known: KnownAccount, inputs: Inputs) -> tuple[KnownAccount, list[Change]]:
    """The account after the events since it was known. Their cash may be late, like that of a fill.

    A rolled option that the holdings still show is exchanged for as many of the new contract.
    """
    changes: list[Change] = []
    for date, label, kind, price, terms in inputs.strategy._pricing.events(
        known.date or inputs.date, inputs.date
    ):
        name = str(label)
        if name not in known.shares or any(each[:2] == ("roll", name) for each in changes):
            continue
        units = known.shares[name] * inputs.point_value(name)
        if kind == "income":
            change = Change("coupon", name, amount=units * price)
        elif name in inputs.held:
            change = Change(
                "roll", name, known.shares[name], units * (price - inputs.last_closes[name]), terms
            )
        else:
            change = Change("expiry", name, -known.shares[name], units * price, terms)
            known = replace(known, shares={asset: n for asset, n in known.shares.items() if asset != name})
        owed = CashFlow(*[change.amount] * 3, gross=abs(units * price), date=str(date))
        known, changes = replace(known, unsettled=(*known.unsettled, owed)), [*changes, change]
    return known, changes
