"""`Backtest`: what every strategy did, and the figures that follow from it."""

import datetime
import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from portopt.backtesting.metrics import differences, performance
from portopt.backtesting.records import Event
from portopt.backtesting.runs import MAIN
from portopt.backtesting.wording import tell_events, tell_idle, tell_notes
from portopt.core.notes import as_note
from portopt.data.frequency import as_date
from portopt.data.year_count import periods_per_year_since
from portopt.errors import ConfigError
from portopt.optimizer.portfolio import as_html
from portopt.stats.forecasts import ForecastTests, forecast_tests
from portopt.strategy.decision import Date

_ROUNDING = 1e-12
_COST_COLUMNS = ["date", "strategy", "kind", "cost", "on_holdings"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The result of `backtest`. The configured strategy is named ``strategy``.

    Attributes
    ----------
    returns
        By date, a column per strategy, after costs. A trade's cost falls in the period that follows it.
    weights
        Each decision's targets: date, strategy, asset, weight.
    trades
        date, strategy, asset, reason, weight_before, weight_after, and trade and cost as shares of the value.
    forecasts
        date (of the return), strategy, confidence, var, cvar, realised_return.
    events
        date, strategy, event, message. An event is a failed_rebalance, halt, capped, delisting, ruin,
        no_forecast or note.
    holdings
        The weights that the configured strategy held after each close.
    concentration
        The sum of the squared weights held in each period, shaped like `returns`.
    cash_returns
        What cash earned, shaped like `returns`.
    periods_per_year
        That of the span tested: the conventional number, or by elapsed time if no convention fits.
    sweep_settings
        The settings of each strategy that came from the sweep.
    fits
        How many stored fits were computed, reused, and found damaged.
    notes
        Where the data fell short of the options.
    splits
        The dates that start a new sub-period.
    costs
        date, strategy, kind, cost as a share of the value, and on_holdings: true for a fee on what was held
        over the next period.
    values
        What each strategy was worth at each close, before its trades. It starts at ``capital``, or at 1.
    factors
        Each decision's `Portfolio.factors`: date, strategy, factor, exposure, volatility, cvar. None without
        a factor model.
    """

    returns: pd.DataFrame
    weights: pd.DataFrame
    trades: pd.DataFrame
    forecasts: pd.DataFrame
    events: pd.DataFrame
    holdings: pd.DataFrame
    concentration: pd.DataFrame
    cash_returns: pd.DataFrame
    periods_per_year: float
    sweep_settings: pd.DataFrame
    fits: Mapping[str, int]
    splits: tuple[datetime.date, ...] = ()
    notes: tuple[str, ...] = ()
    factors: pd.DataFrame | None = field(default=None, kw_only=True)
    _sources: Mapping[str, Event] = field(default_factory=dict)
    _dates: pd.DatetimeIndex | None = None
    costs: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=_COST_COLUMNS), kw_only=True)
    values: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)

    @property
    def compared(self) -> list[str]:
        """The configured strategy and its comparisons, without the sweep."""
        return [name for name in self.returns if name not in self.sweep_settings.index]

    @property
    def mean_factors(self) -> pd.DataFrame | None:
        """The configured strategy's `factors`, averaged over its decisions."""
        if self.factors is None or (own := self.factors[self.factors["strategy"] == MAIN]).empty:
            return None
        return own.groupby("factor", sort=False)[["exposure", "volatility", "cvar"]].mean()

    @property
    def failed_rebalances(self) -> pd.DataFrame:
        """The events in which a decision failed and the holdings were kept."""
        return self.events[self.events["event"] == "failed_rebalance"]

    @functools.cached_property
    def metrics(self) -> pd.DataFrame:
        """A row per strategy. Turnover is one-way, and leaves out the first purchase."""
        return pd.DataFrame([self._metrics(name) for name in self.returns], self.returns.columns).rename_axis(
            "strategy"
        )

    @property
    def costs_by_kind(self) -> pd.DataFrame:
        """A row per strategy, and a column per kind of cost: the parts of its ``annual_costs``."""
        totals = self.costs.pivot_table("cost", "strategy", "kind", "sum", sort=False)
        shares = totals.div(totals.sum(axis=1), axis=0).reindex(self.metrics.index).fillna(0.0)
        return shares.mul(self.metrics["annual_costs"], axis=0).rename_axis(columns=None)

    @functools.cached_property
    def differences(self) -> pd.DataFrame:
        """The strategy's figures less each comparison's, with 95% intervals and whether they exclude 0.

        A comparison that never invested is left out.
        """
        names = [name for name in self.compared if name == MAIN or name not in self._idle]
        return differences(self.returns[names], self.cash_returns, MAIN, self.periods_per_year)

    @functools.cached_property
    def forecast_tests(self) -> pd.DataFrame:
        """The tests of the VaR and CVaR forecasts, a row per strategy and confidence level."""
        rows = [{"strategy": name, **tests.to_dict()} for (name, _), tests in self._tests.items()]
        return pd.DataFrame(rows) if rows else pd.DataFrame(columns=["strategy", "confidence", "breach_rate"])

    @property
    def sweep(self) -> pd.DataFrame:
        """A row per point of the sweep: its settings, metrics and breach rates."""
        breaches = self.forecast_tests.pivot(index="strategy", columns="confidence", values="breach_rate")
        breaches = breaches.rename(columns=lambda level: f"breach_rate_{100 * level:.0f}")
        return self.sweep_settings.join(self.metrics).join(breaches).rename_axis("strategy")

    @functools.cached_property
    def periods(self) -> dict[str, "Backtest"]:
        """The sub-periods that `splits` makes, each under its first and last date."""
        dates = self.returns.index
        cuts = {int(dates.searchsorted(pd.Timestamp(split))) for split in self.splits}
        edges = sorted(cuts | {0, len(dates)})
        spans = [(dates[start], dates[stop - 1]) for start, stop in itertools.pairwise(edges)]
        named = {f"{first:%Y-%m-%d} to {last:%Y-%m-%d}": self.between(first, last) for first, last in spans}
        return named if len(named) > 1 else {}

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before the figures: events, and the strategy's forecasts that fail a test."""
        own = [tests for (name, _), tests in self._tests.items() if name == MAIN]
        sources = [self._sources.get(text) or Event(0, "", text, text) for text in self.events["message"]]
        notes = [as_note(source.message) for source in sources]
        events = self.events.assign(
            cause=[source.cause for source in sources],
            topic=[note.topic for note in notes],
            asset=[str(note.asset) for note in notes],
        )
        mine = events["strategy"] == MAIN
        short = f"The test covers only {len(self.returns):,} periods; figures for a year are extrapolated."
        return (
            *self.notes,
            *([short] if len(self.returns) < 0.9 * self.periods_per_year else []),
            *tell_idle(self._idle, self.concentration[MAIN], self.failed_rebalances),
            *tell_events(events[mine]),
            *(failure for tests in own for failure in tests.failures()),
            *tell_notes(events[mine]),
            *tell_events(events[~mine]),
        )

    def between(self, start: Date = None, end: Date = None) -> "Backtest":
        """The part whose returns fall from `start` to `end`, with the decisions that earned them."""
        returns = self.returns.loc[_day(start) : _day(end)]
        if returns.empty:
            raise ConfigError(f"the backtest has no returns from {start} to {end}")
        first, last = returns.index[[0, -1]]
        opening = self.holdings.index[self.holdings.index.get_loc(first) - 1]

        def decided(table: pd.DataFrame) -> pd.DataFrame:
            return table[table["date"].between(opening, last, inclusive="left")]

        return replace(
            self,
            returns=returns,
            weights=decided(self.weights),
            trades=decided(self.trades),
            events=decided(self.events),
            costs=decided(self.costs),
            values=self.values[self.values.index.isin([opening, *returns.index])],
            factors=None if self.factors is None else decided(self.factors),
            forecasts=self.forecasts[self.forecasts["date"].between(first, last)],
            holdings=self.holdings.loc[opening:last],
            concentration=self.concentration.loc[first:last],
            cash_returns=self.cash_returns.loc[first:last],
            periods_per_year=self._per_year(returns.index),
            splits=(),
        )

    def summary(self) -> dict[str, Any]:
        """The figures as plain values."""
        return {
            "start": self.returns.index[0],
            "end": self.returns.index[-1],
            "periods_per_year": self.periods_per_year,
            "metrics": self.metrics.to_dict("index"),
            "costs_by_kind": self.costs_by_kind.to_dict("index"),
            "differences": self.differences.to_dict("records"),
            "forecast_tests": self.forecast_tests.to_dict("records"),
            "failed_rebalances": self.failed_rebalances.drop(columns="event").to_dict("records"),
            **({} if self.mean_factors is None else {"mean_factors": self.mean_factors.to_dict("index")}),
        }

    @property
    def _idle(self) -> list[str]:
        """The strategies that held nothing but cash."""
        return [name for name, held in self.concentration.items() if (held < _ROUNDING).all()]

    @functools.cached_property
    def _tests(self) -> dict[tuple[str, float], ForecastTests]:
        made = self.forecasts.dropna()
        # A return that was certain, as in cash, says nothing of the forecasts.
        doubt = (made["cvar"] - made["var"]).abs() + (made["realised_return"] + made["var"]).abs()
        groups = made[doubt > _ROUNDING].groupby(["strategy", "confidence"], sort=False)
        return {
            (name, level): forecast_tests(rows["realised_return"], rows["var"], rows["cvar"], level)
            for (name, level), rows in groups
        }

    def _per_year(self, earning: pd.DatetimeIndex) -> float:
        """The periods a year of the returns on these dates."""
        if self._dates is None:
            return self.periods_per_year
        first, last = self._dates.searchsorted(earning[[0, -1]])
        return periods_per_year_since(self._dates[: last + 1], first - 1)

    def _metrics(self, name: str) -> dict[str, float]:
        returns = self.returns[name].dropna()
        if returns.empty:
            return {}
        per_year = (
            self.periods_per_year if len(returns) == len(self.returns) else self._per_year(returns.index)
        )
        years = len(returns) / per_year
        trades = self.trades[self.trades["strategy"] == name]
        dates = trades["date"]
        invested = trades["reason"].ne("start").groupby(dates).any()
        # Cash counts as an asset: the net of the trades is its change.
        one_way = (
            trades["trade"].abs().groupby(dates).sum() + trades["trade"].groupby(dates).sum().abs()
        ) / 2
        concentration = self.concentration[name]
        fees = self.costs["cost"][(self.costs["strategy"] == name) & self.costs["on_holdings"]]
        return {
            **performance(
                returns.to_numpy(),
                self.cash_returns.loc[returns.index, name].to_numpy(),
                per_year,
            ),
            "annual_turnover": float(one_way[invested].sum() / years),
            "annual_costs": float((trades["cost"].sum() + fees.sum()) / years),
            "concentration": float(concentration.mean()),
            "effective_assets": float(np.reciprocal(concentration[concentration > 0]).mean()),
            "rebalances": int(dates[trades["reason"] != "resumed"].nunique()),
            "failed_rebalances": int((self.failed_rebalances["strategy"] == name).sum()),
        }

    def __repr__(self) -> str:
        return "\n".join(
            [self._title(), str(self.metrics.T.round(4)), *(f"Note: {w}" for w in self.warnings)]
        )

    def _repr_html_(self) -> str:
        return as_html(self._title(), self.metrics.T.to_html(float_format="{:.4g}".format), self.warnings)

    def _title(self) -> str:
        first, last = self.returns.index[[0, -1]]
        return f"Backtest from {first:%Y-%m-%d} to {last:%Y-%m-%d}"


def _day(date: Date) -> str | None:
    """As text, which slices whole days whatever the time of the close."""
    return None if date is None else as_date(date).isoformat()
