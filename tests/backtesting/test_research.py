"""Dated inputs, replays and functions through backtests, the live job and the commands."""

import json
import runpy

import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.core.spec import kinds
from tests.strategy.test_dated import (
    ASSETS,
    CAPS,
    DAY,
    MEMBERS,
    OPTIONS,
    RETURNS,
    SIGNALS,
    config,
    plain,
    row_of,
    strategy,
)
from tests.test_docs import exit_code

__all__ = ["config"]

MODELS = [cls() for cls in kinds(po.models.ScenarioModel).values() if cls.__module__.startswith("portopt.")]
MARKET = po.MarketData.from_prices(100 * (1 + RETURNS).cumprod())
TARGETS = pd.DataFrame(
    [[0.5, 0.3, np.nan, 0], [0.9, -0.4, 0.2, 0.3], [0, 0, 1, 0]],
    pd.to_datetime(["2021-08-02", "2021-08-21", "2021-11-10"]),
    ASSETS,
)


def run(chosen, options=OPTIONS, returns=RETURNS, **more):
    return po.backtest(returns, chosen, options, **{"workers": 1} | more)


def momentum(history, holdings):
    return {history.tail(20).sum().idxmax(): 1}


@pytest.mark.parametrize("change", ["altered", "cut"])
def test_later_rows_of_any_dated_input_change_nothing_earlier(change):
    def other(table):
        if change == "cut":
            return table[:DAY]
        return pd.concat([table[:DAY], table[DAY:][::-1].set_axis(table[DAY:].index)])

    members = MEMBERS.assign(C=MEMBERS.index < "2021-12")
    options = OPTIONS.replace(
        start="2021-09-15",
        end="2021-11-05",
        risk_free=0,
        compare=["min_variance", {"name": "replay", "objective": po.TargetWeights(CAPS / 2)}],
    )
    triggers = po.Triggers(drift=0.02)
    first = run(strategy(universe=members, triggers=triggers), options)
    replay = {"name": "replay", "objective": po.TargetWeights(other(CAPS / 2))}
    options = options.replace(
        compare=["min_variance", replay], end="2021-10-07" if change == "cut" else options.end
    )
    second = run(strategy(other, universe=other(members), triggers=triggers), options)
    assert first.returns[:"2021-10-07"].equals(second.returns[:"2021-10-07"])
    assert not first.returns.equals(second.returns)
    for name in ("weights", "trades", "events", "forecasts"):
        earlier = (getattr(each, name).query("date <= @DAY").to_dict("list") for each in (first, second))
        assert next(earlier) == next(earlier)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.kind)
def test_every_model_takes_a_signal_as_it_takes_its_row(model):
    options = OPTIONS.replace(start="2021-10-01", end="2021-10-13")
    dated, by_hand = (
        run(
            plain(model=model.replace(expected_returns=means), scenarios=200, objective=po.MaxUtility()),
            options,
        )
        for means in (SIGNALS, row_of(DAY)(SIGNALS))
    )
    assert dated.weights.equals(by_hand.weights)
    gaps = (dated.forecasts["cvar"] - by_hand.forecasts["cvar"]).abs().groupby(dated.forecasts["date"]).max()
    assert gaps[:"2021-10-08"].max() < 1e-12 < 1e-6 < gaps["2021-10-11":].min()


def test_a_changed_signal_or_limit_refits_nothing(tmp_path):
    chosen = strategy(model=po.FilteredHistorical(expected_returns=SIGNALS), scenarios=200, universe=MEMBERS)
    options = OPTIONS.replace(start="2021-10-27", end="2021-11-03")
    sweep = {"model.expected_returns": [SIGNALS, -SIGNALS]}
    first = run(chosen, options, cache=tmp_path)
    second = run(chosen, options, cache=tmp_path, sweep=sweep)
    assert (second.fits["computed"], second.fits["reused"]) == (0, first.fits["computed"])
    assert first.fits["computed"] == 2
    _, same, opposite = (column for _, column in second.returns.items())
    assert same.equals(first.returns["strategy"])
    assert not opposite.equals(same)
    assert len(opposite.name) < 40


def test_a_former_member_counts_in_the_risk_forecast_until_it_is_sold():
    leaving, staying = (run(plain(universe=members)).forecasts for members in (MEMBERS, None))
    assert leaving.query("date <= '2021-10-01'").equals(staying.query("date <= '2021-10-01'"))


def test_a_replay_trades_on_its_own_dates_to_exactly_its_weights():
    replay = {"name": "replay", "objective": po.TargetWeights(TARGETS)}
    result = run(strategy(costs=po.Costs()), OPTIONS.replace(compare=[replay], lag=None))
    value, cash, positions, values = 1.0, 1.0, pd.Series(0.0, ASSETS), []
    due = dict(zip(["2021-08-02", "2021-08-23", "2021-11-10"], TARGETS.fillna(0).to_numpy(), strict=True))
    for day, returns in RETURNS["2021-08-02":].iterrows():
        positions = positions * (1 + returns)
        values.append(value := positions.sum() + cash)
        if (target := due.get(f"{day:%Y-%m-%d}")) is not None:
            positions, cash = value * target, value * (1 - target.sum())
    assert np.allclose((1 + result.returns["replay"]).cumprod(), values[1:], rtol=1e-12)


def test_targets_obey_stated_limits_and_the_universe_with_a_note():
    capped = plain(objective=po.TargetWeights({"C": 1}), constraints=[po.Bounds(0, 0.4)]).decide(RETURNS)
    assert np.allclose(capped.weights, [0.2, 0.2, 0.4, 0.2], atol=1e-6)
    assert "moved to the nearest allowed" in capped.notes[0]
    short = plain(objective=po.TargetWeights(TARGETS), universe=MEMBERS).decide(RETURNS, as_of=DAY)
    assert short.weights.tolist() == [0.9, 0, 0.2, 0.3]
    assert short.notes == ("The target weight in B counts as cash.",)


