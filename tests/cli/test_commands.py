"""The commands as a user runs them."""

import io
import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.cli import main

CONFIG = """\
data: {path: prices.csv}
window: 250
scenarios: 2000
constraints: [{type: bounds, lower: 0, upper: 0.6}]
"""


@pytest.fixture
def prices(sample_prices):
    return sample_prices.loc["2017":"2018", ["KO", "JPM", "XOM"]].copy()


@pytest.fixture
def portopt(tmp_path, prices, capsys, monkeypatch):
    """Run a command on CONFIG and the prices, as they then stand; give the exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(command, *flags, config=CONFIG):
        prices.to_csv(tmp_path / "prices.csv")
        (tmp_path / "config.yaml").write_text(config)
        with pytest.raises(SystemExit) as exited:
            main([command, "config.yaml", "--out", "result", *flags])
        return exited.value.code, *capsys.readouterr()

    return run


def strict_json(text):
    return json.loads(text, parse_constant=lambda constant: pytest.fail(f"{constant} is not JSON"))


def test_optimize_writes_the_librarys_weights_beside_markowitzs(portopt, prices, tmp_path):
    code, out, err = portopt("optimize", "--as-of", "2018-06-16", "--json")
    summary = strict_json(out)
    assert (code, summary["date"], summary["format_version"]) == (0, "2018-06-15", 1)
    assert "Fitting the model" in err
    assert summary == strict_json((tmp_path / "result/summary.json").read_text())
    decision = po.load_config(tmp_path / "config.yaml").decide(po.to_returns(prices), as_of="2018-06-15")
    assert po.read_weights("result/weights.csv").to_dict() == pytest.approx(decision.weights.to_dict())

    best, rival = summary["portfolio"], summary["markowitz"]
    assert rival["expected_return"] == pytest.approx(best["expected_return"], abs=1e-9)
    assert best["cvar"] <= rival["cvar"] + 1e-9
    assert rival["volatility"] <= best["volatility"] + 1e-9
    assert summary["fresh_cvar"]["lower"] < summary["fresh_cvar"]["estimate"] != best["cvar"]
    assert pd.read_csv("result/frontier.csv")["frontier"].value_counts().to_dict() == {
        "cvar": 20,
        "markowitz": 20,
    }
    assert po.Config.from_dict(summary["config"]) == po.load_config(tmp_path / "config.yaml")
    assert summary["data"]["hash"] == po.load_config("config.yaml").load_data("2018-06-15").fingerprint


@pytest.mark.parametrize(
    ("risk", "label", "figure"),
    [
        ("upper_var", "UpperVaR 95%", lambda losses, costs: f"{np.sort(losses)[190] + costs:.3%}"),
        ("worst_loss", "WorstLoss", lambda losses, costs: f"{losses.max() + costs:.3%}"),
        ("variance", "Variance", lambda losses, _: f"{np.var(losses):.4g}"),
    ],
)
def test_optimize_prints_the_measure_that_it_optimised(portopt, prices, tmp_path, risk, label, figure):
    (tmp_path / "held.csv").write_text("asset,weight\nXOM,100%\n")
    config = "data: {path: prices.csv}\nmodel: historical\nwindow: 200\n"
    config += f"objective: {{type: min_risk, risk: {risk}}}\nconstraints: [{{type: trading_costs, bps: 3}}]"
    _, out, _ = portopt("optimize", "--weights", "held.csv", config=config)
    summary, returns = strict_json((tmp_path / "result/summary.json").read_text()), prices.pct_change()[-200:]
    both = summary["portfolio"], summary["markowitz"]
    expected = [figure(-returns @ pd.Series(each["weights"]), each["costs"]) for each in both]
    assert both[1]["costs"] > 0
    assert [*label.split(), *expected] in [line.split() for line in out.splitlines()]


def test_optimize_trades_from_given_weights(portopt, tmp_path):
    (tmp_path / "held.csv").write_text("asset,weight\nXOM,100%\n")
    config = "data: {path: prices.csv}\nmodel: historical\nconstraints: [{type: turnover, limit: 10%}]\n"
    code, out, _ = portopt("optimize", "--weights", "held.csv", config=config)
    assert code == 0
    assert "90.00%" in out
    assert strict_json((tmp_path / "result/summary.json").read_text())["fresh_cvar"] is None


@pytest.mark.parametrize("command", ["optimize", "risk"])
def test_a_weights_file_is_given_advice_that_needs_no_option(portopt, tmp_path, command):
    (tmp_path / "held.csv").write_text("portfolio,asset,weight\nx,XOM,1\ny,KO,1\n")
    code, _, err = portopt(command, "--weights", "held.csv")
    assert code == 2
    assert "--weights takes no options, so save one portfolio" in " ".join(err.split())


def test_backtest_writes_its_tables(portopt, tmp_path):
    sweep = ["--set", "sweep.window=[100, 200]", "--set", "backtest.splits=[2018-07-01]"]
    code, out, _ = portopt("backtest", "--set", "model=filtered_historical", "--workers", "1", *sweep)
    assert code == 0
    assert "2018-07-02 to 2018-12-31" in out
    returns, forecasts = pd.read_csv("result/returns.csv"), pd.read_csv("result/forecasts.csv")
    assert list(returns)[:5] == ["date", "strategy", "equal_weight", "min_variance", "historical_cvar"]
    assert list(forecasts) == ["date", "strategy", "confidence", "var", "cvar", "realised_return"]
    own = forecasts.query("strategy == 'strategy' and confidence == 0.99")
    assert np.array_equal(own["realised_return"], returns["strategy"])
    assert (
        pd.read_csv("result/weights.csv").groupby(["date", "strategy"])["weight"].sum().sub(1).abs().max()
        < 1e-9
    )
    assert pd.read_csv("result/sweep.csv")["window"].tolist() == [100, 200]
    assert len(list((tmp_path / ".portopt-cache").iterdir())) == 3 * 12


@pytest.mark.parametrize(
    ("flags", "code", "cause"),
    [
        (["--set", "scenarois=5"], 2, "did you mean 'scenarios'"),
        (["--set", "data.path=nowhere.csv"], 2, "nowhere.csv"),
        (["--set", "data.assets=[KO, PEPSI]"], 2, "PEPSI"),
        (["--set", "window=5"], 2, "rows"),
        (["--set", "scenarios=1e12"], 2, "limits.scenario_cells"),
        (["--as-of", "1999-01-01"], 2, "1999-01-01"),
        (["--as-of", "yesterday"], 2, "not a date"),
        (["--fast"], 2, "--fast"),
        (["--set", "constraints.0.upper=30%"], 3, "90%"),
        (["--set", "objective.min_return=5%"], 3, "expected return"),
    ],
)
def test_a_mistake_names_its_cause_and_leaves_no_output(portopt, tmp_path, flags, code, cause):
    exit_code, out, err = portopt("optimize", "--json", *flags)
    assert exit_code == strict_json(out)["exit_code"] == code
    assert cause in strict_json(out)["error"]["message"]
    assert cause in err
    assert not (tmp_path / "result").exists()


def test_an_unwritable_folder_is_a_plain_error(portopt, tmp_path):
    (tmp_path / "result").write_text("a file")
    code, _, err = portopt("optimize", "--set", "model=historical")
    assert code == 2
    assert "cannot write" in err


def test_names_stay_text_in_every_output(portopt, prices, tmp_path):
    prices.columns = ["=1+1", "[red]<script>$\\x$", "a\x1b[2Jb"]
    code, out, _ = portopt("optimize", "--set", "model=historical", "--set", "constraints.0.lower=0.1")
    assert code == 0
    assert "[red]<script>$\\x$" in out
    assert "\x1b" not in out
    assert "\n'=1+1," in (tmp_path / "result/weights.csv").read_text()
    assert "<script" not in (tmp_path / "result/report.html").read_text()


def test_check_shows_what_was_read_and_fits_nothing(portopt, prices, monkeypatch):
    monkeypatch.delattr(po.VineGarch, "fit")
    prices.loc[:"2018-11-01", "XOM"] = np.nan
    code, out, err = portopt("check")
    assert code == 0
    assert all(
        text in out for text in ("wide", "KO, JPM, XOM", "2017-01-03 to 2018-12-31", "daily", "2018-11-02")
    )
    assert "XOM is left out" in out
    code, _, err = portopt("check", "--set", "constraints=[{type: group, assets: [KO, JMP], upper: 0.5}]")
    assert code == 2
    assert "did you mean 'JPM'" in err


def test_init_writes_a_working_folder_and_never_overwrites(tmp_path, capsys):
    def code_of(*arguments):
        with pytest.raises(SystemExit) as exited:
            main(list(map(str, arguments)))
        return exited.value.code

    config = tmp_path / "odd [name]" / "config.yaml"
    assert code_of("init", config.parent) == 0
    assert code_of("optimize", config, "--quiet", "--set", "data.assets=[KO, PG, JPM, XOM, WMT]") == 0
    assert (config.parent / "out/config/optimize/report.html").exists()
    config.write_text("mine")
    assert code_of("init", config.parent) == 2
    assert config.read_text() == "mine"
    assert "would overwrite" in capsys.readouterr().err


def test_help_loads_no_numerical_library():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "portopt", "--help"], capture_output=True, text=True
    )
    assert run.returncode == 0
    assert "rebalance" in run.stdout
    assert not {"numpy", "pandas", "pydantic"} & {
        line.split("|")[-1].strip() for line in run.stderr.splitlines()
    }


def test_check_writes_its_summary_and_warns_of_a_backtest_that_cannot_run(portopt, tmp_path):
    code, out, err = portopt("check", "--json", "--set", "backtest.start=2030-01-01")
    assert code == 0
    assert strict_json(out) == strict_json((tmp_path / "result/summary.json").read_text())
    assert "A backtest would be refused: backtest.start" in err


def test_names_that_the_encoding_lacks_are_spelled_out(portopt, prices, monkeypatch):
    prices.columns = ["KO", "JPM", "\N{CJK UNIFIED IDEOGRAPH-53EF}"]
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert portopt("check")[0] == 0
    assert rb"JPM, \u53ef" in sys.stdout.buffer.getvalue()


def test_a_reader_that_has_left_changes_no_exit_code(portopt, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe:
        monkeypatch.setattr(sys, "stdout", pipe)
        assert portopt("check")[0] == 0
    monkeypatch.setattr(sys, "stdout", None)
    assert portopt("check", "--json", "--set", "window=0")[0] == 2


def test_an_interruption_is_a_json_result_too(portopt, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(po.Config, "load_data", interrupt)
    code, out, _ = portopt("check", "--json")
    assert code == strict_json(out)["exit_code"] == 130
