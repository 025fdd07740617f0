import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import portopt as po
from portopt.models import model_from_json
from portopt.strategy.calendar.fits import FitRequest


def test_given_factors_get_the_loadings_of_least_squares(world):
    fitted = po.FactorModel(world.factors).fit(world.returns)
    expected = sm.OLS(world.returns, sm.add_constant(world.factors)).fit().params.iloc[1:].T
    np.testing.assert_allclose(fitted.loadings, expected, atol=1e-10)
    assert fitted.specific_volatilities.mean() == pytest.approx(0.01, rel=0.05)


def test_statistical_factors_are_the_principal_components(world):
    returns = world.returns.clip(-0.03, 0.03)
    fitted = po.FactorModel(2).fit(returns)
    components = sm.PCA(returns, 2).factors
    np.testing.assert_allclose(np.abs(np.diag(np.corrcoef(fitted.factors.history.T, components.T), 2)), 1)
    np.testing.assert_allclose((fitted.loadings**2).mean(), 1)


@pytest.mark.parametrize("horizon", [1, 5])
def test_scenarios_have_the_true_covariance_and_heavy_tails(world, horizon):
    scenarios = po.FactorModel(world.factors).fit(world.returns).simulate(10_000, horizon)
    true = world.loadings * [0.01**2, 0.006**2] @ world.loadings.T + 0.01**2 * np.eye(40)
    error = scenarios.returns.cov() / horizon - true
    assert np.linalg.norm(error) < 0.2 * np.linalg.norm(true)
    residuals = scenarios.returns - scenarios.factor_returns @ scenarios.loadings.T.to_numpy()
    assert np.median(stats.kurtosis(residuals)) > 1.5 / horizon


def test_residuals_swell_with_the_factors_and_keep_their_variance(world):
    market = world.factors[["market"]]
    residuals = np.random.default_rng(1).normal(size=(600, 20)) * np.hypot(market, 0.007).to_numpy()
    fitted = po.FactorModel(market).fit(pd.DataFrame(market.to_numpy() + residuals, market.index))
    scenarios = fitted.simulate(10_000)
    drawn = scenarios.returns - scenarios.factor_returns @ scenarios.loadings.T.to_numpy()
    np.testing.assert_allclose(drawn.std(), fitted.specific_volatilities, rtol=0.06)
    is_wild = np.abs(scenarios.factor_returns[:, 0]) > 0.015
    assert drawn[is_wild].std().mean() > 1.5 * drawn[~is_wild].std().mean()


def test_an_assets_own_jump_raises_its_volatility_at_once(world):
    fitted, jump = po.FactorModel(world.factors).fit(world.returns[:-1]), world.returns[-1:].copy()
    jump["S0"] += 0.1
    ratios = fitted.update(jump).specific_volatilities / fitted.specific_volatilities
    assert ratios["S0"] > 1.1 and ratios.median() == pytest.approx(1, abs=0.01)


def test_the_models_own_means_keep_an_alpha(world):
    model, weights = po.FactorModel(world.factors, expected_returns="model"), np.full((1, 40), 1 / 40)
    plain, with_alpha = (
        model.fit(world.returns + alpha).forecast_portfolio(world.returns[:0], weights, 500, 0).mean()
        for alpha in (0, 0.002)
    )
    assert with_alpha - plain == pytest.approx(0.002)


def test_a_halted_asset_keeps_its_betas_and_its_own_risk(world):
    fitted = po.FactorModel(world.factors).fit(world.returns[:300])
    filled = fitted.update(world.returns[300:].assign(S0=np.nan)).history["S0"][300:]
    factors = sm.add_constant(world.factors)
    truth, found = sm.OLS(world.returns["S0"], factors).fit(), sm.OLS(filled, factors[300:]).fit()
    assert (np.abs(found.params - truth.params) < 4 * found.bse).all()
    assert found.resid.std() == pytest.approx(truth.resid.std(), rel=0.2)


def test_more_assets_than_rows_leave_no_portfolio_without_risk():
    random = np.random.default_rng(0)
    returns = 0.01 * (random.normal(size=(100, 1)) + random.normal(size=(100, 300)))
    scenarios = po.FactorModel(3).fit(returns).simulate(5000).returns
    assert np.sqrt(np.linalg.eigvalsh(scenarios.cov())[0]) > 0.004


def test_a_second_share_class_hedges_the_first_even_if_it_lists_late(world):
    twin = world.returns["S0"] + np.random.default_rng(1).normal(0, 0.001, 600)
    returns = world.returns.assign(twin=twin, late=twin.iloc[400:])
    scenarios = po.FactorModel(2).fit(returns).simulate(5000).returns
    assert (scenarios["twin"] - scenarios["S0"]).std() == pytest.approx(0.001, rel=0.3)
    assert scenarios["late"].corr(scenarios["S0"]) > 0.97


