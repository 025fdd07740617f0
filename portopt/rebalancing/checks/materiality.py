"""Does a disagreement about a price matter? It does if it changes the value or the orders by over 2%."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from portopt.errors import GuardError, PortoptError, Remedy
from portopt.rebalancing import remedies
from portopt.rebalancing.checks.prices import Disagreement
from portopt.rebalancing.checks.splits import is_split_ratio, nearest_ratio, split_remedy
from portopt.rebalancing.checks.valuation import Inputs, rate_name
from portopt.rebalancing.result import Rebalance

MATERIAL = 0.02
_MOST_NAMED = 8


def is_severe(disputes: Disagreement, inputs: Inputs) -> bool:
    """Whether a disagreement always stops orders: it exceeds `max_move`, or past rows were restated."""
    is_small = abs(1 / disputes.factor - 1) <= (inputs.options.guards.max_move or math.inf)
    return not (is_small or disputes.name in inputs.strategy.instruments)


def valuation_error(disputes: Sequence[Disagreement], inputs: Inputs) -> GuardError | None:
    """The error, raised on any run, if disputed prices change the account's value by over 2%."""
    if not disputes:
        return None
    other = _repriced(disputes, inputs)
    changes = (inputs.shares * (other.prices - inputs.prices))[~inputs.set_aside]
    return _if_material(
        changes.abs().sum() + abs(other.cash - inputs.cash), "the value", disputes, inputs, other
    )


def check_severe(disputes: Sequence[Disagreement], inputs: Inputs) -> None:
    if severe := [each for each in disputes if is_severe(each, inputs)]:
        raise _refusal(severe, inputs, "")


def check_orders(
    disputes: Sequence[Disagreement], inputs: Inputs, run: Rebalance, size: Callable[[Inputs], Rebalance]
) -> None:
    """Size the orders again at the other source's prices, and refuse them if they differ by over 2%."""
    if not disputes:
        return
    other = _repriced(disputes, inputs)
    other = replace(other, market=replace(inputs.market, returns=_without_moves(disputes, inputs)))
    try:
        shares = size(other).positions["shares_after"] - run.positions["shares_after"]
    except PortoptError:
        raise _refusal(disputes, inputs, "") from None
    money = np.nansum(shares.abs().to_numpy() * np.fmax(inputs.prices, other.prices).to_numpy())
    if refusal := _if_material(float(money), "the orders", disputes, inputs, other):
        raise refusal


def _repriced(disputes: Sequence[Disagreement], inputs: Inputs) -> Inputs:
    """The inputs at the other source's prices. A second price takes priority over an asset's history."""
    factors: dict[str, float] = {}
    for each in disputes:
        if each.source == "history":
            factors[each.name] = factors.get(each.name, 1.0) * each.factor
    factors |= {each.name: each.factor for each in disputes if each.source not in ("history", "rows")}
    return replace(inputs, factors=factors)


def _without_moves(disputes: Sequence[Disagreement], inputs: Inputs) -> pd.DataFrame:
    """The model's returns without the disputed moves in prices and exchange rates."""
    returns = inputs.market.returns.copy()
    for each in (each for each in disputes if each.source == "history"):
        for asset in returns:
            is_moved = each.name in (str(asset), rate_name(inputs.currency(str(asset))))
            if is_moved and (date := returns[asset].loc[each.date :].first_valid_index()):
                returns.loc[date, asset] = (1 + returns.loc[date, asset]) * each.factor - 1
    return returns


def _if_material(
    money: float, what: str, disputes: Sequence[Disagreement], inputs: Inputs, other: Inputs
) -> GuardError | None:
    share = money / min((each for each in (inputs.value, other.value) if each > 0), default=math.inf)
    effect = f". That changes {what} by {share:.1%} of the account"
    return _refusal(disputes, inputs, effect) if share > MATERIAL else None


def _refusal(disputes: Sequence[Disagreement], inputs: Inputs, effect: str) -> GuardError:
    more = f"; and {len(disputes) - _MOST_NAMED} more" * (len(disputes) > _MOST_NAMED)
    pairs = dict.fromkeys((each.name, each.date) for each in disputes)
    units = {each.source for each in disputes if abs(abs(math.log10(each.factor)) - 2) < 0.1}
    return remedies.guard_refusal(
        "; ".join(each.text for each in disputes[:_MOST_NAMED]) + more + effect,
        "if the data is in pence, say so under data.currencies" if "broker" in units else "check the data",
        "max_move",
        remedies.fact("move", "If the prices are right as they stand", *(w for pair in pairs for w in pair)),
        *dict.fromkeys(_splits(disputes, inputs)),
        remedies.retry("If a price or the holdings are wrong or not up to date, correct them; then"),
    )


def _splits(disputes: Sequence[Disagreement], inputs: Inputs) -> Iterator[Remedy]:
    for name, source, _, factor, _ in disputes:
        if source in ("history", "ledger") and name in inputs.names and is_split_ratio(factor):
            yield split_remedy(inputs, name, nearest_ratio(factor))
