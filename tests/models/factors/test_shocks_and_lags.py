import numpy as np
import pytest

import portopt as po
from portopt.models import model_from_json
from portopt.strategy.calendar.fits import FitRequest


@pytest.fixture(scope="module")
def fitted(world):
    return po.FactorModel(world.factors, expected_returns="zero").fit(world.returns.assign(cash=1e-4))


def test_a_shock_moves_the_others_by_their_betas(world, fitted):
    shocks = {"S0": -0.06, "S1": 0.02}
    shocked = fitted.simulate_given(shocks, 4_000)
    covariance = fitted.simulate(40_000, seed=5).returns.cov()
    names = list(shocks)
    expected = covariance[names] @ np.linalg.solve(covariance.loc[names, names], list(shocks.values()))
    np.testing.assert_allclose(shocked.returns[names], np.tile(list(shocks.values()), (4_000, 1)), atol=1e-12)
    np.testing.assert_allclose(shocked.expected_returns, expected, atol=0.003)
    explained = shocked.factor_returns.mean(axis=0) @ fitted.loadings.T
    np.testing.assert_allclose(explained[2:], expected[2:], atol=0.004)


def test_a_shock_raises_later_volatility_and_serves_a_strategy(world, fitted):
    large, none = (fitted.simulate_given({"S0": move}, 2_000, 3, paths=True).paths for move in (-0.15, 0))
    assert large[:, 0, 0] == pytest.approx(-0.15)
    assert large[:, 1:, 0].std() > 1.1 * none[:, 1:, 0].std()
    strategy = po.Strategy(300, po.FactorModel(2), scenarios=200, views=[po.Shock({"S0": -0.1}, 0.25)])
    scenarios = strategy.outlook(world.returns).scenarios
    assert scenarios.probabilities[np.isclose(scenarios.returns["S0"], -0.1)].sum() == pytest.approx(0.25)


def test_shocks_that_cannot_be_met_are_named(world, fitted):
    with pytest.raises(po.ConfigError, match="cash is riskless"):
        fitted.simulate_given({"cash": -0.1})
    twins = po.FactorModel(2).fit(world.returns.iloc[:200, :6].assign(twin=world.returns["S0"]))
    with pytest.raises(po.ConfigError, match="collinear with the others"):
        twins.simulate_given({"S0": -0.1, "twin": 0.1})


@pytest.mark.parametrize("fitted_rows", [560, 590, 600])
def test_factors_that_lag_are_inferred_with_a_note(world, fitted_rows):
    model, returns = po.FactorModel(world.factors[:570], max_lag_days=45), world.returns.copy()
    returns.iloc[:400, 0] = returns.iloc[595, 1] = np.nan
    fitted = model_from_json(model.fit(returns[:fitted_rows]).to_json()).update(returns[fitted_rows:])
    found = fitted.factors.history
    np.testing.assert_array_equal(found[:570], world.factors[:570])
    assert ((found - world.factors)[570:].std() < 0.35 * world.factors.std()).all()
    assert sum("end on 2022-03-08; later ones are inferred" in note for note in fitted.notes) == 1


def test_rows_that_arrive_void_the_fit_that_inferred_them(world):
    keys = (FitRequest(po.FactorModel(world.factors[:end]), world.returns).key for end in (598, 599, 600))
    assert len(set(keys)) == 3


def test_the_model_of_the_factors_names_factors_and_not_assets(world):
    dynamics = po.VineGarch(overrides={"value": po.ArmaGarch(volatility="constant")})
    strategy = po.Strategy(200, po.FactorModel(world.factors, dynamics), universe=["S0", "S1", "S2"])
    marginals = strategy.outlook(world.returns).model.factors.marginals
    assert marginals["value"].spec.volatility == "constant"
