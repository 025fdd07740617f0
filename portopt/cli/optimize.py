"""``portopt optimize``."""

import dataclasses
import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from portopt.cli.job import Job, Output
from portopt.cli.terminal import Displayed, table
from portopt.data.holdings import CASH
from portopt.diagnostics.comparison import Comparison, compare
from portopt.report.formats import span

_MOST_ROWS = 30


def run(job: Job, as_of: datetime.date | None, weights: Path | None) -> Output:
    config = job.config
    job.terminal.progress("Reading the data")
    market = config.load_data(as_of)
    holdings = None if weights is None else job.weights_in(weights)
    if holdings is not None:  # cash is implied by the other weights, so its rows are dropped
        others = holdings.index.difference(market.returns.columns)
        holdings = holdings.drop([name for name in others if name.partition(".")[0] == CASH])
    job.terminal.progress("Fitting the model")
    outlook = config.outlook(market)
    job.terminal.progress("Simulating and optimising")
    decision = outlook.decide(holdings)
    job.terminal.progress("Comparing")
    result = compare(decision, holdings)
    job.terminal.progress("Writing the report")
    from portopt.report.pages.optimize import history_in_words, optimize_report

    page, per_year = optimize_report(result, market), outlook.sample.periods_per_year(market)
    summary = job.summary(market, _results(result, per_year), page.warnings)
    tables = {
        "weights": decision.weights.rename_axis("asset").reset_index(name="weight"),
        "frontier": result.frontiers,
    }
    history = history_in_words(result, span(outlook.scenarios.horizon, per_year))
    return job.publish(summary, page, tables, [*_display(result, per_year), *history])


def _results(result: Comparison, periods_per_year: float) -> dict[str, Any]:
    decision, outlook = result.decision, result.decision.outlook
    horizons = periods_per_year / outlook.scenarios.horizon
    fitted_on = outlook.sample.request.history.index

    def figures(portfolio: Any) -> dict[str, Any]:
        mean, volatility = portfolio.annualised(horizons)
        return portfolio.to_dict() | {"annual_expected_return": mean, "annual_volatility": volatility}

    return {
        "date": decision.date,
        "horizon": outlook.scenarios.horizon,
        "scenarios": len(outlook.scenarios),
        "portfolio": figures(decision.portfolio) | {"weights": decision.weights},
        "markowitz": result.markowitz and figures(result.markowitz),
        "fresh_cvar": result.fresh_cvar and dataclasses.asdict(result.fresh_cvar),
        "cross_validated_cvar": result.cross_validated_cvar,
        "whole_history": result.history_figures,
        "notes": result.notes,
        "model": {"window": {"start": fitted_on[0], "end": fitted_on[-1]}, **outlook.model.summary()},
        "excluded": outlook.excluded,
    }


def _display(result: Comparison, periods_per_year: float) -> list[Displayed]:
    scenarios = result.decision.outlook.scenarios
    both = {"Optimal": result.decision.portfolio, "Markowitz": result.markowitz}
    portfolios = {name: portfolio for name, portfolio in both.items() if portfolio}
    horizon, horizons = span(scenarios.horizon, periods_per_year), periods_per_year / scenarios.horizon
    yearly = pd.DataFrame(
        {name: portfolio.annualised(horizons) for name, portfolio in portfolios.items()},
        ["Expected return a year", "Volatility a year"],
    )
    weights = pd.DataFrame({name: portfolio.weights for name, portfolio in portfolios.items()})
    cash = pd.Series({name: portfolio.cash for name, portfolio in portfolios.items()})
    shown: list[Displayed] = [
        f"Portfolio for the close of {result.decision.date:%Y-%m-%d}, from {len(scenarios):,} scenarios "
        f"of {horizon}. The Markowitz portfolio has the least variance at the same expected return.",
        table(_largest(weights, cash), "Weights"),
        table(pd.concat([result._table(), yearly]), f"Over {horizon}", ".3%"),
    ]
    if result.cross_validated_cvar is not None:
        shown.insert(
            1,
            f"The cross-validated CVaR is {result.cross_validated_cvar:.3%}. For it, weights were chosen on "
            "four fifths of the history and evaluated on the other fifth. The figures below are in sample, "
            "and understate the risk.",
        )
    if fresh := result.fresh_cvar:
        shown.append(
            f"On fresh scenarios the CVaR is {fresh.estimate:.3%} ({fresh.coverage:.0%} interval "
            f"{fresh.lower:.3%} to {fresh.upper:.3%}, for simulation error only)."
        )
    return shown


def _largest(weights: pd.DataFrame, cash: pd.Series) -> pd.DataFrame:
    """The positions by size, with the smallest summed in one row, and any cash."""
    held = weights[weights.abs().max(axis=1) >= 5e-5].sort_values("Optimal", key=abs, ascending=False)
    rest = weights.drop(held.index[:_MOST_ROWS])
    rows = [held.head(_MOST_ROWS)]
    rows += [rest.sum().to_frame(f"({len(rest)} more)").T] if len(rest) else []
    rows += [cash.to_frame("(cash)").T] if cash.abs().max() >= 5e-5 else []
    return pd.concat(rows).rename_axis(None)
