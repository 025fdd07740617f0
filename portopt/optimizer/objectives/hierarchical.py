"""Hierarchical risk parity, which shares the budget down a tree of similar assets."""

from dataclasses import replace
from typing import Literal

import numpy as np

from portopt.core.arrays import Array
from portopt.errors import ConfigError, DataError, listing
from portopt.optimizer.formulations.base import Formulation
from portopt.optimizer.objectives.standard import Objective
from portopt.optimizer.problem import Problem
from portopt.optimizer.solving.programme.atoms import Norm
from portopt.optimizer.solving.programme.model import Indices, Square
from portopt.optimizer.solving.programme.symmetric import Symmetric
from portopt.optimizer.solving.programme.task import Solution
from portopt.risk.measures.relative import Relative

_NO_RISK = 1e-6  # of a typical return


class HierarchicalRiskParity(Objective, kind="hierarchical_risk_parity"):
    """Long positions from clustering and recursive bisection, with no matrix to invert.

    The assets are ordered by a tree on the distances sqrt((1 - correlation) / 2). That list is halved again
    and again, and two halves share their weight in inverse proportion to their risk, each measured with its
    assets in inverse proportion to their own. If those weights h break a constraint, the result is the
    allowed portfolio with the least sum of (weight - h)^2 / h, which spreads what a cap cuts off pro rata.

    Parameters
    ----------
    linkage
        The distance between two clusters, as in SciPy's `linkage`.

    References
    ----------
    Lopez de Prado, M. (2016). Building diversified portfolios that outperform out of sample. Journal of
        Portfolio Management 42(4), 59-69.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> po.optimize(scenarios, po.HierarchicalRiskParity(po.Variance())).weights.round(3).to_dict()
    {'stocks': 0.075, 'bonds': 0.925}
    """

    linkage: Literal["single", "complete", "average", "ward"] = "single"

    def solve(self, problem: Problem) -> Solution:
        if isinstance(self.risk, Relative) or problem.mandate.budget.range[1] <= 0:
            raise ConfigError("hierarchical risk parity needs a positive budget, and no Relative measure")
        formulation = problem.formulation(self.risk)
        shares = self._bisected(formulation, self._order(formulation.covariance))
        weights = problem.fully_invested(shares)
        if not problem.violations(weights):
            return Solution(weights, "closed form")
        distance = Square(Symmetric.diagonal(1 / shares), weights)
        nearest = problem.minimise(problem.programme.add(Norm(distance, squared=True)))
        moved = np.abs(nearest.weights - weights).sum() / 2
        # These shadow prices are in units of the distance, and would be mistaken for those of the risk.
        return replace(nearest, multipliers={}).noting(
            f"The constraints moved {moved:.1%} of the portfolio from its hierarchical risk parity weights.",
            "uneven_risk",
        )

    def _order(self, covariance: Array) -> Indices:
        from scipy.cluster.hierarchy import leaves_list, linkage

        if len(covariance) == 1:
            return np.zeros(1, dtype=int)
        volatilities = np.sqrt(np.diag(covariance))
        volatilities[volatilities == 0] = np.inf
        correlations = (covariance / np.outer(volatilities, volatilities))[
            np.triu_indices(len(covariance), 1)
        ]
        return leaves_list(linkage(np.sqrt(np.clip((1 - correlations) / 2, 0, 1)), self.linkage))

    def _bisected(self, formulation: Formulation, order: Indices) -> Array:
        alone, shares = np.eye(len(order)), np.ones(len(order))
        own = np.array([self._risk_of(formulation, weights) for weights in alone])
        lists = [order]
        while lists:
            if len(members := lists.pop()) == 1:
                continue
            halves = np.split(members, [len(members) // 2])
            inverses = (alone[half].sum(axis=0) / own for half in halves)
            risks = [self._risk_of(formulation, weights / weights.sum()) for weights in inverses]
            for half, others_risk in zip(halves, risks[::-1], strict=True):
                shares[half] *= others_risk / sum(risks)
            lists += halves
        return shares

    def _risk_of(self, formulation: Formulation, weights: Array) -> float:
        risk = formulation.value(weights)
        if risk <= (_NO_RISK * formulation.outcomes.scale) ** formulation.power:
            names = listing(formulation.exposure.scenarios.assets[weights > 0])
            raise DataError(
                f"hierarchical risk parity divides by the risk, but the {self.risk.label} of {names} is zero "
                "or negative; drop any riskless asset, or use another measure"
            )
        return risk