def test_a_function_sees_only_the_past_and_cannot_spoil_it():
    seen = []

    def rule(history, holdings):
        seen.append((history.index[-1], holdings.sum()))
        weights = momentum(history, holdings)
        history.iloc[:] = 0
        return weights

    result = run(plain(objective=po.TargetWeights(function=rule)))
    chosen = result.weights.query("weight == 1").set_index("date")["asset"]
    assert chosen.to_dict() == {day: RETURNS[:day].tail(20).sum().idxmax() for day in chosen.index}
    assert [day for day, _ in seen] == list(chosen.index)
    assert [round(held, 9) for _, held in seen] == [0, 1, 1, 1, 1]


@pytest.mark.parametrize(
    ("given", "message"), [(None, "gave nothing"), ({"A": np.nan}, "A"), ({"Z": 1}, "Z not")]
)
def test_a_function_that_gives_no_weights_is_named(given, message):
    with pytest.raises(po.ConfigError, match=message):
        plain(objective=po.TargetWeights(function=lambda history, holdings: given)).decide(RETURNS)


def test_the_ledger_keeps_the_rows_used_and_minds_no_other(tmp_path):
    options = po.RebalanceOptions(ledger=tmp_path / "ledger.db")

    def job(pick):
        return po.rebalance(MARKET, strategy(pick), options, holdings={"CASH": 1e6}, as_of=DAY)

    first, longer = job(lambda table: table[:DAY]), job(lambda table: table)
    assert longer.repeated
    assert longer.config_hash == first.config_hash
    assert first.config["model"]["expected_returns"] == row_of(DAY)(SIGNALS).to_dict()
    assert first.config["dated_rows"]["constraints.0.upper"]["row"] == "2021-10-01"
    assert np.allclose(first.positions["target"], strategy().decide(RETURNS, as_of=DAY).weights, atol=1e-6)
    with pytest.raises(po.GuardError, match="settings have changed"):
        job(lambda table: table.shift(1).dropna())


def test_the_live_job_follows_a_table_of_targets_and_sells_a_former_member(tmp_path):
    options = po.RebalanceOptions(ledger=tmp_path / "ledger.db")
    chosen, held, outcomes = plain(objective=po.TargetWeights(TARGETS[::2])), {"CASH": 1e6}, []
    for day in ("2021-10-28", "2021-11-01", "2021-11-10"):
        result = po.rebalance(MARKET, chosen, options, holdings=held, as_of=day)
        held = {**result.positions.set_index("asset")["shares_after"], "CASH": result.cash_after}
        outcomes.append(result.outcome)
    assert outcomes == ["rebalanced", "not_due", "rebalanced"]
    chosen = plain(universe=MEMBERS, constraints=[po.Turnover(0.01)])
    options = options.replace(ledger=tmp_path / "other.db")
    po.record(options, "sell", "B", date=DAY)
    sale = po.rebalance(MARKET, chosen, options, holdings=dict.fromkeys(ASSETS, 100) | {"CASH": 0}, as_of=DAY)
    assert sale.positions.set_index("asset")["shares_after"]["B"] == 0
    assert "B is not in the universe, so its position is closed." in sale.notes


@pytest.mark.parametrize("command", ["check", "optimize", "risk", "backtest", "rebalance"])
def test_every_command_takes_dated_files(command, config, capsys):
    (config.parent / "holdings.csv").write_text("asset,shares\nCASH,1000000\n")
    TARGETS.to_csv(config.parent / "research/targets.csv")
    (SIGNALS / 2).stack().rename_axis(["date", "ticker"]).rename("alpha").to_csv(config.parent / "half.csv")
    replay = "{name: desk, objective: {type: target_weights, weights: {file: research/targets.csv}}}"
    flags = {
        "backtest": [
            "--set=backtest.start=2021-12-01",
            "--workers=1",
            f"--set=backtest.compare=[{replay}]",
            "--set=sweep.model.expected_returns.file=[half.csv]",
        ],
        "rebalance": ["--as-of", DAY],
    }
    assert (
        exit_code([command, str(config), "--out", str(config.parent / "out"), *flags.get(command, [])]) == 0
    )
    summary = json.loads(next((config.parent / "out").rglob("summary.json")).read_text())
    assert summary["config"]["universe"] == {"file": str(config.parent / "research/members.csv")}
    assert command != "backtest" or "model.expected_returns.file=half.csv" in json.dumps(summary)


def test_the_shipped_inputs_are_what_the_prices_up_to_their_date_give(root):
    research = runpy.run_path(str(root / "scripts/make_research_data.py"))["research"]
    prices = pd.read_csv(root / "data/us_stocks.csv", index_col="date", parse_dates=True)
    for name, table in research(prices["2015":"2017-03-31"]).items():
        shipped = pd.read_csv(root / f"data/research/{name}.csv", index_col="date", parse_dates=True)
        assert np.allclose(shipped.loc["2017-03-31"], table.iloc[-1], rtol=0, atol=1.1e-6)


class Winner(po.TargetWeights, kind="test_winner"):
    """The best of the last `days`."""

    days: int = 20

    def targets(self, history, holdings):
        return {history.tail(self.days).sum().idxmax(): 1}


def test_a_subclass_brings_a_function_to_yaml(config):
    chosen = po.load_config(config, ["objective={type: test_winner, days: 5}", "constraints=[]"])
    assert chosen.decide(RETURNS).weights.idxmax() == RETURNS.drop(columns="B").tail(5).sum().idxmax()
