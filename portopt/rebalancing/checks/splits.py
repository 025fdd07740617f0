"""Detects splits in prices and positions, and applies recorded splits to both."""

import datetime
import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from portopt.data import MarketData
from portopt.errors import Remedy
from portopt.rebalancing import remedies
from portopt.rebalancing.checks.valuation import Inputs
from portopt.rebalancing.replay.facts import Fact, accepted_moves, ratio_text, renamed
from portopt.rebalancing.replay.known_account import DUST, CheckedPrice, KnownAccount

DIVIDEND = 0.05
"""The largest restatement of a history between two runs that is put down to a dividend."""

_FRACTIONAL_RATIOS = (11 / 10, 6 / 5, 5 / 4, 4 / 3, 7 / 5, 3 / 2, 5 / 3, 5 / 2, 7 / 2)
_NEAR_A_RATIO = 0.06
# A smaller jump could be an ordinary day's return, so it is never removed as a split.
_LEAST_JUMP = 0.08
_SAME_SPLIT = datetime.timedelta(days=30)


def nearest_ratio(factor: float) -> float:
    """The usual ratio of a split, or a reverse split, that is nearest to a factor."""
    if factor < 1:
        return 1 / nearest_ratio(1 / factor)
    return min((*_FRACTIONAL_RATIOS, max(round(factor), 2)), key=lambda ratio: abs(math.log(ratio / factor)))


def is_split_ratio(factor: float) -> bool:
    """Whether a factor is a usual ratio, give or take a day's return. A reverse split at least halves."""
    is_in_range = not 0.55 < factor < 1.08 and factor < 75
    return is_in_range and abs(nearest_ratio(factor) / factor - 1) < _NEAR_A_RATIO


def ratio_of_shares(account: KnownAccount, asset: str, held: float) -> float | None:
    """The split ratio that explains a position, with its open orders either all filled or all unfilled."""
    known = account.shares.get(asset, 0.0)
    for before in (known + account.on_order(asset), known):
        if before * held > 0 and abs(held - before) >= 1:
            ratio = nearest_ratio(held / before)
            if abs(before * ratio - held) < 1 and is_split_ratio(ratio):  # a fraction is paid out in cash
                return ratio
    return None


def restatements(checked: Mapping[str, CheckedPrice], inputs: Inputs) -> dict[str, float]:
    """The close implied by each checked price and the returns since, over the actual: 2 after a 2:1 split."""
    factors = {
        name: each.close / inputs.path(name, each.date)[0] / inputs.last_closes[name]
        for name, each in checked.items()
        if name in inputs.last_closes
    }
    return {name: factor for name, factor in factors.items() if math.isfinite(factor)}


def split_remedy(inputs: Inputs, asset: str, ratio: float) -> Remedy:
    """The command that records a split, dated by the jump in its closes if there is one."""
    date = _jump_date(inputs.close_series, asset, ratio, inputs.date) or inputs.as_of
    return remedies.fact("split", f"If {asset} split", asset, ratio_text(ratio), "--date", date)


def without_recorded_splits(market: MarketData, facts: Sequence[Fact]) -> MarketData:
    """Remove the price jump of each recorded split on its date, and mark confirmed moves as real."""
    if market.prices is None:
        return market
    prices, moves = market.prices.rename(columns=str), accepted_moves(facts)
    for at, fact in enumerate(facts):
        if fact.kind == "split" and fact.date:
            asset, ratio = renamed(fact.details["asset"], facts[at:]), fact.details["ratio"]
            date = _jump_date(prices, asset, ratio, fact.date)
            if date and prices[asset].loc[str(fact.date) :].first_valid_index() == pd.Timestamp(date):
                market = market.with_splits({asset: {date: ratio}}, adjusted=False)
    for jump in market.jumps:
        if (str(jump.asset), str(jump.date.date())) in moves:
            market = market.with_splits({jump.asset: {jump.date: "real"}})
    return market


def after_facts(
    known: KnownAccount, inputs: Inputs, facts: Sequence[Fact], pending: Sequence[Fact]
) -> tuple[KnownAccount, dict[str, float]]:
    """The account after the pending facts, and the ratio of each split since its prices were checked."""
    ratios: dict[str, float] = {}
    for fact in pending:
        if fact.kind == "accept":
            ratios |= _accepted_splits(known, fact, inputs)
        if fact.kind != "split":
            known = known.after(fact)
            continue
        earlier, asset, ratio = facts[: facts.index(fact)], fact.details["asset"], fact.details["ratio"]
        if any(_is_same_split(fact, each, inputs) for each in earlier):
            continue  # It only corrects the date.
        if _is_in_the_shares(fact, earlier):
            ratios[asset] = ratio
        else:
            known, ratios[asset] = known.after(fact), ratios.get(asset, 1.0) * ratio
        if asset in known.checked and _is_in_the_price(fact, known, inputs):
            del ratios[asset]
    ratios = {renamed(asset, pending): ratio for asset, ratio in ratios.items()}
    return known.repriced(ratios), ratios


