"""No command overwrites an input, removes what it did not write, or leaves a stale result."""

import json
import stat
from pathlib import Path

import pytest

import portopt as po
from portopt.cli import main
from portopt.cli.folder import MANIFEST

CONFIG = """data: {path: prices.csv}
model: historical
window: 100
backtest: {start: 2018-11-01, compare: []}
diagnose: {top_assets: 0, top_pairs: 0, structures: [], path_length: 100}
risk: {paths: 100, branches: null}
plan:
  {wealth: 1, steps: 2, objective: least_ruin, mixes: [[1]], assets: {A: {expected_return: 0, volatility: 0}}}
"""
REBALANCE = ("rebalance", "--as-of", "2018-12-31")
BROKEN = ("--set", "windw=1")


@pytest.fixture
def portopt(tmp_path, sample_prices, capsys, monkeypatch):
    """Run a command into the folder `out`, and give its JSON result."""
    monkeypatch.chdir(tmp_path)
    sample_prices.loc["2018", ["KO", "JPM", "XOM"]].to_csv("prices.csv")
    Path("config.yaml").write_text(CONFIG)
    Path("holdings.csv").write_text("asset,shares\nCASH,100000\n")

    def run(command, *flags, out="out"):
        with pytest.raises(SystemExit) as exited:
            main([command, "config.yaml", "--out", out, "--json", *flags])
        result = json.loads(capsys.readouterr().out)
        assert exited.value.code == result.get("exit_code", 0)
        return result

    return run


def contents(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).glob("[!.]*") if path.is_file()}


def mode(path):
    return stat.S_IMODE(Path(path).stat().st_mode)


def is_refused(result, cause):
    return result["exit_code"] == 2 and cause in result["error"]["message"]


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("returns.csv", ["backtest", "--set", "data.path=returns.csv"]),
        ("returns.csv", ["backtest", "--set", "data.path=ret*.csv"]),
        ("returns.csv", ["backtest", "--set", "data.path=."]),
        ("values.csv", ["backtest", "--set", "constraints=[{type: bounds, upper: {file: values.csv}}]"]),
        ("pairs.csv", ["diagnose", "--set", "data.path=pairs.csv"]),
        ("targets.csv", ["plan", "--set", "data.path=targets.csv"]),
        ("shocks.csv", ["risk", "--weights", "shocks.csv"]),
        ("summary.json", ["check", "--set", "rebalance.holdings=summary.json"]),
        ("weights.csv", ["optimize", "--weights", "weights.csv"]),
        ("orders.csv", [*REBALANCE, "--set", "rebalance.holdings=orders.csv"]),
        ("runs.csv", ["history", "--set", "rebalance.ledger=runs.csv"]),
    ],
)
def test_an_input_is_never_overwritten(portopt, name, arguments):
    Path(name).write_text("an input")
    before = contents(".")
    assert is_refused(portopt(*arguments, out="."), "overwrite an input")
    assert contents(".") == before


def test_an_earlier_result_is_safe_while_it_is_an_input(portopt):
    portopt("optimize")
    before = contents()
    for flags in ((), BROKEN):
        assert is_refused(portopt("optimize", "--weights", "out/weights.csv", *flags), "input")
    assert contents() == before


def test_a_link_to_an_input_is_not_written_through(portopt):
    Path("out").mkdir()
    Path("out/weights.csv").symlink_to("../prices.csv")
    assert is_refused(portopt("optimize"), "input")


@pytest.mark.parametrize("command", ["history", "check", "optimize", "backtest", "diagnose", "risk", "plan"])
def test_the_folder_of_another_command_is_refused(portopt, command):
    portopt(*REBALANCE)
    before = contents()
    assert is_refused(portopt(command), "results of `portopt rebalance`")
    assert contents() == before


@pytest.mark.parametrize("flags", [(), BROKEN, ("--dry-run",)])
def test_the_users_own_files_stay(portopt, flags):
    Path("out").mkdir()
    for name in ("report.html", "cancel.csv"):
        Path("out", name).write_text("mine")
    assert is_refused(portopt(*REBALANCE, *flags), "did not write")
    assert contents() == {"report.html": b"mine", "cancel.csv": b"mine"}
    assert not Path("ledger.sqlite").exists()


