"""Makes a decision from history and holdings. Backtests and live jobs both use this code.

A decision is a pure function of the strategy, the data up to its date, and the holdings.
"""

from __future__ import annotations

import contextlib
import datetime
import functools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import pandas as pd

from portopt.core.display import Displayable
from portopt.core.labels import PerAsset, absent, align, by_label, restricted
from portopt.core.limits import DEFAULT_LIMITS, Limits
from portopt.core.notes import Note, as_note, distinct
from portopt.core.resolving import at_close
from portopt.core.spec import parts, plain
from portopt.data import MarketData
from portopt.errors import InfeasibleError, listing
from portopt.instruments.mandate import require_well_posed, worthless
from portopt.instruments.repricing import Repricing
from portopt.models.base import FittedModel
from portopt.models.views import MeanView, View, scenarios_under
from portopt.optimizer import Constraint, Costs, Portfolio, TargetWeights
from portopt.optimizer.constraints.cost_inputs import CostInputs
from portopt.optimizer.constraints.mandate import Mandate
from portopt.optimizer.portfolio import as_html
from portopt.risk import Relative
from portopt.risk.measures.drawdown import Drawdown
from portopt.scenarios import Scenarios
from portopt.strategy.calendar.caps import has_caps, with_room
from portopt.strategy.calendar.fits import FitRequest, Fitter
from portopt.strategy.calendar.sample import Sample
from portopt.strategy.calendar.schedule import Purpose, rows_held, seed_of
from portopt.strategy.calendar.timeline import NOT_A_MEMBER, Timeline
from portopt.strategy.checks import data_warnings, prepared
from portopt.strategy.defaults import SteadyMinRisk
from portopt.strategy.feasibility.relaxation import Solved, optimum
from portopt.strategy.history_blend import with_history
from portopt.strategy.instruments import with_instruments
from portopt.strategy.options import StrategyOptions, decision_constraints, parts_of, timeline_of
from portopt.strategy.problem import DecisionProblem

Data: TypeAlias = MarketData | pd.DataFrame
Date = str | datetime.date | None

LEFT_OUT, LEFT, ROOM_UNDER_CAPS = "left_out", "left_universe", "room_under_caps"


