import contextlib
import json
import shutil
import sqlite3
from pathlib import Path, PureWindowsPath

import numpy as np
import pandas as pd
import pytest

from portopt.config import load_config
from portopt.core.spec import plain
from portopt.errors import DataError, GuardError
from portopt.rebalancing import read_ledger
from portopt.rebalancing.checks.settings import JobSettings
from portopt.rebalancing.ledger import schema
from portopt.rebalancing.ledger.storage import file_address, open_for_writing
from portopt.rebalancing.result import table_of
from tests.rebalancing.helpers import APRIL, FRIDAY, MONDAY

FIXTURES = Path(__file__).parent / "fixtures"
NEXT_STEP = ("ALTER TABLE orders ADD COLUMN venue TEXT DEFAULT 'any'",)


def execute(path, statement):
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as database:
        return database.execute(statement).fetchall()


def as_far_as(old, new):
    """`new` without the keys that were added since `old`."""
    if isinstance(old, dict):
        return {key: as_far_as(old[key], new[key]) for key in old}
    return [as_far_as(*pair) for pair in zip(old, new, strict=True)] if isinstance(old, list) else new


@pytest.fixture
def old_desk(desk):
    """A desk with the ledger of the first release. That file is never made again."""
    shutil.copy(FIXTURES / "ledger_v1.sqlite", desk.ledger)
    return desk


def test_a_run_reads_back_as_it_was_returned(desk):
    desk.configure(seed=2**70, rebalance={"outside_universe": "keep"})
    desk.hold(D=3, CASH=100_000)
    results = [desk.fill(desk.run(day)) for day in (FRIDAY, MONDAY)]
    assert [run.to_dict() for run in read_ledger(desk.ledger).runs] == [run.to_dict() for run in results]
    first = results[0]
    assert first.prices_hash == load_config(desk.config).load_data(FRIDAY).fingerprint
    assert (first.seed, first.config["window"], bool(first.model)) == (2**70, 120, True)


def test_the_version_1_ledger_opens_with_every_value(old_desk):
    expected = json.loads((FIXTURES / "ledger_v1.json").read_text())
    runs = [run.to_dict() for run in read_ledger(old_desk.ledger).runs]
    assert as_far_as(expected, runs) == expected
    assert old_desk.ledger.read_bytes() == (FIXTURES / "ledger_v1.sqlite").read_bytes()


def test_the_job_carries_on_from_the_version_1_ledger(old_desk):
    held = read_ledger(old_desk.ledger).runs[-1].positions.set_index("asset")["shares_after"]
    old_desk.hold(**held, CASH=10)
    assert [old_desk.run(day).reason for day in ("2024-04-30", "2024-05-01")] == ["waiting", "schedule"]


def test_a_version_1_job_with_open_orders_carries_on_with_its_settings_unchanged(desk):
    shutil.copy(FIXTURES / "ledger_v1_open_orders.sqlite", desk.ledger)
    desk.configure(constraints=[{"type": "bounds", "upper": 0.5}])
    ids = read_ledger(desk.ledger).run(3).orders["id"]
    assert ids.nunique() == 3
    desk.hold(A=391, B=577, C=138, CASH=45442.47)
    assert "settings have" in desk.run("2024-03-03", "rebalance.limit_margin=1%", dry_run=True).warnings[-1]
    calm = desk.run("2024-03-03")
    assert calm.open_orders.set_index("asset")["remaining"].to_dict() == {"A": 151, "B": 149, "C": 89}
    assert (len(calm.warnings), list(calm.open_orders["id"])) == (1, list(ids))
    assert desk.run(APRIL).replaces == 3
    assert (
        list(read_ledger(desk.ledger).orders()["status"]) == ["filled"] * 3 + ["replaced"] * 3 + ["open"] * 3
    )


def test_an_option_that_an_earlier_release_lacked_counts_as_at_its_default(desk):
    desk.configure(model="vine_garch", constraints=[{"type": "bounds", "upper": 0.5}])

    def settings(*overrides):
        config = load_config(desk.config, overrides)
        return JobSettings(config.data, config, config.rebalance)

    stored = settings().to_dict()
    del stored["horizon"], stored["model"]["rotations"], stored["constraints"][0]["lower"], stored["refit"]
    assert settings().matches(stored, market := load_config(desk.config).load_data())
    for other in (
        "horizon=2",
        "model.rotations=false",
        "constraints.0.lower=1%",
        "refit.vine=yearly",
        "window=9",
    ):
        assert not settings(other).matches(stored, market)


def test_the_version_2_ledger_opens_with_every_value_and_its_job_carries_on(desk):
    """That file, too, is never made again."""
    shutil.copy(FIXTURES / "ledger_v2.sqlite", desk.ledger)
    expected, ledger = json.loads((FIXTURES / "ledger_v2.json").read_text()), read_ledger(desk.ledger)
    found = {"runs": [run.to_dict() for run in ledger.runs], "facts": plain([vars(f) for f in ledger.facts])}
    assert as_far_as(expected, found) == expected
    desk.hold(
        **ledger.runs[-1].positions.set_index("asset")["shares_before"], CASH=ledger.runs[-1].cash_before
    )
    assert list(desk.run("2024-04-02").earlier_orders["status"]) == ["cancelled", "open", "open"]


def test_an_edited_fact_is_damage(desk):
    desk.record("flow", 100)
    execute(desk.ledger, "UPDATE facts SET kind = 'split'")
    with pytest.raises(DataError, match="is damaged"):
        read_ledger(desk.ledger)