def unrecorded_splits(known: KnownAccount, inputs: Inputs, recorded: Collection[str]) -> dict[str, float]:
    """The ratio of each split that the prices show, if the holdings show it too or the data states it."""
    ratios = {}
    for asset, factor in restatements(known.checked, inputs).items():
        if abs(math.log(factor)) > DIVIDEND and asset not in recorded:
            possible = _possible_ratios(known, inputs, asset, factor)
            ratios[asset] = next((r for r in possible if abs(r / factor - 1) < _NEAR_A_RATIO), 1.0)
    return {asset: ratio for asset, ratio in ratios.items() if ratio != 1}


def _possible_ratios(known: KnownAccount, inputs: Inputs, asset: str, factor: float) -> list[float]:
    held, before = inputs.held.get(asset, 0.0), known.shares.get(asset, 0.0)
    low, high = sorted((before, before + known.on_order(asset)))
    if not (low or high):
        since = pd.Timestamp(known.checked[asset].date)
        return [each.ratio for each in inputs.market.splits if str(each.asset) == asset and each.date > since]
    if held and min(abs(held - low), abs(held - high)) < DUST:
        return []  # The position is what the old shares would come to, which proves nothing.
    ratios = (ratio_of_shares(known, asset, held), nearest_ratio(factor), factor)
    return [ratio for ratio in ratios if ratio and low * ratio - 1 < held < high * ratio + 1]


def _jump_date(prices: pd.DataFrame, asset: str, ratio: float, near: datetime.date) -> datetime.date | None:
    """The date nearest to `near`, and within a month of it, on which the price jumps by a split's ratio."""
    if asset not in prices:
        return None
    moves = np.log(prices[asset].dropna()).diff().loc[str(near - _SAME_SPLIT) : str(near + _SAME_SPLIT)]
    is_jump = (moves.abs() > _LEAST_JUMP) & ((moves / math.log(ratio) + 1).abs() < 0.25)
    return min(moves.index[is_jump].date, key=lambda date: abs(date - near), default=None)


def _fact_date(fact: Fact, inputs: Inputs) -> datetime.date:
    return fact.date or fact.last_run_on or inputs.date


def _is_same_split(split: Fact, other: Fact, inputs: Inputs) -> bool:
    is_near = abs(_fact_date(split, inputs) - _fact_date(other, inputs)) <= _SAME_SPLIT
    return other.kind == "split" and other.details == split.details and other.date != split.date and is_near


def _is_in_the_shares(split: Fact, earlier: Sequence[Fact]) -> bool:
    """Whether the position was accepted or transferred after the day of a split that was recorded later."""
    return any(
        fact.kind == "accept" or (fact.kind == "transfer" and fact.details["asset"] == split.details["asset"])
        for fact in earlier
        if split.date and fact.last_run_on and fact.last_run_on >= split.date
    )


def _is_in_the_price(split: Fact, known: KnownAccount, inputs: Inputs) -> bool:
    """Whether the last checked close is from after the split."""
    asset = split.details["asset"]
    if date := _jump_date(inputs.close_series, asset, split.details["ratio"], _fact_date(split, inputs)):
        return str(date) <= known.checked[asset].date
    return not known.date and bool(split.date and split.date < inputs.date)  # a first run trusts the history


def _accepted_splits(known: KnownAccount, fact: Fact, inputs: Inputs) -> dict[str, float]:
    """The splits that accepted holdings imply. Accepting a position does not confirm its price."""
    accepted = KnownAccount.of_holdings(fact.details["holdings"])
    changes = [each for each in known.moved_to(accepted.shares)[1] if each.asset not in inputs.futures]
    costs = [
        shares * known.prices.get(asset, 0.0) * inputs.point_value(asset) for asset, shares, _ in changes
    ]
    unpaid = inputs.worth(accepted.balances) - inputs.worth(known.balances) + sum(costs)
    return {
        asset: ratio
        for (asset, _, order), cost in zip(changes, costs, strict=True)
        if not order and abs(unpaid) > abs(cost) / 2 > 0
        if (ratio := ratio_of_shares(known, asset, accepted.shares.get(asset, 0.0)))
    }
