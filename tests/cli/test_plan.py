import json

import pandas as pd
import pytest

from portopt.cli.app import main

CONFIG = """
data: {path: prices.csv, frequency: monthly}
scenarios: 1000
plan:
  wealth: 100000
  steps: 6
  currency: $
  spending: [12000, 25000]
  objective: {type: mean_cvar, reserve: 0}
  assets:
    KO: {expected_return: 7%}
    JNJ: {}
    cash: {expected_return: 2%, volatility: 0}
  mixes: [{cash: 1}, {KO: 0.3, JNJ: 0.2, cash: 0.5}]
report: {title: <b>Smith</b>, footer: Not advice.}
"""
LIVE = """
model: historical
objective: {type: target_weights, weights: {file: out/config/plan/targets.csv}}
rebalance: {holdings: holdings.csv, ledger: ledger.sqlite}
"""


@pytest.fixture
def run(tmp_path, sample_prices, capsys):
    sample_prices.loc["2005":, ["KO", "JNJ"]].to_csv(tmp_path / "prices.csv")
    (tmp_path / "config.yaml").write_text(CONFIG)

    def run(*settings, command=("plan", "config.yaml")):
        flags = [word for each in settings for word in ("--set", each)]
        with pytest.raises(SystemExit) as stop:
            main([command[0], str(tmp_path / command[1]), *command[2:], *flags])
        return stop.value.code or 0, *capsys.readouterr()

    return run


def test_a_plan_is_reported_and_the_live_job_buys_todays_mix(run, tmp_path):
    (tmp_path / "config.yaml").write_text(CONFIG + LIVE)
    code, out, errors = run()
    folder = tmp_path / "out/config/plan"
    summary, page = json.loads((folder / "summary.json").read_text()), (folder / "report.html").read_text()
    assert code == 0 and "warning" not in errors
    assert summary["weights"] == {"KO": 0.3, "JNJ": 0.2, "cash": 0.5}
    assert summary["stresses"]["lower_returns"]["value"] < summary["value"]
    assert list(summary["stresses"]) == ["assumed", "lognormal", "history", "lower_returns"]
    for text in (out, page):
        assert f"Hold 50% cash, 30% KO and 20% JNJ now, and spend ${summary['spending']:,.0f}" in text
    assert "&lt;b&gt;Smith" in page and "Not advice." in page
    today = pd.read_csv(folder / "policy.csv").query("step == 0 and wealth == 100000")
    assert today[["KO", "spending"]].to_numpy().tolist() == [[0.3, summary["spending"]]]

    (tmp_path / "holdings.csv").write_text("asset,quantity\nCASH,100000\n")
    assert run("data.frequency=daily", command=("rebalance", "config.yaml", "--as-of", "2022-12-28"))[0] == 0
    orders = pd.read_csv(tmp_path / "out/config/rebalance/orders.csv", index_col="asset")
    assert orders["value"].to_dict() == pytest.approx({"KO": 30_000, "JNJ": 20_000}, abs=200)


def test_planning_again_on_an_old_history_gives_the_live_job_a_new_date(run, tmp_path):
    run("plan.spending=0", "plan.steps=1")
    dates = pd.read_csv(tmp_path / "out/config/plan/targets.csv", parse_dates=["date"])["date"]
    assert dates[0] == pd.Timestamp("2022-11-30") and 0 < (pd.Timestamp.today() - dates[1]).days <= 3


def test_assumptions_alone_are_enough_and_a_hopeless_goal_is_said(run, tmp_path):
    (tmp_path / "config.yaml").write_text(CONFIG.replace("data:", "#"))
    assert "add a data section" in run()[2]
    assert "data.path: this key is required" in run(command=("optimize", "config.yaml"))[2]
    only_cash = "plan.assets={cash: {expected_return: 2%, volatility: 0}}", "plan.mixes=null"
    code, out, errors = run(*only_cash, "plan.objective={type: reach_goal, goal: 500000}")
    assert code == 0 and "is 0%" in out and "cannot be reached" in errors


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("plan=null", "add this section"),
        ("plan.assets.KOO={expected_return: 5%}", "did you mean 'KO'"),
        ("plan.correlations={KO: {JNJ: 0.5}}", "comes from the history"),
        ("plan.correlations={cash: {KO: 0.9, JNJ: -0.9}}", "cannot all hold"),
        ("plan.steps_per_year=52", "rows of the data"),
        ("data.start=2020-01-01", "years of history"),
    ],
)
def test_bad_input_is_refused(run, setting, message):
    code, _, errors = run(setting)
    assert code == 2 and message in errors
