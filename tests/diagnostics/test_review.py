import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from portopt.diagnostics import RiskReviewOptions, review_risk
from portopt.errors import ConfigError, DataError
from portopt.models import (
    FilteredHistorical,
    Historical,
    MeanView,
    MultivariateNormal,
    Replay,
    Shock,
    VineGarch,
)
from portopt.report import risk_report
from portopt.risk import CDaR, Variance

WEIGHTS = {"KO": -0.4, "JPM": 1.2}
QUICK = RiskReviewOptions(falls=(0.1,), paths=200, branches=(20, 40))


@pytest.fixture(scope="module")
def history(sample_returns):
    return sample_returns[["JPM", "XOM", "KO"]].loc["2018":]


@pytest.fixture(scope="module")
def normal(history):
    return MultivariateNormal().fit(history)


@pytest.fixture(scope="module")
def review(normal, history):
    return review_risk(normal, WEIGHTS, history, QUICK.replace(paths=2_000), scenarios=50_000)


def test_the_figures_of_a_normal_model_have_their_closed_forms(review, history):
    past = history @ pd.Series({**WEIGHTS, "XOM": 0})
    cvar = past.std() * stats.norm.pdf(stats.norm.ppf(0.05)) / 0.05 - past.mean()
    headline = review.measures.loc["CVaR 95%"]
    assert headline["lower"] < cvar < headline["upper"]
    assert review.cross_checks.loc["normal", "cvar"] == pytest.approx(cvar, rel=0.01)
    var = np.quantile(-past, 0.95, method="inverted_cdf")
    assert review.cross_checks.loc["history", "var"] == pytest.approx(var, rel=1e-15, abs=0)
    assert review.annual_volatility == pytest.approx(past.std() * np.sqrt(252), rel=0.01)
    assert review.expected_return_error == pytest.approx(1.96 * past.sem(), rel=0.01)
    assert review.contributions["contribution"].sum() == pytest.approx(headline["estimate"])
    assert review.contributions["share"]["KO"] < 0


def test_the_chance_of_a_fall_matches_the_brownian_formula(review):
    drift, spread = np.log1p(review.past_returns).mean(), review.past_returns.std()
    level, time = -np.log(0.9) + 0.5826 * spread, review.fall_horizon
    below, above = (stats.norm.cdf((sign * drift * time - level) / (spread * time**0.5)) for sign in (-1, 1))
    chance = review.falls.loc[0.1]
    assert chance["lower"] < below + np.exp(-2 * drift * level / spread**2) * above < chance["upper"]


def test_the_first_replay_is_the_deepest_drawdown(review):
    wealth = (1 + review.past_returns).cumprod()
    drawdown, worst = 1 - wealth / wealth.cummax(), review.replays.iloc[0]
    assert (worst["loss"], worst["end"]) == (pytest.approx(drawdown.max()), drawdown.idxmax().date())


def test_a_default_shock_goes_against_the_position_once_in_four_years(history):
    model = VineGarch().fit(history[["JPM", "XOM"]].iloc[-500:])
    options = RiskReviewOptions(falls=(), branches=None)
    shocks = review_risk(model, {"JPM": 1.2, "XOM": -0.8}, history, options, scenarios=2000).shocks
    moves, rare = model.simulate(50_000, seed=1).returns, 1 / (4 * 252)
    losses = {
        "JPM falls": -1.2 * moves["JPM"].quantile(rare),
        "XOM rises": 0.8 * moves["XOM"].quantile(1 - rare),
    }
    found = {label[:9]: loss for label, loss in shocks["direct_loss"].items()}
    assert found == pytest.approx(losses, rel=0.2)


def test_the_summary_is_strict_json_and_the_report_names_its_limits(review):
    summary = json.loads(json.dumps(review.summary(), allow_nan=False))
    assert (summary["cash"], summary["measures"][0]["scenarios_needed"]) == (pytest.approx(0.2), None)
    page = risk_report(review).html()
    assert all(words in page for words in ("VaR 99%", "simulation error only"))


