import numpy as np
import pandas as pd
import pytest
from scipy import stats

import portopt as po
from portopt.models import model_from_json
from tests.models.covariance.test_forecasts import correlated

STOCKS = ["BAC", "JPM", "KO", "XOM"]


@pytest.fixture(scope="module")
def window(sample_returns):
    return sample_returns[STOCKS].iloc[-1000:]


@pytest.fixture(scope="module")
def fitted(window):
    return po.DynamicVine().fit(window)


def test_scenarios_have_the_forecast_correlations_exactly(fitted, window):
    found = fitted.with_model(fitted.spec.replace(expected_returns="model")).simulate(2000).returns
    pd.testing.assert_frame_equal(found.cov(ddof=0), fitted.covariance, rtol=1e-9)
    ratios = (fitted.covariance / po.BlendedEWMA().fit(window).covariance).to_numpy()
    assert np.ptp(ratios) < 1e-9


def test_paths_start_at_the_forecast_and_have_the_variance_of_independent_periods(fitted):
    paths = fitted.simulate(10_000, 5, paths=True).paths
    np.testing.assert_allclose(np.cov(paths[:, 0].T), fitted.covariance, rtol=0.01)
    np.testing.assert_allclose(paths.sum(axis=1).var(axis=0), paths.var(axis=0).sum(axis=0), rtol=0.06)


def test_an_uncertain_level_fattens_the_tails_and_keeps_the_covariance(fitted):
    sure, unsure = (
        fitted.with_model(fitted.spec.replace(level_uncertainty=spread)).simulate(5000).returns
        for spread in (0, 0.5)
    )
    np.testing.assert_allclose(unsure.cov(), sure.cov())
    assert unsure.mean(axis=1).kurt() > sure.mean(axis=1).kurt() + 1


def test_returns_without_clusters_get_a_steady_level():
    returns = np.random.default_rng(0).normal(0, 0.01, (1200, 3))
    fitted = po.DynamicVine().fit(returns[:1000])
    outcomes = fitted.forecast_portfolio(returns[1000:], np.full((201, 3), 1 / 3), 1000, 0)
    np.testing.assert_allclose(outcomes.std(axis=1), 0.01 / np.sqrt(3), rtol=0.15)
    assert fitted.update(4 * returns[1000:1020]).covariance.iat[0, 0] ** 0.5 == pytest.approx(0.04, rel=0.4)


@pytest.mark.parametrize("per_year, count", [(252, 150), (12, 1500)])
def test_over_decades_risk_tends_to_the_historys(sample_returns, per_year, count):
    history = sample_returns.loc["2004":"2020-03", STOCKS]
    history = history[-1000:] if per_year == 252 else (1 + history).resample("ME").prod() - 1
    paths = po.DynamicVine().fit(history).simulate(count, 30 * per_year, paths=True).paths
    late = pd.DataFrame(paths[:, -10 * per_year :].reshape(-1, 4), columns=STOCKS)
    np.testing.assert_allclose(late.std(), history.std(), rtol=0.06)
    np.testing.assert_allclose(late.corr(), history.corr(), atol=0.02)


@pytest.mark.parametrize("model", [po.DynamicVine(), po.VineGarch(marginals=po.ArmaGarch())])
def test_a_shock_of_any_size_spreads_by_the_betas(sample_returns, model):
    fitted = model.fit(sample_returns.loc["2014":"2017", [*STOCKS, "AMD", "PG"]])
    covariance = fitted.simulate(20_000).returns.cov()
    for shock in (-0.02, -0.1, -0.5, 0.3):
        response = fitted.simulate_given({"JPM": shock}, 2000).expected_returns
        np.testing.assert_allclose(
            response / shock, covariance["JPM"] / covariance.at["JPM", "JPM"], atol=0.35
        )


def test_the_end_of_a_peg_is_believed():
    returns = correlated(1000, 0.3, 1, 5) * [0.1, 0.5, 0.5, 0.5, 0.5]
    returns[-1, 0] = 0.168
    before, after = (
        np.sqrt(np.diag(po.DynamicVine().fit(rows).covariance)) for rows in (returns[:-1], returns)
    )
    assert before[0] < 0.0015 and 0.01 < after[0] < 0.05 and (after[1:] < 3 * before[1:]).all()


def test_a_break_in_correlation_reaches_the_scenarios_without_a_refit():
    before, after = correlated(750, 0.0, 1), correlated(150, 0.8, 2)
    found = [
        model.fit(before).update(after).simulate(5000).returns.corr().iat[0, 1]
        for model in (po.VineGarch(), po.DynamicVine(), po.DynamicVine(covariance=po.EWMA(30)))
    ]
    assert found[0] < 0.1 and found[1] > 0.35 and found[2] == pytest.approx(0.8, abs=0.1)


