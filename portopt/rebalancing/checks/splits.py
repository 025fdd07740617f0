"""Splits: the ratios that prices and positions point to, and the effect of a recorded one on the prices."""

import dataclasses
import datetime
import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from portopt.errors import GuardError, Remedy
from portopt.rebalancing import remedies
from portopt.rebalancing.checks.valuation import Inputs
from portopt.rebalancing.replay.facts import Fact, accepted_moves, ratio_text, renamed
from portopt.rebalancing.replay.known_account import CheckedPrice, KnownAccount

_UNEVEN = (11 / 10, 6 / 5, 5 / 4, 4 / 3, 7 / 5, 3 / 2, 5 / 3, 5 / 2, 7 / 2)
# An ordinary day's return can be as large as a smaller split, which is therefore never taken out.
_LEAST_JUMP = 0.08
_SAME_SPLIT = datetime.timedelta(days=30)


def nearest_ratio(factor: float) -> float:
    """The usual ratio of a split, or a reverse split, that is nearest to a factor."""
    if factor < 1:
        return 1 / nearest_ratio(1 / factor)
    return min((*_UNEVEN, max(round(factor), 2)), key=lambda ratio: abs(math.log(ratio / factor)))


def is_split_ratio(factor: float) -> bool:
    """Whether a factor is a usual ratio, give or take a day's return. A reverse split at least halves."""
    return not 0.55 < factor < 1.08 and factor < 75 and abs(nearest_ratio(factor) / factor - 1) < 0.06


def ratio_of_shares(account: KnownAccount, asset: str, held: float) -> float | None:
    """The ratio of a split that gives a position, with its open orders filled in full or not at all."""
    known = account.shares.get(asset, 0.0)
    for before in (known + account.on_order(asset), known):
        if before * held > 0 and abs(held - before) >= 1:
            ratio = nearest_ratio(held / before)
            if abs(before * ratio - held) < 1 and is_split_ratio(ratio):  # a fraction is paid out in cash
                return ratio
    return None


def restatements(baseline: Mapping[str, CheckedPrice], inputs: Inputs) -> dict[str, float]:
    """The checked price carried forward by the returns since, over the last close: 2 after a 2:1 split."""
    factors = {
        name: each.close / inputs.path(name, each.date)[0] / inputs.last_closes[name]
        for name, each in baseline.items()
        if name in inputs.last_closes
    }
    return {name: factor for name, factor in factors.items() if math.isfinite(factor)}


def _without_recorded_splits(inputs: Inputs, facts: Sequence[Fact]) -> tuple[Inputs, dict[Fact, str]]:
    """The inputs without each recorded split that the history shows on its stated date, and those dates."""
    taken_out = {}
    for fact, asset in _splits(facts):
        jumps = _jumps(inputs, asset, fact.details["ratio"])
        if fact.date and len(later := jumps[jumps.index >= pd.Timestamp(fact.date)]) and later.iloc[0]:
            inputs = inputs.without_jump(asset, later.index[0], fact.details["ratio"])
            taken_out[fact] = str(later.index[0].date())
    return inputs, taken_out


def check_split_dates(inputs: Inputs, facts: Sequence[Fact]) -> None:
    """Refuse a history that shows a recorded split near its date but not on it, as a crash."""
    for fact, asset in _splits(facts):
        jumps, day = _jumps(inputs, asset, fact.details["ratio"]), _day(fact, inputs)
        for date in (each.date() for each in jumps.index[jumps]):
            if abs(date - day) <= _SAME_SPLIT and (asset, str(date)) not in accepted_moves(facts):
                ratio = ratio_text(fact.details["ratio"])
                raise GuardError(
                    f"the prices of {asset} jump by about {ratio} on {date}, which is not the date of its "
                    f"recorded split (fact {fact.number})",
                    remedies=[
                        remedies.fact("split", "If that is the split", asset, ratio, "--date", date),
                        remedies.fact("move", "If the move is real", asset, date),
                    ],
                )


def split_remedy(inputs: Inputs, asset: str, ratio: float) -> Remedy:
    """The command that records a split, dated by the jump in its prices if there is one."""
    jumps = _jumps(inputs, asset, ratio)[pd.Timestamp(inputs.date - _SAME_SPLIT) :]
    date = jumps.index[jumps][-1].date() if jumps.any() else inputs.as_of
    return remedies.fact("split", f"If {asset} split", asset, ratio_text(ratio), "--date", date)


def apply_facts(
    known: KnownAccount, inputs: Inputs, facts: Sequence[Fact], pending: Sequence[Fact]
) -> tuple[Inputs, KnownAccount, dict[str, float]]:
    """The inputs and the account under the facts, and the ratios of the splits among those `pending`."""
    inputs, jumped_on = _without_recorded_splits(inputs, facts)
    known, ratios = _after_facts(known, inputs, facts, pending)
    for fact, asset in _splits(pending):
        # Before the first run, the data's own close is checked, which is in new shares after the stated date.
        date = jumped_on.get(fact) or (None if known.date or not fact.date else str(fact.date))
        if date and asset in known.checked and date <= known.checked[asset].date:
            ratios.pop(asset, None)
    return inputs, dataclasses.replace(known, checked=in_new_shares(known.checked, ratios)), ratios


