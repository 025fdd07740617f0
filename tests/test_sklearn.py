import subprocess
import sys

import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.utils import get_tags

import portopt as po
from portopt.sklearn import Optimizer, Prior

STRATEGY = po.Strategy(model=po.Historical(), objective=po.MinRisk(), constraints=[po.Bounds(0, 0.6)])
CONFIDENCE = "strategy__objective__risk__confidence"


@pytest.fixture(scope="module")
def returns(sample_returns):
    return sample_returns[["JPM", "KO", "PG", "XOM"]].iloc[-400:]


def test_the_model_is_fitted_to_every_row(returns):
    fitted = Optimizer(po.Strategy(model=po.MultivariateNormal(), scenarios=200)).fit(returns)
    assert fitted.decision_.outlook.model.observations == len(returns)


def test_nested_options_change_a_clone_alone():
    original = Optimizer(STRATEGY)
    changed = clone(original).set_params(
        strategy__model__nu=5, strategy__model=po.MultivariateT(), strategy__constraints__0__upper=0.5
    )
    assert changed.strategy == STRATEGY.replace(model=po.MultivariateT(nu=5), constraints=[po.Bounds(0, 0.5)])
    assert original.get_params()["strategy__constraints__0__upper"] == 0.6
    assert clone(original).set_params(**original.get_params()).strategy == STRATEGY
    with pytest.raises(po.ConfigError, match="did you mean 'window'"):
        original.set_params(strategy__windw=5)


def test_a_grid_search_scores_each_option_out_of_sample(returns):
    search = GridSearchCV(
        Optimizer(STRATEGY), {CONFIDENCE: [0.6, 0.97]}, cv=TimeSeriesSplit(2, test_size=100)
    )
    scores = search.fit(returns).cv_results_["split1_test_score"]
    for confidence, score in zip([0.6, 0.97], scores, strict=True):
        best = po.optimize(returns[:300], po.MinRisk(po.CVaR(confidence)), STRATEGY.constraints)
        earned = returns[300:] @ best.weights
        assert score == pytest.approx(earned.mean() / earned.std())


def test_the_optimizer_works_without_skfolio(root):
    program = """
import sys
sys.modules["skfolio"] = None
import numpy as np, portopt as po
from portopt.sklearn import Optimizer
from sklearn.model_selection import GridSearchCV
returns = np.random.default_rng(0).normal(0, 0.01, (100, 2))
search = GridSearchCV(Optimizer({"model": "historical"}), {"strategy__window": [30, 50]}, cv=2).fit(returns)
assert np.allclose(search.predict(returns), returns @ search.best_estimator_.weights_)
assert np.isfinite(search.best_score_)
"""
    subprocess.run([sys.executable, "-c", program], cwd=root, check=True)


def test_options_that_are_valid_only_together_are_set_together():
    bounds = "strategy__constraints__0__"
    narrow = Optimizer(STRATEGY.replace(constraints=[po.Bounds(0, 0.1)]))
    narrow.set_params(**{f"{bounds}lower": 0.2, f"{bounds}upper": 0.5})
    assert narrow.strategy.constraints == (po.Bounds(0.2, 0.5),)


def test_only_the_estimator_that_takes_gaps_says_so(returns):
    assert [get_tags(each).input_tags.allow_nan for each in (Optimizer(), Prior())] == [True, False]
    late = returns.copy()
    late.iloc[:50, 0] = float("nan")
    assert Optimizer(STRATEGY).fit(late).weights_.sum() == pytest.approx(1)