@pytest.mark.parametrize("date", ["2017-11-30", "2020-03-31", "2022-12-28"])
@pytest.mark.parametrize("stock", STOCKS)
def test_a_stock_and_its_inverse_stay_hedged(sample_returns, stock, date):
    window = sample_returns[:date][-1000:]
    noise = np.random.default_rng(0).normal(0, 2e-4, len(window))
    pair = pd.DataFrame({"long": window[stock], "short": noise - window[stock]})
    hedge = po.DynamicVine().fit(pair).simulate(10_000).returns.mean(axis=1)
    truth = 1e-4 * stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05
    assert 0.8 < po.CVaR()(hedge) / truth < 1.25


def test_a_tracking_error_that_widens_is_followed_in_the_daily_forecasts(window):
    noise = np.random.default_rng(0).normal(0, 2e-4, 1000) * np.repeat([1, 5], [950, 50])
    funds = window.assign(tracker=window["KO"] + noise)
    fitted, hedge = po.DynamicVine().fit(funds[:900]), np.array([0, 0, -1, 0, 1])
    found = fitted.forecast_portfolio(funds[900:], np.tile(hedge, (101, 1)), 1000, 0).std(axis=1)
    assert found[50] == pytest.approx(2e-4, rel=0.15) and found[-1] == pytest.approx(1e-3, rel=0.4)
    assert found[-1] == pytest.approx((fitted.update(funds[900:]).simulate().returns @ hedge).std(), rel=0.02)


def test_a_large_universe_gets_one_tree_unless_a_structure_is_named():
    returns = correlated(100, 0.3, 1, 101)
    default, named = (po.DynamicVine(*each).fit(returns).vine.summary() for each in ((), ("c",)))
    assert (default["structure"], default["trees"], named["trees"]) == ("r", 1, 5)


def test_the_vine_keeps_joint_crashes():
    random = np.random.default_rng(0)
    clayton = (1 + random.exponential(size=(2000, 2)) / random.gamma(0.5, size=(2000, 1))) ** -0.5
    ranks = po.DynamicVine().fit(0.01 * stats.norm.ppf(clayton)).simulate(20_000).returns.rank(pct=True)
    assert (ranks < 0.05).all(axis=1).mean() > 2 * (ranks > 0.95).all(axis=1).mean()


def test_a_fall_of_the_market_raises_later_volatility(fitted):
    paths = fitted.simulate(20_000, 2, paths=True).paths.mean(axis=2)
    low, high = np.quantile(paths[:, 0], [0.05, 0.5])
    assert paths[paths[:, 0] < low, 1].std() > 1.15 * paths[paths[:, 0] > high, 1].std()


def test_chance_mean_reversion_does_not_cut_the_risk_of_a_month(window):
    noise = np.random.default_rng(0).normal(0, 0.01, 1001)
    reverting = window.assign(KO=noise[1:] - 0.5 * noise[:-1])
    fitted = po.DynamicVine(marginals=po.ArmaGarch(1, 1)).fit(reverting)
    paths = fitted.simulate(10_000, 21, paths=True).paths[:, :, 2]
    assert paths.sum(axis=1).var() == pytest.approx(paths.var(axis=0).sum(), rel=0.1)


def test_a_shock_under_a_normal_model_is_the_conditional_normal():
    returns = np.vstack([correlated(800, 0.1, 1, 3), correlated(200, 0.8, 2, 3)])
    plain = {
        "marginals": po.ArmaGarch(distribution="normal"),
        "families": ["gaussian"],
        "level_uncertainty": 0,
    }
    fitted = po.DynamicVine(**plain, expected_returns="zero").fit(returns)
    shocked, covariance = fitted.simulate_given({0: -0.03}, 20_000).returns, fitted.covariance.to_numpy()
    slopes = covariance[0] / covariance[0, 0]
    np.testing.assert_allclose(shocked[0], -0.03, atol=1e-14)
    np.testing.assert_allclose(shocked.mean(), -0.03 * slopes, atol=4e-4)
    np.testing.assert_allclose(shocked.cov(), covariance - np.outer(slopes, covariance[0]), atol=4e-6)


def test_shocks_and_views_work_in_a_strategy(window, fitted):
    views = [po.Shock({"JPM": -0.1, "KO": 0.01}, probability=0.1), po.MeanView(["XOM"], equals=0.004)]
    scenarios = (
        po.Strategy(model=po.DynamicVine(), scenarios=2000, horizon=2, views=views).outlook(window).scenarios
    )
    assert scenarios.returns["BAC"].iloc[2000:].mean() < -0.05
    assert scenarios.returns["XOM"].iloc[:2000] @ scenarios.probabilities.iloc[:2000] == pytest.approx(
        0.9 * 0.004
    )
    calm, after = (
        fitted.simulate_given({"JPM": move}, 5000, 2, paths=True).paths[:, 1] for move in (0, -0.1)
    )
    assert (after.std(axis=0) > 1.3 * calm.std(axis=0)).all()


