import json
import shutil

import pandas as pd
import pytest

from portopt.errors import DataError
from portopt.rebalancing import read_ledger
from tests.rebalancing.helpers import APRIL, FRIDAY, MONDAY, Desk

OTHER = "rebalance.holdings=other.csv"


def test_a_second_account_is_refused_and_shown_its_own_ledger(desk, portopt):
    first = desk.run(FRIDAY)
    shutil.copy(desk.folder / "holdings.csv", desk.folder / "other.csv")
    code, out, _ = portopt(*desk.arguments(FRIDAY, "--set", OTHER, "--json"))
    assert (code, desk.outcomes()) == (5, ["rebalanced"])
    assert portopt("record", desk.config, "cancel", "--set", OTHER)[0] == 5
    assert portopt(*json.loads(out)["remedies"][0]["command"][1:])[0] == 0
    second = read_ledger(desk.folder / "ledger-other.sqlite").run(1)
    assert set(second.orders["account"]) == {"other"}
    assert set(second.orders["id"]).isdisjoint(first.orders["id"])


def test_a_new_file_with_the_same_positions_is_another_account_until_that_is_recorded(desk):
    desk.fill(desk.run(FRIDAY))
    (desk.folder / "holdings.csv").rename(desk.folder / "other.csv")
    assert "belongs to the account" in desk.refusal(MONDAY, OTHER).finding
    desk.configure(rebalance={"holdings": "other.csv"})
    desk.record("account")
    assert desk.run(MONDAY, OTHER).outcome == "not_due"


def test_a_name_outranks_the_file_and_can_be_changed_on_the_record(desk):
    desk.configure(rebalance={"account": 1234})
    desk.run(FRIDAY)
    shutil.copy(desk.folder / "holdings.csv", desk.folder / "other.csv")
    assert desk.run(MONDAY, OTHER).account == "1234"
    desk.configure(rebalance={"account": "pension"})
    desk.follow(desk.refusal(MONDAY), "account")
    assert desk.run(MONDAY).account == "pension"


def test_a_folder_can_be_moved(tmp_path):
    Desk(tmp_path / "here").run(FRIDAY)
    (tmp_path / "here").rename(tmp_path / "there")
    assert Desk(tmp_path / "there").run(MONDAY).outcome == "not_due"


def test_a_restored_or_missing_ledger_uses_no_id_again_and_a_new_one_is_announced(desk):
    results = [desk.fill(desk.run(FRIDAY))]
    backup = desk.ledger.read_bytes()
    results.append(desk.run(APRIL))
    desk.ledger.write_bytes(backup)
    desk.pay_in(5000)
    results.append(desk.run(APRIL, redo=True))
    desk.ledger.unlink()
    results.append(desk.run(APRIL))
    ids = [each for result in results for each in result.orders["id"]]
    assert ([result.run for result in results], len(set(ids))) == ([1, 2, 2, 1], len(ids))
    assert ["new ledger" in " ".join(result.notes) for result in results] == [True, False, False, True]


@pytest.fixture
def lost(desk):
    """The orders of April, after which the ledger went back to March."""
    desk.fill(desk.run(FRIDAY))
    backup = desk.ledger.read_bytes()
    result = desk.run(APRIL)
    desk.ledger.write_bytes(backup)
    return result


def test_orders_that_a_backup_lacks_are_replaced_only_on_request(desk, portopt, lost):
    assert portopt(*desk.arguments("2024-04-02"))[0] == 5
    assert portopt(*desk.summary()["remedies"][-1]["command"][1:])[0] == 0
    assert list(pd.read_csv(desk.out / "cancel.csv")["id"]) == list(lost.orders["id"])
    assert "lacks" not in " ".join(desk.run("2024-04-03").warnings)


def test_what_is_left_of_orders_that_a_backup_lacks_is_to_be_cancelled(desk, lost):
    desk.fill(lost, 0.5)
    replaced = desk.run("2024-04-02").earlier_orders.query("status == 'replaced' and run == 0")
    assert list(replaced["remaining"]) == list(lost.orders["shares"] / 2)


def test_a_new_ledger_gives_the_same_orders_under_their_ids_and_says_so(desk):
    first = desk.run(FRIDAY)
    desk.ledger.unlink()
    again = desk.run(FRIDAY)
    assert (list(again.orders["id"]), len(again.earlier_orders)) == (list(first.orders["id"]), 0)
    assert "trade them once" in " ".join(again.warnings)
    (desk.folder / "ledger.sqlite.issued").write_text("[")
    with pytest.raises(DataError, match="copy of the last orders"):
        desk.run(MONDAY)
