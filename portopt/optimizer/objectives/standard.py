"""What to optimise. Expected return and risk are those of the return net of trading costs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from portopt.core.arrays import Array
from portopt.core.spec import NonNegative, Spec
from portopt.core.units import Return, Unit
from portopt.errors import InfeasibleError, SolverError
from portopt.optimizer.objectives.ratio import NO_RISK, Ratio
from portopt.optimizer.problem import Problem
from portopt.optimizer.solving.programme.affine import Affine
from portopt.optimizer.solving.programme.conditions import Condition, between
from portopt.optimizer.solving.programme.task import Solution
from portopt.risk.measures.base import RiskMeasure
from portopt.risk.measures.deviation import Variance
from portopt.risk.measures.tail import CVaR

_SMALL = 0.01  # of a typical return; below it, the root of a variance has too few good digits
_ROUNDING = 1e-10  # of a typical return; a volatility below it is 0
_RISKY = 0.1  # of a typical return, for the sum of the positions' own volatilities
_MOST_FOR_SHARPE = 500  # assets; with more, their covariance matrix takes longer than it saves


class Objective(Spec):
    """What the optimiser seeks.

    Parameters
    ----------
    risk
        The risk measure.
    """

    risk: RiskMeasure = CVaR()

    by_date = True

    def solve(self, problem: Problem) -> Solution:
        """The best weights, with multipliers in the units of this objective."""
        raise NotImplementedError

    def given(self, history: pd.DataFrame, holdings: pd.Series | None) -> Objective:
        """The objective for one decision of a strategy, given the past returns and the current weights."""
        return self

    def own_schedule(self, dates: pd.DatetimeIndex) -> NDArray[np.bool_] | None:
        """Whether to rebalance on each date. None leaves that to the strategy's schedule."""
        return None


class MinRisk(Objective, kind="min_risk"):
    """The least risk: minimise risk(w), subject to expected return >= `min_return`.

    Parameters
    ----------
    min_return
        The least expected return over the scenarios' horizon, or an `Annual` one.

    References
    ----------
    Rockafellar, R. T. and Uryasev, S. (2000). Optimization of conditional value-at-risk. Journal of Risk
        2(3), 21-41.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> po.optimize(scenarios, po.MinRisk(po.CVaR(0.75), min_return=0.008)).weights.round(3).to_dict()
    {'stocks': 0.6, 'bonds': 0.4}
    """

    min_return: Return | None = None

    def solve(self, problem: Problem, guess: Array | None = None) -> Solution:
        risk = problem.risk(self.risk, any_shape=True)
        target = between("expected return", problem.expected_return, lower=self.min_return)
        penalties = problem.penalties(self.risk)
        quick = None
        if not penalties.varies:
            quick = self._riskless(problem, target) or self._least_volatility(problem, target, guess)
        solution = quick or problem.minimise(risk + penalties, target, guess)
        if self._is_overfitted(problem, solution.weights):
            solution = solution.noting(
                f"On so few scenarios, {self.risk.label} is 0 or less before costs, although the positions "
                "are risky. Unless they are an exact hedge, that understates the risk; use more scenarios."
            )
        if problem.costs.varies and not target and self.risk.translation_equivariant is False:
            return solution.noting(
                f"Trading costs do not change {self.risk.label}, so they played no part in minimising it; "
                "use Turnover, a min_return or MaxUtility to hold trading back.",
                "costs_ignored",
            )
        return solution

    def _riskless(self, problem: Problem, target: Sequence[Condition]) -> Solution | None:
        safe = problem.riskless(self.risk, target)
        return safe.times(0.0) if safe and not safe.unbounded else None

    def _is_overfitted(self, problem: Problem, weights: Array) -> bool:
        """Whether risky positions, beside any benchmark, add up to no risk on few scenarios."""
        formulation = problem.formulation(self.risk)
        if not problem.has_few_scenarios or (benchmark := formulation.exposure.benchmark_weights()) is None:
            return False
        scale, alone = formulation.outcomes.scale, float(np.abs(weights - benchmark) @ problem.volatilities)
        return alone > _RISKY * scale and formulation.value(weights) <= (NO_RISK * scale) ** formulation.power

    def _least_volatility(
        self, problem: Problem, target: Sequence[Condition], guess: Array | None
    ) -> Solution | None:
        """The least variance, which needs no cone. None for other measures, or a small risk other than 0."""
        formulation = problem.formulation(self.risk)
        if formulation.power != 1 or (variance := problem.square(self.risk)) is None:
            return None
        solution = problem.minimise(variance, target, guess)
        volatility, scale = formulation.value(solution.weights), formulation.outcomes.scale
        if volatility <= _ROUNDING * scale:
            return solution.times(0.0)
        return solution.times(0.5 / volatility) if volatility > _SMALL * scale else None


