"""What the reports say agrees with the results behind them."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

from portopt import report
from portopt.data import MarketData
from portopt.diagnostics import DiagnoseOptions, diagnose
from portopt.diagnostics.comparison import compare
from portopt.models import ArmaGarch, VineGarch
from portopt.optimizer import Bounds, Budget, TradingCosts
from portopt.report.formats import percent
from portopt.report.page import Chart, Table
from portopt.strategy.decision import Strategy
from tests.report.helpers import words_of

UNFILTERED = ArmaGarch(volatility="constant", distribution="normal")


def blocks_of(page, kind):
    return [block for section in page.sections for block in section.blocks if isinstance(block, kind)]


def test_the_optimize_report(hostile_results, hostile_reports):
    result, words = hostile_results["optimize"], words_of(hostile_reports["optimize"])
    best = result.decision.portfolio
    opening = words.partition("What it holds")[0]
    assert f"in the worst 5% of scenarios it loses {best.cvar:.2%} on average" in opening
    assert f"{best.weights.idxmax()} ({best.weights.max():.1%})" in opening
    for evidence in ("Contributions to CVaR 95% over 5 days", "In CVaR", "In volatility", "Allocation along"):
        assert evidence in words
    assert "≥ 5%" in words.rpartition("Binding constraints")[2]


def test_the_bounds_of_assets_that_are_not_held_are_folded_away(sample_returns):
    decision = Strategy(model="historical", objective="min_risk").decide(sample_returns.iloc[-300:])
    page = report.optimize_report(compare(decision, points=2), MarketData.from_returns(sample_returns))
    [(_, shown, folded)] = [each.blocks for each in page.sections if each.title == "Binding constraints"]
    unheld = {f"Weight of {asset} ≥ 0%" for asset, weight in decision.weights.items() if weight == 0}
    assert unheld and set(folded.blocks[0].frame.index) == unheld
    assert shown.frame.index.tolist() == ["Sum of the weights = 100%"]


def test_markowitzs_portfolio_is_quoted_unless_it_is_the_same(sample_returns):
    market = MarketData.from_returns(sample_returns.iloc[-300:])
    answers = {}
    for risk in ("cvar", "variance"):
        strategy = Strategy(model="historical", objective={"type": "min_risk", "risk": risk})
        result = compare(strategy.decide(market), points=2)
        answers[risk] = report.optimize_report(result, market).answer[-1], result.markowitz.cvar
    assert f"has a CVaR of {answers['cvar'][1]:.2%}" in answers["cvar"][0]
    assert answers["variance"][0].endswith("is identical.")


def test_the_loss_chart_is_net_of_costs_and_interest(three_assets):
    constraints = [Budget(0.8, cash_return=0.001), TradingCosts(50), Bounds(0, 0.3)]
    holdings, market = {"A": 0.8}, MarketData.from_returns(three_assets)
    decision = Strategy(model="historical", constraints=constraints).decide(market, holdings)
    page = report.optimize_report(compare(decision, holdings, points=3), market)
    chart = next(chart for chart in blocks_of(page, Chart) if "loss" in chart.title)
    marks = [line.get_xdata()[0] for line in chart.figure.axes[0].lines]
    assert marks == pytest.approx([decision.portfolio.var, decision.portfolio.cvar])
    assert "with 20.0% in cash" in page.answer[0]


def test_a_report_without_markowitzs_portfolio_does_not_mention_it(hostile_results, hostile_market):
    result = dataclasses.replace(hostile_results["optimize"], markowitz=None, cvar_frontier=None)
    assert "Markowitz" not in " ".join(report.optimize_report(result, hostile_market).answer)


def test_the_backtest_report(hostile_results, hostile_reports):
    result, words = hostile_results["backtest"], words_of(hostile_reports["backtest"])
    opening = words.partition("Performance")[0]
    own = result.metrics.loc["strategy"]
    assert f"The strategy lost {-own['annual_return']:.1%} a year" in opening
    assert f"it lost {own['cvar_95']:.2%} on average" in opening
    tests = result.forecast_tests.query("strategy == 'strategy' and confidence == 0.99").iloc[0]
    assert f"{tests['breach_rate']:.2%} of periods at 99%" in words
    sweep = words.rpartition("Sweep")[2]
    assert all(percent(cvar, 3) in sweep for cvar in result.sweep["cvar_95"])
    assert all(dates in words for dates in result.periods)


def test_a_failed_rebalance_is_warned_of_and_listed(hostile_results):
    result = hostile_results["backtest"]
    event = {"date": result.returns.index[9], "strategy": "strategy", "event": "failed_rebalance"}
    page = report.backtest_report(
        dataclasses.replace(
            result,
            _events=pd.DataFrame([event | {"message": "No.", "cause": "No.", "topic": "", "asset": None}]),
        )
    )
    assert "could not rebalance" in " ".join(page.warnings)
    listed = next(table for table in blocks_of(page, Table) if table.title.startswith("Failed"))
    assert listed.frame["Message"].tolist() == ["No."]


def test_the_diagnose_report(hostile_results, hostile_reports):
    result, words = hostile_results["diagnose"], words_of(hostile_reports["diagnose"])
    assert all(warning in words.partition("The returns")[0] for warning in result.warnings)
    for evidence in (
        "Coefficients",
        "Chi-plot",
        "K-plot",
        "Lambda function",
        "Tree 1",
        "C against D",
        "QQ plot",
    ):
        assert evidence in words


def test_a_report_on_one_asset_has_no_pairs(three_assets):
    result = diagnose(three_assets[["A"]], options=DiagnoseOptions(top_assets=0, path_length=500))
    words = words_of(report.diagnose_report(result))
    assert "the one risky asset" in words
    assert "Pairs" not in words and "The vine" not in words


def test_a_hundred_assets_stay_legible_and_small():
    rng = np.random.default_rng(0)
    returns = 0.01 * (rng.normal(size=(60, 1)) + rng.normal(size=(60, 100)))
    model = VineGarch(marginals=UNFILTERED, families=["gaussian"], structure="r", truncation=2)
    options = DiagnoseOptions(structures=["r"], lags=[5], path_length=200, top_assets=1, top_pairs=1)
    page = report.diagnose_report(diagnose(returns, model, options, periods_per_year=12))
    for chart in blocks_of(page, Chart):
        assert len(chart.figure.axes[0].get_yticklabels()) <= 20
        assert chart.figure.get_figheight() < 7
    html = page.html()
    assert len(html.encode()) < 2_500_000
    assert "The first 10 of 4,950 rows; pairs.csv has them all." in words_of(html)