def _after_facts(
    known: KnownAccount, inputs: Inputs, facts: Sequence[Fact], pending: Sequence[Fact]
) -> tuple[KnownAccount, dict[str, float]]:
    """The account after the pending facts, and the ratios of the splits that its positions had by them."""
    ratios: dict[str, float] = {}
    for fact in pending:
        if fact.kind == "accept":
            ratios |= _accepted_splits(known, fact, inputs)
        if fact.kind == "split":
            earlier = facts[: facts.index(fact)]
            if any(_is_same_split(fact, each, inputs) for each in earlier):
                continue  # It only corrects the date.
            asset, ratio = fact.details["asset"], fact.details["ratio"]
            if _is_in_the_shares(fact, earlier):
                ratios[asset] = ratio
                continue
            ratios[asset] = ratios.get(asset, 1.0) * ratio
        known = known.after(fact)
    return known, {renamed(asset, pending): ratio for asset, ratio in ratios.items()}


def in_new_shares(
    baseline: Mapping[str, CheckedPrice], ratios: Mapping[str, float]
) -> dict[str, CheckedPrice]:
    """The checked prices after some splits."""
    return {name: each._replace(close=each.close / ratios.get(name, 1.0)) for name, each in baseline.items()}


def _splits(facts: Sequence[Fact]) -> list[tuple[Fact, str]]:
    """Each recorded split, with the name that its asset has today."""
    return [(f, renamed(f.details["asset"], facts[at:])) for at, f in enumerate(facts) if f.kind == "split"]


def _jumps(inputs: Inputs, asset: str, ratio: float) -> pd.Series:
    """For each date, whether the price moves as it would in a history that is not adjusted for the split."""
    prices = inputs.series[asset].dropna() if asset in inputs.series else pd.Series(1.0, inputs.series.index)
    moves = np.log(prices).diff()
    return (moves.abs() > _LEAST_JUMP) & ((moves + math.log(ratio)).abs() < abs(math.log(ratio)) / 4)


def _day(fact: Fact, inputs: Inputs) -> datetime.date:
    return fact.date or fact.last_run_on or inputs.date


def _is_same_split(split: Fact, other: Fact, inputs: Inputs) -> bool:
    is_near = abs(_day(split, inputs) - _day(other, inputs)) <= _SAME_SPLIT
    return other.kind == "split" and other.details == split.details and other.date != split.date and is_near


def _is_in_the_shares(split: Fact, earlier: Sequence[Fact]) -> bool:
    """Whether the position was accepted or transferred after the day of a split that was recorded later."""
    return any(
        fact.kind == "accept" or (fact.kind == "transfer" and fact.details["asset"] == split.details["asset"])
        for fact in earlier
        if split.date and fact.last_run_on and fact.last_run_on >= split.date
    )


def _accepted_splits(known: KnownAccount, fact: Fact, inputs: Inputs) -> dict[str, float]:
    """Accepting the holdings does not vouch for the price of a position that has changed as by a split."""
    accepted = KnownAccount.of_holdings(fact.details["holdings"])
    changes = known.moved_to(accepted.shares)[1]
    costs = [
        n * known.prices.get(a, 0.0) * inputs.point_value(a) * (a not in inputs.futures)
        for a, n, _ in changes
    ]
    unpaid = inputs.worth(accepted.balances) - inputs.worth(known.balances) + sum(costs)
    ratios = {
        asset: ratio_of_shares(known, asset, accepted.shares.get(asset, 0.0))
        for (asset, _, order), cost in zip(changes, costs, strict=True)
        if cost and not order and abs(unpaid) > abs(cost) / 2
    }
    return {asset: ratio for asset, ratio in ratios.items() if ratio}


def with_baseline(known: KnownAccount, inputs: Inputs, since: datetime.date | None) -> KnownAccount:
    """The account with a checked price for every series. Where the ledger has none, the data's own serves.

    That is the last price before `since`, or before the series' last.
    """
    closes = np.hstack([inputs.close_history.to_numpy(), inputs.rate_history.to_numpy()])
    checked = {name: each for name, each in known.checked.items() if each.date <= str(inputs.date)}
    before = inputs.days.searchsorted(np.datetime64(since or inputs.date))
    for column, name in enumerate(inputs.series):
        if name not in checked:
            rows = np.flatnonzero(np.isfinite(closes[: min(before, inputs.last_rows[column]), column]))
            if len(rows):
                checked[name] = CheckedPrice(str(inputs.days[rows[-1]]), float(closes[rows[-1], column]))
    return dataclasses.replace(known, checked=checked)
