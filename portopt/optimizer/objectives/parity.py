"""Risk parity, or risk budgeting."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np

from portopt.core.arrays import Array
from portopt.core.labels import PerAsset
from portopt.errors import ConfigError, InfeasibleError, SolverError
from portopt.optimizer.objectives.ratio import Ratio
from portopt.optimizer.objectives.standard import Objective
from portopt.optimizer.problem import Problem
from portopt.optimizer.solving.convex.tightening import solve_convex
from portopt.optimizer.solving.programme.atoms import GeometricMean, LogBarrier
from portopt.optimizer.solving.programme.conditions import between
from portopt.optimizer.solving.programme.model import Infeasible
from portopt.optimizer.solving.programme.task import Solution, Task
from portopt.risk.measures.base import RiskMeasure
from portopt.risk.measures.deviation import Variance, Volatility
from portopt.risk.measures.relative import Relative

_NO_POSITION = 1e-7
_PARITY_TOLERANCE = 0.01
_LEAST_RISK = 1e-4  # of a typical return; below it, Dinkelbach's method decides whether there is any
_SETTLED = 1e-6  # of the level; the error in the ratio is about its square
_MOST_STEPS = 20
_STEEPEST = 0.9
_ROWS_FOR_GUESS = 250


class RiskParity(Objective, kind="risk_parity"):
    """Long positions whose risk contributions are in given proportions.

    They maximise the product of weight^budget, divided by the risk. Where a constraint binds, that still
    defines the portfolio, but the contributions differ from the budgets, and a note says so.

    Parameters
    ----------
    budgets
        Each asset's share of the risk, on any scale; equal by default.

    References
    ----------
    Maillard, S., Roncalli, T. and Teiletche, J. (2010). The properties of equally weighted risk contribution
        portfolios. Journal of Portfolio Management 36(4), 60-70.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> po.optimize(scenarios, po.RiskParity(po.Variance())).weights.round(2).to_dict()
    {'stocks': 0.22, 'bonds': 0.78}
    """

    budgets: PerAsset | None = None

    def solve(self, problem: Problem) -> Solution:
        shares = self._shares(problem)
        risk = self.risk
        if type(risk) is Volatility:  # the variance has the same optimum, and needs no cone
            risk = Variance(risk.estimator, covariance=risk.covariance)
        solution = _Barrier(problem, risk, shares).optimum() or self._greatest_ratio(problem, shares)
        contributions = problem.formulation(self.risk).contributions(solution.weights)
        error = np.abs(contributions / contributions.sum() - shares).max()
        if error <= _PARITY_TOLERANCE:
            return solution
        return solution.noting(
            f"A share of the risk is {100 * error:.1f} points from its budget: a constraint binds, or "
            f"{self.risk.label} rests on too few scenarios to be split evenly.",
            "uneven_risk",
        )

    def _greatest_ratio(self, problem: Problem, shares: Array) -> Solution:
        """Dinkelbach's method on cones. It is slow, but takes any mandate and explains a failure."""
        spread = problem.programme.add(GeometricMean(shares))
        # The budget does not limit a derivative, so the weights are then sought in ever wider bounds.
        open_ended, mandate = bool(problem.mandate.is_derivative.any()), problem.mandate
        ceiling = np.maximum(mandate.lower, 0).sum() + mandate.capital if open_ended else None
        start = problem.minimise(-spread, between("weight", problem.weights, upper=ceiling))
        if start.weights.min() <= _NO_POSITION:
            asset = problem.assets[start.weights.argmin()]
            raise InfeasibleError(
                f"risk parity holds every asset, but the constraints rule out a long position in {asset}"
            )
        ratio = Ratio(problem, spread, self.risk, gross=True)
        ratio.refuse_riskless(between("weight", problem.weights, lower=0.0))
        solution = ratio.maximise(replace(start, unbounded=open_ended))
        if solution.weights.min() <= _NO_POSITION:
            raise ratio.infinite()
        return solution

    def _shares(self, problem: Problem) -> Array:
        """The risk budgets as fractions. Raises an error if the problem does not admit risk parity."""
        formulation, (least, most) = problem.formulation(self.risk), problem.mandate.budget.range
        if formulation.degree is None or isinstance(self.risk, Relative):
            raise ConfigError(
                f"risk parity needs risk in proportion to the weights, and {self.risk.label} is not"
            )
        if least != most or most <= 0:
            raise ConfigError("risk parity sets proportions only; give a Budget with one positive total")
        problem.require_convex("risk parity")
        budgets = problem.per_asset(1.0 if self.budgets is None else self.budgets, "risk budgets")
        if (budgets <= 0).any():
            raise ConfigError("should all be positive; drop an asset that is to carry no risk", ("budgets",))
        return budgets / budgets.sum()


