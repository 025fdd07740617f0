"""Which rows an estimator sees when the model is refitted less often than decisions are made."""

import numpy as np
import pytest

import portopt as po
from portopt.extend import MeanEstimator


class LastWeek(MeanEstimator):
    def means(self, history):
        return history.tail(5).mean()


def means_at_a_decision(returns, estimator, refit):
    model = po.MultivariateNormal(expected_returns=estimator)
    strategy = po.Strategy(250, model, scenarios=200, refit={"marginals": refit})
    return strategy.decide(returns).outlook.scenarios.expected_returns


@pytest.fixture(scope="module")
def returns(sample_returns):
    return sample_returns.loc["2018":"2020-04-15", ["JPM", "KO", "XOM"]]


def test_an_estimator_sees_the_window_that_ends_at_the_decision(returns):
    np.testing.assert_allclose(means_at_a_decision(returns, LastWeek(), "yearly"), returns.tail(5).mean())
    # The prior takes the covariance of the scenarios, which here is that of the yearly fit.
    implied = means_at_a_decision(returns, po.BlackLitterman({"JPM": 1, "KO": 1}), "yearly")
    assert implied.to_numpy() == pytest.approx(
        2.5 * returns.loc[:"2020-01-02"].tail(250).cov() @ [0.5, 0.5, 0], rel=0.35
    )


@pytest.mark.parametrize("word", ["historical", "shrunk"])
def test_the_released_means_are_held_with_the_fit(returns, word):
    fitted = po.MultivariateNormal(expected_returns=word).fit(returns[:250])
    before, after = (each.simulate(200).expected_returns for each in (fitted, fitted.update(returns[250:])))
    np.testing.assert_allclose(after, before)