class MaxReturn(Objective, kind="max_return"):
    """The greatest expected return, subject to risk(w) <= `max_risk`.

    Parameters
    ----------
    max_risk
        The most risk that is allowed, in the measure's units; None for no cap. A volatility may be `Annual`.

    References
    ----------
    Krokhmal, P., Palmquist, J. and Uryasev, S. (2002). Portfolio optimization with conditional value-at-risk
        objective and constraints. Journal of Risk 4(2), 43-68.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> po.optimize(scenarios, po.MaxReturn(po.CVaR(0.75), max_risk=0.015)).weights.round(3).to_dict()
    {'stocks': 0.5, 'bonds': 0.5}
    """

    max_risk: Annotated[float, Unit.RISK] | None = None

    def solve(self, problem: Problem) -> Solution:
        cap = [] if self.max_risk is None else [problem.risk_cap(self.risk, self.max_risk)]
        return problem.minimise(problem.penalties(None) - problem.expected_return, cap).times(-1)


class MaxUtility(Objective, kind="max_utility"):
    """The greatest expected return - aversion x risk.

    Parameters
    ----------
    aversion
        The expected return that one unit of risk must earn.

    References
    ----------
    Krokhmal, P., Palmquist, J. and Uryasev, S. (2002). Portfolio optimization with conditional value-at-risk
        objective and constraints. Journal of Risk 4(2), 43-68.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> po.optimize(scenarios, po.MaxUtility(po.CVaR(0.75), aversion=0.01)).weights.round(3).to_dict()
    {'stocks': 1.0, 'bonds': 0.0}
    """

    aversion: NonNegative = 1.0

    def solve(self, problem: Problem) -> Solution:
        penalties = problem.penalties(self.risk, self.aversion)
        utility = problem.expected_return - self.aversion * problem.risk(self.risk) - penalties
        return problem.minimise(-utility).times(-1)


class MaxRatio(Objective, kind="max_ratio"):
    """The greatest (expected return - risk_free) / risk.

    A variance enters by its square root, so `Variance` gives the Sharpe ratio.

    Parameters
    ----------
    risk_free
        The riskless return over the scenarios' horizon.

    References
    ----------
    Sharpe, W. F. (1966). Mutual fund performance. Journal of Business 39(1), 119-138.
    Dinkelbach, W. (1967). On nonlinear fractional programming. Management Science 13(7), 492-498.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> po.optimize(scenarios, po.MaxRatio(po.Variance())).weights.round(2).to_dict()
    {'stocks': 0.22, 'bonds': 0.78}
    """

    risk_free: Return = 0.0

    def solve(self, problem: Problem) -> Solution:
        reward = problem.expected_return - self.risk_free - problem.penalties(None)
        ratio = Ratio(problem, reward, self.risk)
        solution = ratio.tangency() or ratio.maximise(self._start(problem, reward, ratio))
        if not ratio.ignores_size(solution):
            return solution
        return solution.noting(
            "The size of the risky positions is arbitrary: with more or less in cash, the ratio is the same. "
            "To choose it, fix the weight of cash, or use MaxUtility or MaxReturn.",
            "arbitrary_size",
        )

    def _start(self, problem: Problem, reward: Affine, ratio: Ratio) -> Solution:
        """A portfolio with a positive reward, to start from. Raises if the ratio has no finite optimum.

        The greatest Sharpe ratio is quick to find, and is usually near the greatest of any other ratio.
        """
        start = problem.minimise(-reward, finite=False)
        best = problem.value(reward, start.weights)
        if best <= 1e-9 * reward.largest:
            if not start.optimal:
                raise SolverError(
                    "the search found no portfolio with a positive excess return, but did not prove that "
                    "there is none; give the mixed-integer search more time, or use MinRisk"
                )
            raise InfeasibleError(
                f"no portfolio has a positive excess return, so there is no ratio to maximise: the highest "
                f"expected return is {100 * (best + self.risk_free):.6g}% and risk_free is "
                f"{100 * self.risk_free:.6g}%; where every excess return is negative, use MinRisk",
                (f"expected return > {100 * self.risk_free:.6g}%",),
            )
        ratio.refuse_vanishing(start)
        ratio.refuse_riskless(between("reward", reward, lower=1e-3 * min(best, reward.largest)))
        if start.unbounded or len(problem.assets) > _MOST_FOR_SHARPE or problem.square(self.risk) is not None:
            return start
        return Ratio(problem, reward, Variance()).tangency() or start
