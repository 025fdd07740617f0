"""Equal weights: a benchmark for the objectives that use the scenarios."""

import numpy as np

from portopt.optimizer.constraints.positions import Concentration
from portopt.optimizer.objectives.standard import Objective
from portopt.optimizer.problem import Problem
from portopt.optimizer.solving.programme.task import Solution


class EqualWeight(Objective, kind="equal_weight"):
    """Equal weights, or the nearest that the constraints allow. `risk` is only reported.

    References
    ----------
    DeMiguel, V., Garlappi, L. and Uppal, R. (2009). Optimal versus naive diversification: how inefficient is
        the 1/N portfolio strategy? Review of Financial Studies 22(5), 1915-1953.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> po.optimize(scenarios, po.EqualWeight()).weights.round(3).to_dict()
    {'stocks': 0.5, 'bonds': 0.5}
    """

    def solve(self, problem: Problem) -> Solution:
        equal = problem.fully_invested(np.ones(len(problem.assets)))
        if not problem.violations(equal):
            return Solution(equal, "closed form")
        # |w - equal|^2, less its constant.
        return problem.minimise(Concentration(1.0).penalty(problem) - 2 * equal @ problem.weights)
