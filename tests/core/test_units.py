import json

import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.core.resolving import in_periods
from portopt.core.units import Clock, Unit

CALENDARS = {"B": 252, "D": 365, "W-FRI": 52, "ME": 12}
every_calendar = pytest.mark.parametrize("frequency", CALENDARS)


def history(frequency="B"):
    per_year = CALENDARS[frequency]
    draws = np.random.default_rng(1).normal(size=(600, 3))
    draws = (draws - draws.mean(axis=0)) * [0.05, 0.15, 0.3] / per_year**0.5
    dates = pd.date_range("1970-01-01", periods=600, freq=frequency)
    return pd.DataFrame(draws + np.array([0.02, 0.07, 0.12]) / per_year, dates, ["A", "B", "C"])


@every_calendar
def test_a_yearly_target_and_a_yearly_cap_come_back_as_they_were_stated(frequency):
    returns, per_year = history(frequency), CALENDARS[frequency]
    safest = po.optimize(returns, po.MinRisk(min_return=po.Annual(0.08)))
    assert (returns @ safest.weights).mean() * per_year == pytest.approx(0.08)
    assert po.markowitz(returns, po.Annual(0.08)).expected_return * per_year == pytest.approx(0.08)
    [point] = po.frontier(returns, targets=[po.Annual(0.08)])
    assert point.risk == pytest.approx(safest.risk)
    for measure, cap in [(po.Volatility(), 0.1), (po.Variance(), 0.01)]:
        capped = po.optimize(returns, po.MaxReturn(measure, po.Annual(cap)))
        assert capped.annualised(per_year)[1] == pytest.approx(0.1, rel=2e-3)


@pytest.mark.parametrize(
    ("horizon", "mean"), [(1, 0.06 / 12), ("3m", 0.015), ("1y", 0.06), ("10 years", 1.06**10 - 1)]
)
def test_a_yearly_mean_is_proportional_within_a_year_and_compounds_beyond(horizon, mean):
    model = po.MultivariateNormal(expected_returns={"A": "6% a year", "B": po.Annual(0.06), "C": 0.0})
    scenarios = model.fit(history("ME")).simulate(200, horizon)
    assert scenarios.expected_returns.tolist() == pytest.approx([mean, mean, 0])
    held = po.evaluate(scenarios, {"A": 1})
    assert held.annualised(12 / scenarios.horizon)[0] == pytest.approx(0.06)
    assert po.optimize(scenarios, po.MinRisk(min_return=po.Annual(0.05))).weights["C"] < 0.3


@pytest.mark.parametrize("form", [dict, pd.Series, lambda means: list(means.values())])
def test_one_annual_may_hold_a_figure_for_each_asset(form):
    means = po.Annual(form({"A": 0.01, "B": 0.02, "C": 0.03}))
    expected = [0.01 / 252, 0.02 / 252, 0.03 / 252]
    assert po.Historical(expected_returns=means).fit(history()).simulate().expected_returns.tolist() == (
        pytest.approx(expected)
    )
    assert po.evaluate(history(), {"B": 1}, expected_returns=means).expected_return == pytest.approx(
        expected[1]
    )


def test_views_take_yearly_figures():
    views = [po.MeanView("B", equals="5% a year"), po.VolatilityView("C", equals=po.Annual(0.33))]
    tilted = po.reweight(history(), views)
    assert tilted.expected_returns["B"] * 252 == pytest.approx(0.05, rel=1e-4)
    assert po.evaluate(tilted, {"C": 1}).annualised(252)[1] == pytest.approx(0.33, rel=2e-3)
    for count in (None, 252):
        view = po.MeanView("B", equals=po.Annual(0.05), confidence=1)
        estimator = po.BlackLitterman(1.0, [view], periods_per_year=count)
        assert estimator.means(history())["B"] * 252 == pytest.approx(0.05)


