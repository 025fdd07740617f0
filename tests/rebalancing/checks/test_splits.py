"""A split, whichever of the holdings and the prices shows it first, must give the orders of no split."""

import pytest

from tests.rebalancing.helpers import APRIL, FRIDAY, MONDAY, TUESDAY, WEDNESDAY, Desk


def split_shares(desk, ratio):
    desk.hold(**desk.holdings | {"A": desk.holdings["A"] * ratio})


def started(desk):
    desk.configure(rebalance={"lot_size": 0})
    desk.fill(desk.run(FRIDAY))
    desk.run(MONDAY)
    return desk


@pytest.fixture(scope="module")
def unsplit(tmp_path_factory):
    desk = started(Desk(tmp_path_factory.mktemp("unsplit")))
    return {day: desk.run(day, dry_run=True, force=True) for day in (TUESDAY, APRIL)}


def assert_same_in_money(result, expected):
    assert result.value == pytest.approx(expected.value)
    assert result.orders["value"].tolist() == pytest.approx(expected.orders["value"].tolist(), abs=0.01)


@pytest.mark.parametrize(("ratio", "history"), [(2, "adjusted"), (1.5, "left"), (0.1, "left")])
def test_the_holdings_show_it_before_the_last_close(desk, unsplit, ratio, history):
    split_shares(started(desk), ratio)
    refusal = desk.refusal(TUESDAY)
    assert (refusal.remedies[0].kind, "A has" in refusal.finding) == ("split", True)
    desk.follow(refusal, "split")
    assert "does not show its split yet" in desk.refusal(TUESDAY).finding
    desk.scale("A", 1 / ratio, WEDNESDAY if history == "left" else None)
    if history == "left":
        desk.follow(desk.refusal(WEDNESDAY), "split")
    assert set(desk.run(WEDNESDAY).changes["kind"]) == {"fact"}
    assert_same_in_money(desk.run(APRIL), unsplit[APRIL])


def test_prices_and_holdings_that_agree_need_no_command(desk, unsplit):
    split_shares(started(desk), 3)
    desk.scale("A", 1 / 3)
    result = desk.run(TUESDAY, force=True)
    assert list(result.changes["kind"]) == ["split"]
    assert_same_in_money(result, unsplit[TUESDAY])


def test_a_small_split_in_the_prices_alone_is_refused(desk):
    started(desk).scale("A", 4 / 5)
    refusal = desk.refusal(TUESDAY)
    assert "restated" in refusal.finding
    desk.follow(refusal, "move")
    assert desk.run(TUESDAY).outcome == "not_due"


def test_a_recorded_split_waits_for_the_holdings(desk, unsplit):
    started(desk).scale("A", 0.5, TUESDAY)
    desk.follow(desk.refusal(TUESDAY), "split")
    assert "do not show its recorded split" in desk.refusal(TUESDAY).finding
    split_shares(desk, 2)
    assert_same_in_money(desk.run(APRIL), unsplit[APRIL])


def test_a_split_that_was_accepted_first_is_not_applied_twice(desk, unsplit):
    split_shares(started(desk), 2)
    desk.scale("A", 0.5, TUESDAY)
    desk.refusal(TUESDAY)
    desk.record("accept")
    desk.follow(desk.refusal(TUESDAY), "split")
    assert_same_in_money(desk.run(APRIL), unsplit[APRIL])


def test_one_real_fall_is_accepted_and_the_risk_trigger_works_again(desk):
    desk.configure(triggers={"risk": 0.025})
    desk.fill(desk.run(FRIDAY))
    desk.scale("A", 0.66, MONDAY)
    refusal = desk.refusal(TUESDAY)
    assert refusal.remedies[0].command[3:] == ("move", "A", MONDAY)
    desk.follow(refusal, "move")
    assert desk.fill(desk.run(TUESDAY)).reason == "risk"
    desk.scale("A", 0.6, WEDNESDAY)
    assert WEDNESDAY in desk.refusal(WEDNESDAY).finding


def test_a_split_that_is_recorded_after_a_run_took_it_in_is_undone(desk, unsplit):
    split_shares(started(desk), 2)
    desk.scale("A", 0.5)
    desk.run(TUESDAY)
    desk.record("split", "A", 2)
    desk.follow(desk.refusal(WEDNESDAY), "undo")
    assert_same_in_money(desk.run(APRIL), unsplit[APRIL])


@pytest.mark.parametrize("is_recorded_too", [False, True])
def test_a_split_that_the_configuration_states_is_applied_once(desk, unsplit, is_recorded_too):
    split_shares(started(desk), 2)
    desk.scale("A", 0.5, TUESDAY)
    desk.configure(data={"splits": {"A": {TUESDAY: 2}}}, rebalance={"lot_size": 0})
    if is_recorded_too:
        desk.record("split", "A", 2, date=TUESDAY)
    assert_same_in_money(desk.run(APRIL), unsplit[APRIL])


def test_a_stated_split_of_an_asset_that_is_not_held_needs_no_command(desk):
    desk.configure(rebalance={"min_trade": 1e6})
    desk.run(FRIDAY)
    desk.scale("A", 0.25, TUESDAY)
    desk.configure(data={"splits": {"A": {TUESDAY: 4}}})
    assert desk.run(APRIL).outcome == "rebalanced"
