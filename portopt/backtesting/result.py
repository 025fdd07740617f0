"""`Backtest`: what every strategy did, and the figures that follow from it."""

import datetime
import functools
import itertools
from collections.abc import Hashable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import pandas as pd

from portopt.backtesting.attribution import Contributions, Grouping, active_attribution, attribution
from portopt.backtesting.metrics import differences, figures
from portopt.backtesting.overfitting import Overfitting, overfitting
from portopt.backtesting.runs import BENCHMARK, CASH, MAIN
from portopt.backtesting.wording import tell_failures, tell_forecasts, tell_idle, tell_incidents, tell_notes
from portopt.core.display import Displayable
from portopt.data.frequency import as_date
from portopt.errors import ConfigError, suggestion
from portopt.stats.forecasts import forecast_tests
from portopt.strategy.decision import Date

_ROUNDING = 1e-12
_NEARLY_A_YEAR = 0.9


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Backtest(Displayable):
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
    holdings
        The weights that the configured strategy held after each close.
    cash_returns
        What cash earned, shaped like `returns`.
    sweep_settings
        The settings of each strategy that came from the sweep.
    fits
        How many stored fits were computed, reused, and found damaged.
    lag
        The periods between the configured strategy's decisions and its trades.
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
    selections
        The choices of ``select``: date, setting, and the value of the metric that won. None without it.
    groups
        Each asset's group, from ``backtest.groups`` or the strategy's `Groups`. None without either.
    """

    returns: pd.DataFrame
    weights: pd.DataFrame
    trades: pd.DataFrame
    forecasts: pd.DataFrame
    holdings: pd.DataFrame
    cash_returns: pd.DataFrame
    sweep_settings: pd.DataFrame
    fits: Mapping[str, int]
    splits: tuple[datetime.date, ...]
    lag: int
    costs: pd.DataFrame
    values: pd.DataFrame
    factors: pd.DataFrame | None
    selections: pd.DataFrame | None
    groups: Mapping[Hashable, Hashable] | None
    _events: pd.DataFrame
    _records: Mapping[str, pd.DataFrame]
    _contributions: Mapping[str, Contributions]
    _input_notes: tuple[str, ...]
    _input_warnings: tuple[str, ...]

    @property
    def events(self) -> pd.DataFrame:
        """date, strategy, event, message.

        An event is a failed_rebalance, halt, capped, delisting, ruin, no_forecast or note.
        """
        return self._events[["date", "strategy", "event", "message"]]

    @property
    def periods_per_year(self) -> float:
        """The number of returns, over the years that they span."""
        return len(self.returns) / float(self._records[MAIN]["years"].sum())

    @property
    def concentration(self) -> pd.DataFrame:
        """The sum of the squared weights held in each period, shaped like `returns`."""
        return pd.DataFrame({name: record["concentration"] for name, record in self._records.items()})

    @property
    def exposure(self) -> pd.DataFrame:
        """The configured strategy's long, short, gross and net exposure after each close."""
        held = self.holdings.dropna()
        long, short = held.clip(lower=0).sum(axis=1), held.clip(upper=0).sum(axis=1)
        return pd.DataFrame({"long": long, "short": short, "gross": long - short, "net": long + short})

    @property
    def compared(self) -> list[str]:
        """The configured strategy, its comparisons and ``selected``, without the sweep."""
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
        records = (record[record["return"].notna()] for record in self._records.values())
        rows = [figures({key: each[key].to_numpy() for key in each}) if len(each) else {} for each in records]
        return pd.DataFrame(rows, self.returns.columns).rename_axis("strategy")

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
        made = self.forecasts.dropna()
        # Periods with a riskless return, as in cash, cannot test the forecasts and are left out.
        spread = (made["cvar"] - made["var"]).abs() + (made["realised_return"] + made["var"]).abs()
        rows = [
            {
                "strategy": name,
                **forecast_tests(own["realised_return"], own["var"], own["cvar"], level).to_dict(),
            }
            for (name, level), own in made[spread > _ROUNDING].groupby(["strategy", "confidence"], sort=False)
        ]
        return pd.DataFrame(rows) if rows else pd.DataFrame(columns=["strategy", "confidence", "breach_rate"])

    @property
    def sweep(self) -> pd.DataFrame:
        """A row per point of the sweep: its settings, metrics and breach rates."""
        breaches = self.forecast_tests.pivot(index="strategy", columns="confidence", values="breach_rate")
        breaches = breaches.rename(columns=lambda level: f"breach_rate_{100 * level:.0f}")
        return self.sweep_settings.join(self.metrics).join(breaches).rename_axis("strategy")

    @functools.cached_property
    def overfitting(self) -> Overfitting | None:
        """How much of the sweep's best Sharpe ratio is luck. It needs two settings and 32 periods."""
        excess = (self.returns - self.cash_returns)[list(self.sweep_settings.index)]
        return overfitting(excess, self.periods_per_year)

    def attribution(
        self, by: Grouping = "asset", strategy: str = MAIN, benchmark: str | None = None
    ) -> pd.DataFrame:
        """The parts of the compounded ``return`` and of the realised ``cvar`` at 95%, which add up to them.

        Parameters
        ----------
        by
            "asset", "side", "factor", "group" for `groups`, or a mapping of assets to groups. The rows "cash"
            and "costs" follow. With "cost", the rows are "positions", "cash" and each kind of cost.
        strategy
            Any name in `compared`.
        benchmark
            Another such name. The columns are then ``allocation`` and ``selection``, which together add up
            to the strategy's compounded return less the benchmark's.
        """
        if isinstance(by, str) and by == "group":
            if self.groups is None:
                raise ConfigError("there are no groups; give a mapping, or set backtest.groups", ("by",))
            by = self.groups
        names = [strategy] if benchmark is None else [strategy, benchmark]
        for name in names:
            if name not in self._contributions:
                raise ConfigError(
                    f"{name!r} is not the strategy or a comparison; {suggestion(name, self.compared)}"
                )
        dates = self.returns[names].dropna().index
        if dates.empty:
            raise ConfigError("there are no returns to split: the portfolio was ruined before these dates")
        own, *base = (self._contributions[name].on(dates) for name in names)
        table = active_attribution(own, base[0], by) if base else attribution(own.split(by))
        return table.rename_axis("part")

    @functools.cached_property
    def attributions(self) -> pd.DataFrame:
        """Every `attribution` that applies, in one table: strategy, by, part, return, cvar."""
        tables: dict[tuple[str, str], pd.DataFrame] = {}
        for name, parts in self._contributions.items():
            optional = ["group"] * (self.groups is not None) + ["factor"] * (not parts.factors.empty)
            if name != CASH and self.returns[name].notna().any():
                tables |= {
                    (name, by): self.attribution(by, name) for by in ("asset", "side", "cost", *optional)
                }
        return pd.concat(tables, names=["strategy", "by"]).reset_index()

    @property
    def active_return(self) -> pd.DataFrame | None:
        """The `attribution` against the comparison named ``benchmark``, by group or else by asset."""
        if BENCHMARK not in self._contributions:
            return None
        return self.attribution("asset" if self.groups is None else "group", benchmark=BENCHMARK)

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
        """Problems that need action: failed decisions and forecasts, a ruin, or out-of-date rates."""
        idle = tell_idle(self._idle, self.concentration[MAIN], self.failed_rebalances)
        return (*self._input_warnings, *idle, *tell_failures(self._events))

    @property
    def notes(self) -> tuple[str, ...]:
        """Remarks that need no action: a short history, halts, delistings, failed tests and model notes."""
        own = self._events[self._events["strategy"] == MAIN]
        short = f"The test covers only {len(self.returns):,} periods; figures for a year are extrapolated."
        return (
            *self._input_notes,
            *([short] if len(self.returns) < _NEARLY_A_YEAR * self.periods_per_year else []),
            *tell_incidents(own),
            *tell_forecasts(self.forecast_tests[self.forecast_tests["strategy"] == MAIN]),
            *tell_notes(own),
        )

    def between(self, start: Date = None, end: Date = None) -> "Backtest":
        """The sub-period of the returns from `start` to `end`, with the decisions that earned them."""
        returns = self.returns.loc[_day(start) : _day(end)]
        if returns.empty:
            raise ConfigError(f"the backtest has no returns from {start} to {end}")
        first, last = returns.index[[0, -1]]
        opening = self.holdings.index[self.holdings.index.get_loc(first) - 1]

        def decided(table: pd.DataFrame) -> pd.DataFrame:
            return table[table["date"].between(opening, last, inclusive="left")]

        chosen = self.selections
        if chosen is not None:
            chosen = chosen[(chosen["date"] < last) & ~(chosen["date"].shift(-1) <= opening)]
        return replace(
            self,
            returns=returns,
            weights=decided(self.weights),
            trades=decided(self.trades),
            _events=decided(self._events),
            costs=decided(self.costs),
            values=self.values[self.values.index.isin([opening, *returns.index])],
            factors=None if self.factors is None else decided(self.factors),
            forecasts=self.forecasts[self.forecasts["date"].between(first, last)],
            holdings=self.holdings.loc[opening:last],
            selections=chosen,
            cash_returns=self.cash_returns.loc[first:last],
            _records={name: record.loc[first:last] for name, record in self._records.items()},
            splits=(),
        )

    def summary(self) -> dict[str, Any]:
        """The figures as plain values."""
        return {
            "start": self.returns.index[0],
            "end": self.returns.index[-1],
            "periods_per_year": self.periods_per_year,
            "lag": self.lag,
            "metrics": self.metrics.to_dict("index"),
            "costs_by_kind": self.costs_by_kind.to_dict("index"),
            "differences": self.differences.to_dict("records"),
            "forecast_tests": self.forecast_tests.to_dict("records"),
            "failed_rebalances": self.failed_rebalances.drop(columns="event").to_dict("records"),
            **({} if self.mean_factors is None else {"mean_factors": self.mean_factors.to_dict("index")}),
            **({} if self.selections is None else {"selections": self.selections.to_dict("records")}),
            **({} if self.overfitting is None else {"overfitting": asdict(self.overfitting)}),
        }

    @property
    def _idle(self) -> list[str]:
        """The strategies that were meant to invest, and held nothing but cash."""
        return [
            name for name, held in self.concentration.items() if name != CASH and (held < _ROUNDING).all()
        ]

    def _overview(self) -> tuple[str, pd.DataFrame]:
        first, last = self.returns.index[[0, -1]]
        return f"Backtest from {first:%Y-%m-%d} to {last:%Y-%m-%d}", self.metrics.T.round(4)


def _day(date: Date) -> str | None:
    """A date as text. pandas then slices whole days, whatever the time of the close."""
    return None if date is None else as_date(date).isoformat()
