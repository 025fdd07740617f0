import json

import pandas as pd
import pytest

from portopt.cli.app import main

CONFIG = """
data: {path: prices.csv}
window: 500
scenarios: 4000
risk: {confidences: [0.95], falls: [0.1], paths: 100, branches: [20, 20]}
"""


@pytest.fixture
def run(tmp_path, sample_prices, capsys):
    prices = sample_prices[["JPM", "BAC", "KO", "XOM"]].iloc[-800:].copy()
    prices.loc[prices.index[:-20], "XOM"] = None
    prices.to_csv(tmp_path / "prices.csv")
    (tmp_path / "config.yaml").write_text(CONFIG)

    def run(*arguments, command="risk", weights=None):
        if weights is not None:
            (tmp_path / "book.csv").write_text(f"asset,weight\n{weights}\n")
            arguments = (*arguments, "--weights", str(tmp_path / "book.csv"))
        with pytest.raises(SystemExit) as stop:
            main([command, str(tmp_path / "config.yaml"), "--out", str(tmp_path / "out"), *arguments])
        return stop.value.code or 0, *capsys.readouterr()

    return run


def test_the_optimal_weights_are_judged_on_fresh_scenarios(run, tmp_path):
    code, out, _ = run()
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    shocks = pd.read_csv(tmp_path / "out" / "shocks.csv")
    assert code == 0
    assert summary["cvar"] != summary["in_sample_cvar"] == pytest.approx(summary["cvar"], rel=0.2)
    assert (shocks["expected_loss"] >= shocks["direct_loss"]).all()
    assert shocks["shock"][0].startswith("KO falls")
    for text in (out, (tmp_path / "out" / "report.html").read_text()):
        assert f"{summary['cvar']:.2%}" in text
        assert "simulation error only" in text
        assert "XOM is left out" in text


def test_a_long_short_book_with_cash_as_of_a_date(run):
    arguments = "--json", "--as-of", "2022-06-30", "--set", "model=multivariate_t"
    code, out, _ = run(*arguments, weights="KO,-50%\nJPM,120%\nCash,30%\nXOM,0%")
    summary = json.loads(out)
    assert (code, summary["date"], summary["in_sample_cvar"]) == (0, "2022-06-30", None)
    assert (summary["weights"], summary["cash"]) == ({"JPM": 1.2, "BAC": 0, "KO": -0.5}, pytest.approx(0.3))
    assert max(replay["end"] for replay in summary["replays"]) <= "2022-06-30"


@pytest.mark.parametrize(
    ("weights", "message"),
    [("JMP,1", "did you mean 'JPM'"), ("KO,0.5\nCASH,0.2", "70.00%")],
)
def test_a_bad_book_is_explained(run, weights, message):
    code, _, err = run("--set", "model=historical", weights=weights)
    assert (code, message in err) == (2, True)


def test_a_holding_too_young_to_be_chosen_is_in_the_risk_and_in_the_replays(run):
    replay = "risk.stresses=[{type: replay, start: 2020-02-20, end: 2020-03-23}]"
    code, out, _ = run("--json", "--set", "model=historical", "--set", replay, weights="XOM,1")
    summary = json.loads(out)
    assert code == 0 and summary["cvar"] > 0.02 and summary["replays"][0]["loss"] > 0.1
    assert any("XOM are estimated from betas" in note for note in summary["notes"])


@pytest.mark.parametrize("command", ["optimize", "risk"])
def test_the_headline_of_an_optimum_on_the_history_is_cross_validated(run, tmp_path, command):
    code, out, _ = run("--set", "model=historical", command=command)
    figure = json.loads((tmp_path / "out" / "summary.json").read_text())["cross_validated_cvar"]
    assert code == 0 and "cross-validated CVaR" in out
    assert f"{figure:.2%}" in (tmp_path / "out" / "report.html").read_text()


def test_a_view_from_the_file_moves_the_optimum(run):
    def weight_of_ko(*arguments):
        _, out, _ = run("--json", "--set", "model=multivariate_normal", *arguments)
        return json.loads(out)["weights"]["KO"]

    view = "views=[{type: tail_probability, assets: [KO], loss: 0.025, at_least: 0.1}]"
    assert weight_of_ko("--set", view) < weight_of_ko() - 0.1


def test_a_book_with_a_future_adds_up_at_market_value(run):
    future = "constraints=[{type: derivatives, market_values: {BAC: 0}}]"
    arguments = "--json", "--set", "model=historical", "--set", future
    code, out, _ = run(*arguments, weights="KO,90%\nBAC,50%\nCash,10%")
    assert (code, json.loads(out)["cash"]) == (0, pytest.approx(0.1))


def test_holdings_give_the_weights_and_amounts_of_money(run, tmp_path, sample_prices):
    (tmp_path / "held.csv").write_text("asset,shares\nKO,1000\nJPM,-100\nCASH,5000\n")
    arguments = "--json", "--set", "model=historical", "--set", "risk.horizons=[1w]"
    code, out, _ = run(*arguments, "--holdings", str(tmp_path / "held.csv"))
    summary, last = json.loads(out), sample_prices.iloc[-1]
    value = 1000 * last["KO"] - 100 * last["JPM"] + 5000
    assert (code, summary["value"]) == (0, pytest.approx(value))
    assert summary["weights"]["JPM"] == pytest.approx(-100 * last["JPM"] / value)
    assert summary["cvar_amount"] == pytest.approx(value * summary["cvar"])
    assert [each["horizon"] for each in summary["horizons"]] == [1, 5]
