"""Real processes that race, die or cannot write."""

import itertools
import shutil
import signal
import sys
from pathlib import Path

import pytest

from portopt.cli import main
from portopt.rebalancing import read_ledger
from portopt.rebalancing.ledger.storage import open_for_writing
from tests.rebalancing.helpers import APRIL, FRIDAY, Desk

if sys.platform != "linux":
    pytest.skip("these faults are made with Linux's limits and capabilities", allow_module_level=True)

from tests.rebalancing import processes
from tests.rebalancing.processes import exit_code, start


def command(desk, day):
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as end:
        patch.setattr("portopt.report.figures.style.png", lambda figure: bytes(24))  # drawing is slow
        main(desk.arguments(day, "--quiet"))
    return end.value.code


@pytest.fixture(scope="module")
def untroubled(tmp_path_factory):
    """A first run that met no fault."""
    desk = Desk(tmp_path_factory.mktemp("untroubled"))
    assert command(desk, FRIDAY) == 0
    return desk


def assert_whole_or_absent_then_completed(desk, untroubled):
    orders = untroubled.orders.read_text()
    assert desk.outcomes() in ([], ["interrupted"], ["rebalanced"])
    if desk.orders.exists() or desk.outcomes() == ["rebalanced"]:
        assert desk.orders.read_text() == orders
        assert desk.summary()["run"] == len(desk.outcomes()) == 1
    assert command(desk, FRIDAY) == 0
    assert (desk.orders.read_text(), desk.outcomes()) == (orders, ["rebalanced"])
    assert sorted(path.name for path in desk.out.glob("[!.]*")) == [
        "orders.csv",
        "report.html",
        "summary.json",
    ]


def test_jobs_started_together_give_one_set_of_orders(desk, untroubled):
    barrier = processes.CONTEXT.Barrier(3)
    jobs = [start(desk.arguments(FRIDAY), processes.wait_for_the_others, barrier) for _ in range(3)]
    assert [exit_code(job) for job in jobs] == [0, 0, 0]
    assert (desk.orders.read_text(), desk.outcomes()) == (untroubled.orders.read_text(), ["rebalanced"])


def test_a_kill_at_any_step_is_made_good_by_the_next_run(tmp_path, untroubled):
    states = set()
    for step in itertools.count():
        desk = Desk(tmp_path / str(step))
        code = exit_code(start(desk.arguments(FRIDAY), processes.kill_before_step, step, desk.folder))
        if code == 0:
            break
        assert code == -signal.SIGKILL
        states.add((desk.ledger.exists(), *desk.outcomes(), desk.orders.exists()))
        assert_whole_or_absent_then_completed(desk, untroubled)
    assert states == {
        (False, False),
        (True, False),
        (True, "interrupted", False),
        (True, "interrupted", True),
    }


@pytest.mark.parametrize("fatal", [False, True])
@pytest.mark.parametrize("full_in", ["new ledger", "commit", "report"])
def test_a_full_disk_is_made_good_by_the_next_run(desk, untroubled, full_in, fatal):
    fault = {
        "new ledger": (processes.fill_the_disk_at, 100),
        "commit": (processes.fill_the_disk_at, 20_000),
        "report": (processes.fill_the_disk_on_opening, "report.html"),
    }[full_in]
    if full_in == "commit":
        with open_for_writing(desk.ledger, 0):
            pass
    code = exit_code(start(desk.arguments(FRIDAY), *fault, fatal))
    assert (code, desk.orders.exists()) == (-signal.SIGXFSZ if fatal else 2, False)
    assert desk.outcomes() == (["interrupted"] if full_in == "report" else [])
    assert_whole_or_absent_then_completed(desk, untroubled)


def test_a_death_while_the_ledger_is_half_rewritten_is_rolled_back(desk):
    # Enough runs that the journal fits under the limit, while the ledger's last page does not.
    for day in desk.prices.loc[FRIDAY:].index[:8]:
        desk.fill(desk.run(day))
    before, outcomes = desk.ledger.read_bytes(), desk.outcomes()
    code = exit_code(start(desk.arguments(APRIL), processes.fill_the_disk_at, len(before) - 4096, True))
    assert (code, desk.ledger.read_bytes() != before) == (-signal.SIGXFSZ, True)
    assert (desk.outcomes(), desk.ledger.read_bytes()) == (outcomes, before)
    assert (command(desk, APRIL), desk.outcomes()) == (0, [*outcomes, "rebalanced"])


