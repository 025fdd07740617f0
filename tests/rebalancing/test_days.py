"""What a scheduler does to the job: every day, twice a day, or not at all."""

import pandas as pd
import pytest

from portopt.errors import GuardError
from portopt.rebalancing import read_ledger
from tests.rebalancing.helpers import APRIL, FRIDAY, MONDAY, SATURDAY


def interrupt(desk, day, **flags):
    def die(result, market):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        desk.run(day, deliver=die, **flags)


def test_a_first_run_is_due_and_the_next_waits_for_the_schedule(desk):
    assert desk.fill(desk.run("2024-03-27")).reason == "start"
    calm = desk.run("2024-03-28")
    assert (calm.outcome, len(calm.orders), calm.warnings) == ("not_due", 0, ())
    assert "monthly" in calm.message
    assert desk.run(APRIL).reason == "schedule"


def test_a_missed_date_is_made_up_once(desk):
    desk.fill(desk.run(FRIDAY))
    with pytest.raises(GuardError):
        desk.run(APRIL, "rebalance.guards.max_order_value=1")
    late = desk.fill(desk.run("2024-04-09"))
    assert (late.reason, APRIL in late.message) == ("schedule", True)
    assert desk.run("2024-04-10").outcome == "not_due"


def test_force_rebalances_between_scheduled_dates(desk):
    desk.fill(desk.run(FRIDAY))
    assert desk.run(MONDAY).outcome == "not_due"
    assert desk.run(MONDAY, force=True).reason == "forced"


def test_the_same_day_again_gives_the_same_orders_and_no_second_record(desk):
    whole = desk.prices
    desk.quote(whole.loc[:FRIDAY])
    first = desk.run(FRIDAY)
    desk.quote(whole)
    for flags in ({}, {"force": True}, {"redo": True}):
        again = desk.run(FRIDAY, "rebalance.guards.max_move=0.9", **flags)
        pd.testing.assert_frame_equal(again.orders, first.orders)
        assert (again.run, again.repeated) == (1, True)
        assert "already issued" in again.warnings[-1]
    assert desk.outcomes() == ["rebalanced"]


def test_a_calm_day_again_is_not_recorded_again(desk):
    desk.fill(desk.run(FRIDAY))
    assert [desk.run(MONDAY).run for _ in range(2)] == [2, 2]


@pytest.mark.parametrize("day", [FRIDAY, SATURDAY])
@pytest.mark.parametrize("share", [1, 0.5])
def test_fills_on_the_same_prices_are_calm(desk, day, share):
    desk.configure(triggers={"drift": 1e-6})
    desk.fill(desk.run(FRIDAY), share)
    calm = desk.run(day)
    assert (calm.outcome, calm.reason, len(calm.orders)) == ("not_due", "done", 0)
    assert ["still open" in warning for warning in calm.warnings] == [True] * (share < 1)


def test_a_weekend_does_not_issue_fridays_orders_again(desk):
    first = desk.run(FRIDAY)
    calm = desk.run(SATURDAY)
    assert (calm.outcome, len(calm.orders)) == ("not_due", 0)
    assert "--run 1" in calm.warnings[0]
    pd.testing.assert_frame_equal(desk.run(SATURDAY, redo=True).orders, first.orders)


def revise(desk):
    revised = desk.prices.copy()
    revised.loc[FRIDAY, "A"] += 0.5
    desk.quote(revised)


CHANGES = {
    "prices": revise,
    "holdings": lambda desk: desk.hold(CASH=104_000),
    "settings": lambda desk: desk.configure(window=100),
}


@pytest.mark.parametrize("changed", CHANGES)
def test_changed_inputs_need_redo_which_keeps_the_earlier_record(desk, changed):
    first = desk.run(FRIDAY)
    CHANGES[changed](desk)
    for flags in ({}, {"force": True}):
        with pytest.raises(GuardError, match=f"the {changed} have changed.*--redo"):
            desk.run(FRIDAY, **flags)
    second = desk.run(FRIDAY, redo=True)
    assert (second.reason, second.replaces) == ("redo", 1)
    assert desk.outcomes() == ["rebalanced", "refused", "rebalanced"]
    assert read_ledger(desk.ledger).run(1).to_dict() == first.to_dict()


