"""A job whose defaults an upgrade has moved gives no orders until the user pins or accepts them.

The ledgers were written by the earlier releases, with `historical`, 10 bps of costs and no objective.
"""

import shutil
from pathlib import Path

import pytest
import yaml

import portopt as po

MAY = "2024-05-01"
OLD = {"objective": "min_risk", "gives_way": "neither", "cost_aversion": 0}


def configure(desk, **keys):
    stated = {"data": {"path": "prices.csv", "assets": list("ABC")}, "window": 120, "model": "historical"}
    desk.config.write_text(yaml.safe_dump(stated | {"costs": {"bps": 10}} | desk.keys | keys))


@pytest.fixture(params=[1, 2])
def upgraded(desk, request):
    shutil.copy(Path(__file__).parents[1] / "fixtures" / f"ledger_v{request.param}.sqlite", desk.ledger)
    last = po.read_ledger(desk.ledger).runs[-1]
    desk.hold(**last.positions.set_index("asset")["shares_after"], CASH=last.cash_after)
    options = {name: last.config["rebalance"][name] for name in ("lot_size", "fee_per_order")}
    desk.keys = {"rebalance": options, "constraints": last.config["constraints"]}
    configure(desk)
    return desk


def lines_of(refusal):
    return yaml.safe_load(refusal.finding.partition("\n")[2])


def test_the_printed_lines_bring_the_old_settings_back(upgraded, portopt):
    assert (portopt(*upgraded.arguments(MAY))[0], upgraded.orders.exists()) == (5, False)
    lines = lines_of(upgraded.refusal(MAY, redo=True))
    assert po.Strategy(**lines) == po.Strategy(**OLD)
    configure(upgraded, **lines)
    assert upgraded.run(MAY, redo=True).config["objective"]["risk"]["type"] == "cvar"


def test_the_new_defaults_can_be_accepted_for_good(upgraded):
    upgraded.follow(upgraded.refusal(MAY), "settings")
    assert upgraded.fill(upgraded.run(MAY, redo=True)).config["cost_aversion"] == 1
    assert upgraded.run("2024-05-02").outcome == "not_due"


@pytest.mark.parametrize(
    "keys", [OLD, {"objective": "min_risk", "gives_way": "neither", "costs": {"bps": 0}}]
)
def test_a_job_that_states_all_that_has_an_effect_is_not_stopped(upgraded, keys):
    configure(upgraded, **keys)
    assert upgraded.run(MAY, redo=True).outcome == "rebalanced"


def test_a_cost_among_the_constraints_was_weighed_against_one_day(upgraded):
    configure(upgraded, constraints=[{"type": "trading_costs", "bps": 10}])
    assert lines_of(upgraded.refusal(MAY))["cost_aversion"] == 22
