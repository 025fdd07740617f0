"""Compares the expected payments with the actual change in cash."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from portopt.core.arrays import Array
from portopt.rebalancing.replay.known_account import CashFlow

SLIPPAGE = 0.02
"""How far a fill may lie outside the closes since the last run."""

CENT = 0.011
_MOST_GROUPS = 10


def payment_for(shares: float, prices: Array, fee: float = 0.0, settled_at: float = 0.0) -> CashFlow:
    """The cash flow of a trade at one of several base-currency `prices`. The first is the likeliest.

    A future pays only the difference from its settlement price, `settled_at`.
    """
    flows = -shares * (prices - settled_at)
    return CashFlow(
        float(flows[0] - fee), float(flows.min() - fee), float(flows.max()), abs(shares * prices[0])
    )


def total(payments: Iterable[CashFlow]) -> CashFlow:
    amount, low, high, gross = map(sum, zip((0.0,) * 4, *(each[:4] for each in payments), strict=True))
    return CashFlow(amount, low, high, gross)


class Settlement(NamedTuple):
    """One explanation of the change in cash, `moved`: which payments were `paid`, and which are `late`.

    `spread` is the most that currency conversions may have cost.
    """

    moved: float
    spread: float
    paid: CashFlow
    late: tuple[CashFlow, ...] = ()

    @property
    def gap(self) -> float:
        """The distance from the change in cash to the range that the closing prices allow."""
        return max(self.paid.low - self.moved, self.moved - self.paid.high, 0.0)

    @property
    def rest(self) -> float:
        """The change in cash less the expected payments."""
        return self.moved - self.paid.amount

    @property
    def flow(self) -> float:
        """The change in cash that the payments cannot account for."""
        return 0.0 if self.fits(CENT) else self.rest

    def fits(self, tolerance: float) -> bool:
        """Whether the payments account for the change in cash, apart from slippage and a tolerance."""
        return self.gap <= SLIPPAGE * self.paid.gross + self.spread + tolerance


def settle(
    moved: float, spread: float, certain: Sequence[CashFlow], recent: Sequence[CashFlow], tolerance: float
) -> Settlement:
    """Work out which of the `recent` payments have settled. The others are late.

    The sales of one day in one currency settle together, and so do the purchases.
    """
    groups = _grouped(recent)

    def reading(late: Sequence[CashFlow]) -> Settlement:
        return Settlement(
            moved, spread, total([*certain, *(g for g in groups if g not in late)]), tuple(late)
        )

    settled, unsettled = reading(()), reading(groups)
    if not settled.flow and abs(moved) > CENT:
        return settled
    readings = (reading(late) for n in range(len(groups) + 1) for late in itertools.combinations(groups, n))
    if fitting := [each for each in readings if each.fits(tolerance)]:
        return min(fitting, key=lambda each: round(abs(each.rest), 2))
    # There was a flow too. Assume that all payments are late only if that leaves less cash to spend.
    is_unpaid = total(groups).amount < 0 and abs(unsettled.rest) < abs(settled.rest) / 2
    return unsettled if is_unpaid else settled


def _grouped(payments: Sequence[CashFlow]) -> list[CashFlow]:
    groups: dict[tuple[str, str | None, bool, bool], list[CashFlow]] = {}
    for each in payments:
        groups.setdefault((each.date, each.currency, each.amount > 0, not each.gross), []).append(each)
    if len(groups) > _MOST_GROUPS and any(each.currency for each in payments):
        return _grouped([each._replace(currency=None) for each in payments])
    return [total(own)._replace(date=date, currency=code) for (date, code, *_), own in groups.items()]
