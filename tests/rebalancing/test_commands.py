import json

import pandas as pd
import pytest

from portopt.core.spec import plain
from portopt.rebalancing import read_ledger
from tests.rebalancing.helpers import APRIL, FRIDAY, MONDAY, SATURDAY

HEADER = "asset,side,shares,price,value,id,account,date,currency,limit_price,closing_shares,replaces"


def contents(folder):
    return {
        path.name: path.read_bytes() for path in folder.iterdir() if path.is_file() and path.name[0] != "."
    }


def test_orders_are_written_and_gone_when_nothing_is_due(desk, portopt):
    desk.hold(A=600, CASH=1000)
    code, out, _ = portopt(*desk.arguments(FRIDAY, "--json"))
    summary, orders = json.loads(out), pd.read_csv(desk.orders)
    assert (code, summary, summary["outcome"]) == (0, desk.summary(), "rebalanced")
    assert ",".join(orders) == HEADER
    assert orders["shares"].dtype == int
    assert plain(orders.to_dict("records")) == [
        {key: row[key] for key in orders} for row in summary["orders"]
    ]
    assert "The orders sell 1 asset" in (desk.out / "report.html").read_text()
    desk.fill(read_ledger(desk.ledger).run(1))
    code, out, errors = portopt(*desk.arguments(SATURDAY))
    assert (code, out.startswith("Nothing is due"), "warning" in errors) == (0, True, False)
    assert (desk.orders.exists(), desk.summary()["outcome"]) == (False, "not_due")
    assert "There are no orders." in (desk.out / "report.html").read_text()


@pytest.mark.parametrize(
    ("spoil", "code", "status"),
    [
        (lambda desk: desk.config.write_text("data: ["), 2, "error"),
        (lambda desk: (desk.folder / "holdings.csv").unlink(), 2, "error"),
        (lambda desk: desk.ledger.write_text("damaged"), 2, "error"),
        (lambda desk: desk.configure(constraints=[{"type": "bounds", "upper": 0.3}]), 3, "error"),
        (lambda desk: desk.quote(desk.prices.loc[:FRIDAY]), 5, "refused"),
    ],
)
def test_any_failure_takes_the_old_orders_away(desk, portopt, spoil, code, status):
    portopt(*desk.arguments(FRIDAY))
    desk.fill(read_ledger(desk.ledger).run(1))
    spoil(desk)
    exit_code, out, errors = portopt(*desk.arguments(APRIL, "--json"))
    result = json.loads(out)
    assert (exit_code, result["status"], list(contents(desk.out))) == (code, status, ["summary.json"])
    assert result["error"] == desk.summary()["error"]
    assert result["error"]["message"] in errors


def test_a_dry_run_marks_its_folder_until_a_real_run_takes_it_over(desk, portopt):
    for _ in range(2):
        code, out, _ = portopt(*desk.arguments(FRIDAY, "--dry-run"))
        assert (code, "Orders at the prices of" in out, "dry run" in out) == (0, True, True)
    dry = contents(desk.out)
    assert set(dry) == {"DRY-RUN.txt", "orders.csv", "report.html", "summary.json"}
    assert (desk.summary()["dry_run"], list(desk.folder.glob("ledger*"))) == (True, [])
    portopt(*desk.arguments(FRIDAY))
    real = contents(desk.out)
    assert ("DRY-RUN.txt" in real, real["orders.csv"]) == (False, dry["orders.csv"])


def test_a_dry_run_keeps_out_of_a_real_runs_folder(desk, portopt):
    portopt(*desk.arguments(FRIDAY))
    real = contents(desk.out)
    assert portopt(*desk.arguments(FRIDAY, "--dry-run", "--set", "window=oops"))[0] == 2
    assert portopt(*desk.arguments(FRIDAY, "--dry-run", "--redo", "--set", "window=50"))[0] == 0
    assert contents(desk.out) == real
    assert (desk.out / "dry-run" / "orders.csv").read_bytes() != real["orders.csv"]


def test_a_dry_run_has_its_own_default_folder(desk, portopt):
    portopt("rebalance", desk.config, "--as-of", FRIDAY, "--dry-run")
    found = [path.relative_to(desk.folder).as_posix() for path in desk.folder.rglob("orders.csv")]
    assert found == ["out/config/rebalance/dry-run/orders.csv"]


def test_a_rebalance_that_needs_no_order_writes_only_the_header(desk, portopt):
    code, out, _ = portopt(*desk.arguments(FRIDAY, "--set", "rebalance.min_trade=1e6"))
    assert (code, "No order is needed" in out) == (0, True)
    assert desk.orders.read_text() == f"{HEADER}\n"


def test_history_lists_shows_and_judges(desk, portopt):
    code, out, _ = portopt("history", desk.config)
    assert (code, "No runs yet" in out, desk.ledger.exists()) == (0, True, False)
    first = desk.fill(desk.run(FRIDAY))
    desk.run(MONDAY)
    portopt(*desk.arguments("2025-01-01"))
    code, out, _ = portopt("history", desk.config, "--last", 2)
    assert all(words in out for words in ("last 2 of 3", "Run 3 refused: the last prices", "beyond the VaR"))
    result = json.loads(portopt("history", desk.config, "--json")[1])
    assert [run["outcome"] for run in result["runs"]] == ["rebalanced", "not_due", "refused"]
    assert [each["forecasts"] for each in result["breaches"]] == [1, 2, 2]
    assert [each["expected"] for each in result["breaches"]] == pytest.approx([0.05, 2 * 0.05, 2 * 0.01])
    code, out, _ = portopt("history", desk.config, "--run", 1, "--out", desk.folder / "kept")
    assert (code, first.prices_hash in out) == (0, True)
    assert pd.read_csv(desk.folder / "kept" / "run-1-orders.csv")["shares"].tolist() == list(
        first.orders["shares"]
    )
    assert [portopt("history", desk.config, "--run", run)[0] for run in (2, 3, 4)] == [0, 0, 2]


def test_history_does_not_need_the_prices(desk, portopt):
    desk.run(FRIDAY)
    (desk.folder / "prices.csv").unlink()
    code, out, errors = portopt("history", desk.config)
    assert (code, "rebalanced" in out, "cannot be compared with realised returns" in errors) == (
        0,
        True,
        True,
    )
