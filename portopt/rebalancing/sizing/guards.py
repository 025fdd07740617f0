"""The guards on the orders themselves: earlier ones that show no fill, and new ones that are too large."""

from collections.abc import Mapping, Sequence
from typing import NoReturn

from portopt.errors import GuardError, Remedy, listing
from portopt.rebalancing import remedies
from portopt.rebalancing.options import Guards
from portopt.rebalancing.replay.known_account import TrackedOrder
from portopt.rebalancing.result import Rebalance


def refuse_first_sales(assets: Sequence[str]) -> NoReturn:
    """Refuse a first rebalance that would sell positions which the strategy cannot choose."""
    raise GuardError(
        f"the first rebalance would sell all of {listing(assets)}, which the strategy cannot choose: they "
        "are outside data.assets or the universe, or have too little history for min_history",
        remedies=[
            remedies.fact("sell", "If they are to be sold", *assets),
            remedies.fact("freeze", "If they are to be kept", *assets),
            remedies.retry("If the strategy should know them, correct the configuration; then"),
        ],
    )


def refuse_unfilled(last: Rebalance) -> NoReturn:
    """Refuse new orders, as the holdings show no sign of the last ones."""
    _refuse(
        f"the holdings are unchanged since the orders of {last.date} (run {last.run}), which suggests "
        "that they were never filled",
        "bring the holdings up to date",
        "unfilled",
        remedies.retry("Once the holdings show the fills"),
        remedies.fact("cancel", "If the orders were cancelled or never placed", *last.orders["id"]),
        remedies.redo("For new orders that replace them"),
    )


def refuse_unseen_futures(last: Rebalance, orders: Mapping[str, str]) -> NoReturn:
    """Refuse new orders, as no cash would show that the holdings lack the fill of a future."""
    _refuse(
        f"the holdings show no fill of the order for {listing(orders)} of {last.date} (run {last.run}), and "
        "the cash cannot show whether a future was traded",
        "make sure that the holdings include the futures",
        "unfilled",
        remedies.retry("Once the holdings show the fill"),
        remedies.fact("cancel", "If it was cancelled, expired or never placed", *orders.values()),
        remedies.redo("If it was not filled, for new orders that replace it"),
    )


def refuse_forgotten(orders: Sequence[TrackedOrder]) -> NoReturn:
    """Refuse new orders, as the ledger lacks the last ones and the holdings show no sign of them."""
    _refuse(
        f"the ledger lacks the orders of {orders[0].date}, so it is probably a backup, and the holdings show "
        f"no fill of these: {listing(orders)}",
        "restore a later ledger, bring the holdings up to date",
        "unfilled",
        remedies.retry("Once the ledger has the orders, or the holdings show the fills"),
        remedies.redo("If they were not filled, for new orders that replace them"),
    )


def check_orders(result: Rebalance, guards: Guards) -> None:
    """Refuse orders that are too large, together or singly."""
    if guards.max_turnover is not None and result.turnover > guards.max_turnover:
        _refuse(
            f"the turnover would be {result.turnover:.1%}, above the limit of {100 * guards.max_turnover:g}%",
            "restrain the strategy with a turnover constraint",
            "max_turnover",
            remedies.override("max_turnover", "To allow it this once"),
        )
    if guards.max_order_value is None:
        return
    large = result.orders.assign(value=result.base_values).query("value > @guards.max_order_value")
    if len(large):
        named = listing(f"{each.side} {each.asset} for {each.value:,.2f}" for each in large.itertuples())
        _refuse(
            f"an order is above the limit of {guards.max_order_value:,.2f}: {named}",
            "check the holdings and the prices",
            "max_order_value",
            remedies.override("max_order_value", "To allow it this once"),
        )


def _refuse(finding: str, advice: str, guard: str, *ways_out: Remedy) -> NoReturn:
    raise remedies.guard_refusal(finding, advice, guard, *ways_out)
