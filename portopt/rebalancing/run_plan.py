"""`RunPlan`: decides whether a run repeats the last result, refuses, does nothing, or makes orders."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from portopt.core.dated import Dated
from portopt.errors import GuardError, listing
from portopt.rebalancing import daily_checks, remedies
from portopt.rebalancing.checks import age, materiality
from portopt.rebalancing.checks.account_mismatch import check_account
from portopt.rebalancing.checks.prices import Disagreement
from portopt.rebalancing.checks.settings import JobSettings
from portopt.rebalancing.checks.valuation import Inputs
from portopt.rebalancing.reconcile import refusals
from portopt.rebalancing.reconcile.account_state import AccountState
from portopt.rebalancing.replay.history import is_unfilled
from portopt.rebalancing.replay.known_account import orders_table
from portopt.rebalancing.result import Outcome, Rebalance, noted, warned
from portopt.rebalancing.sizing import guards
from portopt.rebalancing.sizing.proposal import Proposal
from portopt.rebalancing.sizing.tickets import Ticket
from portopt.strategy.checks import require_adjusted


class RunFlags(NamedTuple):
    force: bool = False
    redo: bool = False
    cash_only: bool = False


@dataclass(frozen=True, eq=False)
class RunPlan:
    """Completes a `run` whose inputs have been read."""

    run: Rebalance
    state: AccountState
    settings: JobSettings
    flags: RunFlags

    @property
    def inputs(self) -> Inputs:
        return self.state.inputs

    @functools.cached_property
    def proposal(self) -> Proposal:
        return Proposal(self.inputs)

    def result(self) -> Rebalance:
        """Check the inputs, reconcile the holdings, and size the orders if any are due."""
        state, date = self.state, self.inputs.date
        last, later = state.last, state.history.later(date)
        self._check_settings()
        age.check_feed(self.inputs)
        if repeated := self._repetition(state.interrupted or last, later):
            return repeated
        if later and not (self.flags.redo or self.run.dry_run):
            raise GuardError(
                f"the prices end on {date}, but run {later.run} already rebalanced on {later.date}; check "
                "the data, look back with --dry-run, or insist with --redo",
                remedies=[remedies.UPDATE, remedies.redo("For orders at these prices")],
            )
        self._check_every_day()
        done = last if last and last.date == date else None
        if done and not (self.flags.redo or self.flags.cash_only):
            return self._already_done(done)
        if done and not self.flags.cash_only:
            return self._trade("redo", f"The rebalance of {done.date} is done again.", done)
        reason, message = self._why_due()
        if reason is None:
            return self._no_orders("waiting", message)
        if self._must_wait():
            return self._no_orders("open_orders", f"{message} It waits for the orders that are still open.")
        return self._trade(reason, message, state.interrupted)

    def preview(self) -> tuple[Rebalance, GuardError | None]:
        """The account as it stands, with no orders and no forecast, and the refusal that it would meet."""
        orders = orders_table(self.state.open_orders)
        run, last = replace(self.run, outcome="refused", earlier_orders=orders), self.state.last
        try:
            check_account(self.settings.options, self.state.history.known_run, self.state.history.pending)
            self._check_settings()
            self._check_every_day()
            reason, message = self._why_due()
            run = self._not_due(reason or "waiting", message)
            if reason and not (last and last.date == self.inputs.date) and not self._must_wait():
                self._check_before_orders()
        except GuardError as refusal:
            return replace(run, message=run.message or refusal.finding), refusal
        return run, None

    def _check_settings(self) -> None:
        history = self.state.history
        if history.known_run and not any(fact.kind == "settings" for fact in history.pending):
            self.settings.check_defaults(history.known_run, self.inputs.market)

    def _check_every_day(self) -> None:
        inputs, state = self.inputs, self.state
        discrepancy = state.discrepancy if inputs.options.guards.reconcile else None
        doubt = materiality.valuation_error(self._disagreements, inputs)
        # Stale inputs, or holdings that lack a recorded split, explain a price dispute, so they come first.
        if doubt and not (discrepancy and any(fact.kind == "split" for fact in state.history.pending)):
            raise self._staleness or doubt
        if discrepancy:
            raise discrepancy
        age.check_held_prices(inputs)

    def _check_before_orders(self) -> None:
        inputs, state, relevant = self.inputs, self.state, self.proposal.relevant
        if self._staleness:
            raise self._staleness
        age.check_quoted(inputs, relevant)
        materiality.check_severe(self._disagreements, inputs)
        require_adjusted(inputs.strategy, inputs.market)
        if state.reconciled and state.unrecorded_flow:
            raise refusals.unrecorded_flow(state.reconciled)
        guards.check_first_sales(self.proposal.ineligible, state)

    @functools.cached_property
    def _staleness(self) -> GuardError | None:
        return age.staleness(self.inputs, self._watched, self.state.prices.confirmed)

    @functools.cached_property
    def _watched(self) -> set[str]:
        """The series whose prices matter: the rates, and the assets that are held or may be bought."""
        return {
            *map(str, self.proposal.relevant),
            *self.inputs.series.columns[len(self.inputs.names) :],
        }

    @functools.cached_property
    def _disagreements(self) -> list[Disagreement]:
        return [each for each in self.state.prices.disagreements if each.name in self._watched]

    def _why_due(self) -> tuple[str | None, str]:
        state, flags = self.state, self.flags
        reason, message = self.proposal.why_due(state.last, state.target)
        if not reason and state.interrupted:
            return "resumed", f"The rebalance of {state.interrupted.date} is still to be done."
        if not reason and state.last and self._target_was_edited(state.last):
            return "schedule", "A new target is due, as its weights were edited."
        if reason in (None, "drift") and (flags.cash_only or not any(flags)):
            spare, trigger = daily_checks.spare_cash(state), self.inputs.options.cash_trigger
            is_wanted = flags.cash_only or (trigger is not None and abs(spare) > trigger)
            if is_wanted and not self.proposal.risk_is_high():
                side = "above" if spare > 0 else "below"
                return "cash", f"Cash is {abs(spare) * self.inputs.value:,.2f} {side} its target."
        if not reason and (flags.force or flags.redo):
            return "forced", "The rebalance was forced."
        return reason, message

    def _target_was_edited(self, last: Rebalance) -> bool:
        """Whether the objective is a table of weights by date, whose row has been edited since."""
        is_dated = isinstance(getattr(self.inputs.strategy.objective, "weights", None), Dated)
        return is_dated and self.run.config["objective"]["weights"] != last.config["objective"].get("weights")

    def _must_wait(self) -> bool:
        is_guarded = self.inputs.options.guards.unfilled and not self.flags.redo
        return is_guarded and guards.must_wait(self.state, self.flags.force)

    def _changed_inputs(self, earlier: Rebalance) -> list[str]:
        """Which of the prices, the holdings and the settings differ from those of an earlier run."""
        run, market = self.run, self.inputs.market
        is_requoted = not run.positions["price"].equals(earlier.positions["price"])
        differs = {
            "prices": run.prices_hash != earlier.prices_hash or (self.inputs.options.quotes and is_requoted),
            "holdings": run.holdings_hash != earlier.holdings_hash,
            "settings": not self.settings.on(market.returns).matches(earlier.config, market),
        }
        return [name for name, is_other in differs.items() if is_other]

    def _repetition(self, earlier: Rebalance | None, later: Rebalance | None) -> Rebalance | None:
        """The earlier result, if the inputs are unchanged. Sent orders are repeated later only on request."""
        if earlier is None or earlier.date != self.run.date or self._changed_inputs(earlier):
            return None
        history, flags, delivered = self.state.history, self.flags, earlier.delivered_on
        is_overtaken = history.facts_since(earlier) or history.lost_orders
        if is_overtaken or not (later or is_unfilled(earlier, history.account)):
            return None
        if flags.redo and flags.cash_only != (earlier.reason == "cash"):
            return None
        if delivered and delivered < self.run.as_of and not (flags.force or flags.redo):
            return None
        run = replace(earlier, repeated=True, dry_run=self.run.dry_run)
        if delivered:
            run = warned(
                run, f"These orders were already issued on {delivered} (run {run.run}); trade them once."
            )
        if later:
            run = warned(run, f"These orders are out of date: run {later.run} rebalanced on {later.date}.")
        return run

    def _already_done(self, last: Rebalance) -> Rebalance:
        """Handle prices that were already rebalanced on, as on a holiday. New orders need --redo."""
        changed, found = self._changed_inputs(last), self.state.reconciled
        is_filled = bool(found and not found.unordered and not is_unfilled(last, found.account))
        is_explained = is_filled or bool(self.state.history.facts_since(last))
        unexplained = " and ".join(name for name in changed if not (is_explained and name == "holdings"))
        done = f"run {last.run} already rebalanced on {last.date}"
        same_day = self.run.as_of <= (last.delivered_on or last.as_of)
        if self.flags.force or (same_day and (not is_explained or "settings" in changed)):
            raise GuardError(
                f"{done}, and the {' and '.join(changed) or 'recorded facts'} have changed since; give "
                "--redo for new orders, which keeps the earlier record",
                remedies=[remedies.redo("For new orders in place of those")],
            )
        result = self._no_orders("done", f"Nothing is due: {done}, and there are no newer prices.")
        warning = f"The {unexplained} have changed since run {last.run}; --redo gives new orders."
        return warned(result, warning) if unexplained else result

    def _not_due(self, reason: str, message: str) -> Rebalance:
        run = self._accepted("not_due", reason, message, self._disagreements)
        return daily_checks.with_daily_checks(run, self.state, self.proposal, self._staleness)

    def _no_orders(self, reason: str, message: str) -> Rebalance:
        return self.proposal.without_orders(self._not_due(reason, message))

    def _accepted(
        self, outcome: Outcome, reason: str, message: str, carried: Sequence[Disagreement]
    ) -> Rebalance:
        """Accept today's holdings as the known account. The next run checks the `carried` disputes again."""
        checked = self.state.prices.next_baseline({each.name for each in carried})
        run = replace(self.run, outcome=outcome, reason=reason, message=message, checked_prices=checked)
        run = replace(run, value=self.inputs.value, cash_after=self.inputs.cash)
        return daily_checks.with_account(run, self.state, self._disagreements)

    def _trade(self, reason: str, message: str, replaced: Rebalance | None) -> Rebalance:
        inputs, state, found = self.inputs, self.state, self._disagreements
        self._check_before_orders()
        # An immaterial dispute about the last price is carried over, as the vendor may yet correct it.
        run = self._accepted("rebalanced", reason, message, [e for e in found if e.date >= str(inputs.date)])
        origin = (run.prices_hash, run.holdings_hash, state.history.serial())
        ticket = Ticket(run.account or "", origin, state.open_orders)

        def size(proposal: Proposal) -> Rebalance:
            if reason == "cash":
                return proposal.trading_cash(run, ticket, state.target)
            return proposal.trading(run, ticket)

        result = size(self.proposal)
        materiality.check_orders(found, inputs, result, lambda other: size(Proposal(other)))
        if reason == "cash" and result.orders.empty and not self.flags.cash_only:
            return self._no_orders("waiting", f"{message} No allowed trade comes nearer to it.")
        guards.check_orders(result, inputs.options.guards)
        result = self._replacing(result, replaced)
        return result if state.history.known_run else noted(result, "This run starts a new ledger.")

    def _replacing(self, run: Rebalance, replaced: Rebalance | None) -> Rebalance:
        """Mark every open order as replaced, and add a warning that says so."""
        state, orders = self.state, list(self.state.orders)
        if state.history.was_issued_before(run):
            run = warned(run, "These orders were already issued; trade them once.")
        else:
            orders += [order for order in state.lost_orders if order.is_open]
        still_open = [order for order in orders if order.is_open]
        if not (replaced or still_open):
            return run
        number = replaced.run if replaced else max(order.run for order in still_open) or None
        whose = f"those of run {number}" if number else "the ones that the ledger lacks"
        whose += ", which was interrupted" * bool(replaced and replaced is state.interrupted)
        named = f" before you place them: {listing(still_open)}" * bool(still_open)
        run = warned(run, f"These orders replace {whose}; cancel any that are still open{named}.")
        orders = [replace(order, ended="replaced") if order.is_open else order for order in orders]
        return replace(run, replaces=number, earlier_orders=orders_table(orders))
