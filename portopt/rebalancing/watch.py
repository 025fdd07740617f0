"""What is said on every run, due or not: changes, open orders, idle cash and crossed limits."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from portopt.errors import DataError, FitError, listing
from portopt.rebalancing.account.reconciliation import Change
from portopt.rebalancing.account.refusals import doubt_text
from portopt.rebalancing.account.state import Order
from portopt.rebalancing.proposal import Proposal
from portopt.rebalancing.result import Rebalance, table_of, warned
from portopt.rebalancing.sessions import missed_sessions
from portopt.rebalancing.situation import Situation
from portopt.strategy.execution.orders import least_cash

# Fractions of the portfolio: the cash that is worth a warning, and the drift that limits are allowed.
_IDLE = 0.05
_USUAL_DRIFT = 0.02
_CASH_ONLY = "`portopt rebalance CONFIG --cash-only`"
_CHANGES = {
    "fill": "Filled: {shares:+,.10g} {asset}.",
    "partial_fill": "Filled in part: {shares:+,.10g} {asset}.",
    "manual_trade": "Traded without an order: {shares:+,.10g} {asset}, for about {size:,.2f}.",
    "split": "The prices and the holdings show a split of {asset}: {shares:+,.10g} shares.",
    "reinvested": "Taken for a reinvested dividend or a fraction paid out: {shares:+,.10g} {asset}.",
    "variation_margin": "Variation margin on {shares:+,.10g} {asset}: {amount:+,.2f}.",
    "deposit": "Taken for a deposit: {size:,.2f}.",
    "withdrawal": "Taken for a withdrawal: {size:,.2f}.",
    "income": "Taken for income: {size:,.2f}.",
    "charge": "Taken for charges: {size:,.2f}.",
    "exchange": "Taken for a conversion: {asset} worth {amount:+,.2f}.",
    "slippage": "The cash is {amount:+,.2f} from what the listed prices and fees give.",
}


def with_account(run: Rebalance, situation: Situation) -> Rebalance:
    """`run` with the explanation of the holdings."""
    found = situation.found
    changes = found.changes if found else []
    if situation.cash_in_doubt is not None:
        changes = [
            each._replace(kind="in_doubt") if each.kind in ("deposit", "withdrawal") else each
            for each in changes
        ]
    facts = [f"On the record as fact {fact.number}: {fact}." for fact in situation.past.pending]
    told = [_told(each) for each in changes if each.kind in _CHANGES]
    return replace(
        run,
        changes=table_of("changes", changes),
        earlier_orders=table_of("earlier_orders", (order.row() for order in situation.account.orders)),
        cash_in_doubt=situation.cash_in_doubt,
        notes=(*run.notes, *facts, *told),
        warnings=(*run.warnings, *_oddities(situation)),
    )


def with_daily_checks(run: Rebalance, situation: Situation, proposal: Proposal) -> Rebalance:
    """A run with no orders, and warnings of whatever they would have put right."""
    run = warned(run, *open_order_warnings(situation.open_orders), *_cash_warnings(situation))
    weights = situation.inputs.invested
    if unwanted := listing(asset for asset in proposal.outsiders if weights[asset]):
        run = warned(run, f"Held outside the strategy's assets, until the next rebalance: {unwanted}.")
    try:
        crossed = proposal.limits_crossed(weights)
        # Weights drift over a cap on most days, and the next rebalance sees to that.
        drift = np.clip(weights - situation.target, -_USUAL_DRIFT, _USUAL_DRIFT) * (situation.target != 0)
        is_serious = bool(crossed and situation.last and proposal.limits_crossed(weights - drift))
    except (DataError, FitError):
        return run  # The forecast fails likewise, and says why.
    said = [f"The holdings are beyond a limit: {each}." for each in crossed]
    if is_serious:
        return warned(run, *said, "`portopt rebalance CONFIG --force` trades back within the limits.")
    return replace(run, notes=(*run.notes, *said))


def open_order_warnings(orders: list[Order]) -> Iterator[str]:
    """What is still to be filled, by the run that ordered it."""
    for run in dict.fromkeys(order.run for order in orders):
        own = [order for order in orders if order.run == run]
        left = listing(
            f"{each.side} {each.remaining:,.10g} of {each.shares:,.10g} {each.asset}" for each in own
        )
        yield (
            f"Orders of {own[0].date} are still open: {left}. Do not place them twice. "
            f"`portopt history CONFIG --run {run}` lists them; if they will not be filled, say so with "
            "`portopt record CONFIG cancel`."
        )


def spare_cash(situation: Situation) -> float:
    """The weight of the cash beyond what the last target leaves, once the open orders are filled."""
    inputs = situation.inputs
    prices = inputs.by_name(inputs.paid_for(inputs.prices))
    on_order = np.nansum(
        [each.sign * each.remaining * prices.get(each.asset, 0.0) for each in situation.open_orders]
    )
    wanted = 1 - inputs.paid_for(situation.target).sum() * (1 - inputs.options.cash_buffer)
    return float((inputs.cash - on_order) / inputs.value - wanted)


def _told(change: Change) -> str:
    return _CHANGES[change.kind].format(size=abs(change.amount), **change._asdict())


def _oddities(situation: Situation) -> Iterator[str]:
    inputs, found, options = situation.inputs, situation.found, situation.inputs.options
    if forgotten := situation.forgotten:
        unfilled = listing(order for order in forgotten if order.is_open)
        yield (
            f"The ledger lacks the orders of {forgotten[0].date}, so it was replaced, as by a backup. "
            + (f"These may still be at work: {unfilled}." if unfilled else "The holdings show their fills.")
        )
    if situation.discrepancy and not options.guards.reconcile:
        yield f"Let through, as rebalance.guards.reconcile is off: {situation.discrepancy.finding}."
    if found and situation.cash_in_doubt is not None:
        yield (
            f"No order is made while {doubt_text(found)}. If it is real, wait a week or run "
            f"`portopt record CONFIG flow {found.flow:.2f}`."
        )
    for code, money in inputs.by_currency(inputs.balances).items():
        is_foreign = money and code != inputs.market.base_currency
        if is_foreign and abs(money) * inputs.rate(code) > _IDLE * inputs.value:
            yield f"VaR and CVaR leave out the exchange-rate risk of {money:,.2f} {code} in cash."
    if options.calendar and (missed := missed_sessions(options.calendar, inputs.date, situation.past.as_of)):
        yield f"The prices end on {inputs.date}, but {options.calendar} was open on {listing(missed)}."
    if options.quotes and len(unquoted := inputs.shares.index[inputs.quotes.isna() & inputs.quoted]):
        yield f"{options.quotes} has no price of {listing(unquoted)}, so the last close is used."


def _cash_warnings(situation: Situation) -> Iterator[str]:
    inputs = situation.inputs
    if situation.last is None or situation.cash_in_doubt is not None:
        return
    spare = spare_cash(situation)
    may_borrow = least_cash(inputs.paid_for(situation.target).to_numpy(), inputs.options.cash_buffer) < 0
    if inputs.cash < 0 and not may_borrow:
        yield f"Cash is overdrawn by {-inputs.cash:,.2f}; the next rebalance clears that, or {_CASH_ONLY}."
    elif spare < -_IDLE:
        yield f"Cash is {-spare * inputs.value:,.2f} short of the target; {_CASH_ONLY} raises it."
    elif spare > _IDLE:
        yield (
            f"Cash of {spare * inputs.value:,.2f} is idle, {spare:.1%} of the portfolio; {_CASH_ONLY} "
            "invests it with few trades."
        )
    for code, money in inputs.by_currency(inputs.balances).items():
        if money < 0 and (code != inputs.market.base_currency or inputs.cash >= 0):
            yield f"Cash in {code} is overdrawn by {-money:,.2f}; convert some from another currency."
