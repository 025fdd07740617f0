"""Walk-forward selection among the settings of a sweep."""

import numpy as np
import pandas as pd
import pytest

import portopt as po

DATES = pd.bdate_range("2020-10-01", "2021-12-31")
# A leads until the end of June, and B from then on. C is the calmest.
DRIFT = np.where(DATES < "2021-07", 1, -1)[:, None] * [0.004, -0.004, 0]
NOISE = np.random.default_rng(5).normal(0, [0.005, 0.005, 0.002], (len(DATES), 3))
RETURNS = pd.DataFrame(DRIFT + NOISE, DATES, list("ABC"))
STRATEGY = po.Strategy(
    40, po.Historical(), objective=po.TargetWeights({"C": 1}), costs=po.Costs(50), schedule="yearly"
)
SWEEP = {"objective.weights": [{asset: 1} for asset in "ABC"]}
SELECT = po.Select("annual_return", train=40, every="quarterly")
OPTIONS = po.BacktestOptions("2021-01-01", compare=(), select=SELECT)


def run(returns=RETURNS, strategy=STRATEGY, options=OPTIONS, sweep=SWEEP):
    return po.backtest(returns, strategy, options, sweep=sweep, workers=1)


@pytest.fixture(scope="module")
def result():
    return run()


def test_the_selected_strategy_holds_its_own_positions_and_pays_for_each_switch(result):
    chosen = result.selections.set_index("date")["setting"]
    assert chosen.index.strftime("%m-%d").tolist() == ["04-01", "07-01", "10-01"]
    assert chosen.tolist() == [f"objective.weights={{{asset}: 1}}" for asset in "AAB"]
    # Each trade is at the close after its decision. A switch sells one asset and buys another.
    held = [("C", "2021-01-05", "2021-04-02"), ("A", "2021-04-05", "2021-10-04"), ("B", "2021-10-05", None)]
    growth = np.prod([(1 + RETURNS.loc[first:last, asset]).prod() for asset, first, last in held])
    assert result.values["selected"].iloc[-1] == pytest.approx(growth / 1.005 * (0.995 / 1.005) ** 2)
    trades = result.trades.query("strategy == 'selected'").groupby("date")["reason"].first()
    assert trades.tolist() == ["start", "switch", "switch"]
    assert result.between("2021-08-01", "2021-09-15").selections["date"].tolist() == [chosen.index[1]]


@pytest.mark.parametrize(
    ("metric", "best"), [("annual_sharpe", "idxmax"), ("cvar_95", "idxmin"), ("annual_costs", "idxmin")]
)
def test_each_choice_is_the_best_in_the_metrics_of_its_window(metric, best):
    found = run(options=OPTIONS.replace(select=SELECT.replace(metric=metric)))
    for date, setting, score in found.selections.itertuples(index=False):
        window = found.returns[:date].index[-40:]
        scores = found.between(window[0], date).metrics.loc[found.sweep.index, metric]
        assert (setting, score) == (getattr(scores, best)(), pytest.approx(scores[setting]))


def test_later_prices_change_no_earlier_choice(result):
    changed = RETURNS.copy()
    changed.loc["2021-07-02":] += np.array([-0.02, -0.02, 0.02])
    other = run(changed)
    assert other.selections[:2].equals(result.selections[:2])
    assert other.returns[:"2021-07-01"].equals(result.returns[:"2021-07-01"])
    assert other.selections["setting"][2] != result.selections["setting"][2]


def test_a_switch_obeys_the_turnover_limit():
    trades = run(
        strategy=STRATEGY.replace(constraints=[po.Turnover(0.1)]), options=OPTIONS.replace(lag=0)
    ).trades
    switches = trades.query("strategy == 'selected' and reason == 'switch'")
    one_way = switches["trade"].abs().groupby(switches["date"]).sum() / 2
    assert one_way.tolist() == pytest.approx([0.1, 0.1], abs=1e-3)


def test_a_setting_that_never_invests_does_not_win_on_risk():
    sweep = {"constraints": [[po.Bounds(0, 0.1)], [po.Bounds(0, 0.5)]]}
    found = run(options=OPTIONS.replace(select=SELECT.replace(metric="volatility")), sweep=sweep)
    assert set(found.selections["setting"]) == {found.sweep.index[1]}


def test_a_span_in_months_is_counted_on_the_datas_calendar():
    found = run(options=OPTIONS.replace(select=po.Select(train="6m", every="monthly"), end="2021-08-10"))
    assert found.selections["date"].iloc[0] == pd.Timestamp("2021-07-01")


@pytest.mark.parametrize(
    ("select", "sweep", "cause"),
    [
        ({}, None, r"backtest\.select: needs a sweep"),
        ({"train": "3y"}, SWEEP, r"backtest\.select\.train: a choice needs 7\d\d periods"),
        ({"train": "3 decades"}, SWEEP, "train: should be"),
        ({"train": 2.5}, SWEEP, "train: should be"),
        ({"metric": "sharpe"}, SWEEP, "annual_sharpe"),
    ],
)
def test_a_selection_that_cannot_be_made_names_its_cause(select, sweep, cause):
    with pytest.raises(po.ConfigError, match=cause):
        run(options=OPTIONS.replace(select=select), sweep=sweep)


def test_a_sweep_reaches_into_a_list_of_signals():
    strategy = STRATEGY.replace(
        model=po.Historical(expected_returns=[po.Signal({"A": 0.001}), po.Signal({"B": 0.001})]),
        objective=po.MaxReturn(),
        costs=po.Costs(0),
    )
    found = run(
        strategy=strategy,
        options=po.BacktestOptions("2021-12-20", compare=()),
        sweep={"model.expected_returns.1.weight": [0.5, 2]},
    )
    held = found.weights.query("weight > 0.99").set_index("strategy")["asset"]
    assert held[found.sweep.index].tolist() == ["A", "B"]
