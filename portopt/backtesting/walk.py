"""One strategy walking forward over a leg of dates.

Each close takes four steps: positions earn their returns, delisted ones are closed, orders that are due
are executed, and a decision is made if one is due.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from portopt.backtesting.account import Account
from portopt.backtesting.execution import execute
from portopt.backtesting.forecasts import forecast_rows
from portopt.backtesting.garbage import discarded
from portopt.backtesting.records import Event, Leg, Log, Payment, Trade
from portopt.core.arrays import Array
from portopt.core.recent import Recent
from portopt.core.resolving import at_close, has_dates
from portopt.errors import ConfigError, DatedInputError, InfeasibleError, PortoptError, listing
from portopt.strategy.calendar.timeline import days_since_quote
from portopt.strategy.decision import outlook_at
from portopt.strategy.execution.cost_model import CostModel, as_costs
from portopt.strategy.execution.orders import capped_note
from portopt.strategy.options import for_holdings, is_scheduled, market_values_on, timeline_of

_YEAR = pd.Timedelta(days=365.25)


@dataclass(frozen=True, eq=False)
class Order:
    """Weights to trade to at row `due`. Once it has begun, `waiting` marks the assets still to trade."""

    due: int
    target: Array
    reason: str
    waiting: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class State:
    """All that passes from one close to the next."""

    account: Account
    orders: tuple[Order, ...] = ()
    target: Array | None = None
    ruined: bool = False


def walk(leg: Leg, state: State) -> tuple[State, Log]:
    """The state at the end of a leg, and what happened and was forecast on the way."""
    walker = _Walker(leg, state)
    # Each fit's forecasts follow its decisions, so that few fits are open at once.
    for rows in walker.holding.segments(leg.rows):
        for row in rows:
            walker.close(row)
        # The last close has no next period to forecast.
        ahead = replace(leg, rows=range(rows.start, min(rows.stop, leg.whole[-1])))
        walker.log.extend(forecast_rows(ahead, walker.holding, np.array(walker.log.held[-len(rows) :])))
    return walker.state, walker.log


class _Walker:
    def __init__(self, leg: Leg, state: State) -> None:
        self.leg, self.run, self.state, self.log = leg, leg.run, state, Log()
        self.assets, self.returns = leg.returns.columns, np.ascontiguousarray(leg.returns)
        self.timeline = timeline_of(self.run, leg.returns)
        self.holding = for_holdings(self.run, self.timeline, self.run.backtest.lag)
        self.scheduled = is_scheduled(self.run, leg.returns.index)
        self.delisted = days_since_quote(leg.returns) > self.run.backtest.delist_after_days
        self.accruing = tuple(each for each in as_costs(self.run.costs) if each.accrues)
        self.dated_constraints = has_dates(self.run.constraints)
        self.market_values: Recent[Array] = Recent()
        self.risk_ahead: dict[int, float] = {}

    def close(self, row: int) -> None:
        if row > self.leg.whole.start and not self.state.ruined:
            self._earn(row)
        self.log.values.append(np.nan if self.state.ruined else self.state.account.value)
        if not self.state.ruined and self.state.account.value <= 0:
            self.state = replace(self.state, ruined=True)
            self._note(row, "ruin", "The portfolio lost all its value; its returns end here.")
        if self.state.ruined:
            self.log.held.append(np.full(len(self.assets), np.nan))
            self.log.cash.append(np.nan)
            return
        if row < self.leg.whole[-1]:
            self._execute(row)
            if reason := self._reason_to_trade(row):
                self._decide(row, reason)
                self._execute(row)
        self.log.held.append(self.state.account.weights)
        self.log.cash.append(1 - float((self._market_values(row) * self.log.held[-1]).sum()))

    def _earn(self, row: int) -> None:
        account, fees = self._grown(self.state.account, row)
        self.log.payments.extend(fees)
        gone = self.delisted[row] & (account.positions != 0)
        if gone.any():
            rules = self.run.backtest
            account, self.risk_ahead = account.closed(gone, rules.delisting_return), {}
            self._note(
                row,
                "delisting",
                f"{listing(self.assets[gone])} had no price for over {rules.delist_after_days} days and was "
                f"closed into cash at {1 + rules.delisting_return:.0%} of its last price.",
            )
        self.state = replace(self.state, account=account)

    def _reason_to_trade(self, row: int) -> str | None:
        if row == self.leg.whole.start:
            return "start"
        if self.scheduled[row]:
            return "schedule"
        if any(order.waiting is None for order in self.state.orders):
            return None
        # While a trade waits for a halted asset, drift is no news, but risk is.
        target = None if self.state.orders else self.state.target
        risk = None if self.run.triggers.risk is None else self._risk(row)
        return self.run.triggers.fired(self.state.account.weights, target, risk)

    def _risk(self, row: int) -> float:
        """The CVaR forecast of the holdings. One call serves every date until the next trade or refit."""
        if row not in self.risk_ahead:
            rows = self.timeline.segments(range(row, self.leg.rows.stop))[0]
            accounts = [self.state.account]
            for later in rows[1:]:
                accounts.append(self._grown(accounts[-1], later)[0])
            weights = np.array([account.weights for account in accounts])
            leg, level = replace(self.leg, rows=rows), self.run.triggers.confidence
            ahead = forecast_rows(leg, self.holding, weights, [level])
            self.risk_ahead = {date: cvar for date, [(_, cvar)] in zip(rows, ahead.risks, strict=True)}
        return self.risk_ahead[row]

    def _decide(self, row: int, reason: str) -> None:
        try:
            outlook = outlook_at(self.run, self.timeline, row, self.leg.fitter, threads=1)
            decision = outlook.decide(self.state.account.weights, value=self._money)
        except (ConfigError, DatedInputError):
            raise
        except PortoptError as error:
            self._fail(row, error)
            return
        target = decision.weights.to_numpy()
        discarded(outlook.scenarios.returns.to_numpy().nbytes)
        self.log.targets.append((row, target))
        if decision.portfolio.factors is not None:
            self.log.factors.append((row, decision.portfolio.factors))
        for note in decision.notes:
            self._note(row, "note", note)
        order = Order(row + self.run.backtest.lag, target, "start" if self.state.target is None else reason)
        self.state = replace(self.state, orders=(*self.state.orders, order), target=target)

    def _execute(self, row: int) -> None:
        """Trade to the newest order that is due; it supersedes older ones."""
        due = [order for order in self.state.orders if order.due <= row]
        if not due:
            return
        order, quoted = due[-1], self.leg.quoted[row]
        if order.waiting is None or (order.waiting & quoted).any():
            self._trade(row, order, quoted)
        wanted = (order.target != 0) | (self.state.account.positions != 0)
        waiting = (wanted if order.waiting is None else order.waiting) & ~quoted & ~self.delisted[row]
        if waiting.any() and order.waiting is None:
            self._note(row, "halt", f"{listing(self.assets[waiting])} had no price; the trade waits for one.")
        unfinished = (replace(order, waiting=waiting, reason="resumed"),) if waiting.any() else ()
        self.state = replace(self.state, orders=(*unfinished, *self.state.orders[len(due) :]))

    def _trade(self, row: int, order: Order, quoted: np.ndarray) -> None:
        before, rules, prices = self.state.account, self.run.backtest, self.leg.lot_prices
        cost_model = CostModel.after(self.run.costs, self.leg.returns.iloc[: row + 1], self._money)
        prices = np.ones(len(self.assets)) if prices is None else prices[row - self.leg.rows.start]
        try:
            done = execute(before, order.target, quoted, cost_model, rules, prices, self._market_values(row))
        except InfeasibleError as error:
            self._fail(row, error)
            return
        if note := capped_note(self.assets, (order.target - before.weights) * quoted, done.capacity):
            self._note(row, "capped", note)
        costs = sum((charged for _, charged in done.costs), np.zeros(len(self.assets)))
        self.log.trades.append(
            Trade(row, order.reason, before.weights, done.account.weights, done.amounts, costs)
        )
        self.log.payments.extend(Payment(row, kind, float(charged.sum())) for kind, charged in done.costs)
        self.state, self.risk_ahead = replace(self.state, account=done.account), {}

    def _grown(self, account: Account, row: int) -> tuple[Account, list[Payment]]:
        """The account of the close before, after this period's returns and the fees on what it held."""
        fees = []
        if self.accruing:
            opened, closed = self.leg.returns.index[row - 1 : row + 1]
            years = (closed - opened) / _YEAR
            for cost in at_close(self.accruing, self.leg.returns, row - 1, "costs"):
                paid = years * float(cost.annual_fees(self.assets, account.weights).sum())
                fees.append(Payment(row - 1, cost.label, paid, on_holdings=True))
        money = sum(fee.cost for fee in fees) * account.value
        # The account books a derivative as if it were paid for in full, but that money still earns interest.
        unpaid = float((1 - self._market_values(row - 1)) @ account.positions)
        rate = self.leg.cash_returns[row]
        return account.grown(self.returns[row], rate, money - unpaid * rate), fees

    def _market_values(self, row: int) -> Array:
        return self.market_values.get(
            row if self.dated_constraints else None,
            lambda: market_values_on(self.run, self.leg.returns.index[row], self.assets),
        )

    @property
    def _money(self) -> float | None:
        return self.state.account.value if self.run.backtest.capital else None

    def _fail(self, row: int, error: PortoptError) -> None:
        self.log.errors.append(error.with_traceback(None))
        self._note(
            row, "failed_rebalance", f"Holdings were kept. {type(error).__name__}: {error}", str(error)
        )

    def _note(self, row: int, kind: str, message: str, cause: str = "") -> None:
        self.log.events.append(Event(row, kind, message, cause))
