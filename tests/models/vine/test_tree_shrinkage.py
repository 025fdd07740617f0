import pytest

import portopt as po
from portopt.models import ArmaGarch
from tests.models.garch_reference import TRUTH, simulate


def test_every_stage_of_a_tree_is_shrunk_by_its_own_forecast():
    """After a crash the forecast decays. Full shrinkage undoes that in each period, not just in the first."""
    returns = simulate(TRUTH | {"ar1": 0, "ma1": 0, "gamma1": 0, "alpha1": 0.1, "beta1": 0.7}, 3000, seed=0)
    returns[-1] = -8 * returns.std()
    model = po.FilteredHistorical(marginals=ArmaGarch(volatility="garch"), volatility_shrinkage=1)
    leaves = model.fit(returns[:, None]).simulate_tree((3000, 4, 4), horizon=3)
    assert leaves.std() == pytest.approx(returns.std() * 9**0.5, rel=0.06)