@pytest.mark.parametrize("given", [True, False])
def test_short_histories_keep_their_risk_and_cost_the_others_nothing(world, given):
    model, returns = po.FactorModel(world.factors if given else 2), world.returns.copy()
    returns.iloc[:500, :10] = returns.iloc[200:203, 20] = np.nan
    before = returns.copy()
    fitted, whole = model.fit(returns), model.fit(world.returns)
    assert returns.equals(before) and fitted.observations == 600 and "100 of the 600" in fitted.notes[0]
    resumed = returns.index[203]
    assert fitted.history.where(returns.notna()).drop(resumed).equals(returns.drop(resumed))
    found, expected = (each.simulate(5000).returns for each in (fitted, whole))
    assert (found.std() / expected.std())[:10].between(0.75, 1.3).all()
    assert np.abs(found.corr() - expected.corr()).iloc[:10, 10:].mean(axis=None) < 0.07


def test_a_late_bill_stays_a_bill(world):
    bill = pd.Series(np.random.default_rng(0).normal(2e-4, 1e-5, 100), world.returns.index[-100:])
    returns = world.returns.assign(bill=bill, cash=0 * bill + 1e-4)
    scenarios = po.FactorModel(2, expected_returns="historical").fit(returns).simulate(2000).returns
    assert scenarios["bill"].mean() == pytest.approx(2e-4, rel=0.05) and scenarios["bill"].std() < 2e-5
    np.testing.assert_allclose(scenarios["cash"], 1e-4)


@pytest.mark.parametrize("given", [True, False])
def test_a_saved_model_carries_on_over_gaps_and_sees_no_later_row(world, given):
    fitted = po.FactorModel(world.factors if given else 2).fit(world.returns[:580])
    later, weights = world.returns[580:].copy(), np.full((21, 40), 1 / 40)
    later.iloc[3:5, 7] = np.nan
    loaded = model_from_json(fitted.to_json())
    assert loaded.spec == fitted.spec
    in_steps = loaded.update(later[:4]).update(later[4:])
    assert in_steps.simulate(200).returns.equals(fitted.update(later).simulate(200).returns)
    full = fitted.forecast_portfolio(later, weights, 500, 0)
    for rows in (0, 4):
        short = fitted.forecast_portfolio(later[:rows], weights[: rows + 1], 500, 0)
        np.testing.assert_array_equal(short, full[: rows + 1])


def test_daily_factors_are_compounded_to_the_periods_of_the_assets(world):
    def weekly(table):
        return (1 + table[3:598]).resample("W-FRI").prod() - 1

    fitted = po.FactorModel(world.factors).fit(weekly(world.returns))
    np.testing.assert_allclose(fitted.factors.history, weekly(world.factors), atol=1e-14)


def test_the_cache_hashes_the_rows_that_were_used_and_no_others(world):
    def key(row=None, wrap=lambda model: model):
        factors = world.factors.copy()
        if row is not None:
            factors.iloc[row] += 0.001
        return FitRequest(wrap(po.FactorModel(factors)), world.returns[100:500]).key

    assert key() == key(99) == key(500)
    assert key() != key(499) and key() != key(100)
    assert key(wrap=po.Rescaled) != key(499, po.Rescaled)


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda f: f[:-6], "stale on 2022-04-19.*ends on 2022-04-11.*max_lag_days"),
        (lambda f: f.drop(f.index[-2]), "no row for 2022-04-18"),
        (lambda f: f.shift(1, freq="D"), "no row for 2020-01-01"),
        (lambda f: f.assign(value=f["value"][1:]), "no return of value.*2020-01-01"),
        (lambda f: f.assign(both=f.sum(axis=1)), "both is constant, or a mix"),
        (lambda f: f.reset_index(drop=True), "factors: .*by date"),
        (lambda f: 100 * f, "factors: .*fraction"),
        (lambda f: 0, "factors: should be at least 1"),
        (lambda f: "many", "factors: should be a number"),
        (lambda f: {"file": "absent.csv"}, "factors: .*absent.csv"),
        (lambda f: {"file": "f.csv", "asets": []}, "did you mean 'assets'"),
    ],
)
def test_bad_factors_are_named(world, change, message):
    with pytest.raises(po.PortoptError, match=message):
        po.FactorModel(change(world.factors)).fit(world.returns)


def test_an_asset_with_almost_no_history_is_named(world):
    with pytest.raises(po.DataError, match="new has fewer than 5 returns"):
        po.FactorModel(2).fit(world.returns.assign(new=world.returns["S0"][-3:]))


def test_the_seed_does_not_move_a_portfolio_of_least_variance(world):
    fitted = po.FactorModel(2).fit(world.returns)
    first, second = (
        po.optimize(fitted.simulate(500, seed=seed), po.MinRisk(po.Variance())) for seed in (1, 2)
    )
    np.testing.assert_allclose(first.weights, second.weights, atol=1e-7)
    for horizon in (1, 5):
        scenarios = fitted.simulate(20_000, horizon)
        np.testing.assert_allclose(
            scenarios.exact_covariance(), scenarios.returns.cov(), rtol=0.1, atol=1e-5 * horizon
        )
