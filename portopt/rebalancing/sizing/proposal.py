"""Applies the strategy to one date's inputs: whether a rebalance is due, its orders and its forecasts."""

import functools
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.spec import parts, plain
from portopt.errors import DataError, FitError, listing
from portopt.models.base import FittedModel
from portopt.optimizer import Bounds, Budget, Cost, evaluate, violations
from portopt.optimizer.constraints.mandate import Mandate
from portopt.rebalancing.checks.contracts import margin_warnings
from portopt.rebalancing.checks.valuation import Inputs, rate_name
from portopt.rebalancing.result import Rebalance, noted, table_of, warned
from portopt.rebalancing.sizing.funding import cash_after, conversions_for, spread_cash
from portopt.rebalancing.sizing.tickets import Ticket
from portopt.risk.measures.base import RiskMeasure
from portopt.strategy.calendar.fits import FitRequest
from portopt.strategy.calendar.timeline import Timeline
from portopt.strategy.decision import Decision, Outlook, Strategy, outlook_at
from portopt.strategy.execution.cost_model import CostModel
from portopt.strategy.execution.orders import DECIMALS, Book, capped_note, least_cash, lots_of, size_trades
from portopt.strategy.options import costs_in_words, is_scheduled, schedule_in_words, timeline_of
from portopt.strategy.risk_forecast import CONFIDENCES, currency_returns, forecast_risk

ROUNDING = 0.0025
"""The fraction of the portfolio by which whole shares and slippage may miss a weight without remark."""