def test_a_yearly_figure_is_stored_as_it_was_written():
    model = po.MultivariateNormal(expected_returns={"A": po.Annual(0.065), "B": 0.0, "C": "-1.5% a year"})
    stored = json.loads(json.dumps(model.to_dict()))
    assert stored["expected_returns"] == {"A": "6.5% a year", "B": 0.0, "C": "-1.5% a year"}
    assert po.MultivariateNormal.from_dict(stored) == model
    saved = po.models.model_from_json(model.fit(history()).to_json())
    assert saved.simulate(100, 252).expected_returns["A"] == pytest.approx(0.065)


def test_an_option_that_is_yearly_already_takes_the_figure_as_it_is():
    assert po.HoldingCosts(short_fee={"A": "3% a year"}) == po.HoldingCosts(short_fee={"A": 0.03})


@pytest.mark.parametrize(
    ("span", "per_year", "periods"),
    [("3w", 252, 15), ("3m", 252, 63), ("4Y", 252, 1008), ("1 year", 365, 365), ("3m", 52, 13), (7, 12, 7)],
)
def test_spans(span, per_year, periods):
    assert Clock(per_year).convert(span, Unit.SPAN) == periods
    assert in_periods(po.Signal(0.0, half_life=span), Clock(per_year)).half_life == periods


def test_moments_with_a_calendar_take_a_yearly_cap():
    moments = {"A": 0.03, "B": 0.08}, np.diag([0.05**2, 0.2**2])
    objective = po.MaxReturn(po.Volatility(), po.Annual(0.1))
    best = po.optimize(po.Scenarios.from_moments(*moments, periods_per_year=1), objective)
    assert best.weights**2 @ [0.05**2, 0.2**2] == pytest.approx(0.01, rel=1e-3)
    with pytest.raises(po.ConfigError, match="periods_per_year"):
        po.optimize(po.Scenarios.from_moments(*moments), objective)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: po.Annual(6.5), "such as 0.065"),
        (lambda: po.MinRisk(min_return="6.5 a year"), "min_return.*such as 0.065"),
        (lambda: po.MinRisk(min_return="3m"), "min_return.*number"),
        (lambda: po.Signal(0.0, half_life=po.Annual(0.1)), "half_life"),
        (lambda: po.Bounds(upper="5% a year"), "upper.*number"),
        (lambda: po.Historical(expected_returns=po.Annual(history())), "not a DataFrame"),
        (lambda: po.VolatilityView("A", equals=po.Annual(-0.1)), "between 0"),
        (lambda: po.MultivariateNormal().fit(history("ME")).simulate(10, "1w"), "shorter than one period"),
        (
            lambda: po.optimize(history(), po.MaxReturn(po.CVaR(), po.Annual(0.2))),
            "max_risk.*cannot be converted",
        ),
        (lambda: po.optimize(history(), po.MaxReturn(po.Variance(), 0.15)), "`15% a year`"),
        (lambda: po.optimize(history("ME"), constraints=[po.RiskCap(po.Variance(), 0.15)]), "volatility"),
        (lambda: po.optimize(history(), po.MaxReturn(po.Volatility(), 0.1)), "`10% a year`"),
        (lambda: po.optimize(history(), expected_returns=[0, 0.065, 0]), "`6.5% a year`"),
        (lambda: po.Historical(expected_returns=[0.03, 0, 0]).fit(history()), "A would.*`3% a year`"),
        (lambda: po.Historical(expected_returns=po.Signal(0.065)).fit(history()), "a year"),
        (lambda: po.BlackLitterman(1.0, [po.MeanView("B", equals=0.065)]).means(history()), "B would"),
    ],
)
def test_slips_are_refused_with_the_way_to_say_it(mistake, message):
    with pytest.raises(po.ConfigError, match=message):
        mistake()


def test_a_large_forecast_for_one_asset_on_one_date_is_no_slip():
    signal = po.Signal({"C": 0.05}, half_life=1)
    scenarios = po.Historical(expected_returns=signal).fit(history()).simulate()
    assert scenarios.expected_returns["C"] == pytest.approx(0.05)
