import numpy as np
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import portopt as po
from portopt.sklearn import Optimizer, Prior

pytest.importorskip("skfolio")  # it needs a newer SciPy than the oldest that portopt takes

from skfolio import RiskMeasure
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import MeanRisk
from skfolio.pre_selection import SelectKExtremes

STRATEGY = po.Strategy(model=po.Historical(), objective=po.MinRisk(), constraints=[po.Bounds(0, 0.6)])


@pytest.fixture(scope="module")
def returns(sample_returns):
    return sample_returns[["JPM", "KO", "PG", "XOM"]].iloc[-400:]


@pytest.mark.parametrize("form", [lambda table: table, np.asarray])
def test_the_weights_are_those_of_skfolios_own_optimiser(returns, form):
    peer = MeanRisk(risk_measure=RiskMeasure.CVAR, max_weights=0.6).fit(returns)
    np.testing.assert_allclose(Optimizer(STRATEGY).fit(form(returns)).weights_, peer.weights_, atol=1e-4)


def test_a_pipeline_walks_forward(returns):
    selection = SelectKExtremes(k=3).set_output(transform="pandas")
    ours, theirs = (
        cross_val_predict(make_pipeline(selection, last), returns, cv=WalkForward(100, 200)).returns
        for last in (Optimizer(STRATEGY), MeanRisk(risk_measure=RiskMeasure.CVAR, max_weights=0.6))
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-5)


def test_a_turnover_limit_holds_from_fold_to_fold(returns):
    def moves(*constraints):
        estimator = Optimizer(STRATEGY.replace(constraints=constraints))
        folds = cross_val_predict(estimator, returns, cv=WalkForward(100, 100))
        return np.abs(np.diff([fold.weights for fold in folds], axis=0)).sum(axis=1)

    assert moves(po.Turnover(0.01)).max() <= 0.02 + 1e-8 < moves().min()


def test_skfolio_optimises_our_scenarios(returns):
    peer = MeanRisk(risk_measure=RiskMeasure.CVAR, prior_estimator=Prior(po.MultivariateT(), scenarios=500))
    peer = clone(peer).set_params(prior_estimator__model__nu=4).fit(returns)
    ours = po.optimize(po.MultivariateT(nu=4).fit(returns).simulate(500))
    np.testing.assert_allclose(peer.weights_, ours.weights, atol=1e-4)


@pytest.mark.parametrize("wrap", [lambda model: model, po.Rescaled], ids=["plain", "rescaled"])
def test_skfolio_can_limit_a_factor_and_keeps_the_scenarios_variance(returns, wrap):
    prior = Prior(wrap(po.FactorModel(2)), scenarios=1_000)
    free = MeanRisk(prior_estimator=prior).fit(returns)
    scenarios = free.prior_estimator_.scenarios_
    least = po.optimize(scenarios, po.MinRisk(po.Variance())).weights
    np.testing.assert_allclose(free.weights_, least, atol=1e-4)
    floor = round(least @ scenarios.loadings["PC1"] + 0.03, 3)
    limited = MeanRisk(prior_estimator=prior, linear_constraints=[f"PC1 >= {floor}"]).fit(returns)
    assert limited.weights_ @ scenarios.loadings["PC1"] == pytest.approx(floor, abs=1e-5)
