"""A portfolio with no volatility is the tip of a cone. Newton's method proves it optimal, or leaves it."""

import numpy as np
import pytest
from scipy import optimize

import portopt as po
from portopt.optimizer.objectives.ratio import Ratio
from portopt.optimizer.solving.convex import tightening
from tests.optimizer.helpers import market

NEUTRAL = [po.Bounds(-0.1, 0.1), po.Budget(0)]
MEASURES = [po.SmoothedCVaR(), po.GiniMeanDifference(), po.ExponentialSpectrum()]


@pytest.fixture(autouse=True)
def few_rounds(monkeypatch):
    """One plane a round would need more rounds than there are assets."""
    monkeypatch.setattr(tightening, "_MOST_NEWTON_ROUNDS", 60)


@pytest.mark.parametrize("risk", MEASURES)
def test_a_neutral_book_of_least_risk_is_empty(risk):
    best = po.optimize(market(1_500, 80), po.MinRisk(risk), NEUTRAL)
    assert best.optimal
    assert not best.weights.any()


@pytest.mark.parametrize("risk", MEASURES)
def test_a_bill_has_the_least_risk_although_short_sales_are_allowed(risk):
    best = po.optimize(market(1_500, 80).assign(bill=1e-4), po.MinRisk(risk), po.Bounds(-0.1, 1))
    assert best.weights["bill"] == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("risk", MEASURES)
def test_the_least_risk_beside_a_benchmark_is_the_benchmark(risk):
    returns = market(1_500, 80)
    benchmark = dict(zip(returns, np.random.default_rng(0).dirichlet(np.full(80, 5)), strict=True))
    best = po.optimize(returns, po.MinRisk(po.Relative(risk, benchmark)))
    assert best.weights.to_dict() == pytest.approx(benchmark, abs=1e-9)


def test_with_more_assets_than_scenarios_the_optimum_is_the_best_sure_return():
    returns = market(40, 90)
    same_return = np.vstack([100 * (returns - returns.mean()).to_numpy()[1:], np.ones(90)])
    surest = optimize.linprog(-returns.mean(), A_eq=same_return, b_eq=np.eye(40)[-1], bounds=(-1, 1))
    best = po.optimize(returns, po.MinRisk(po.SmoothedCVaR()), po.Bounds(-1, 1))
    assert best.risk == pytest.approx(surest.fun, rel=1e-8)


def best_ratio(returns, risk):
    """By a general search over the neutral books. The ratio does not depend on their size."""

    def inverse(others):
        book = returns.to_numpy() @ np.append(others, -others.sum())
        return risk(book) / max(book.mean(), 1e-12)

    start = np.linalg.solve(returns.cov(), returns.mean() - returns.mean().mean())
    return 1 / optimize.minimize(inverse, (start - start.mean())[:-1] / 100, tol=1e-9).fun


def test_the_greatest_ratio_of_a_neutral_book_is_that_of_a_general_search():
    returns, risk = market(1_200, 20), po.SmoothedCVaR()
    best = po.optimize(returns, po.MaxRatio(risk), NEUTRAL)
    assert best.expected_return / best.risk == pytest.approx(best_ratio(returns, risk), rel=1e-6)


@pytest.mark.parametrize(("share", "invests"), [(0.9, True), (1.1, False)])
def test_a_fund_in_cash_invests_only_if_its_aversion_is_below_the_greatest_ratio(share, invests):
    returns, risk = market(1_200, 8), po.SmoothedCVaR()
    utility = po.MaxUtility(risk, share * best_ratio(returns, risk))
    assert po.optimize(returns, utility, NEUTRAL).weights.any() == invests


def test_a_fund_in_cash_reaches_the_same_capped_portfolio_as_an_invested_one():
    returns = market(250, 60).assign(bill=0.0)
    problem = returns, po.MaxReturn(po.SmoothedCVaR(), 0.003), po.Bounds(-0.1, 1)
    from_cash = po.optimize(*problem, holdings={"bill": 1.0})
    assert from_cash.expected_return == pytest.approx(po.optimize(*problem).expected_return, rel=1e-7)


@pytest.mark.parametrize("spread", [1e-10, 1e-13, 1e-15, 1e-16])
def test_the_smoothed_cvar_of_a_nearly_certain_return_is_exact(spread):
    noise, risk = np.random.default_rng(0).standard_t(4, 500), po.SmoothedCVaR()
    assert risk(0.01 + spread * noise) == pytest.approx(-0.01 + 100 * spread * risk(noise / 100), rel=1e-12)


def test_a_ratio_beside_cash_takes_a_penalty_on_concentration():
    problem = market(300, 6), po.MaxRatio(po.Semivariance()), [*NEUTRAL, po.Concentration(1e-3), po.Costs(1)]
    held = {"A": 0.05, "B": -0.05}
    fast, plain = (po.optimize(*problem, holdings=held, solver=name) for name in ("auto", "cvxpy"))
    assert fast.weights.to_numpy() == pytest.approx(plain.weights.to_numpy(), abs=1e-4)


def test_a_least_volatility_of_zero_needs_no_cone():
    best = po.optimize(market(300, 40), po.MinRisk(po.Volatility()), NEUTRAL)
    assert (best.solver, best.risk) == ("active set", 0)


@pytest.mark.parametrize("risk", [po.Variance(), po.CVaR(), po.SmoothedCVaR()], ids=repr)
@pytest.mark.parametrize("charge", [po.MarketImpact(1e9, portfolio_value=1e6), po.Concentration(1e-3)])
def test_a_ratio_that_rises_as_a_book_shrinks_is_refused(risk, charge):
    scenarios = po.Scenarios(market(300, 12), periods_per_year=252)
    with pytest.raises(po.UnboundedError, match="shrink towards cash"):
        po.optimize(scenarios, po.MaxRatio(risk), [*NEUTRAL, charge], holdings=np.zeros(12))
    sized = po.optimize(scenarios, po.MaxRatio(risk), [po.Books(0.2, 0.2), charge], holdings=np.zeros(12))
    assert sized.weights.abs().sum() == pytest.approx(0.4)


@pytest.mark.parametrize("seed", range(3))
def test_the_greatest_ratio_of_a_neutral_book_does_not_depend_on_its_size(seed):
    returns, objective = market(1_100, 5, seed), po.MaxRatio(po.SmoothedCVaR())
    large = po.optimize(returns, objective, [po.Bounds(-50, 50), po.Budget(0)])
    assert large.expected_return / large.risk == pytest.approx(best_ratio(returns, objective.risk), rel=1e-6)


def test_cash_that_beats_the_riskless_rate_is_found_without_a_search(monkeypatch):
    monkeypatch.setattr(Ratio, "maximise", lambda *_: pytest.fail("the ratio was searched"))
    mandate = [po.Budget((0, 1), cash_return=1e-4), po.Concentration(1e-3)]
    with pytest.raises(po.UnboundedError, match="zero or negative"):
        po.optimize(market(300, 6), po.MaxRatio(po.GiniMeanDifference()), mandate)


def test_a_ratio_that_levels_off_near_cash_has_a_maximum():
    """Beside a bill, small positions never fall, so their only risk is their cost."""
    returns = market(250, 1).assign(bill=1e-4)
    problem = po.Scenarios(returns, ordered=True), po.MaxRatio(po.UlcerIndex(), 1e-4), po.Costs(1)
    best = po.optimize(*problem, holdings={"bill": 1.0})
    cost = 2e-4
    assert (best.expected_return - 1e-4) / best.risk == pytest.approx((returns["A"].mean() - 1e-4) / cost - 1)