def test_old_orders_go_even_when_a_file_of_the_users_is_in_the_way(portopt):
    portopt(*REBALANCE)
    Path("out/cancel.csv").write_text("mine")
    assert is_refused(portopt(*REBALANCE), "cancel.csv")
    assert contents() == {"cancel.csv": b"mine"}


@pytest.mark.parametrize("flags", [BROKEN, ("--set", "constraints=[{type: bounds, upper: 0.1}]")])
def test_a_failed_run_leaves_its_error_in_place_of_the_old_results(portopt, flags):
    portopt("optimize")
    Path("out/notes.txt").write_text("mine")
    failure = portopt("optimize", *flags)
    assert set(contents()) == {"summary.json", "notes.txt"}
    assert json.loads(contents()["summary.json"]) == failure
    assert portopt("optimize")["status"] == "ok"


@pytest.mark.parametrize("command", [("backtest", "--workers", "1"), ("diagnose",), ("risk",), ("plan",)])
def test_each_study_keeps_the_users_files_modes_and_links_and_withdraws_its_results(portopt, command):
    Path("out").mkdir()
    Path("out/report.html").write_text("mine")
    assert is_refused(portopt(*command), "did not write")
    Path("out/report.html").rename("out/mine.html")
    Path("out/report.html").symlink_to("../linked.html")
    assert portopt(*command)["status"] == "ok" and Path("linked.html").exists()
    Path("out/summary.json").chmod(0o600)
    failure = portopt(*command, *BROKEN)
    assert json.loads(contents()["summary.json"]) == failure and mode("out/summary.json") == 0o600
    assert set(contents()) == {"summary.json", "mine.html"} and not Path("linked.html").exists()


def test_a_bug_still_gives_json_and_withdraws_the_results(portopt, monkeypatch):
    portopt("check")
    monkeypatch.setattr(po.Config, "load_data", lambda *arguments: 1 / 0)
    result = portopt("check")
    assert (result["exit_code"], result["error"]["type"]) == (1, "ZeroDivisionError")
    assert json.loads(contents()["summary.json"]) == result


def test_modes_and_links_outlast_a_failed_run(portopt):
    portopt(*REBALANCE)
    assert {mode(f"out/{name}") for name in contents()} == {0o600}
    orders, target = Path("out/orders.csv"), Path("for-the-broker.csv")
    orders.rename(target).chmod(0o640)
    orders.symlink_to(target.resolve())
    Path("out/report.html").chmod(0o604)
    portopt(*REBALANCE, *BROKEN)
    assert orders.is_symlink() and not target.exists()
    assert portopt(*REBALANCE, "--redo")["status"] == "ok"
    assert orders.is_symlink() and target.read_text().startswith("asset,side")
    assert (mode(target), mode("out/report.html")) == (0o640, 0o604)


@pytest.mark.parametrize("arguments", [("optimize",), ("history",), ("check",), (*REBALANCE, "--dry-run")])
def test_a_folder_from_before_the_manifest_is_recognised(portopt, arguments):
    portopt(*arguments)
    Path("out", MANIFEST).unlink()
    names = set(contents())
    assert is_refused(portopt("risk"), f"results of `portopt {arguments[0]}`")
    assert portopt(*arguments)["status"] == "ok"
    assert set(contents()) == names


@pytest.mark.parametrize("arguments", [("optimize",), REBALANCE])
def test_a_report_shows_the_users_title_and_footer_as_text(portopt, arguments):
    Path("config.yaml").write_text(CONFIG + 'report: {title: 100%, footer: "<b>{{ 7*7 }}</b>\\nNo advice."}')
    portopt(*arguments)
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "<title>100%</title>" in page and "<h1>100%</h1>" in page
    assert "<footer><p>&lt;b&gt;{{ 7*7 }}&lt;/b&gt;\nNo advice.</p>" in page