@pytest.mark.parametrize("locked", ["out", "folder"])
def test_an_unwritable_folder_is_made_good_by_the_next_run(desk, untroubled, locked):
    desk.out.mkdir()
    getattr(desk, locked).chmod(0o555)
    code = exit_code(start(desk.arguments(FRIDAY), processes.obey_permissions))
    getattr(desk, locked).chmod(0o755)
    assert (code, desk.orders.exists()) == (2, False)
    assert_whole_or_absent_then_completed(desk, untroubled)


def test_old_orders_that_cannot_be_removed_stop_the_job(desk, untroubled):
    shutil.copytree(untroubled.out, desk.out)
    desk.out.chmod(0o555)
    code = exit_code(start(desk.arguments(APRIL), processes.obey_permissions))
    desk.out.chmod(0o755)
    assert (code, desk.ledger.exists()) == (2, False)


@pytest.mark.parametrize("streams", [(1,), (1, 2)])
def test_output_on_a_full_disk_leaves_the_exit_code_the_file_and_the_ledger_agreed(desk, untroubled, streams):
    code = exit_code(start(desk.arguments(FRIDAY, "--json"), processes.print_to_a_full_disk, *streams))
    assert (code, desk.orders.read_text(), desk.outcomes()) == (
        0,
        untroubled.orders.read_text(),
        ["rebalanced"],
    )


def with_an_old_ledger(folder):
    desk = Desk(folder)
    shutil.copy(Path(__file__).parent / "fixtures" / "ledger_v1.sqlite", desk.ledger)
    return desk


def test_a_kill_at_any_step_of_a_migration_and_a_fact_loses_nothing(tmp_path):
    versions = set()
    for step in itertools.count():
        desk = with_an_old_ledger(tmp_path / str(step))
        outcomes, arguments = desk.outcomes(), ["record", str(desk.config), "flow", "500"]
        code = exit_code(start(arguments, processes.kill_before_step, step, desk.folder))
        assert (desk.outcomes(), len(read_ledger(desk.ledger).facts)) == (outcomes, code == 0)
        versions.add(int.from_bytes(desk.ledger.read_bytes()[60:64]))
        assert desk.record("flow", 500).number == 1
        if code == 0:
            break
    assert versions == {1, 3}


def test_a_full_disk_in_a_migration_leaves_the_old_ledger(tmp_path):
    desk = with_an_old_ledger(tmp_path)
    before = desk.ledger.read_bytes()
    job = start(
        ["record", str(desk.config), "flow", "500"], processes.fill_the_disk_at, len(before) + 4096, False
    )
    assert (exit_code(job), read_ledger(desk.ledger).facts, desk.ledger.read_bytes()) == (2, (), before)


def test_a_fact_given_by_several_at_once_counts_once(desk):
    desk.fill(desk.run(FRIDAY))
    barrier, arguments = processes.CONTEXT.Barrier(2), ["record", str(desk.config), "split", "A", "2"]
    jobs = [start(arguments, processes.wait_for_the_others, barrier) for _ in range(2)]
    assert ([exit_code(job) for job in jobs], len(read_ledger(desk.ledger).facts)) == ([0, 0], 1)


def test_a_kill_while_orders_are_replaced_never_loses_the_order_to_cancel(tmp_path):
    model = Desk(tmp_path / "model")
    old = set(model.fill(model.run(FRIDAY), 0.5).orders["id"])
    for step in itertools.count(1, 3):
        desk = Desk(tmp_path / str(step))
        desk.hold(**model.holdings)
        shutil.copy(model.ledger, desk.ledger)
        if exit_code(start(desk.arguments(APRIL), processes.kill_before_step, step, desk.folder)) == 0:
            break
        assert (desk.out / "cancel.csv").exists() or not desk.orders.exists()
        assert old <= set(desk.run("2024-04-02").earlier_orders.query("status == 'replaced'")["id"])
    assert step > 4