@dataclass(frozen=True, eq=False)
class Proposal:
    """The strategy's decision on the inputs. Each part is computed on demand, and model fits are shared."""

    inputs: Inputs
    _fits: dict[str, FittedModel] = field(default_factory=dict)

    @property
    def strategy(self) -> Strategy:
        return self.inputs.strategy

    @functools.cached_property
    def relevant(self) -> pd.Index:
        """The assets that are held, or that the strategy may buy."""
        shares = self.inputs.shares
        return shares.index[(shares != 0) | shares.index.isin(self._timeline.assets(self._row))]

    @property
    def ineligible(self) -> list[str]:
        """The positions that a rebalance would close, because the strategy cannot choose their assets."""
        shares = self.inputs.shares
        is_ineligible = (shares != 0) & self._tradable & ~shares.index.isin(self._timeline.assets(self._row))
        return [str(asset) for asset in shares.index[is_ineligible]]

    def why_due(self, last: Rebalance | None, target: pd.Series) -> tuple[str | None, str]:
        """The reason to rebalance, if there is one, and a sentence that says why or why not."""
        if last is None or last.decision_date is None:
            return "start", "This is the first rebalance."
        dates, triggers = self.inputs.market.returns.index, self.strategy.triggers
        schedule = schedule_in_words(self.strategy)
        scheduled = dates[np.flatnonzero(is_scheduled(self.strategy, dates)).max(initial=0)].date()
        if last.decision_date < scheduled:
            late = "" if scheduled == self.inputs.decision_date else f" It makes up for {scheduled}."
            what = f"The {schedule} rebalance" if schedule == self.strategy.schedule else "A new target"
            return "schedule", f"{what} is due.{late}"
        for event in self.strategy._pricing.events(last.decision_date, self.inputs.date):
            if event.kind == "expiry" and target[event.name]:
                return "expiry", f"{event.name} expired on {event.date}."
        weights = self.inputs.invested
        target = target.mask(self.inputs.is_frozen, weights)
        cvar, findings = self._trigger_cvar, {}
        if triggers.drift is not None:
            drift = (weights - target).abs()
            findings["drift"] = (
                f"The largest drift is {drift.max():.2%}, in {drift.idxmax()}, and the trigger is "
                f"{triggers.drift:.2%}."
            )
        if cvar is not None:
            findings["risk"] = f"The CVaR forecast is {cvar:.2%}, and the trigger is {triggers.risk:.2%}."
        if fired := triggers.fired(weights.to_numpy(), target.to_numpy(), cvar):
            return fired, f"The {fired} trigger fired. {findings[fired]}"
        not_due = f"Nothing is due: the schedule is {schedule}, and the last rebalance was on {last.date}."
        return None, " ".join([not_due, *findings.values()])

    def risk_is_high(self) -> bool:
        """Whether the risk trigger fires, whatever the drift."""
        return self._trigger_cvar is not None and self._trigger_cvar > (self.strategy.triggers.risk or 0.0)

    def without_orders(self, run: Rebalance) -> Rebalance:
        """Add the next period's risk forecast to a run that has no orders."""
        try:
            return self._with_model(run, self.inputs.weights, [])
        except (DataError, FitError) as error:
            return warned(run, f"There is no risk forecast: {error}.")

    def trading(self, run: Rebalance, ticket: Ticket) -> Rebalance:
        """Add the strategy's target, the orders that reach it, and the risk before and after."""
        inputs = self.inputs
        decision = self._decision()
        target = decision.weights.reindex(inputs.shares.index, fill_value=0.0)
        aim = target * (1 - inputs.options.cash_buffer)
        run = self._with_orders(noted(run, *decision.notes), ticket, target, aim, self._tradable)
        return self._with_risk(run, aim, decision.portfolio.confidence)

    def trading_cash(self, run: Rebalance, ticket: Ticket, target: pd.Series) -> Rebalance:
        """Add only purchases or only sales, which bring the cash to the level that `target` implies."""
        inputs = self.inputs
        ruled_out = target.mask(inputs.is_frozen, 0.0).drop(self._outlook.choices)
        if ruled_out.any() or self.limits_crossed(target):
            decision = self._decision()
            target = decision.weights.reindex(inputs.shares.index, fill_value=0.0)
            run = noted(
                run, "The last target is beyond today's limits, so there is a new one.", *decision.notes
            )
        aim, weights = target * (1 - inputs.options.cash_buffer), inputs.weights.fillna(0.0)
        paid, wanted = (inputs.paid_for(each).to_numpy() for each in (weights, aim))
        changes = spread_cash(paid, wanted, self._tradable.to_numpy())
        run = self._with_orders(run, ticket, target, weights + changes, self._tradable & (changes != 0))
        return self._with_risk(run, aim, CONFIDENCES[0])

    def limits_crossed(self, weights: pd.Series) -> tuple[str, ...]:
        """The constraints that some weights violate, apart from those on the budget, costs and trades."""
        outlook = self._outlook
        given = [
            each
            for each in outlook.problem().constraints
            if not (isinstance(each, Budget | Cost) or each.needs_holdings)
        ]
        held = weights.reindex(outlook.choices).fillna(0.0)
        if not given and (held >= 0).all():
            return ()
        measures_risk = any(isinstance(part, RiskMeasure) for part in parts(tuple(given)))
        history = self.strategy._pricing.beside(outlook.sample.window, outlook.choices)
        scenarios = outlook.scenarios if measures_risk else history
        return violations(held, (*given, Budget(float(self.inputs.paid_for(held).sum()))), scenarios)

    @functools.cached_property
    def _tradable(self) -> pd.Series:
        return self.inputs.quoted & ~self.inputs.set_aside & ~self.inputs.is_frozen

    def _decision(self) -> Decision:
        """The strategy's decision. A frozen asset keeps its weight, whatever its bounds.

        If a frozen asset is also ineligible, as after a long halt, the strategy decides on the rest alone.
        """
        inputs, outlook = self.inputs, self._outlook
        assets, held = outlook.choices, inputs.invested[inputs.universe]
        stuck = held.where(inputs.is_frozen[: len(held)] & ~held.index.isin(assets), 0.0)
        if (rest := 1 - float(inputs.paid_for(stuck).sum())) <= 0:
            stuck, rest = 0 * stuck, 1.0
        held = (held - stuck) / rest
        if (frozen := assets.isin(inputs.shares.index[inputs.is_frozen])).any():
            mandate = Mandate(outlook.problem(held).constraints, assets)
            lower, upper = (held[assets].where(frozen, side) for side in (mandate.lower, mandate.upper))
            others = [each for each in outlook.strategy.constraints if not isinstance(each, Bounds)]
            outlook = replace(
                outlook, strategy=outlook.strategy.replace(constraints=(Bounds(lower, upper), *others))
            )
        decision = outlook.decide(held, value=rest * inputs.value * (1 - inputs.options.cash_buffer))
        return replace(decision, weights=rest * decision.weights + stuck)

    def _with_orders(
        self, run: Rebalance, ticket: Ticket, target: pd.Series, aim: pd.Series, tradable: pd.Series
    ) -> Rebalance:
        inputs = self.inputs
        capacity = self._capacity((tradable & ((aim != 0) | (inputs.shares != 0))).to_numpy())
        wanted = (aim - inputs.weights).where(tradable, 0.0).to_numpy()
        if note := capped_note(inputs.shares.index, wanted, capacity):
            run = warned(run, note)
        book = self._book(tradable.to_numpy(), capacity)
        floor = least_cash(inputs.paid_for(target).to_numpy(), inputs.options.cash_buffer)
        sizes = size_trades(book, aim[tradable].to_numpy(), floor) if tradable.any() else np.zeros(0)
        trades = pd.Series(sizes, aim.index[tradable])
        orders = ticket.orders(inputs, trades, book.fees(sizes))
        traded = (inputs.shares + trades[trades != 0]).round(DECIMALS)
        shares = traded.reindex(inputs.shares.index).fillna(inputs.shares)
        after = inputs.weights_of(shares, inputs.value - orders["fee"].sum())
        conversions, to_convert = conversions_for(inputs, orders)
        fees, cash = orders["fee"].sum(), book.cash_after(sizes)
        run = replace(run, notes=(f"Orders pay {costs_in_words(self.strategy)}.", *run.notes, *to_convert))
        run = self._with_remarks(run, shares[tradable & (aim == 0) & (np.abs(wanted) <= capacity)])
        if (missing := floor * (inputs.value - fees) - cash) >= 0.01:
            run = warned(run, f"Cash is still {missing:,.2f} short after these orders.")
        # A small miss from rounding to whole shares does not count as a violation.
        is_beyond = self._violations(after - (after - aim).clip(-ROUNDING, ROUNDING), fees)
        return replace(
            warned(run, *margin_warnings(inputs, shares, cash)),
            cash_after=cash,
            orders=orders,
            conversions=conversions,
            positions=positions_of(inputs, shares, inputs.weights, target.mask(inputs.set_aside), after),
            crossed=is_beyond and self._violations(after, fees),
        )

    def _with_risk(self, run: Rebalance, aim: pd.Series, confidence: float) -> Rebalance:
        after = run.positions["after"].set_axis(aim.index)
        portfolios = {
            "before": self._exposures(self.inputs.weights, None),
            "target": self._exposures(aim, run),
            "after": self._exposures(after, run),
        }
        return self._with_model(run, after, [self._risk(confidence, *each) for each in portfolios.items()])

    @functools.cached_property
    def _timeline(self) -> Timeline:
        return timeline_of(self.strategy, self.inputs.market.returns)

    @functools.cached_property
    def _risk_timeline(self) -> Timeline:
        """The timeline of the risk figures. It also has foreign cash, and positions outside the assets."""
        inputs, dates = self.inputs, self.inputs.market.returns.index
        others = currency_returns(inputs.market).filter(items=self._foreign_cash(None).index)
        for asset in inputs.outside.intersection(inputs.weights.dropna().index):
            rates = inputs.fx_rates.get(inputs.currency(str(asset)), 1.0)
            prices = (inputs.adjusted[asset] * rates).ffill().reindex(dates, method="ffill")
            others = others.reindex(dates).assign(**{str(asset): prices / prices.shift() - 1})
        return self._timeline.with_columns(others) if len(others.columns) else self._timeline

    def _foreign_cash(self, run: Rebalance | None) -> pd.Series:
        """The weight of each foreign balance: as it is, or after the orders and conversions of a run."""
        inputs, base = self.inputs, self.inputs.market.base_currency
        cash = inputs.cash_by_currency if run is None else cash_after(inputs, run.orders)
        for each in () if run is None else run.conversions.itertuples():
            cash[each.sell] -= each.sell_amount * inputs.rate(each.sell)
            cash[each.buy] += each.buy_amount * inputs.rate(each.buy)
        weights = {rate_name(code): money / inputs.value for code, money in cash.items() if code != base}
        return pd.Series(weights, dtype=float)

    def _exposures(self, weights: pd.Series, run: Rebalance | None) -> pd.Series:
        return (
            pd.concat([weights, self._foreign_cash(run)])
            .reindex(self._risk_timeline.returns.columns)
            .fillna(0.0)
        )

    @property
    def _row(self) -> int:
        return len(self.inputs.market.returns) - 1

    @functools.cached_property
    def _outlook(self) -> Outlook:
        return outlook_at(self.strategy, self._timeline, self._row, self._fit)

    def _fit(self, request: FitRequest) -> FittedModel:
        if request.key not in self._fits:
            self._fits[request.key] = request.fit()
        return self._fits[request.key]

    def _next_period(self, weights: pd.Series, confidences: tuple[float, ...]) -> Array:
        held = weights.to_numpy()[None]
        rows = range(self._row, self._row + 1)
        return forecast_risk(self.strategy, self._risk_timeline, rows, held, confidences, self._fit)[0]

    @functools.cached_property
    def _trigger_cvar(self) -> float | None:
        """The forecast that the risk trigger watches, if there is such a trigger."""
        if (triggers := self.strategy.triggers).risk is None:
            return None
        [(_, cvar)] = self._next_period(self._exposures(self.inputs.weights, None), (triggers.confidence,))
        return float(cvar)

    def _with_model(self, run: Rebalance, held: pd.Series, forecasts: list[tuple[Any, ...]]) -> Rebalance:
        risks = zip(CONFIDENCES, self._next_period(self._exposures(held, run), CONFIDENCES), strict=True)
        forecasts = [*forecasts, *(("held", 1, level, *risk) for level, risk in risks)]
        model = self._outlook.model.summary() | self._risk_by_factor(held, forecasts[0][2])
        return replace(run, model=model, forecasts=table_of("forecasts", forecasts))

    def _risk_by_factor(self, held: pd.Series, confidence: float) -> dict[str, Any]:
        outlook = self._outlook
        if outlook.model.loadings is None:
            return {}
        factors = evaluate(
            outlook.scenarios, held[outlook.choices].fillna(0.0), confidence=confidence
        ).factors
        assert factors is not None
        return {"risk_by_factor": plain(factors.reset_index().to_dict("records"))}

    def _risk(self, level: float, name: str, weights: pd.Series) -> tuple[Any, ...]:
        outlook = self._outlook
        if (is_extra := (weights != 0) & ~weights.index.isin(outlook.choices)).any():
            outlook = outlook_at(
                self.strategy, self._risk_timeline.holding(is_extra.to_numpy()), self._row, self._fit
            )
        figures = evaluate(outlook.scenarios, weights[outlook.choices].fillna(0.0), confidence=level)
        return name, self.strategy.horizon, level, figures.var, figures.cvar

    def _violations(self, after: pd.Series, fees: float) -> tuple[str, ...]:
        """The constraints that are violated after the orders. Cash left over by rounding is allowed."""
        inputs, outlook, invested = self.inputs, self._outlook, 1 - self.inputs.options.cash_buffer
        problem = outlook.problem(inputs.invested[outlook.assets], value=inputs.value * invested)
        weights = after[outlook.choices].fillna(0.0) / invested
        budget = Mandate(problem.constraints, weights.index).budget
        relaxed = budget.replace(
            total=(min(self.inputs.paid_for(weights).sum(), budget.range[0]), budget.range[1]),
            pays_costs=False,
        )
        others = [each for each in problem.constraints if each is not budget and not isinstance(each, Cost)]
        crossed = violations(weights, (*others, relaxed), outlook.scenarios, problem.holdings)
        if caps := [each for each in problem.constraints if isinstance(each, Cost)]:
            bought = weights * (1 - fees / self.inputs.value)  # a cap is on money, so before the fees
            free = Bounds(None), Budget(float(bought.sum()))
            crossed += violations(bought, (*caps, *free), outlook.scenarios, problem.holdings)
        return crossed

    def _book(self, tradable: np.ndarray, capacity: Array) -> Book:
        inputs, options = self.inputs, self.inputs.options
        is_contract = np.isin(inputs.names, list(options.contracts))
        return Book(
            shares=inputs.shares.to_numpy()[tradable],
            prices=inputs.prices.to_numpy()[tradable],
            cash=inputs.cash,
            lots=lots_of(options.lot_size, inputs.shares.index, is_contract, "rebalance.lot_size")[tradable],
            charges=functools.partial(self._charges, tradable),
            fee_per_order=options.fee_per_order,
            min_trade=options.min_trade,
            frozen=float(inputs.paid_for(inputs.weights)[~tradable].sum() * inputs.value)
            + inputs.futures_gain,
            capacity=capacity[tradable] * inputs.value,
            market_values=inputs.market_values.to_numpy()[tradable],
        )

    @functools.cached_property
    def _cost_model(self) -> CostModel:
        return CostModel.after(self.strategy.paid_costs, self.inputs.market.returns, self.inputs.value)

    def _capacity(self, wanted: np.ndarray) -> Array:
        """The most that can be traded, as a share of the portfolio. Outside assets have no cap."""
        count = len(self.inputs.universe)
        return np.append(
            self._cost_model.capacity(wanted[:count].astype(float)), np.full(len(wanted) - count, np.inf)
        )

    def _charges(self, tradable: np.ndarray, money: Array) -> Array:
        """The costs of trades, in money. An outside asset pays as much as the strategy's costliest."""
        assets, value = self.inputs.universe, self.inputs.value
        amounts = np.zeros(len(tradable))
        amounts[tradable] = money / value
        chosen = assets.isin(self._outlook.choices)
        outside = [self._cost_model.charges(amount * chosen).max() for amount in amounts[len(assets) :]]
        return value * np.append(self._cost_model.charges(amounts[: len(assets)]), outside)[tradable]

    def _with_remarks(self, run: Rebalance, unwanted: pd.Series) -> Rebalance:
        """Note what was not traded, and why. `unwanted` has the remaining shares of assets with no target."""
        inputs, assets = self.inputs, self.inputs.shares.index
        unquoted = ~inputs.quoted & ~inputs.set_aside & assets.isin(self.relevant)

        def sentence(words: str, named: pd.Index) -> list[str]:
            return [f"{words}: {listing(named)}."] * bool(len(named))

        closed = unwanted.index[(unwanted == 0) & unwanted.index.isin(inputs.outside)]
        run = noted(run, *sentence("Not to be traded", assets[inputs.is_frozen]))
        return warned(
            noted(run, *sentence("Outside the strategy's assets, so closed", closed)),
            *sentence(f"No price on {inputs.date}, so not traded", assets[unquoted & ~inputs.is_frozen]),
            *sentence("Too small to close under rebalance.min_trade", unwanted.index[unwanted != 0]),
        )


def positions_of(inputs: Inputs, shares_after: pd.Series, *weights: pd.Series | float) -> pd.DataFrame:
    """A run's table of positions, given the weights before, at the target and after."""
    figures = (inputs.own_prices, inputs.shares, shares_after, *weights)
    columns = [np.broadcast_to(np.asarray(each), len(inputs.names)) for each in figures]
    currencies = [inputs.currency(asset) for asset in inputs.names]
    terms = map(inputs.rate, currencies), map(inputs.contract_size, inputs.names), inputs.market_values
    return table_of("positions", zip(inputs.names, *columns, currencies, *terms, strict=True))
