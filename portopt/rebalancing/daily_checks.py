"""What every run reports, due or not: changes, doubtful prices, open orders, idle cash and crossed limits."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from portopt.errors import DataError, FitError, GuardError, listing
from portopt.instruments.repricing import Contract
from portopt.rebalancing.checks.materiality import is_severe
from portopt.rebalancing.checks.prices import Disagreement
from portopt.rebalancing.checks.sessions import sessions_between
from portopt.rebalancing.reconcile.account_state import AccountState
from portopt.rebalancing.reconcile.reconciliation import Change
from portopt.rebalancing.reconcile.refusals import flow_text
from portopt.rebalancing.replay.known_account import TrackedOrder, orders_table
from portopt.rebalancing.result import Rebalance, noted, table_of, warned
from portopt.rebalancing.sizing.proposal import ROUNDING, Proposal
from portopt.strategy.execution.orders import least_cash

# Fractions of the portfolio: idle cash, and drift beyond a limit, above which there is a warning.
_IDLE = 0.05
_DRIFT = 0.02
_CASH_ONLY = "`portopt rebalance CONFIG --cash-only`"
_CHANGES = {
    "fill": "Filled: {shares:+,.10g} {asset}.",
    "partial_fill": "Filled in part: {shares:+,.10g} {asset}.",
    "manual_trade": "Traded without an order: {shares:+,.10g} {asset}, for about {size:,.2f}.",
    "split": "The prices and the holdings show a split of {asset}: {shares:+,.10g} shares.",
    "reinvested": "Read as a reinvested dividend, a fee in units or rounding: {shares:+,.10g} {asset}.",
    "variation_margin": "Variation margin on {shares:+,.10g} {asset}: {amount:+,.2f}.",
    "coupon": "A coupon of {asset}: {amount:+,.2f}.",
    "expiry": "{asset} ({reference}) was settled for {amount:+,.2f}.",
    "deposit": "Read as a deposit: {size:,.2f}.",
    "withdrawal": "Read as a withdrawal: {size:,.2f}.",
    "income": "Read as income: {size:,.2f}.",
    "charge": "Read as charges: {size:,.2f}.",
    "exchange": "Read as a conversion: {asset} worth {amount:+,.2f}.",
    "slippage": "The cash differs by {amount:+,.2f} from what the listed prices and fees give.",
}


def with_account(run: Rebalance, state: AccountState, disputes: Sequence[Disagreement]) -> Rebalance:
    """Add the reconciliation, and the price disagreements that did not stop the run."""
    inputs, changes = state.inputs, list(state.reconciled.changes()) if state.reconciled else []
    notes = [f"On the record as fact {fact.number}: {fact}." for fact in state.history.pending]
    notes += [_change_note(each) for each in changes if each.kind in _CHANGES]
    for name, track in inputs.strategy._pricing.tracks.items():
        contract = Contract(track.instrument, track.on(len(track.prices) - 1), {})
        notes += [f"{name} is the contract with {contract.terms}."] * bool(track.is_open[-1])
    if owed := sum(each.amount for each in inputs.unsettled):
        notes.append(f"The cash counts {owed:+,.2f} that is still to settle.")
    notes += [f"{each.text[0].upper()}{each.text[1:]}." for each in disputes if not is_severe(each, inputs)]
    severe = (
        f"No order is made while {each.text}. Correct the data, or confirm it with "
        f"`portopt record CONFIG move {each.name} {each.date}`."
        for each in disputes
        if is_severe(each, inputs)
    )
    return replace(
        warned(noted(run, *notes), *severe, *_account_warnings(state)),
        changes=table_of("changes", changes),
        earlier_orders=orders_table(state.orders),
        unsettled=[each._asdict() for each in inputs.unsettled],
        unrecorded_flow=state.unrecorded_flow,
    )


def with_daily_checks(
    run: Rebalance, state: AccountState, proposal: Proposal, stale: GuardError | None
) -> Rebalance:
    """Warn, on a run with no orders, of anything that would stop orders or that orders would correct."""
    inputs = state.inputs
    if stale:
        run = warned(run, f"No order is made while {stale.finding}.")
    if unquoted := listing(inputs.shares.index[(inputs.shares != 0) & ~inputs.quoted & ~inputs.set_aside]):
        run = noted(run, f"No price on {inputs.date}, so valued at the last one: {unquoted}.")
    run = warned(run, *open_order_warnings(state.open_orders), *_cash_warnings(state))
    weights = state.inputs.invested
    # Weights drift over a cap on most days, and the next rebalance corrects that.
    drift = (weights - state.target) * (state.target != 0)
    try:
        crossed = proposal.limits_crossed(weights - drift.clip(-ROUNDING, ROUNDING))
        crossed = crossed and proposal.limits_crossed(weights)
        is_serious = crossed and state.last and proposal.limits_crossed(weights - drift.clip(-_DRIFT, _DRIFT))
    except (DataError, FitError):
        return run  # The forecast fails likewise, and says why.
    if unwanted := listing(proposal.ineligible):
        run = warned(
            run, f"The strategy cannot choose these, so they are sold at the next rebalance: {unwanted}."
        )
    messages = [f"The holdings are beyond a limit: {each}." for each in crossed]
    if is_serious:
        return warned(run, *messages, "`portopt rebalance CONFIG --force` trades back within the limits.")
    return noted(run, *messages)


def open_order_warnings(orders: list[TrackedOrder]) -> Iterator[str]:
    """Yield a warning for each earlier run that has open orders."""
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


def spare_cash(state: AccountState) -> float:
    """The weight of the cash beyond what the last target leaves, once the open orders are filled."""
    inputs = state.inputs
    prices = inputs.by_name(inputs.paid_for(inputs.prices))
    on_order = np.nansum(
        [each.sign * each.remaining * prices.get(each.asset, 0.0) for each in state.open_orders]
    )
    wanted = 1 - inputs.paid_for(state.target).sum() * (1 - inputs.options.cash_buffer)
    return float((inputs.cash - on_order) / inputs.value - wanted)


def _change_note(change: Change) -> str:
    return _CHANGES[change.kind].format(size=abs(change.amount), **change._asdict())


def _account_warnings(state: AccountState) -> Iterator[str]:
    inputs, reconciled, options = state.inputs, state.reconciled, state.inputs.options
    for roll in (each for each in (reconciled.events if reconciled else ()) if each.kind == "roll"):
        yield (
            f"Roll the {roll.shares:+g} contracts of {roll.asset} from {roll.reference} into the contract "
            "that the notes name, before any order. From now on they count as that contract."
        )
    if lost_orders := state.lost_orders:
        unfilled = listing(order for order in lost_orders if order.is_open)
        yield (
            f"The ledger lacks the orders of {lost_orders[0].date}, so it was replaced, as by a backup. "
            + (f"These may still be open: {unfilled}." if unfilled else "The holdings show their fills.")
        )
    if state.discrepancy and not options.guards.reconcile:
        yield f"Let through, as rebalance.guards.reconcile is off: {state.discrepancy.finding}."
    if reconciled and reconciled.unrecorded_flow:
        yield (
            f"No order is made while {flow_text(reconciled)}. If the flow is real, run "
            f"`portopt record CONFIG flow {reconciled.unrecorded_flow:.2f}`."
        )
    if options.calendar and (missed := sessions_between(options.calendar, inputs.date, inputs.as_of)):
        yield f"The prices end on {inputs.date}, but {options.calendar} was open on {listing(missed)}."
    if options.quotes and len(unquoted := inputs.shares.index[inputs.quotes.isna() & inputs.quoted]):
        yield f"{options.quotes} has no price of {listing(unquoted)}, so the last close is used."


def _cash_warnings(state: AccountState) -> Iterator[str]:
    inputs = state.inputs
    if state.last is None or state.unrecorded_flow:
        return
    spare = spare_cash(state)
    may_borrow = least_cash(inputs.paid_for(state.target).to_numpy(), inputs.options.cash_buffer) < 0
    if inputs.cash < -ROUNDING * inputs.value and not may_borrow:
        yield f"Cash is overdrawn by {-inputs.cash:,.2f}; the next rebalance clears that, or {_CASH_ONLY}."
    elif spare < -_IDLE:
        yield f"Cash is {-spare * inputs.value:,.2f} short of the target; {_CASH_ONLY} raises it."
    elif spare > _IDLE:
        yield (
            f"Cash of {spare * inputs.value:,.2f} is idle, {spare:.1%} of the portfolio; {_CASH_ONLY} "
            "invests it with few trades."
        )
    for code, money in inputs.cash_by_currency.items():
        if money < -ROUNDING * inputs.value and (code != inputs.market.base_currency or inputs.cash >= 0):
            yield f"Cash in {code} is overdrawn by {-money / inputs.rate(code):,.2f}; convert some."
