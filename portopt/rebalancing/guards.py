"""The checks that stand between suspect inputs and orders. Each raises `GuardError`."""

import datetime
from typing import NoReturn

import numpy as np
import pandas as pd

from portopt.errors import GuardError, listing, suggestion
from portopt.rebalancing.inputs import Inputs
from portopt.rebalancing.options import Guards
from portopt.rebalancing.result import Rebalance

_FILL_SLACK = 1.05


def check_age(inputs: Inputs, as_of: datetime.date) -> None:
    """Refuse prices that are too old."""
    age, limit = (as_of - inputs.date).days, inputs.options.guards.max_price_age_days
    if limit is not None and age > limit:
        _refuse(
            f"the last prices are of {inputs.date}, {age:,} days before {as_of}, and the limit is {limit}",
            f"update the data, give --as-of {inputs.date}",
            "max_price_age_days",
        )


def check_quoted(inputs: Inputs, assets: pd.Index) -> None:
    """Refuse a missing last price among `assets`."""
    missing = assets[~inputs.quoted[assets]]
    if inputs.options.guards.missing_price and len(missing):
        named = listing(_describe_missing(inputs, asset) for asset in missing)
        _refuse(f"there is no price on {inputs.date} for {named}", "add it to the data", "missing_price")


def check_moves(inputs: Inputs, assets: pd.Index, checked_until: datetime.date | None) -> None:
    """Refuse an implausible move among `assets` after `checked_until`, or else on the last date."""
    guards, quotes = inputs.options.guards, inputs.quotes[assets]
    if guards.max_move is None:
        return
    moves = quotes / quotes.ffill().shift() - 1
    recent = moves.tail(1) if checked_until is None else moves[moves.index.date > checked_until]
    found = [
        f"{assets[column]} moved {recent.iat[row, column]:+.1%} on {recent.index[row]:%Y-%m-%d}"
        for row, column in np.argwhere((recent.abs() > guards.max_move).to_numpy())
    ]
    if found:
        _refuse(
            f"{listing(found)}, beyond the limit of {100 * guards.max_move:g}%",
            "look for an unadjusted split or a bad quote",
            "max_move",
        )


def check_restated(inputs: Inputs, accepted: Rebalance | None) -> None:
    """Refuse prices that were adjusted for a split since an earlier run, while the shares held were not."""
    limit = inputs.options.guards.max_move
    if limit is None or accepted is None:
        return
    then = accepted.positions.set_index("asset")
    same_day = inputs.quotes.reindex([pd.Timestamp(accepted.date)]).iloc[0]
    now = pd.DataFrame({"price": same_day, "shares": inputs.shares}).rename(index=str).reindex(then.index)
    same_shares = (now["shares"] == then["shares_before"]) | (now["shares"] == then["shares_after"])
    restated = same_shares & (now["shares"] != 0) & ((now["price"] / then["price"] - 1).abs() > limit)
    if restated.any():
        named = (f"{a} from {then.at[a, 'price']:g} to {now.at[a, 'price']:g}" for a in then.index[restated])
        _refuse(
            f"the prices of {accepted.date} were restated ({listing(named)}), but not the shares held",
            "if that was a split, put the new number of shares in the holdings",
            "max_move",
        )


def check_filled(inputs: Inputs, last: Rebalance | None) -> None:
    """Refuse new orders while the holdings show no sign of the last ones."""
    if inputs.options.guards.unfilled and last and is_unfilled(inputs, last):
        _refuse(
            f"the holdings are unchanged since the orders of {last.date} (run {last.run}), which suggests "
            "that they were never filled",
            "bring the holdings up to date",
            "unfilled",
        )


def check_orders(result: Rebalance, guards: Guards) -> None:
    """Refuse orders that are too large, together or singly."""
    if guards.max_turnover is not None and result.turnover > guards.max_turnover:
        _refuse(
            f"the turnover would be {result.turnover:.1%}, above the limit of {100 * guards.max_turnover:g}%",
            "restrain the strategy with a turnover constraint",
            "max_turnover",
        )
    large = result.orders[result.orders["value"] > (guards.max_order_value or np.inf)]
    if len(large):
        named = listing(f"{each.side} {each.asset} for {each.value:,.2f}" for each in large.itertuples())
        _refuse(
            f"an order is above the limit of {guards.max_order_value:,.2f}: {named}",
            "check the holdings and the prices",
            "max_order_value",
        )


def is_unfilled(inputs: Inputs, earlier: Rebalance) -> bool:
    """Whether a run had orders, and none of their positions has moved. Cash moves for other reasons."""
    ordered, moved = _progress(inputs, earlier)
    return bool(ordered.any() and not moved[ordered != 0].any())


def shows_fills(inputs: Inputs, earlier: Rebalance) -> bool:
    """Whether the positions have moved since a run, and only as its orders would move them."""
    ordered, moved = _progress(inputs, earlier)
    as_ordered = (moved * ordered >= 0) & (moved.abs() <= _FILL_SLACK * ordered.abs())
    return bool(moved.any() and as_ordered.all())


def _progress(inputs: Inputs, earlier: Rebalance) -> tuple[pd.Series, pd.Series]:
    """By asset, the shares that a run ordered, and the change in the holdings since."""
    then = earlier.positions.set_index("asset")
    now = inputs.shares.rename(index=str)
    moved = now.sub(then["shares_before"], fill_value=0.0)
    return (then["shares_after"] - then["shares_before"]).reindex(moved.index, fill_value=0.0), moved


def _describe_missing(inputs: Inputs, asset: str) -> str:
    held = "held; " if inputs.shares[asset] else ""
    if last := inputs.quotes[asset].last_valid_index():
        return f"{asset} ({held}last quoted on {last:%Y-%m-%d})"
    hint = suggestion(asset, inputs.universe.drop(asset, errors="ignore"))
    return f"{asset} ({held}no usable prices in the data{f'; {hint}' if hint.endswith('?') else ''})"


def _refuse(finding: str, remedy: str, guard: str) -> NoReturn:
    raise GuardError(f"{finding}; {remedy}, or change rebalance.guards.{guard}")