class _Barrier:
    """Minimises risk / (degree x level) - shares' log(weights), where level is the risk at the optimum.

    This has the same optimality conditions as the ratio, and suits Newton's method. If no limit binds, the
    level only scales the weights, so one solve without limits is enough.
    """

    def __init__(self, problem: Problem, measure: RiskMeasure, shares: Array) -> None:
        self._problem, self._shares, self._formulation = problem, shares, problem.formulation(measure)
        self._barrier = problem.programme.add(LogBarrier(shares))  # first, so that the risk's atom sees it
        self._risk = problem.risk(measure, gross=True)

    def optimum(self) -> Solution | None:
        """The optimum, or None if the method does not apply or does not converge."""
        problem, offset = self._problem, self._formulation.outcomes.offset
        if problem.mandate.is_derivative.any() or problem.task(self._risk).uses_cvxpy:
            return None
        weights = self._guess()
        with contextlib.suppress(SolverError):  # a riskless asset has no optimum until a limit holds it
            free = _require_proved(
                solve_convex(replace(self._task(self._level(weights)), limits=()), weights)
            )
            self._level(scaled := problem.fully_invested(free.weights))
            weights = scaled
            if not ((offset is not None and offset.any()) or problem.violations(weights)):
                unpriced = {limit: np.zeros(len(limit.expression)) for limit in problem.limits}
                return replace(free, weights=weights, limits=problem.limits, multipliers=unpriced)
        try:
            return self._under_limits(weights)
        except (SolverError, Infeasible):
            return None

    def _under_limits(self, weights: Array) -> Solution | None:
        """Find the level that equals the optimum's risk, by the secant method on its logarithm."""
        level, before = self._level(weights), None
        for _ in range(_MOST_STEPS):
            solution = _require_proved(self._problem.checked(self._task(level), weights))
            weights = solution.weights
            reached = self._level(weights)
            if abs(reached - level) <= _SETTLED:
                return solution.times(
                    -math.exp(self._shares @ np.log(weights) - reached / self._formulation.power)
                )
            slope = 0.0 if before is None else (reached - before[1]) / (level - before[0])
            level, before = (
                level + (reached - level) / (1 - min(max(slope, 0.0), _STEEPEST)),
                (level, reached),
            )
        return None

    def _task(self, level: float) -> Task:
        return self._problem.task(self._risk * (math.exp(-level) / self._formulation.power) + self._barrier)

    def _level(self, weights: Array) -> float:
        """The logarithm of the risk."""
        formulation, risk = self._formulation, self._problem.value(self._risk, weights)
        if not (
            risk > (_LEAST_RISK * formulation.outcomes.scale) ** formulation.power
            and weights.min() > _NO_POSITION
        ):
            raise SolverError("an asset or the portfolio has next to no risk")
        return math.log(risk)

    def _guess(self) -> Array:
        """Inverse-volatility weights, which have parity if the assets are perfectly correlated."""
        outcomes = self._formulation.outcomes
        rows = outcomes.returns[:: max(len(outcomes) // _ROWS_FOR_GUESS, 1)]
        return self._problem.fully_invested(self._shares / (rows.std(axis=0) + 0.01 * outcomes.scale))


def _require_proved(solution: Solution) -> Solution:
    if solution.unbounded or solution.notes:
        raise SolverError("the barrier has no clear minimum")
    return solution
