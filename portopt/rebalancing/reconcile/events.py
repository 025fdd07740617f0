"""What happens to an account with no order and no recorded fact: splits, coupons, expiries and rolls."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from portopt.rebalancing.checks.valuation import Inputs
from portopt.rebalancing.replay.known_account import CashFlow, KnownAccount


class Change(NamedTuple):
    """A row of `Rebalance.changes`."""

    kind: str
    asset: str | None = None
    shares: float = math.nan
    amount: float = math.nan
    reference: str | None = None


def after_events(
    known: KnownAccount, splits: Mapping[str, float], inputs: Inputs
) -> tuple[KnownAccount, list[Change]]:
    """Apply splits, coupons, expiries and rolls to the account. Their cash may settle late.

    A rolled option that the holdings still show is exchanged for the same number of the new contract.
    """
    changes, known, since = [], known.repriced(splits), known.date or inputs.date
    for name, ratio in splits.items():
        changes += [Change("split", name, known.shares.get(name, 0.0) * (ratio - 1))] * (name in inputs.held)
        known = known.split(name, ratio)
    for date, label, kind, price, terms in inputs.strategy._pricing.events(since, inputs.date):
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
        owed = CashFlow(change.amount, change.amount, change.amount, abs(units * price), date=str(date))
        known, changes = replace(known, unsettled=(*known.unsettled, owed)), [*changes, change]
    return known, changes
