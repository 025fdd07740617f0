"""Optima that are right, but not what a user is likely to have meant."""

import pandas as pd
import pytest

import portopt as po
from tests.optimizer.helpers import market

RETURNS = market(200, 4)
NEUTRAL = [po.Budget(0), po.Bounds(-1, 1)]


def topics(*problem):
    return [getattr(note, "topic", note) for note in po.optimize(*problem).notes]


@pytest.mark.parametrize("risk", [po.CVaR(), po.Variance()], ids=repr)
def test_holding_nothing_is_noted(risk):
    assert topics(RETURNS, po.MinRisk(risk), NEUTRAL) == ["nothing_held"]
    assert topics(RETURNS, po.MinRisk(risk), [po.Budget((0, 1))]) == ["nothing_held"]
    assert topics(RETURNS, po.MinRisk(risk, 0.0002), NEUTRAL) == []


@pytest.mark.parametrize("risk", [po.CVaR(), po.Variance()], ids=repr)
def test_a_ratio_that_leaves_the_size_open_is_noted(risk):
    with_cash, ratio = RETURNS.assign(cash=0.0), po.MaxRatio(risk)
    assert topics(with_cash, ratio) == ["arbitrary_size"]
    assert topics(RETURNS, ratio, [po.Budget((0.5, 1))]) == ["arbitrary_size"]
    assert topics(RETURNS, ratio, NEUTRAL) == ["arbitrary_size"]
    assert topics(RETURNS, ratio) == []
    assert topics(with_cash, ratio, [po.Bounds(0.1, 0.1, ["cash"])]) == []
    assert topics(with_cash, po.MaxRatio(risk, risk_free=1e-4)) == []


def test_cash_that_earns_the_riskless_rate_leaves_a_sharpe_ratio_open():
    assert topics(RETURNS.assign(cash=1e-4), po.MaxRatio(po.Variance(), 1e-4)) == ["arbitrary_size"]


def test_an_unadjusted_split_in_a_dated_table_is_refused_unless_it_is_meant():
    returns = market(300, 3).set_axis(pd.bdate_range("2020-01-01", periods=300))
    returns.loc["2020-08-31", "B"] = -0.745
    for solve in (po.optimize, po.frontier, lambda table: po.markowitz(table, 0.001)):
        with pytest.raises(po.DataError, match=r"B.*2020-08-31.*unadjusted split"):
            solve(returns)
    assert po.optimize(po.Scenarios(returns)).optimal


@pytest.mark.parametrize(
    "risk", [po.Variance(), po.MeanAbsoluteDeviation(), po.LowerPartialMoment(), po.CDaR()], ids=repr
)
def test_a_risk_of_0_is_noted_where_few_scenarios_cause_it(risk):
    def is_noted(returns, measure):
        best = po.optimize(po.Scenarios(returns, ordered=True), po.MinRisk(measure), po.Bounds(-1, 1))
        assert best.risk == pytest.approx(0, abs=1e-8)
        return any("use more scenarios" in note for note in best.notes)

    assert is_noted(market(10, 20), risk)
    assert not is_noted(market(60, 20).pipe(lambda r: r - r.mean()), po.Relative(risk, [0.05] * 20))
    assert not is_noted(market(60, 20).pipe(lambda r: r - r.mean()).assign(cash=0.0, bills=0.0), risk)


def test_a_negative_cvar_is_noted_unless_bills_earn_it():
    def notes(returns):
        best = po.optimize(returns, po.MinRisk(), po.Bounds(-1, 1))
        assert best.risk < 0
        return " ".join(best.notes)

    assert "use more scenarios" in notes(market(20, 40))
    assert "use more scenarios" not in notes(market(100, 20).assign(bills=1e-4))
