"""From scenarios to weights: objectives, constraints, solvers and frontiers."""

from portopt.core import exports
from portopt.optimizer.api import (
    evaluate as evaluate,
    markowitz as markowitz,
    optimize as optimize,
    violations as violations,
)
from portopt.optimizer.best_trades import best_trades as best_trades
from portopt.optimizer.constraints.base import Constraint as Constraint
from portopt.optimizer.constraints.costs import Cost as Cost, Costs as Costs, TradingCosts as TradingCosts
from portopt.optimizer.constraints.custom import CvxpyConstraint as CvxpyConstraint
from portopt.optimizer.constraints.factors import FactorExposure as FactorExposure
from portopt.optimizer.constraints.groups import Groups as Groups
from portopt.optimizer.constraints.holding_costs import HoldingCosts as HoldingCosts
from portopt.optimizer.constraints.liquidity import (
    MarketImpact as MarketImpact,
    Participation as Participation,
)
from portopt.optimizer.constraints.mandate import (
    Books as Books,
    Bounds as Bounds,
    Budget as Budget,
    Derivatives as Derivatives,
)
from portopt.optimizer.constraints.positions import (
    Concentration as Concentration,
    Group as Group,
    Leverage as Leverage,
    Linear as Linear,
    MaxHoldings as MaxHoldings,
    MinHoldings as MinHoldings,
    MinPosition as MinPosition,
    RiskCap as RiskCap,
    ShortSales as ShortSales,
)
from portopt.optimizer.constraints.trading import TradingPenalty as TradingPenalty, Turnover as Turnover
from portopt.optimizer.frontiers import Frontier as Frontier, frontier as frontier
from portopt.optimizer.objectives.equal_weight import EqualWeight as EqualWeight
from portopt.optimizer.objectives.hierarchical import HierarchicalRiskParity as HierarchicalRiskParity
from portopt.optimizer.objectives.parity import RiskParity as RiskParity
from portopt.optimizer.objectives.standard import (
    MaxRatio as MaxRatio,
    MaxReturn as MaxReturn,
    MaxUtility as MaxUtility,
    MinRisk as MinRisk,
    Objective as Objective,
)
from portopt.optimizer.objectives.target_weights import TargetWeights as TargetWeights
from portopt.optimizer.portfolio import Portfolio as Portfolio
from portopt.optimizer.solving.programme.solver import Solver as Solver

exports.publish(globals())