@dataclass(frozen=True, eq=False, repr=False)
class Outlook(Displayable):
    """The model of one date, and the scenarios that it gives.

    Attributes
    ----------
    assets
        Every asset of the data.
    excluded
        Those that cannot be chosen on this date, each with the reason.
    strategy, date
        The strategy with its dated inputs resolved, and the date of the close.
    sample, model
        The rows of history that the date sees, and the model fitted to them and carried forward.
    limits, threads
        The ceilings on its simulations, and the threads that they use (None: all cores).
    repricing
        The step from the model's scenarios to those of the assets and instruments that can be chosen.
    """

    strategy: Strategy
    date: pd.Timestamp
    assets: pd.Index
    excluded: Mapping[Hashable, str]
    sample: Sample
    model: FittedModel
    limits: Limits
    threads: int | None
    repricing: Repricing

    @property
    def choices(self) -> pd.Index:
        """The assets and instruments that can be chosen: the columns of `scenarios`."""
        return self.repricing.assets

    @property
    def prices(self) -> pd.Series:
        """The price of each instrument: an option's premium for one share, or a bond's per 100."""
        return self.repricing.prices

    @property
    def sensitivities(self) -> pd.DataFrame:
        """The greeks, the duration and the convexity of one unit of each instrument."""
        return self.repricing.sensitivities

    @property
    def views(self) -> tuple[View, ...]:
        """The strategy's views, restricted to the assets that the model covers."""
        return restricted(self.strategy.views, self.assets, self._unmodelled)

    @property
    def _unmodelled(self) -> list[Hashable]:
        columns = self.assets, self.strategy._pricing.factors.columns
        return [column for each in columns for column in absent(each, self.model.assets)]

    @functools.cached_property
    def scenarios(self) -> Scenarios:
        """The scenarios that the decision is made on."""
        modelled, strategy = self._modelled("decision"), self.strategy
        if self.blends_history:
            share, half_life = strategy.history_share, strategy.history_half_life
            modelled = with_history(modelled, self.sample.window, share, half_life, self.limits)
        return self.repricing(modelled, self._seed("decision"), paths=self._keeps_paths)

    @property
    def blends_history(self) -> bool:
        """Whether `scenarios` hold the window's returns beside the model's."""
        return self.strategy.history_share > 0

    @property
    def periods_held(self) -> int:
        """The holding period: the rows between scheduled rebalances, or the horizon if that is longer."""
        return max(rows_held(self.sample.quoted.index, self.strategy.schedule), self.strategy.horizon)

    def draw(self, purpose: Purpose) -> Scenarios:
        """The model's scenarios under the strategy's views. Each purpose has its own random numbers."""
        return self.repricing(self._modelled(purpose), self._seed(purpose), paths=self._keeps_paths)

    @property
    def _keeps_paths(self) -> bool:
        return bool(parts_of(self.strategy, Drawdown)) and self.strategy.horizon > 1

    def _seed(self, purpose: Purpose) -> int:
        is_held = purpose == "decision" and self.strategy.model.holds_draws
        return seed_of(self.strategy.seed, self.sample.request.oldest_date if is_held else self.date, purpose)

    def _modelled(self, purpose: Purpose) -> Scenarios:
        strategy = self.strategy
        return scenarios_under(
            self.model,
            self.views,
            self.sample.quoted,
            strategy.scenarios,
            strategy.horizon,
            self._seed(purpose),
            paths=self._keeps_paths or self.repricing.needs_paths(strategy.horizon),
            threads=self.threads,
        )

    def problem(self, holdings: PerAsset | None = None, *, value: float | None = None) -> DecisionProblem:
        """What is to be solved on this date, for the assets that can be chosen."""
        held = self._held(holdings)
        history = self.strategy._pricing.beside(self.sample.history, self.choices)
        inputs = CostInputs(history, value)
        stated = decision_constraints(self.strategy, self.periods_held)
        constraints = (*restricted(stated, self.assets, self.excluded), *worthless(self.repricing))
        objective = restricted(self.strategy.objective, self.assets, self.excluded)
        objective = objective.under(constraints) if isinstance(objective, SteadyMinRisk) else objective
        lifted = tuple(each for each in constraints if held is None and each.spares_first_purchase)
        kept = tuple(each.situated(inputs) for each in constraints if each not in lifted)
        if held is None and any(each.needs_holdings for each in kept):
            held = pd.Series(0.0, self.choices)
        return DecisionProblem(
            self.date,
            lifted,
            objective=objective.given(history, held),
            constraints=kept,
            holdings=held,
            solver=self.strategy.solver,
        )

    def _held(self, holdings: PerAsset | None) -> pd.Series | None:
        weights = align(0.0 if holdings is None else holdings, self.assets, "holdings", default=0.0)
        held = pd.Series(weights, self.assets)
        return held.reindex(self.choices) if weights.any() else None

    def decide(self, holdings: PerAsset | None = None, *, value: float | None = None) -> Decision:
        """The decision, given the current weights and, for costs that need it, the portfolio's value."""
        problem = self.problem(holdings, value=value)
        require_well_posed(self.repricing, problem.constraints, self._has_stated_costs)
        try:
            portfolio, solved = self._optimum(problem)
        except InfeasibleError as error:
            missing = f" (left out on this date: {listing(self.excluded)})" if self.excluded else ""
            raise InfeasibleError(f"{error}{missing}", error.conflict) from None
        weights = portfolio.weights.reindex(self.assets, fill_value=0.0)
        portfolio = replace(portfolio, notes=(*portfolio.notes, *self._universe_exit_notes(holdings)))
        if Mandate(solved.constraints, self.choices).budget.pays_costs:
            weights /= 1 - portfolio.costs  # targets are shares of what is left after costs
        return Decision(weights, portfolio, self, solved, self._held(holdings))

    @property
    def _has_stated_costs(self) -> bool:
        """Whether the optimiser weighs a linear cost that the user stated. The default 5 bps do not count."""
        stated = (each for each in self.strategy.paid_costs if type(each) is Costs)
        return self.strategy.cost_aversion > 0 and any(each != Costs(0) for each in stated)

    def _optimum(self, problem: DecisionProblem) -> Solved:
        """Solve the problem. If feasible, risk caps allow for a rise in volatility until the next trade."""
        strategy = self.strategy
        periods = rows_held(self.sample.quoted.index, strategy.schedule)
        rise = self.model._level_ahead(strategy.horizon, periods) if has_caps(problem) else 1.0
        if rise > 1:
            with contextlib.suppress(InfeasibleError):
                best, solved = optimum(self.scenarios, with_room(problem, rise))
                text = f"Caps on risk allow for volatility to rise {rise - 1:.0%} until the next rebalance."
                return replace(best, notes=(*best.notes, Note(text, ROOM_UNDER_CAPS))), solved
        return optimum(self.scenarios, problem, strategy.gives_way)

    def _universe_exit_notes(self, holdings: PerAsset | None) -> list[Note]:
        if not self.excluded:
            return []
        held = self.assets[align(0.0 if holdings is None else holdings, self.assets, "holdings", 0.0) != 0]
        gone = (asset for asset in held if self.excluded.get(asset) == NOT_A_MEMBER)
        return [
            Note(f"{asset} is not in the universe, so its position is closed.", LEFT, asset) for asset in gone
        ]

    def data_warnings(self, market: MarketData) -> tuple[str, ...]:
        """The data's warnings, less those about rows too old for this outlook to use."""
        return data_warnings(self.strategy, market)

    @property
    def notes(self) -> tuple[str, ...]:
        """Exclusions and fallbacks, in words."""
        notes = map(as_note, distinct(self._known_notes, self.scenarios.notes))
        newcomers = self.sample.newcomers
        # Of an asset that cannot be chosen yet, only the reason for that matters.
        return tuple(note for note in notes if note.topic == LEFT_OUT or note.asset not in newcomers)

    @property
    def _known_notes(self) -> tuple[str, ...]:
        """The notes that need no simulation."""
        as_cash = [
            f"The {whose} weight in {assets} counts as cash."
            for whose, kind, option in (
                ("benchmark's", Relative, "benchmark"),
                ("target", TargetWeights, "weights"),
            )
            if self.excluded and (assets := listing(self._excluded_from(kind, option)))
        ]
        lapsed = [
            Note(
                f"The view that {view.label} is left out: its assets cannot be chosen.",
                "lapsed_view",
                listing(view.assets),
            )
            for view in parts(self.strategy.model)
            if isinstance(view, MeanView) and restricted(view, self.assets, self.excluded).lapsed
        ]
        own = (*self.sample.notes, *self.model.notes, *self.repricing.notes)
        return (*left_out(self.excluded), *as_cash, *lapsed, *own)

    def _excluded_from(self, kind: type, option: str) -> list[Hashable]:
        """The assets that cannot be chosen, although `option` of a `kind` gives them a weight."""
        given = [getattr(each, option) for each in by_label(parts_of(self.strategy, kind), self.assets)]
        by_asset = [weights for weights in given if isinstance(weights, Mapping)]
        return [asset for asset in self.excluded if any(weights.get(asset) for weights in by_asset)]

    def _overview(self) -> tuple[str, None]:
        return f"Outlook of {self.date:%Y-%m-%d}: {self.model!r}, horizon {self.strategy.horizon}", None

    def _remarks(self) -> list[str]:
        return [f"Note: {note}" for note in self._known_notes]


