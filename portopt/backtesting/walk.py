"""The walk-forward simulation of one strategy over a leg, which is a block of consecutive dates.

Each close takes four steps: positions earn their returns, delisted ones are closed, orders that are due
are executed, and a decision is made if one is due.
"""

from dataclasses import dataclass, replace

import numpy as np

from portopt.backtesting.account import Balance
from portopt.backtesting.attribution import gains_by_factor
from portopt.backtesting.execution import Execution, exchanged, execute
from portopt.backtesting.forecasts import forecast_rows
from portopt.backtesting.records import Close, Event, Fill, Leg, Log, Payment
from portopt.backtesting.rules import YEAR, require_borrowing_rate
from portopt.core.arrays import Array
from portopt.core.notes import as_note
from portopt.core.recent import Recent
from portopt.core.resolving import at_close, has_dates
from portopt.errors import ConfigError, DatedInputError, InfeasibleError, PortoptError, listing
from portopt.strategy.decision import outlook_at
from portopt.strategy.execution.cost_model import CostModel
from portopt.strategy.execution.orders import capped_note
from portopt.strategy.options import is_scheduled, market_values_on, timeline_of

_NO_REBALANCE = ("resumed", "roll", "expiry")


@dataclass(frozen=True, eq=False)
class PendingTrade:
    """Weights to trade to at row `due`. Once the trade has begun, `waiting` marks the halted assets."""

    due: int
    target: Array
    reason: str
    waiting: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class State:
    """The state that is carried from one close to the next."""

    balance: Balance
    orders: tuple[PendingTrade, ...] = ()
    target: Array | None = None
    ruined: bool = False
    has_factors: bool = False


def walk(leg: Leg, state: State) -> tuple[State, Log]:
    """The state at the end of a leg, and what happened and was forecast on the way."""
    walker = _Walker(leg, state)
    log = walker.log
    # Each fit's forecasts follow its decisions, so that few fits are open at once.
    for rows in walker.timeline.segments(leg.rows):
        opening = []
        for row in rows:
            opening.append(walker.state.balance.positions)
            walker.close(row)
        # The last close has no next period to forecast.
        ahead = replace(leg, rows=range(rows.start, min(rows.stop, leg.whole[-1])))
        log.extend(forecast_rows(ahead, walker.timeline, np.array(log.held[-len(rows) :])))
        if leg.detailed and walker.state.has_factors:
            log.factor_gains.extend(gains_by_factor(leg, walker.timeline, rows, np.array(opening)))
    return walker.state, log if leg.detailed else replace(log, held=[], gains=[])


