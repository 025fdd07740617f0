"""`review_risk`: how much one portfolio can lose, and how reliable that figure is."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import pandas as pd

from portopt.core.annualising import annual_deviation, annual_mean
from portopt.core.display import Displayable
from portopt.core.labels import PerAsset, align
from portopt.core.limits import DEFAULT_LIMITS, Limits
from portopt.core.notes import as_note, distinct
from portopt.core.resolving import in_periods
from portopt.core.silence import silenced
from portopt.core.spec import parts, plain
from portopt.core.tables import as_pandas
from portopt.core.units import Clock, Unit
from portopt.data.year_count import periods_per_year
from portopt.diagnostics.review.ahead import fall_table, portfolio_paths, risk_ahead
from portopt.diagnostics.review.options import RiskReviewOptions
from portopt.diagnostics.review.stress import default_stresses, stress_tables
from portopt.diagnostics.review.subject import Subject
from portopt.diagnostics.review.tail import cross_check_table, horizon_table, measure_table
from portopt.errors import ConfigError, DataError, PortoptWarning, listing
from portopt.instruments.repricing import Repricing
from portopt.models.base import FittedModel
from portopt.models.checks.plausibility import PLAUSIBILITY_TOPICS
from portopt.models.gaps.rows import periods_of
from portopt.models.views import Replay, Shock, View
from portopt.optimizer import Derivatives, Portfolio, evaluate
from portopt.optimizer.best_trades import best_trades
from portopt.risk.measures.drawdown import Drawdown
from portopt.scenarios import Scenarios, is_chronological

_LEAST_CALENDAR_ROWS = 30
# Each table, and its columns that are also given in money.
_TABLES = {
    "measures": [],
    "horizons": ["var", "cvar"],
    "contributions": ["weight", "contribution"],
    "sensitivities": ["delta_exposure", "vega_gain", "yield_gain"],
    "cross_checks": ["var", "cvar"],
    "shocks": ["expected_loss", "cvar"],
    "replays": ["loss", "buy_and_hold_loss"],
    "stress_parts": ["loss"],
    "trades": ["trade", "risk_removed"],
    "falls": [],
    "ahead": [],
}


@dataclass(frozen=True, eq=False, repr=False)
class RiskReview(Displayable):
    """The risk of one portfolio. Figures are fractions of its value, over the horizon unless named otherwise.

    Attributes
    ----------
    date, periods_per_year, options
        The last date of the history, its frequency, and the options of the review.
    scenarios, portfolio
        The review's scenarios, and the portfolio's figures on them at the first confidence level.
    observations
        The number of periods that the model was estimated on.
    simulated
        Whether the scenarios are independent draws. If not, they are history itself.
    measures
        Each measure with its interval, and the scenarios that `options.precision` would need.
    horizons
        The headline VaR and CVaR, and the expected return, at each horizon in periods.
    contributions
        Each held asset's weight, and its part and share of the headline CVaR.
    sensitivities
        For each option and bond that is held: the greeks and the duration of one unit, the position's
        `delta_exposure`, and its gain if the volatility or the yield rises by one percentage point.
    cross_checks
        The headline VaR and CVaR by other methods, whose spread indicates the model risk.
    shocks, replays
        The losses under each stress.
    stress_parts
        Each asset's `move` in each stress, and its part of the `loss`.
    trades
        The single trades that remove the most CVaR, as `best_trades` gives them.
    falls, fall_horizon, paths
        The probability of each fall from today's value within `fall_horizon` periods, on `paths` simulated
        paths and in the history. Lundberg's bounds give its probability at any time.
    ahead
        The CVaR over two horizons, seen from today and from the nodes of a tree one horizon on.
    past_returns
        The portfolio's historical returns, rebalanced to its weights every period.
    warnings, notes
        Reasons to doubt the figures, and other remarks.
    """

    date: pd.Timestamp
    periods_per_year: float
    options: RiskReviewOptions
    scenarios: Scenarios
    portfolio: Portfolio
    observations: int
    simulated: bool
    measures: pd.DataFrame
    horizons: pd.DataFrame
    contributions: pd.DataFrame
    sensitivities: pd.DataFrame
    cross_checks: pd.DataFrame
    shocks: pd.DataFrame
    replays: pd.DataFrame
    stress_parts: pd.DataFrame
    trades: pd.DataFrame
    falls: pd.DataFrame
    fall_horizon: int
    paths: int
    ahead: pd.Series
    past_returns: pd.Series
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def annual_expected_return(self) -> float:
        """The expected return, scaled linearly to a year."""
        return annual_mean(self.portfolio.expected_return, self.periods_per_year / self.scenarios.horizon)

    @property
    def annual_volatility(self) -> float:
        """The volatility, scaled to a year by the square root of time."""
        return annual_deviation(self.portfolio.volatility, self.periods_per_year / self.scenarios.horizon)

    @property
    def expected_return_error(self) -> float:
        """The half-width of the interval for a mean return estimated from the model's observations."""
        quantile = NormalDist().inv_cdf((1 + self.options.coverage) / 2)
        return quantile * self.portfolio.volatility * math.sqrt(self.scenarios.horizon / self.observations)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table by name, with its index as the first column, and amounts if the value is known."""
        tables, value = {name: getattr(self, name).reset_index() for name in _TABLES}, self.options.value
        for name, table in tables.items() if value else ():
            table[[f"{column}_amount" for column in _TABLES[name]]] = value * table[_TABLES[name]]
        return tables

    def summary(self) -> dict[str, Any]:
        """The review as plain values, for JSON."""
        figures = ("weights", "cash", "confidence", "expected_return", "volatility", "var", "cvar")
        derived = ("annual_expected_return", "annual_volatility", "expected_return_error")
        own = (*derived, "observations", "fall_horizon", "paths", "simulated", "notes")
        value = self.options.value
        return plain(
            {
                "date": self.date,
                "horizon": self.scenarios.horizon,
                "scenarios": len(self.scenarios),
                "effective_scenarios": round(self.scenarios.effective_size),
                "coverage": self.options.coverage,
                "value": value,
                "var_amount": value and value * self.portfolio.var,
                "cvar_amount": value and value * self.portfolio.cvar,
                **{name: getattr(self.portfolio, name) for name in figures},
                **{name: value for name, value in self.portfolio.to_dict().items() if name == "factors"},
                **{name: getattr(self, name) for name in own},
                **{name: table.to_dict("records") for name, table in self.tables().items()},
            }
        )

    def _overview(self) -> tuple[str, pd.DataFrame]:
        return f"RiskReview of {self.date:%Y-%m-%d}", self.measures


def review_risk(
    model: FittedModel,
    weights: PerAsset,
    history: pd.DataFrame,
    options: RiskReviewOptions | None = None,
    *,
    market_values: PerAsset = 1.0,
    repricing: Repricing | None = None,
    trading: Mapping[str, PerAsset] | None = None,
    views: Sequence[View] = (),
    scenarios: int = 10_000,
    horizon: int | str = 1,
    seed: int = 0,
    limits: Limits = DEFAULT_LIMITS,
    progress: Callable[[str], None] | None = None,
) -> RiskReview:
    """Review a portfolio on fresh scenarios, under stress, and against the history.

    Parameters
    ----------
    model, history
        A fitted model, and the dated returns up to its last close.
    weights
        The portfolio's weights. An asset that is left out has 0. The rest is cash, which earns nothing.
    options
        What the review covers.
    market_values
        As in `Derivatives`: 0 for a future, whose weight is an exposure and so uses no cash.
    repricing
        For options and bonds, an outlook's `repricing`. The model is then its `model`, and the history its
        ``sample.quoted``.
    trading
        The `bps`, `lower` and `upper` of `best_trades`.
    views
        Views on the scenarios. They affect the figures over the horizon, but no stress or longer period.
    scenarios, horizon, seed
        As in `simulate`. For optimised weights, use a seed that the optimiser has not seen.
    limits
        Ceilings on the size of the job.
    progress
        Called with the name of each stage.
    """
    history = as_pandas(history)
    if not is_chronological(history.index):
        raise DataError("a risk review needs a history of returns indexed by date, oldest first")
    if unrecorded := listing(model.assets.difference(history.columns)):
        raise DataError(f"the history has no returns for {unrecorded}, which the model covers")
    history, repricing = history[model.assets], repricing or Repricing(model.assets)
    held = pd.Series(
        align(weights, repricing.assets, "weights", default=0.0), repricing.assets, name="weight"
    )
    if not 1e-9 < held.abs().max() < math.inf:
        raise ConfigError(
            "the weights must be finite and hold at least one asset; cash has no risk to review"
        )
    dates = periods_of(history).index[-max(model.observations, _LEAST_CALENDAR_ROWS) :]
    clock = Clock(periods_per_year(dates))
    clock = Clock(clock.periods_per_year, clock.convert(horizon, Unit.SPAN))
    options = in_periods(options or RiskReviewOptions(), clock)
    arguments = options.scenarios or scenarios, clock.horizon, seed, clock.periods_per_year
    subject = Subject(model.limited(limits), repricing, held, history, options, *arguments)
    values = pd.Series(align(market_values, held.index, "market_values", default=1.0), held.index)
    derivatives = Derivatives(values[values != 1].to_dict())
    return _review(subject, derivatives, views, trading or {}, progress or (lambda stage: None))


def _review(
    subject: Subject,
    derivatives: Derivatives,
    views: Sequence[View],
    trading: Mapping[str, PerAsset],
    progress: Callable[[str], None],
) -> RiskReview:
    progress("Drawing fresh scenarios")
    options, horizon = subject.options, subject.horizon
    along_paths = horizon > 1 and any(isinstance(part, Drawdown) for part in parts(options.measures))
    scenarios = subject.draw(views, horizon, along_paths)
    simulated = subject.simulates and not is_chronological(scenarios.returns.index)
    portfolio = evaluate(scenarios, subject.weights, subject.cvar, constraints=derivatives)
    contributions = _contributions(subject, portfolio)
    progress("Running the stress tests")
    stresses = options.stresses
    if stresses is None:
        stresses = default_stresses(subject, contributions["contribution"])
    tables, stress_notes = stress_tables(subject, stresses)
    progress("Following the portfolio along paths")
    paths, path_cautions = portfolio_paths(subject) if subject.simulates and options.falls else (None, ())
    # These warnings are also returned as notes, or are caveats that the report prints with each table.
    with silenced(PortoptWarning):
        tables["measures"], cautions = measure_table(subject, scenarios, simulated)
        tables["cross_checks"] = cross_check_table(
            subject, scenarios, subject.draw((), horizon) if views else None
        )
        tables["horizons"], tables["falls"] = horizon_table(subject, scenarios), fall_table(subject, paths)
        ahead, tree_cautions = risk_ahead(subject)
    trades = best_trades(scenarios, subject.weights, subject.cvar, **trading).set_index("asset")
    cautions += tuple(note for note in scenarios.notes if as_note(note).topic in PLAUSIBILITY_TOPICS)
    cautions += tuple(
        filter(subject.is_affected_by, (*subject.model_cautions, *path_cautions, *tree_cautions))
    )
    notes = distinct(
        scenarios.notes, stress_notes, subject.repricing.notes, _remarks(subject, portfolio, views)
    )
    return RiskReview(
        date=subject.history.index[-1],
        periods_per_year=subject.periods_per_year,
        options=options,
        scenarios=scenarios,
        portfolio=portfolio,
        observations=subject.model.observations,
        simulated=simulated,
        contributions=contributions,
        sensitivities=_sensitivities(subject),
        trades=trades[trades["trade"] != 0].head(options.trades),
        **tables,
        fall_horizon=subject.fall_horizon,
        paths=0 if paths is None else len(paths),
        ahead=ahead,
        past_returns=subject.past_returns,
        warnings=cautions,
        notes=tuple(note for note in notes if note not in cautions),
    )


def _contributions(subject: Subject, portfolio: Portfolio) -> pd.DataFrame:
    parts = portfolio.contributions[subject.held.index]
    shares = parts / portfolio.cvar if portfolio.cvar > 0 else math.nan
    table = pd.DataFrame({"weight": subject.held, "contribution": parts, "share": shares})
    return table.sort_values("contribution", ascending=False, kind="stable").rename_axis("asset")


def _sensitivities(subject: Subject) -> pd.DataFrame:
    held = subject.held_repricing
    table, weights = held.sensitivities, subject.held.loc[held.prices.index]
    units = weights / held.prices
    spots = [contract.levels.get("spot", math.nan) for contract in held.contracts.values()]
    return table.assign(
        weight=weights,
        price=held.prices,
        delta_exposure=units * table["delta"] * spots,
        vega_gain=units * table["vega"] / 100,
        yield_gain=-weights * table["duration"] / 100,
    ).rename_axis("asset")


def _remarks(subject: Subject, portfolio: Portfolio, views: Sequence[View]) -> Iterator[str]:
    yield from (f"View: {v.label}." for v in views if not (v.lapsed or isinstance(v, Shock | Replay)))
    if views:
        yield "The views shape the figures over the horizon, not the stress tests or longer periods."
    if abs(portfolio.cash) > 5e-5:
        held = "held as cash" if portfolio.cash > 0 else "borrowed"
        yield f"{abs(portfolio.cash):.2%} of the portfolio's value is {held}, at no interest."
    if subject.held_repricing.needs_paths(subject.fall_horizon):
        yield "A contract that expires pays cash. In replays and deep falls, a rolled one is then replaced."
    if not subject.simulates:
        yield "The historical model draws no paths, so there is no simulated probability of a deep fall."