@pytest.mark.parametrize("structure", ["c", "d", "r"])
@pytest.mark.parametrize("covariance", ["ewma", "iterated_ewma", "dcc"])
def test_every_choice_is_saved_whole(window, structure, covariance):
    fitted = po.DynamicVine(structure, covariance=covariance).fit(window[-300:-9]).update(window[-9:])
    assert fitted.vine.structure == structure and fitted.summary()["covariance"]["type"] == covariance
    assert model_from_json(fitted.to_json()).simulate(50, 2).returns.equals(fitted.simulate(50, 2).returns)


def test_diagnose_examines_its_own_fit(window):
    options = po.diagnostics.DiagnoseOptions(top_pairs=1, path_length=2000)
    found = po.diagnostics.diagnose(window, po.DynamicVine(), options)
    assert found.fitted.spec == po.DynamicVine() and set(found.vines) == {"c", "d", "r"}
    assert (found.simulated.std() / window.std()).between(0.6, 1.5).all()


def test_forecasts_track_the_true_var_of_garch_returns():
    random, variance = np.random.default_rng(0), 1e-4
    returns, truth = np.empty((1600, 3)), np.empty(1600)
    for row in range(1600):
        truth[row] = 1.645 * np.sqrt(variance * (1 + 1 / 3))
        market = np.sqrt(variance) * random.standard_normal()
        returns[row] = market + np.sqrt(variance) * random.standard_normal(3)
        variance = 2e-6 + (0.02 + 0.16 * (market < 0)) * market**2 + 0.88 * variance
    fitted = po.DynamicVine(expected_returns="zero").fit(returns[:1000])
    outcomes = fitted.forecast_portfolio(returns[1000:-1], np.full((600, 3), 1 / 3), 1, 0)
    errors = np.log(-np.quantile(outcomes, 0.05, axis=1) / truth[1000:])
    assert abs(errors.mean()) < 0.1 and errors.std() < 0.5 * np.log(truth[1000:]).std()


def test_a_crash_raises_the_very_next_forecast_and_more_than_a_rally_does(window):
    fitted, weights = po.DynamicVine().fit(window[:-1]), np.full((2, 4), 0.25)
    crash, calm, rally = (
        fitted.forecast_portfolio(0 * window[-1:] + move, weights, 1, 0).std(axis=1)
        for move in (-0.08, 0, 0.08)
    )
    assert crash[0] == calm[0] == rally[0]
    assert crash[1] > 1.3 * rally[1] > 1.3**2 * calm[1]


def test_remembered_draws_give_what_a_new_model_would(window):
    used = po.DynamicVine().fit(window[:-30])
    saved = used.to_json()
    for seed, options in ((1, {}), (1, {}), (2, {}), (2, {"innovations": "empirical"}), (2, {})):
        found, expected = (
            model.with_model(model.spec.replace(**options)).update(window[-30:]).simulate(1000, 2, seed)
            for model in (used, model_from_json(saved))
        )
        assert found.returns.equals(expected.returns)


def test_decisions_keep_their_draws_until_the_vine_is_refitted_and_validation_does_not(window):
    strategy = po.Strategy(300, po.DynamicVine(), scenarios=1000)
    march, june, next_year = (
        strategy.outlook(window, as_of=day) for day in ("2021-03-01", "2021-06-01", "2022-03-01")
    )

    def likeness(first, second):
        return abs(first.returns["KO"].corr(second.returns["KO"]))

    assert likeness(march.scenarios, june.scenarios) > 0.9
    assert likeness(march.scenarios, next_year.scenarios) < 0.2
    assert likeness(march.scenarios, march.draw("validation")) < 0.2
    assert likeness(march.draw("validation"), june.draw("validation")) < 0.2


@pytest.mark.parametrize("horizon", [1, 3])
def test_threads_change_no_scenario(fitted, horizon):
    one, three = (fitted.simulate(4000, horizon, threads=count) for count in (1, 3))
    np.testing.assert_array_equal(one.returns, three.returns)


@pytest.mark.parametrize(
    ("size", "count"),
    [(1, 2000), (1, 300), (20, 2000)],
    ids=["exact", "part of the pool", "floored at -100%"],
)
def test_the_least_variance_is_that_of_the_scenarios_drawn(window, size, count):
    returns = np.maximum(size * window, -0.9)
    scenarios = po.DynamicVine().fit(returns).simulate(count)
    assert (scenarios.returns.min(axis=None) < -0.99) == (size > 1)
    expected = np.linalg.solve(scenarios.returns.cov(), np.ones(len(STOCKS)))
    found = po.optimize(scenarios, po.MinRisk(po.Variance()), [po.Bounds(None)]).weights
    np.testing.assert_allclose(found, expected / expected.sum(), atol=1e-9)