def test_views_and_further_measures(normal, history):
    options = QUICK.replace(measures=(Variance(), CDaR()), stresses=())
    views = [MeanView("JPM", equals=-0.02)]
    review = review_risk(normal, {"JPM": 1}, history, options, views=views, horizon=5)
    assert review.portfolio.expected_return == pytest.approx(-0.02)
    assert review.cross_checks["cvar"]["model"] > review.cross_checks["cvar"]["model_without_views"] + 0.015
    assert review.measures["estimate"]["Variance"] == pytest.approx(review.portfolio.volatility**2)
    assert review.replays.empty


def test_history_is_never_passed_off_as_fresh(history):
    review = review_risk(Historical().fit(history), WEIGHTS, history, QUICK)
    assert not review.simulated
    assert review.falls["probability"].isna().all()
    assert any("not fresh" in warning for warning in review.warnings)
    assert "simulation error" not in risk_report(review).html()


@pytest.mark.parametrize(
    ("weights", "stresses", "error", "message"),
    [
        ({"JMP": 1}, (), ConfigError, "did you mean 'JPM'"),
        ({"JPM": 0}, (), ConfigError, "at least one asset"),
        (WEIGHTS, (Shock({"JMP": -0.1}),), ConfigError, "did you mean 'JPM'"),
        (WEIGHTS, (Replay("2022-06-01", "2023-06-01"),), DataError, "future"),
        (WEIGHTS, (MeanView("KO", equals=0),), ConfigError, "a shock or a replay"),
    ],
)
def test_bad_requests(normal, history, weights, stresses, error, message):
    with pytest.raises(error, match=message):
        review_risk(normal, weights, history, QUICK.replace(stresses=stresses), scenarios=100)


def test_mean_reversion_behind_the_chance_of_a_fall_is_a_warning(sample_returns):
    returns = sample_returns[["XOM"]].iloc[:1000]
    options = RiskReviewOptions(stresses=(), falls=(0.2,), fall_horizon=50, paths=100, branches=None)
    review = review_risk(FilteredHistorical().fit(returns), {"XOM": 1}, returns, options)
    assert any("ARMA mean reverts" in doubt and "50 periods" in doubt for doubt in review.warnings)


def test_a_future_uses_no_cash(normal, history):
    weights, options = {"JPM": 1.0, "KO": 0.5}, RiskReviewOptions(falls=(), branches=None)
    paid, overlaid = (
        review_risk(normal, weights, history, options, scenarios=500, market_values=values)
        for values in (1.0, {"KO": 0})
    )
    assert (paid.portfolio.cash, overlaid.portfolio.cash) == (-0.5, 0)
    assert [any("borrowed" in note for note in each.notes) for each in (paid, overlaid)] == [True, False]
    assert overlaid.portfolio.cvar == paid.portfolio.cvar


def test_a_doubt_on_the_long_paths_is_a_warning_once(normal, history, monkeypatch):
    draw_growth = type(normal).draw_growth

    def exploding(model, request):
        draw = draw_growth(model, request)
        if request.horizon > 100:
            draw.growth[0, 0] *= 1e4
            draw.paths[0, 0, 0] = 1e4
        return draw

    monkeypatch.setattr(type(normal), "draw_growth", exploding)
    monkeypatch.setattr("portopt.diagnostics.review.ahead._CELLS_AT_ONCE", 80_000)
    review = review_risk(normal, WEIGHTS, history, QUICK.replace(branches=None), scenarios=500)
    [doubt] = [note for note in review.warnings if "exploded" in note]
    assert f"paths of {review.fall_horizon} periods" in doubt
    assert doubt.asset == "JPM"
    unheld = review_risk(normal, {"KO": 1}, history, QUICK.replace(branches=None), scenarios=500)
    assert not any("exploded" in note for note in unheld.warnings)


def test_an_exploding_leaf_of_the_tree_is_a_warning(normal, history, monkeypatch):
    draw_stages = type(normal)._draw_stages

    def exploding(model, branches, request):
        first, second = draw_stages(model, branches, request)
        second[0, 0] = 1e4
        return iter([first, second])

    monkeypatch.setattr(type(normal), "_draw_stages", exploding)
    review = review_risk(normal, WEIGHTS, history, QUICK, scenarios=500)
    [doubt] = [note for note in review.warnings if "exploded" in note]
    assert "risk ahead" in doubt and doubt.asset == "JPM"
