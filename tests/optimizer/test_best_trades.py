import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.errors import ConfigError

HELD = {"A": 0.6, "B": 0.4}


@pytest.fixture(scope="module")
def scenarios():
    market, *own = 0.01 * np.random.default_rng(0).standard_t(4, (4, 600))
    table = pd.DataFrame({name: market + noise for name, noise in zip("ABC", own, strict=True)})
    payoff = np.maximum(-market - 0.005, 0)
    table["put"] = payoff / (1.2 * payoff.mean()) - 1
    return po.Scenarios(table, ordered=True)


@pytest.mark.parametrize("risk", [po.CVaR(0.9), po.Volatility(), po.CDaR(), po.Relative(po.CVaR(), {"A": 1})])
def test_each_trade_is_the_optimisers_choice_with_the_other_weights_fixed(scenarios, risk):
    table = po.best_trades(scenarios, HELD, risk)
    assert table["risk_after"].is_monotonic_increasing
    for row in table.itertuples():
        fixed = pd.Series(HELD).reindex(scenarios.assets, fill_value=0.0)
        bounds = po.Bounds(*({**fixed, row.asset: side} for side in (-1, 1)))
        best = po.optimize(scenarios, po.MinRisk(risk), [bounds, po.Budget((-5, 5))])
        fixed[row.asset] += row.trade
        assert row.risk_after == pytest.approx(best.risk, rel=1e-5)
        assert row.risk_after == pytest.approx(po.evaluate(scenarios, fixed, risk).risk)


def test_costs_and_bounds_change_the_ranking(scenarios):
    free, dear = (po.best_trades(scenarios, HELD, lower=0, bps=bps).set_index("asset") for bps in (0, 500))
    assert free.loc["C", "trade"] == 0 and free.loc["A", "trade"] == -0.6
    assert dear.index[0] == "put" and dear.loc["A", "trade"] == 0
    after = po.evaluate(scenarios, {**HELD, "put": dear.loc["put", "trade"]}).risk + dear.loc["put", "cost"]
    assert dear.loc["put", "risk_after"] == pytest.approx(after)


def test_bad_input(scenarios):
    with pytest.raises(ConfigError, match="holdings: D not among"):
        po.best_trades(scenarios, {"D": 1})
    with pytest.raises(ConfigError, match="should be finite"):
        po.best_trades(scenarios, HELD, upper=np.inf)
