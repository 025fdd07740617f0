"""The job against a seeded broker who settles a future in cash every day. `Operator` asserts that no order is
doubled, and that each comes from the true positions and cash."""

import numpy as np
import pandas as pd
import yaml

from portopt.config import load_config
from portopt.rebalancing import read_ledger
from tests.rebalancing.broker import DAMAGES, QUIET, Broker, Operator

SIZE = 25


class FuturesBroker(Broker):
    """D is a future, which settles up to 0.1% away from the vendor's close."""

    settlement = 0.0

    @property
    def value(self):
        return super().value - self.shares.get("D", 0) * self.prices["D"]

    def _fill(self, delay):
        before, self.settlement = self.settlement, self.prices["D"] * (1 + self.rng.uniform(-0.001, 0.001))
        self.cash += self.shares.get("D", 0) * SIZE * (self.settlement - before)
        super()._fill(delay)

    def _trade(self, asset, shares, delay=0):
        if asset != "D":
            return super()._trade(asset, shares, delay)
        assert shares == round(shares)
        price = self.prices["D"] * (1 + self.rng.uniform(-0.005, 0.005))
        self.shares["D"] = self.shares.get("D", 0) + shares
        self.cash += shares * SIZE * (self.settlement - price) - 2 * abs(shares)
        return None


def operator(folder, broker, exposure):
    job = Operator(folder, broker)
    keys = yaml.safe_load(job.path.read_text())
    keys["constraints"] = [
        {"type": "derivatives", "market_values": {"D": 0}},
        {"type": "bounds", "lower": 0.2, "upper": 0.5, "assets": list("ABC")},
        {"type": "bounds", "lower": exposure, "upper": exposure + 0.1, "assets": ["D"]},
    ]
    keys["rebalance"] = {"contract_size": {"D": SIZE}, "cash_buffer": 0.15}
    job.path.write_text(yaml.safe_dump(keys))
    job.config = load_config(job.path)
    return job


def test_an_uneventful_account_is_never_refused_and_no_margin_is_a_flow(tmp_path):
    job = operator(tmp_path, FuturesBroker(1, QUIET), -1.0).live_through(30)
    runs = read_ledger(tmp_path / "ledger.sqlite").runs
    changes = pd.concat([run.changes for run in runs])
    assert job.refused == [] and len(job.traded) >= 2
    assert not {"deposit", "withdrawal", "unrecorded_flow"} & set(changes["kind"])
    assert (changes.query("kind == 'variation_margin'")["amount"].abs() > 5000).sum() > 10
    assert np.isclose(runs[-1].cash_before - 1e6, changes["amount"].sum(), atol=1)


def test_damaged_exports_make_no_orders(tmp_path):
    chances = QUIET | {"partial_fill": 0.3, "flow": 0.03, "damage": 0.4}
    job = operator(tmp_path, FuturesBroker(5, chances), 1.5).live_through(30)
    assert job.broker.seen >= {"partial_fill", *DAMAGES}
    assert len(job.refused) >= 8 and len({day.to_period("M") for day in job.traded}) == 2
    assert pd.Series(job.let_through).diff().max() <= pd.Timedelta(days=7)