@dataclass(frozen=True, eq=False, repr=False)
class Decision:
    """What a strategy chooses on one date.

    Attributes
    ----------
    weights
        The targets, for every asset of the data.
    portfolio
        The optimum among the assets that could be chosen, with its figures.
    outlook
        The model and the scenarios behind it.
    problem
        What was solved.
    holdings
        The weights before the decision; None if nothing was held.
    """

    weights: pd.Series
    portfolio: Portfolio
    outlook: Outlook
    problem: DecisionProblem
    holdings: pd.Series | None = None

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        """The constraints that the decision meets, after any were lifted or widened."""
        return self.problem.constraints

    @property
    def date(self) -> pd.Timestamp:
        """The last close that the decision saw."""
        return self.outlook.date

    @property
    def notes(self) -> tuple[str, ...]:
        """Exclusions and fallbacks, in words."""
        return distinct(self.outlook.notes, self.portfolio.notes)

    def to_dict(self) -> dict[str, Any]:
        """The decision as plain values, for JSON."""
        figures = {"date": self.date, "weights": self.weights, "notes": self.notes}
        return plain({**figures, "portfolio": self.portfolio.to_dict()})

    def __repr__(self) -> str:
        return f"Decision of {self.date:%Y-%m-%d}: {replace(self.portfolio, notes=self.notes)!r}"

    def _repr_html_(self) -> str:
        portfolio = replace(self.portfolio, notes=self.notes)._repr_html_()
        return as_html(f"Decision of {self.date:%Y-%m-%d}", portfolio, ())