class _Walker:
    def __init__(self, leg: Leg, state: State) -> None:
        self.leg, self.run, self.state, self.log = leg, leg.run, state, Log()
        self.assets, self.lag = leg.returns.columns, self.run.backtest.lag or 0
        # An asset with no quote keeps its last price, and its next return spans the gap.
        self.returns = np.nan_to_num(np.ascontiguousarray(leg.returns.iloc[leg.rows.start :]))
        self.timeline = timeline_of(self.run, leg.returns)
        self.scheduled = is_scheduled(self.run, leg.returns.index)
        self.accruing = tuple(each for each in self.run.paid_costs if each.accrues)
        self.dated_constraints = has_dates(self.run.constraints)
        self.market_values: Recent[Array] = Recent()
        self.risk_ahead: dict[int, float] = {}

    def close(self, row: int) -> None:
        blank = np.full(len(self.assets), np.nan)
        if self.state.ruined:
            self._record(Close(), blank, blank)
            return
        gains, fees = self._earn(row) if row > self.leg.whole.start else (blank, 0.0)
        earned = Close(self.state.balance.value, self.leg.cash_returns[row], fees)
        if earned.value <= 0:
            self.state = replace(self.state, ruined=True)
            self._note(row, "ruin", "The portfolio lost all its value; its returns end here.")
            self._record(earned, blank, gains)
            return
        fills, errors = len(self.log.fills), len(self.log.errors)
        if row < self.leg.whole[-1]:
            self._roll(row)
            self._execute(row)
            if reason := self._reason_to_trade(row):
                self._decide(row, reason)
                self._execute(row)
        traded = self._after_trades(earned, row, self.log.fills[fills:], len(self.log.errors) - errors)
        self._record(traded, self.state.balance.weights, gains)

    def _record(self, close: Close, held: Array, gains: Array) -> None:
        self.log.closes.append(close)
        self.log.held.append(held)
        self.log.gains.append(gains)

    def _after_trades(self, earned: Close, row: int, fills: list[Fill], failures: int) -> Close:
        weights = self.state.balance.weights
        amounts = [fill.amounts for fill in fills if fill.reason != "start"]
        return earned._replace(
            value_after=self.state.balance.value,
            cash_weight=1 - float((self._market_values(row) * weights).sum()),
            gross=float(np.abs(weights).sum()),
            concentration=float(np.square(weights).sum()),
            # Cash counts as an asset, and the net of the trades is its change.
            turnover=sum(np.abs(each).sum() + abs(each.sum()) for each in amounts) / 2,
            trading_costs=sum(fill.costs.sum() for fill in fills),
            rebalances=any(fill.reason not in _NO_REBALANCE and fill.amounts.any() for fill in fills),
            failed_rebalances=failures,
        )

    def _earn(self, row: int) -> tuple[Array, float]:
        """Move the balance on by a period. Gives each asset's gain in money, and the fees on the holdings."""
        before, rules = self.state.balance, self.run.backtest
        gone = (self.leg.delistings <= row) & (before.positions != 0)
        returns = np.where(gone, rules.delisting_return or 0.0, self.returns[row - self.leg.rows.start])
        balance, fees = self._grown(before, row, returns)
        self.log.payments.extend(fees)
        if gone.any():
            balance, self.risk_ahead = balance.closed(gone), {}
            self._note(
                row,
                "delisting",
                f"{listing(self.assets[gone])} had no price for over {rules.delist_after_days} days and was "
                f"closed into cash at {1 + returns[gone][0]:.0%} of its last price.",
            )
        self.state = replace(self.state, balance=balance)
        return before.positions * returns, sum(fee.cost for fee in fees)

    def _roll(self, row: int) -> None:
        """Settle the contracts that expire, and roll each rolled one into the same number of new ones."""
        trades = self.run._pricing.replacements(row, self.assets, self.state.balance.positions)
        for reason, money in trades:
            costs = () if reason == "expiry" else self.run.paid_costs
            cost_model = CostModel.after(costs, self.leg.returns.iloc[: row + 1], self._money)
            self._book(row, reason, exchanged(self.state.balance, money, cost_model))

    def _reason_to_trade(self, row: int) -> str | None:
        if row == self.leg.whole.start:
            return "start"
        if self.leg.switches and row == self.leg.rows.start:
            return "switch"
        if self.scheduled[row]:
            return "schedule"
        if any(order.waiting is None for order in self.state.orders):
            return None
        # A trade that waits for a halted asset leaves the weights off target, so only risk can trigger then.
        target = None if self.state.orders else self.state.target
        risk = None if self.run.triggers.risk is None else self._risk(row)
        return self.run.triggers.fired(self.state.balance.weights, target, risk)

    def _risk(self, row: int) -> float:
        """The CVaR forecast of the holdings. One call serves every date until the next trade or refit."""
        if row not in self.risk_ahead:
            rows = self.timeline.segments(range(row, self.leg.rows.stop))[0]
            balances = [self.state.balance]
            for later in rows[1:]:
                returns = self.returns[later - self.leg.rows.start]
                balances.append(self._grown(balances[-1], later, returns)[0])
            weights = np.array([balance.weights for balance in balances])
            leg, level = replace(self.leg, rows=rows), self.run.triggers.confidence
            ahead = forecast_rows(leg, self.timeline, weights, [level])
            self.risk_ahead = {date: cvar for date, [(_, cvar)] in zip(rows, ahead.risks, strict=True)}
        return self.risk_ahead[row]

    def _decide(self, row: int, reason: str) -> None:
        try:
            outlook = outlook_at(self.run, self.timeline, row, self.leg.fitter, self.leg.threads)
            decision = outlook.decide(self.state.balance.weights, value=self._money)
        except (ConfigError, DatedInputError):
            raise
        except PortoptError as error:
            self._fail(row, error)
            return
        target = decision.weights.to_numpy()
        require_borrowing_rate(self.run, float(target @ self._market_values(row)))
        self.log.targets.append((row, target))
        if decision.portfolio.factors is not None:
            self.log.factors.append((row, decision.portfolio.factors))
        self.state = replace(self.state, has_factors=decision.portfolio.factors is not None)
        for note in decision.notes:
            if as_note(note).topic != "contract":  # The contract differs by date, so one note would mislead.
                self._note(row, "note", note)
        order = PendingTrade(row + self.lag, target, "start" if self.state.target is None else reason)
        # After a switch to a shorter lag, this order cancels earlier ones that are due later.
        earlier = (each for each in self.state.orders if each.due <= order.due)
        self.state = replace(self.state, orders=(*earlier, order), target=target)

    def _execute(self, row: int) -> None:
        """Trade to the newest order that is due; it supersedes older ones."""
        due = [order for order in self.state.orders if order.due <= row]
        if not due:
            return
        order, quoted = due[-1], self.leg.quoted[row]
        order = replace(order, target=order.target * self.run._pricing.is_open(row, self.assets))
        if order.waiting is None or (order.waiting & quoted).any():
            self._trade(row, order, quoted)
        wanted = (order.target != 0) | (self.state.balance.positions != 0)
        waiting = (wanted if order.waiting is None else order.waiting) & ~quoted & (row < self.leg.delistings)
        if waiting.any() and order.waiting is None:
            self._note(row, "halt", f"{listing(self.assets[waiting])} had no price; the trade waits for one.")
        unfinished = (replace(order, waiting=waiting, reason="resumed"),) if waiting.any() else ()
        self.state = replace(self.state, orders=(*unfinished, *self.state.orders[len(due) :]))

    def _trade(self, row: int, order: PendingTrade, quoted: np.ndarray) -> None:
        before, rules, prices = self.state.balance, self.run.backtest, self.leg.lot_prices
        cost_model = CostModel.after(self.run.paid_costs, self.leg.returns.iloc[: row + 1], self._money)
        prices = np.ones(len(self.assets)) if prices is None else prices[row - self.leg.rows.start]
        try:
            done = execute(before, order.target, quoted, cost_model, rules, prices, self._market_values(row))
        except InfeasibleError as error:
            self._fail(row, error)
            return
        if note := capped_note(self.assets, (order.target - before.weights) * quoted, done.capacity):
            self._note(row, "capped", note)
        self._book(row, order.reason, done)

    def _book(self, row: int, reason: str, done: Execution) -> None:
        before = self.state.balance
        costs = sum((charged for _, charged in done.costs), np.zeros(len(self.assets)))
        self.log.fills.append(Fill(row, reason, before.weights, done.balance.weights, done.amounts, costs))
        totals = ((kind, float(charged.sum())) for kind, charged in done.costs)
        self.log.payments.extend(Payment(row, kind, cost, cost * before.value) for kind, cost in totals)
        self.state, self.risk_ahead = replace(self.state, balance=done.balance), {}

    def _grown(self, balance: Balance, row: int, returns: Array) -> tuple[Balance, list[Payment]]:
        """The previous close's balance after this period's returns and holding fees, and those fees."""
        fees = []
        if self.accruing:
            opened, closed = self.leg.returns.index[row - 1 : row + 1]
            years = (closed - opened) / YEAR
            for cost in at_close(self.accruing, self.leg.returns, row - 1, "costs"):
                paid = years * float(cost.annual_fees(self.assets, balance.weights).sum())
                fees.append(Payment(row - 1, cost.label, paid, paid * balance.value, on_holdings=True))
        # The balance books a derivative as if it were paid for in full, but that money still earns interest.
        unpaid = float((1 - self._market_values(row - 1)) @ balance.positions)
        rate = self.leg.cash_returns[row]
        return balance.grown(returns, rate, sum(fee.money for fee in fees) - unpaid * rate), fees

    def _market_values(self, row: int) -> Array:
        return self.market_values.get(
            row if self.dated_constraints else None,
            lambda: market_values_on(self.run, self.leg.returns.index[row], self.assets),
        )

    @property
    def _money(self) -> float | None:
        return self.state.balance.value if self.run.backtest.capital else None

    def _fail(self, row: int, error: PortoptError) -> None:
        self.log.errors.append(error.with_traceback(None))
        self._note(
            row, "failed_rebalance", f"Holdings were kept. {type(error).__name__}: {error}", str(error)
        )

    def _note(self, row: int, kind: str, message: str, cause: str = "") -> None:
        self.log.events.append(Event(row, kind, message, cause))