def test_sqlite_takes_the_address_of_a_unc_path(tmp_path):
    assert file_address(PureWindowsPath(r"\\host\share\a b.sqlite")) == "file:////host/share/a%20b.sqlite"
    assert file_address(PureWindowsPath(r"C:\fund\a.sqlite")) == "file:///C:/fund/a.sqlite"
    # Elsewhere than on Windows, such a path is a local one with a doubled slash.
    sqlite3.connect(file_address(PureWindowsPath(f"/{tmp_path}/a.sqlite")), uri=True).close()
    assert (tmp_path / "a.sqlite").exists()


def test_a_migrated_ledger_has_the_tables_of_a_new_one(old_desk):
    new, query = old_desk.folder / "new.sqlite", "SELECT sql FROM sqlite_master ORDER BY name"
    with open_for_writing(old_desk.ledger, 0) as migrated, open_for_writing(new, 0) as created:
        assert migrated.execute(query).fetchall() == created.execute(query).fetchall()


def test_a_later_release_migrates_when_it_writes_and_keeps_a_copy(old_desk, monkeypatch):
    monkeypatch.setattr(schema, "STEPS", (*schema.STEPS, NEXT_STEP))
    old_desk.ledger.chmod(0o640)
    original, outcomes = old_desk.ledger.read_bytes(), old_desk.outcomes()
    assert old_desk.ledger.read_bytes() == original
    old_desk.hold(A=220, B=530, C=100, CASH=298.74)
    old_desk.run("2024-05-01")
    assert execute(old_desk.ledger, "PRAGMA user_version") == [(len(schema.STEPS),)]
    assert execute(old_desk.ledger, "SELECT DISTINCT venue FROM orders") == [("any",)]
    assert old_desk.outcomes() == [*outcomes, "rebalanced"]
    copy = old_desk.folder / "ledger.sqlite.v1"
    assert (copy.read_bytes()[100:], copy.stat().st_mode) == (original[100:], old_desk.ledger.stat().st_mode)


def test_a_migration_that_fails_changes_nothing(old_desk, monkeypatch):
    monkeypatch.setattr(schema, "STEPS", (*schema.STEPS, (*NEXT_STEP, "DROP TABLE absent")))
    with pytest.raises(DataError):
        old_desk.run("2024-05-01")
    assert old_desk.ledger.read_bytes() == (FIXTURES / "ledger_v1.sqlite").read_bytes()


def rewrite(change):
    return lambda path: path.write_bytes(change(path.read_bytes()))


SPOILS = {
    "newer": lambda path: execute(path, "PRAGMA user_version = 999"),
    "empty": rewrite(lambda content: b""),
    "text": rewrite(lambda content: b"asset,shares\n" * 100),
    "cut short": rewrite(lambda content: content[: len(content) // 2]),
    "page zeroed": rewrite(lambda content: content[:8192] + bytes(4096) + content[12288:]),
    "letter changed": rewrite(lambda content: content.replace(b"sell", b"sill")),
    "not UTF-8": rewrite(lambda content: content.replace(b"sell", b"\xffell")),
    "order edited": lambda path: execute(path, "UPDATE orders SET shares = shares + 1 WHERE run = 1"),
    "run deleted": lambda path: execute(path, "DELETE FROM runs WHERE run = 2"),
    "table dropped": lambda path: execute(path, "DROP TABLE orders"),
    "another program's": lambda path: execute(path, "PRAGMA application_id = 7"),
}


@pytest.mark.parametrize("spoil", SPOILS)
def test_a_newer_or_damaged_ledger_is_refused_and_left_untouched(old_desk, spoil):
    SPOILS[spoil](old_desk.ledger)
    content = old_desk.ledger.read_bytes()
    for use in (old_desk.outcomes, lambda: old_desk.run("2024-05-01")):
        with pytest.raises(DataError, match="upgrade portopt" if spoil == "newer" else "is damaged"):
            use()
    assert old_desk.ledger.read_bytes() == content


def test_a_job_gives_up_waiting_for_another(desk):
    with open_for_writing(desk.ledger, 0), pytest.raises(GuardError, match="another job"):
        desk.run(FRIDAY, "rebalance.wait_seconds=0")
    assert desk.outcomes() == []


def test_a_ledger_that_is_absent_or_lacks_the_run_says_so(desk):
    with pytest.raises(DataError, match="no ledger"):
        read_ledger(desk.ledger)
    desk.run(FRIDAY)
    with pytest.raises(DataError, match="no run 9; choose from 1 to 1"):
        read_ledger(desk.ledger).run(9)


def test_forecasts_are_set_against_what_the_shares_then_earned(desk):
    desk.configure(horizon=5)
    first = desk.fill(desk.run(FRIDAY))
    shares = pd.Series(desk.holdings).drop("CASH")
    worth = desk.prices[shares.index] @ shares + desk.holdings["CASH"]
    for day in ("2024-03-02", MONDAY, APRIL):
        desk.run(day)
    market = load_config(desk.config).load_data("2024-04-03")
    table = read_ledger(desk.ledger).forecasts(market).query("confidence == 0.95")
    assert list(table["run"]) == [1, 2, 3, 4, 4]
    expected = [worth["2024-03-08"] / worth[FRIDAY] - 1, *worth.pct_change()[MONDAY:"2024-03-05"], np.nan]
    assert table["realised_return"].tolist()[:4] == pytest.approx(expected, nan_ok=True)
    assert table["cvar"].iloc[0] == first.risk.loc["after", "cvar"]
    assert table["breach"].isna().tolist() == [False, False, False, True, False]
    weekly = load_config(desk.config, ["data.frequency=weekly"]).load_data()
    assert read_ledger(desk.ledger).forecasts(weekly)["realised_return"].isna().all()


def test_empty_tables_share_no_labels():
    first, second = table_of("orders"), table_of("orders")
    first.index.name, first.columns.name = "row", "field"
    assert (second.index.name, second.columns.name) == (None, None)