class Strategy(StrategyOptions):
    """How history becomes a portfolio, and when.

    Examples
    --------
    >>> import numpy as np, pandas as pd, portopt as po
    >>> draws = np.random.default_rng(0).normal(0, 0.01, (500, 3))
    >>> returns = pd.DataFrame(draws, pd.bdate_range("2022-01-03", periods=500), ["A", "B", "C"])
    >>> strategy = po.Strategy(window=250, model=po.Historical(), constraints=[po.Bounds(0, 0.5)])
    >>> decision = strategy.decide(returns, as_of="2023-06-30")
    >>> decision.date.date(), round(float(decision.weights.sum()), 6)
    (datetime.date(2023, 6, 30), 1.0)
    """

    def decide(
        self,
        data: Data,
        holdings: PerAsset | None = None,
        *,
        as_of: Date = None,
        value: float | None = None,
        limits: Limits = DEFAULT_LIMITS,
    ) -> Decision:
        """The target weights at the last close on or before `as_of`.

        `data` is `MarketData` or a table of returns. `holdings` are the current weights, with the rest in
        cash, and `value` is the portfolio's size in money, for market impact and volume caps. While nothing
        is held, turnover limits and linear costs do not restrain the first purchase.
        A turnover limit too tight to bring the holdings back within the budget is widened, with a note.
        """
        return self.outlook(data, as_of=as_of, limits=limits).decide(holdings, value=value)

    def outlook(self, data: Data, *, as_of: Date = None, limits: Limits = DEFAULT_LIMITS) -> Outlook:
        """The fitted model and the scenarios at the last close on or before `as_of`."""
        market = as_market(data) if as_of is None else as_market(data).until(as_of)
        strategy, market = with_instruments(self.limited(limits), market, len(market.returns) - 1)
        strategy, returns = prepared(strategy, market), market.returns
        return outlook_at(strategy, timeline_of(strategy, returns), len(returns) - 1, FitRequest.fit)


def as_market(data: Data) -> MarketData:
    """`MarketData` as it is, or made from a table of returns."""
    return data if isinstance(data, MarketData) else MarketData.from_returns(data)


def outlook_at(
    strategy: Strategy, timeline: Timeline, row: int, fitter: Fitter, threads: int | None = None
) -> Outlook:
    """The outlook at one row of a timeline, with fits from `fitter`."""
    dates, assets = timeline.returns.index, timeline.returns.columns
    sample = timeline.sample(row)
    strategy = at_close(strategy, timeline.returns, row)
    periods = max(rows_held(dates[: row + 1], strategy.schedule), strategy.horizon)
    model = timeline.centred(fitter(sample.request).update(sample.since_fit), row, periods)
    model, repricing = timeline.pricing.on(dates[row], timeline.assets(row), model, strategy.horizon)
    model, excluded = model.limited(strategy.limits), timeline.excluded(row)
    return Outlook(strategy, dates[row], assets, excluded, sample, model, strategy.limits, threads, repricing)


def left_out(excluded: Mapping[Hashable, str]) -> tuple[str, ...]:
    """A sentence for each asset that cannot be chosen, though it is in the universe."""
    return tuple(
        Note(f"{asset} is left out: it has {reason}.", "expired" if reason == "expired" else LEFT_OUT, asset)
        for asset, reason in excluded.items()
        if reason != NOT_A_MEMBER
    )
