"""How bad it can get for one portfolio, and how far that figure can be trusted."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import pandas as pd

from portopt.core.annualising import annual_deviation, annual_mean
from portopt.core.labels import PerAsset, align
from portopt.core.limits import DEFAULT_LIMITS, Limits
from portopt.core.notes import as_note, distinct
from portopt.core.silence import silenced
from portopt.core.spec import parts, plain
from portopt.core.tables import as_pandas
from portopt.data.year_count import periods_per_year
from portopt.diagnostics.review.ahead import fall_table, portfolio_paths, risk_ahead
from portopt.diagnostics.review.options import RiskReviewOptions
from portopt.diagnostics.review.stress import default_stresses, replay_table, shock_table
from portopt.diagnostics.review.subject import Subject
from portopt.diagnostics.review.tail import cross_check_table, measure_table
from portopt.errors import ConfigError, DataError, PortoptWarning, listing
from portopt.models.base import FittedModel
from portopt.models.checks.plausibility import PLAUSIBILITY_TOPICS
from portopt.models.gaps.rows import periods_of
from portopt.models.views import Replay, Shock, View, scenarios_under
from portopt.optimizer import Derivatives, Portfolio, evaluate
from portopt.risk.measures.drawdown import Drawdown
from portopt.scenarios import Scenarios, is_chronological

_ROWS_TO_TELL_A_CALENDAR = 30
_TABLES = ("measures", "contributions", "cross_checks", "shocks", "shock_moves", "replays", "falls", "ahead")


@dataclass(frozen=True, eq=False, repr=False)
class RiskReview:
    """The risk of one portfolio. Figures are fractions of its value, over the horizon unless named otherwise.

    Attributes
    ----------
    date, periods_per_year, options
        The last date of the history, its frequency, and the options of the review.
    scenarios, portfolio
        The scenarios that it was judged on, and its figures on them at the first confidence.
    observations
        The number of periods that the model was estimated on.
    simulated
        Whether the scenarios are independent draws. If not, they are history itself.
    measures
        Each measure with its interval, and the scenarios that `options.precision` would need.
    contributions
        Each held asset's weight, and its part and share of the headline CVaR.
    cross_checks
        The headline VaR and CVaR by other methods, whose spread shows the error of the model.
    shocks, replays
        The losses under each stress.
    shock_moves
        Each asset's mean `move` in the period of each shock, with its `weight`.
    falls, fall_horizon, paths
        The probability of each fall from today's value: within `fall_horizon` periods, on that many `paths`
        of the model and in the history; and ever, by Lundberg's limits.
    ahead
        The CVaR over two horizons, seen from today and from the nodes of a tree one horizon on.
    past_returns
        What the weights would have returned, if restored every period.
    warnings, notes
        What puts the figures in doubt, and other remarks.
    """

    date: pd.Timestamp
    periods_per_year: float
    options: RiskReviewOptions
    scenarios: Scenarios
    portfolio: Portfolio
    observations: int
    simulated: bool
    measures: pd.DataFrame
    contributions: pd.DataFrame
    cross_checks: pd.DataFrame
    shocks: pd.DataFrame
    shock_moves: pd.DataFrame
    replays: pd.DataFrame
    falls: pd.DataFrame
    fall_horizon: int
    paths: int
    ahead: pd.Series
    past_returns: pd.Series
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def annual_expected_return(self) -> float:
        """The expected return, in proportion to a year."""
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
        """Every table by name, with its index as the first column."""
        return {name: getattr(self, name).reset_index() for name in _TABLES}

    def summary(self) -> dict[str, Any]:
        """The review as plain values, for JSON."""
        figures = ("weights", "cash", "confidence", "expected_return", "volatility", "var", "cvar")
        derived = ("annual_expected_return", "annual_volatility", "expected_return_error")
        own = (*derived, "observations", "fall_horizon", "paths", "simulated", "notes")
        return plain(
            {
                "date": self.date,
                "horizon": self.scenarios.horizon,
                "scenarios": len(self.scenarios),
                "effective_scenarios": round(self.scenarios.effective_size),
                "coverage": self.options.coverage,
                **{name: getattr(self.portfolio, name) for name in figures},
                **{name: value for name, value in self.portfolio.to_dict().items() if name == "factors"},
                **{name: getattr(self, name) for name in own},
                **{name: table.to_dict("records") for name, table in self.tables().items()},
            }
        )

    def __repr__(self) -> str:
        return f"RiskReview of {self.date:%Y-%m-%d}\n{self.measures}"


def review_risk(
    model: FittedModel,
    weights: PerAsset,
    history: pd.DataFrame,
    options: RiskReviewOptions | None = None,
    *,
    market_values: PerAsset = 1.0,
    views: Sequence[View] = (),
    scenarios: int = 10_000,
    horizon: int = 1,
    seed: int = 0,
    limits: Limits = DEFAULT_LIMITS,
    progress: Callable[[str], None] | None = None,
) -> RiskReview:
    """Review a portfolio on fresh scenarios, under stress, and against the history.

    Parameters
    ----------
    model, history
        A fitted model, and the dated returns up to the close at which it stands.
    weights
        They are 0 for assets left out, and what they leave of 1 is cash that earns nothing.
    options
        What the review covers.
    market_values
        As in `Derivatives`: 0 for a future, whose weight is an exposure and so uses no cash.
    views
        They shape the scenarios of the measures and contributions, and no other part.
    scenarios, horizon, seed
        As in `simulate`. For optimised weights, use a seed that the optimiser has not seen.
    limits
        Ceilings on the size of the job.
    progress
        Called with the name of each stage.
    """
    options, history = options or RiskReviewOptions(), as_pandas(history)
    if not is_chronological(history.index):
        raise DataError("a risk review needs a history of returns indexed by date, oldest first")
    aligned = _aligned(weights, model, history)
    size = options.scenarios or scenarios
    history = history[model.assets]
    frequency = periods_per_year(
        periods_of(history).index[-max(model.observations, _ROWS_TO_TELL_A_CALENDAR) :]
    )
    subject = Subject(model.limited(limits), aligned, history, options, size, horizon, seed, frequency)
    values = align(market_values, model.assets, "market_values", default=1.0)
    derivatives = Derivatives(pd.Series(values, model.assets)[values != 1].to_dict())
    return _review(subject, derivatives, views, progress or (lambda stage: None))


def _aligned(weights: PerAsset, model: FittedModel, history: pd.DataFrame) -> pd.Series:
    unrecorded = model.assets.difference(history.columns)
    if len(unrecorded):
        raise DataError(f"the history has no returns for {listing(unrecorded)}, which the model covers")
    aligned = pd.Series(align(weights, model.assets, "weights", default=0.0), model.assets, name="weight")
    if not 1e-9 < aligned.abs().max() < math.inf:
        raise ConfigError(
            "the weights must be finite and hold at least one asset; cash has no risk to review"
        )
    return aligned


def _review(
    subject: Subject, derivatives: Derivatives, views: Sequence[View], progress: Callable[[str], None]
) -> RiskReview:
    progress("Drawing fresh scenarios")
    scenarios = _draw(subject, views)
    simulated = subject.simulates and not is_chronological(scenarios.returns.index)
    portfolio = evaluate(scenarios, subject.weights, subject.cvar, constraints=derivatives)
    contributions = _contributions(subject, portfolio)
    progress("Running the stress tests")
    stresses = subject.options.stresses
    if stresses is None:
        stresses = default_stresses(subject, contributions["contribution"])
    replays, replay_notes = replay_table(subject, [each for each in stresses if isinstance(each, Replay)])
    shocks = [each for each in stresses if isinstance(each, Shock)]
    shock_losses, shock_moves, shock_notes = shock_table(subject, shocks)
    progress("Following the portfolio along paths")
    paths, path_doubts = (
        portfolio_paths(subject) if subject.simulates and subject.options.falls else (None, ())
    )
    # The doubts come back as notes, or are the standing caveats that the report gives with each table.
    with silenced(PortoptWarning):
        measures, doubts = measure_table(subject, scenarios, simulated)
        cross_checks = cross_check_table(subject, scenarios, _draw(subject, ()) if views else None)
        falls, (ahead, tree_doubts) = fall_table(subject, paths), risk_ahead(subject)
    doubts += tuple(note for note in scenarios.notes if as_note(note).topic in PLAUSIBILITY_TOPICS)
    doubts += (*subject.model_doubts, *path_doubts, *tree_doubts)
    notes = distinct(scenarios.notes, shock_notes, replay_notes, _remarks(subject, portfolio, views))
    return RiskReview(
        date=subject.history.index[-1],
        periods_per_year=subject.periods_per_year,
        options=subject.options,
        scenarios=scenarios,
        portfolio=portfolio,
        observations=subject.model.observations,
        simulated=simulated,
        measures=measures,
        contributions=contributions,
        cross_checks=cross_checks,
        shocks=shock_losses,
        shock_moves=shock_moves,
        replays=replays,
        falls=falls,
        fall_horizon=subject.fall_horizon,
        paths=0 if paths is None else len(paths),
        ahead=ahead,
        past_returns=subject.past_returns,
        warnings=doubts,
        notes=tuple(note for note in notes if note not in doubts),
    )


def _draw(subject: Subject, views: Sequence[View]) -> Scenarios:
    paths = subject.horizon > 1 and any(
        isinstance(part, Drawdown) for part in parts(subject.options.measures)
    )
    arguments = subject.scenarios, subject.horizon, subject.seed
    return scenarios_under(subject.model, views, subject.history, *arguments, paths=paths)


def _contributions(subject: Subject, portfolio: Portfolio) -> pd.DataFrame:
    parts = portfolio.contributions[subject.held.index]
    shares = parts / portfolio.cvar if portfolio.cvar > 0 else math.nan
    table = pd.DataFrame({"weight": subject.held, "contribution": parts, "share": shares})
    return table.sort_values("contribution", ascending=False, kind="stable").rename_axis("asset")


def _remarks(subject: Subject, portfolio: Portfolio, views: Sequence[View]) -> list[str]:
    remarks = [
        f"View: {view.label}." for view in views if not (view.lapsed or isinstance(view, Shock | Replay))
    ]
    if views:
        remarks.append(
            "The views shape the figures over the horizon, not the stress tests or longer periods."
        )
    if abs(portfolio.cash) > 5e-5:
        held = "held as cash" if portfolio.cash > 0 else "borrowed"
        remarks.append(f"{abs(portfolio.cash):.2%} of the portfolio's value is {held}, at no interest.")
    if not subject.model.takes_shocks:
        remarks.append(
            "There are no shocks to single assets: they need dynamic_vine or vine_garch, or factor_model."
        )
    if not subject.simulates:
        remarks.append(
            "The historical model draws no paths, so it gives no chance of a deep fall of its own."
        )
    return remarks
