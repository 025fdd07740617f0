"""The options of a strategy, and the timeline that they give."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import AfterValidator, Field

from portopt.core.arrays import Array
from portopt.core.labels import AssetNames, FrozenMapping, named_assets
from portopt.core.limits import DEFAULT_LIMITS, Limits
from portopt.core.resolving import on_date
from portopt.core.spec import Count, NonNegative, Spec, Whole, carried, located, option_names, parts
from portopt.core.units import Clock, Span, Unit
from portopt.data.dated_files import with_files_read
from portopt.instruments import Instrument
from portopt.instruments.mandate import spreads_of
from portopt.instruments.pricing import Pricing
from portopt.models import DynamicVine
from portopt.models.base import ScenarioModel
from portopt.models.views import View
from portopt.optimizer import (
    Constraint,
    Derivatives,
    MinRisk,
    Objective,
    Solver,
    TargetWeights,
    TradingPenalty,
)
from portopt.optimizer.constraints.costs import Cost, Costs
from portopt.strategy.calendar.schedule import Period, Refit, Triggers, is_period_start
from portopt.strategy.calendar.timeline import Timeline
from portopt.strategy.defaults import AssumedCosts, SteadyMinRisk
from portopt.strategy.execution.cost_model import is_charge, merged_costs, require_payable, weighed
from portopt.strategy.feasibility.relaxation import GivesWay

_NO_INSTRUMENTS: Any = FrozenMapping({})


class StrategyOptions(Spec):
    """All that a decision depends on, beside the data and the holdings.

    A number of periods may also be a span, such as ``"3m"`` or ``"4y"``.

    Parameters
    ----------
    window
        Periods of history for each fit, or ``expanding`` for all of it. A shorter history is used whole.
    model
        The scenario model.
    instruments
        Options and bonds by name. They can be held like assets, and are repriced in every scenario.
    scenarios
        The number of scenarios.
    horizon
        The periods that a scenario spans. Targets and limits on return and risk are per horizon.
    seed
        The random draws depend on this seed and the date. For `DynamicVine`, it is the date of the vine's
        fit.
    views
        Stresses and views applied to the scenarios.
    history_share
        Mixes the window's own returns into the scenarios, with this probability. They get the model's mean.
    history_half_life
        The age, in periods, at which such a return counts half as much as the latest.
    objective
        What the optimiser seeks. By default the least smoothed CVaR, with a `TradingPenalty`. A penalty among
        the constraints replaces that one, so ``TradingPenalty(0)`` turns it off. With `instruments` the
        default is the least plain CVaR.
    constraints
        Limits and penalties. A cost among them counts as one of `costs`.
    gives_way
        Which limit is relaxed when holdings have drifted outside a limit on weights, such as a cap, and a
        limit on trading, such as turnover, forbids the trade back. With ``weight_limits``, the holdings move
        back as far as the limits on trading allow. With ``trading_limits``, the limits on trading are
        exceeded by the least amount. With ``neither``, the decision fails.
    solver
        The solver and its settings.
    costs
        What trades and positions pay: one cost, or several. By default 5 basis points of each trade. They
        are weighed over the holding period: the time between scheduled rebalances, or a longer horizon.
    cost_aversion
        Decisions weigh this multiple of the costs. With 0, costs are paid but not weighed.
    schedule
        Rebalance on the first trading date of each such period.
    refit
        How often the model is estimated again.
    triggers
        Reasons to rebalance between scheduled dates.
    universe
        The assets that may be held: a list, or a table of dates x assets that is true for the members. A
        position in any other is closed at the next rebalance. By default, every asset of the data.
    min_history
        The returns that an asset needs before it can be chosen. By default half the window, at most 500.
    max_halt_days
        An asset with no price for more calendar days than this cannot be chosen.
    limits
        Ceilings on the size of a job.
    """

    window: Annotated[int, Field(ge=2), Unit.SPAN] | Literal["expanding"] = 1000
    model: ScenarioModel = DynamicVine()
    _: KW_ONLY
    instruments: Annotated[Mapping[str, Instrument], AfterValidator(FrozenMapping)] = _NO_INSTRUMENTS
    scenarios: Count = 10_000
    horizon: Span = 1
    seed: Whole = 0
    views: tuple[View, ...] = ()
    history_share: Annotated[float, Field(ge=0, lt=1)] = 0.0
    history_half_life: Annotated[float, Field(ge=10), Unit.SPAN] | None = None
    objective: Objective = SteadyMinRisk()
    constraints: tuple[Constraint, ...] = ()
    gives_way: GivesWay = "weight_limits"
    solver: Solver = Solver()
    costs: Cost | tuple[Cost, ...] = AssumedCosts()
    cost_aversion: NonNegative = 1.0
    schedule: Period = "monthly"
    refit: Refit = Refit()
    triggers: Triggers = Triggers()
    universe: AssetNames | None = None
    min_history: Span | None = None
    max_halt_days: Whole = 7
    limits: Limits = Limits()
    _pricing: Pricing = carried(Pricing())

    by_date = ("universe",)

    def _validate(self) -> None:
        require_payable(self.paid_costs)
        if self.instruments and self.objective is StrategyOptions.objective:
            # Smoothed CVaR would rate a hedged position as riskier than a short put.
            object.__setattr__(self, "objective", MinRisk())

    def clock_of_options(self, clock: Clock) -> Clock:
        with located("horizon"):
            return Clock(clock.periods_per_year, clock.convert(self.horizon, Unit.SPAN))

    @property
    def paid_costs(self) -> tuple[Cost, ...]:
        """All that trades and positions pay, whether it is stated under `costs` or `constraints`."""
        stated = merged_costs(self.costs, self.constraints)
        return (*stated, *(each for each in spreads_of(self.instruments) if each not in stated))

    def limited(self, limits: Limits) -> Self:
        """The strategy with these `limits`, unless they are the default."""
        return self if limits is DEFAULT_LIMITS else self.replace(limits=limits)

    def for_job(self, limits: Limits = DEFAULT_LIMITS) -> Self:
        """The strategy under `limits`, with the files of its dated inputs read as they are now."""
        return with_files_read(self.limited(limits), self.limits.unless_given(limits))


def strategy_options(strategy: StrategyOptions) -> dict[str, Any]:
    """The options of a strategy, without those that a subclass such as a configuration adds."""
    return {name: getattr(strategy, name) for name in option_names(StrategyOptions)}


def decision_constraints(strategy: StrategyOptions, periods_held: int) -> tuple[Constraint, ...]:
    """The constraints of one decision: those stated, the default penalty, and the weighed costs."""
    constraints = [each for each in strategy.constraints if not is_charge(each)]
    has_penalty = any(isinstance(each, TradingPenalty) for each in constraints)
    if isinstance(strategy.objective, SteadyMinRisk) and not has_penalty:
        constraints.append(TradingPenalty())
    if strategy.cost_aversion and not isinstance(strategy.objective, TargetWeights):
        charges, horizons = filter(is_charge, strategy.paid_costs), periods_held / strategy.horizon
        constraints.extend(weighed(each, strategy.cost_aversion, horizons) for each in charges)
    return tuple(constraints)


def is_scheduled(strategy: StrategyOptions, dates: pd.DatetimeIndex) -> NDArray[np.bool_]:
    """Whether a rebalance is due on each date, triggers aside."""
    own = strategy.objective.own_schedule(dates)
    return is_period_start(dates, strategy.schedule) if own is None else own


def schedule_in_words(strategy: StrategyOptions) -> str:
    """Such as ``monthly``."""
    is_own = (
        with_files_read(strategy.objective, strategy.limits).own_schedule(pd.DatetimeIndex([])) is not None
    )
    return "as the targets change" if is_own else strategy.schedule


def costs_in_words(strategy: StrategyOptions) -> str:
    """Such as ``costs of 5 bps a trade``, or ``costs of 2 bps a trade, plus market impact``."""
    charges = (each for each in strategy.paid_costs if is_charge(each))
    words = [
        f"{each.bps:g} bps a trade"
        if isinstance(each, Costs) and isinstance(each.bps, float)
        else each.label.replace("_", " ")
        for each in charges
    ]
    return f"costs of {', plus '.join(words)}" if words else "no costs"


def timeline_of(strategy: StrategyOptions, returns: pd.DataFrame) -> Timeline:
    """The strategy's assets and refit dates along a table of returns."""
    strategy = strategy.for_job()
    model, refit = strategy.model, strategy.refit
    # A vine is fitted together with its marginals, so `refit.vine` overrides the model's default period.
    usual: Any = model.refit_period and (refit.vine or model.refit_period)
    period, part_periods = refit.periods(model.parts, usual or strategy.schedule)
    return Timeline(
        returns,
        strategy.model,
        window=None if strategy.window == "expanding" else strategy.window,
        min_history=strategy.min_history,
        max_halt_days=strategy.max_halt_days,
        period=period,
        part_periods=part_periods,
        schedule=strategy.schedule,
        universe=strategy.universe,
        pricing=strategy._pricing,
        instruments=tuple(strategy.instruments),
        anticipates_listings=_can_anticipate(strategy),
    )


def _can_anticipate(strategy: StrategyOptions) -> bool:
    """Whether refits are costly, and the scenarios have no inputs by asset that a newcomer might lack."""
    model = strategy.model
    has_inputs = strategy.views or strategy.instruments or strategy.history_share or [*named_assets(model)]
    return model.holds_draws and model.expected_returns in ("shrunk", "historical", "zero") and not has_inputs


def parts_of(strategy: StrategyOptions, kind: type) -> tuple[Spec, ...]:
    """The specifications of one kind, such as a risk measure, in the objective and the constraints."""
    return tuple(part for part in parts((strategy.objective, strategy.constraints)) if isinstance(part, kind))


def market_values_on(strategy: StrategyOptions, date: pd.Timestamp, assets: pd.Index) -> Array:
    """What a weight of 1 in each asset costs on a date: 1, unless it is a derivative."""
    for each in strategy.constraints:
        if isinstance(each, Derivatives):
            return np.nan_to_num(on_date(each, date, assets, "constraints").on(assets), nan=1.0)
    return np.ones(len(assets))
