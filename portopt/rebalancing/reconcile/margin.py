"""Variation margin: what the futures of the known account have paid into its cash since."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from portopt.core.arrays import Array
from portopt.rebalancing.checks.valuation import Inputs
from portopt.rebalancing.reconcile.cash import CENT, payment_for
from portopt.rebalancing.replay.facts import Fact
from portopt.rebalancing.replay.known_account import KnownAccount, Payment

# How far a vendor's close may be from the settlement price.
_OFF_SETTLEMENT = 0.002


@dataclass(frozen=True, eq=False)
class Margin:
    """The futures of a `known` account, which the `pending` facts have changed, up to the last closes.

    `just_traded` has the contracts that first showed at the known account's closes.
    """

    known: KnownAccount
    pending: Sequence[Fact]
    inputs: Inputs
    just_traded: Mapping[str, float]

    @functools.cached_property
    def amounts(self) -> dict[str, float]:
        """What each position has gained, in the base currency."""
        gains = {a: self.known.shares.get(a, 0.0) * float(c[-1] - c[0]) for a, c in self._closes.items()}
        return {asset: rounded for asset, gain in gains.items() if (rounded := round(gain, 2))}

    @property
    def payments(self) -> list[Payment]:
        """The margin of all the positions as one payment, if there is any."""
        exposure = sum(abs(self.known.shares[asset]) * self.inputs.futures[asset] for asset in self.amounts)
        gain, leeway = sum(self.amounts.values()), _OFF_SETTLEMENT * exposure
        return [Payment(gain, gain - leeway, gain + leeway, 0.0)] if self.amounts else []

    @property
    def entries(self) -> list[Payment]:
        """The leeway for contracts that `amounts` counts from the known close, but were traded after it."""
        counts = dict(self.known.shares if self._is_accepted else self.just_traded)
        for fact in self.pending:
            if fact.kind == "transfer" and not self._is_accepted:
                counts[fact.details["asset"]] = (
                    counts.get(fact.details["asset"], 0.0) + fact.details["shares"]
                )
        return [payment_for(counts[a], c, settled_at=c[0]) for a, c in self._closes.items() if counts.get(a)]

    @property
    def cash_stood_still(self) -> bool:
        """Whether the cash is as it was known."""
        return abs(self.inputs.worth(self.inputs.balances) - self.inputs.worth(self.known.balances)) < CENT

    @property
    def _is_accepted(self) -> bool:
        return any(fact.kind == "accept" for fact in self.pending)

    @functools.cached_property
    def _closes(self) -> dict[str, Array]:
        """The closes since the known one. They follow from the returns, so the gap of a roll is no gain."""
        if self._is_accepted and self.cash_stood_still:
            return {}  # The accepted cash has the margin already.
        since = self.known.date or self.inputs.date
        closes = {asset: last * self.inputs.path(asset, since) for asset, last in self.inputs.futures.items()}
        return {asset: each for asset, each in closes.items() if math.isfinite(np.sum(each))}
