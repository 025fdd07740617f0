"""The objective and the costs of a strategy that states none.

Each has its own type, so a copy or a stored configuration still shows that it is the default.
"""

from portopt.core.labels import PerAsset
from portopt.optimizer import Constraint, Costs, MaxHoldings, MinHoldings, MinPosition, MinRisk
from portopt.risk import CVaR, SmoothedCVaR
from portopt.risk.measures.base import RiskMeasure

_LINEAR_COST = Costs()


class SteadyMinRisk(MinRisk, kind="steady_min_risk"):
    """`MinRisk` to which a strategy adds a `TradingPenalty`, unless its constraints have one.

    Under cardinality or minimum-position limits, such as `MaxHoldings`, the CVaR is not smoothed.
    """

    risk: RiskMeasure = SmoothedCVaR()

    def under(self, constraints: tuple[Constraint, ...]) -> MinRisk:
        """The objective to solve. On smoothed CVaR a mixed-integer search is far slower, and may not end."""
        chooses = any(isinstance(each, MaxHoldings | MinHoldings | MinPosition) for each in constraints)
        risk = CVaR(self.risk.confidence) if chooses and isinstance(self.risk, SmoothedCVaR) else self.risk
        return MinRisk(risk, self.min_return)


class AssumedCosts(Costs, kind="assumed_costs"):
    """The 5 basis points that a strategy pays if it states no cost, under `costs` or `constraints`."""

    bps: PerAsset = 5.0

    @property
    def label(self) -> str:
        return _LINEAR_COST.label