@pytest.mark.parametrize("changed", CHANGES)
def test_a_change_over_the_weekend_is_only_a_warning(desk, changed):
    desk.fill(desk.run(FRIDAY))
    if changed == "holdings":
        desk.trade("A", 30, FRIDAY)
    else:
        CHANGES[changed](desk)
    calm = desk.run(SATURDAY)
    assert calm.outcome == "not_due"
    assert f"The {changed} have changed" in calm.warnings[-1]


def test_going_back_in_time_is_refused_except_to_look(desk):
    desk.run(APRIL)
    with pytest.raises(GuardError, match="already rebalanced on 2024-04-01"):
        desk.run(FRIDAY)
    assert desk.run(FRIDAY, dry_run=True).outcome == "rebalanced"


def test_old_orders_asked_for_again_are_marked_as_out_of_date(desk):
    desk.fill(desk.run(FRIDAY))
    desk.run(APRIL)
    desk.hold(CASH=100_000)
    assert "out of date" in desk.run(FRIDAY).warnings[-1]


def test_a_dry_run_predicts_the_real_one_and_writes_nothing(desk):
    files = set(desk.folder.iterdir())
    dry = desk.run(FRIDAY, dry_run=True)
    assert (dry.run, set(desk.folder.iterdir())) == (None, files)
    pd.testing.assert_frame_equal(desk.run(FRIDAY).orders, dry.orders)
    ledger = desk.ledger.read_bytes()
    with pytest.raises(GuardError, match="never filled"):
        desk.run(APRIL, dry_run=True)
    assert desk.ledger.read_bytes() == ledger


def test_interrupted_orders_are_handed_over_on_the_weekend(desk):
    interrupt(desk, FRIDAY)
    assert desk.outcomes() == ["interrupted"]
    assert [len(desk.run(day).orders) for day in (SATURDAY, SATURDAY, "2024-03-03")] == [3, 3, 0]
    assert desk.outcomes() == ["rebalanced", "not_due"]


def test_interrupted_orders_are_worked_out_afresh_on_new_prices(desk):
    desk.fill(desk.run("2024-02-01"))
    interrupt(desk, "2024-02-20", force=True)
    result = desk.run("2024-02-21")
    assert (result.reason, result.replaces) == ("resumed", 2)
    assert "interrupted" in result.warnings[0]


def test_interrupted_orders_that_were_filled_all_the_same_are_done(desk):
    interrupt(desk, FRIDAY)
    desk.fill(read_ledger(desk.ledger).run(1))
    assert desk.run(MONDAY).outcome == "not_due"


def test_a_model_that_cannot_be_fitted_does_not_fail_a_calm_day(desk):
    desk.fill(desk.run(FRIDAY))
    calm = desk.run(MONDAY, "min_history=5000")
    assert calm.outcome == "not_due"
    assert "no risk forecast" in calm.warnings[0]


def test_an_overdraft_from_dearer_fills_is_pointed_out_and_then_cleared(desk):
    desk.fill(desk.run(FRIDAY))
    desk.hold(**desk.holdings | {"CASH": -900})
    assert "overdrawn by 900.00" in desk.run(MONDAY).warnings[0]
    assert desk.run(APRIL).cash_after >= 0


def test_an_edited_row_of_target_weights_is_due(desk):
    (desk.folder / "weights.csv").write_text("date,A,B\n2023-12-29,0.6,0.4\n")
    desk.configure(objective={"type": "target_weights", "weights": {"file": "weights.csv"}})
    desk.fill(desk.run(FRIDAY))
    assert desk.run(MONDAY).outcome == "not_due"
    (desk.folder / "weights.csv").write_text("date,A,B\n2023-12-29,0.2,0.8\n")
    assert desk.run("2024-03-05").weights["target"].tolist() == pytest.approx([0.2, 0.8, 0])
