"""The objective and the costs of a strategy that states none.

Each has a type of its own. A copy or a stored configuration therefore still tells a default from a choice.
"""

import pandas as pd

from portopt.core.labels import PerAsset
from portopt.optimizer import Costs, MinRisk
from portopt.risk import SmoothedCVaR
from portopt.risk.measures.base import RiskMeasure


class SteadyMinRisk(MinRisk, kind="steady_min_risk"):
    """`MinRisk` to which a strategy adds a `TradingPenalty`, unless its constraints have one."""

    risk: RiskMeasure = SmoothedCVaR()

    def given(self, history: pd.DataFrame, holdings: pd.Series | None) -> MinRisk:
        return MinRisk(self.risk, self.min_return)


class AssumedCosts(Costs, kind="assumed_costs"):
    """The 5 basis points that a strategy pays if it states no cost, under `costs` or `constraints`."""

    bps: PerAsset = 5.0

    @property
    def label(self) -> str:
        return Costs().label
