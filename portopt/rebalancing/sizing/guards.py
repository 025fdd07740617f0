"""The guards on the orders themselves: earlier ones that show no fill, and new ones that are too large."""

from collections.abc import Sequence

from portopt.errors import GuardError, listing
from portopt.rebalancing import remedies
from portopt.rebalancing.options import Guards
from portopt.rebalancing.reconcile.account_state import AccountState
from portopt.rebalancing.replay.facts import listed
from portopt.rebalancing.result import Rebalance

# Open orders worth less than this fraction of the portfolio do not delay a rebalance.
_ODD_LOTS = 0.001


def check_first_sales(ineligible: Sequence[str], state: AccountState) -> None:
    """Refuse a first rebalance that would sell positions which the strategy cannot choose."""
    assets = sorted(set(ineligible).difference(listed(state.history.facts, "sell")))
    if assets and not (state.last or state.interrupted):
        raise GuardError(
            f"the first rebalance would sell all of {listing(assets)}, which the strategy cannot choose: "
            "they are outside data.assets or the universe, or have too little history for min_history",
            remedies=[
                remedies.fact("sell", "If they are to be sold", *assets),
                remedies.fact("freeze", "If they are to be kept", *assets),
                remedies.retry("If the strategy should know them, correct the configuration; then"),
            ],
        )


def must_wait(state: AccountState, force: bool) -> bool:
    """Whether open orders delay new ones. Refuse if the holdings may lack the fills of the last orders.

    One fill shows that the holdings are recent. Each future needs a fill of its own, as no cash confirms it.
    """
    inputs, issued = state.inputs, state.issued
    working = (order for order in state.open_orders if order.is_working(inputs.as_of))
    worth = sum(order.remaining * order.price * inputs.point_value(order.asset) for order in working)
    waits = not (force or state.interrupted) and worth > _ODD_LOTS * inputs.value
    cancelled = listed(state.history.facts, "cancel")
    unseen = [order for order in issued if not order.filled and order.id not in cancelled]
    if any(order.filled for order in issued):
        unseen = [order for order in unseen if order.asset in inputs.futures and not waits]
    if not unseen:
        return waits
    run, assets = unseen[0].run, listing(order.asset for order in unseen)
    cancel = remedies.fact("cancel", "If it was cancelled, expired or never placed", *(o.id for o in unseen))
    raise remedies.guard_refusal(
        f"the holdings show no fill of the order for {assets} of {unseen[0].date} "
        f"({f'run {run}' if run else 'which the ledger lacks, so it is probably a backup'}), so it was "
        "never filled or the holdings are old",
        "bring the holdings up to date" if run else "restore a later ledger, bring the holdings up to date",
        "unfilled",
        remedies.retry("Once the holdings show the fills"),
        *[cancel] * bool(run),
        remedies.redo("If it was not filled, for new orders that replace it"),
    )


def check_orders(result: Rebalance, guards: Guards) -> None:
    """Refuse orders that are too large, together or singly."""
    if guards.max_turnover is not None and result.turnover > guards.max_turnover:
        raise remedies.guard_refusal(
            f"the turnover would be {result.turnover:.1%}, above the limit of {100 * guards.max_turnover:g}%",
            "restrain the strategy with a turnover constraint",
            "max_turnover",
            remedies.override("max_turnover"),
        )
    orders = result.orders.assign(value=result.base_values)
    if guards.max_order_value is not None and len(large := orders[orders["value"] > guards.max_order_value]):
        named = listing(f"{each.side} {each.asset} for {each.value:,.2f}" for each in large.itertuples())
        raise remedies.guard_refusal(
            f"an order is above the limit of {guards.max_order_value:,.2f}: {named}",
            "check the holdings and the prices",
            "max_order_value",
            remedies.override("max_order_value"),
        )
