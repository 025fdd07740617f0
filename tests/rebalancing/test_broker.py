"""The job against a simulated broker. `Operator` asserts, at each set of orders, that none is doubled and
that they come from the true shares, prices and cash; and at each refusal, that a remedy settles it."""

import pandas as pd

from tests.rebalancing.broker import DAMAGES, EVENTFUL, QUIET, Broker, Operator


def test_five_eventful_months(tmp_path):
    job = Operator(tmp_path, Broker(7, EVENTFUL)).live_through(107)
    assert job.broker.seen == {*EVENTFUL, *DAMAGES}
    assert {"split", "move", "flow", "transfer"} <= set(job.commands)
    assert pd.Series(job.let_through).diff().max() <= pd.Timedelta(days=10)
    assert len({day.to_period("M") for day in job.traded}) == 5


def test_an_uneventful_account_is_never_refused(tmp_path):
    job = Operator(tmp_path, Broker(1, QUIET)).live_through(45)
    assert (job.refused, job.broker.seen) == ([], set(QUIET))
    assert len(job.traded) >= 3
