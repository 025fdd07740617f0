"""The greatest ratio of a concave reward to a convex risk, such as the Sharpe ratio."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from portopt.core.arrays import Array
from portopt.errors import InfeasibleError, SolverError, UnboundedError
from portopt.optimizer.problem import Problem
from portopt.optimizer.solving.convex.cutting_planes import TOLERANCE, Convex
from portopt.optimizer.solving.convex.tightening import can_chain, solve_quotient, solve_tangent
from portopt.optimizer.solving.convex.unbounded import OutOfReach, touches, widening
from portopt.optimizer.solving.programme.affine import Affine
from portopt.optimizer.solving.programme.atoms import Epigraph
from portopt.optimizer.solving.programme.conditions import Condition, between
from portopt.optimizer.solving.programme.task import Solution
from portopt.risk.measures.base import RiskMeasure

_MOST_STEPS = 100
_MOST_SECANTS = 12
_SHORT_HISTORY = 1_000  # up to so many scenarios, one chain is quicker than several solves of any other kind
_SMALL_RISK = 0.01  # of a typical return; below it, a variance has too few good digits
_SMALL_TANGENT = 1e-3  # of a typical return; the active set is exact enough for risks down to this
_RESIZING = 0.01
_LEAST_DISTANCE = 0.25  # from cash, as a share of the last step's
_SAME_RATIO = 1e-8
_NEAR_CASH, _CLEAR_GAIN = 1e-3, 1e-6  # a share of the positions, and a share of their ratio
_ROUNDING = 1e-12  # of a typical return
_LOST_ACCURACY = 1e-5  # the last portfolio scores 0, so an exact step cannot end above that
NO_RISK = 1e-6  # of a typical return; the root of a variance that is 0 but for rounding comes near this


class Ratio:
    """reward / risk, where the risk is net of costs unless `gross`."""

    def __init__(self, problem: Problem, reward: Affine, measure: RiskMeasure, gross: bool = False) -> None:
        self._problem, self._reward, self._measure = problem, reward, measure
        self._risk = problem.risk(measure, root=True, gross=gross)
        self._scale = problem.formulation(measure).outcomes.scale

    def maximise(self, start: Solution) -> Solution:
        """The optimum, from a portfolio whose reward is positive."""
        if start.unbounded:
            solution = widening(self._within, self._score)
        else:
            solution = self._by_secants(start) or self._in_one_solve(start) or self._dinkelbach(start)
        if solution.unbounded:
            raise self._problem.unbounded(solution)
        return solution

    def ignores_size(self, solution: Solution) -> bool:
        """Whether moving some of the portfolio to or from cash leaves the ratio unchanged."""
        problem, weights = self._problem, solution.weights
        reward, risk = self._figures(solution)
        for target, step in itertools.product(problem.in_cash(weights.sum()), (_RESIZING, -_RESIZING)):
            moved = replace(solution, weights=weights + step * (target - weights))
            new_reward, new_risk = self._figures(moved)
            same = math.isclose(new_reward * risk, reward * new_risk, rel_tol=_SAME_RATIO)
            if same and not math.isclose(new_reward, reward) and not problem.violations(moved.weights):
                return True
        return False

    def refuse_riskless(self, some_reward: Sequence[Condition]) -> None:
        """Raise `UnboundedError` if a quick search finds a portfolio with a reward and no risk."""
        problem = self._problem
        risks = (problem.value(self._risk, each) for each in problem.allowed_in_cash(some_reward))
        if min(risks, default=math.inf) <= NO_RISK * self._scale:
            raise self.infinite()
        # The search makes the reward a limit, and a limit cannot hold a squared penalty.
        if not problem.penalty.varies and problem.riskless(self._measure, some_reward):
            raise self.infinite()

    def refuse_vanishing(self, start: Solution) -> None:
        """Raise `UnboundedError` if cash has no reward and no risk, and the ratio still rises close to it."""
        for cash in self._in_cash:
            points = (cash + size * (start.weights - cash) for size in (0, _NEAR_CASH / 2, _NEAR_CASH))
            in_cash, halved, (reward, risk) = (self._figures(replace(start, weights=w)) for w in points)
            is_better = 0 < reward * halved[1] * (1 + _CLEAR_GAIN) < halved[0] * risk
            if is_better and np.abs(in_cash).max() <= _ROUNDING * self._scale:
                raise UnboundedError(
                    "the ratio has no maximum: it rises as the positions shrink towards cash, as it does "
                    "with market impact or Concentration; use MaxUtility or MaxReturn, "
                    "or fix their size with Books"
                )

    def infinite(self) -> UnboundedError:
        return UnboundedError(
            f"the objective divides by the risk, but a portfolio's {self._measure.label} can be zero or "
            "negative; drop any riskless asset, use more scenarios, or use MinRisk or MaxUtility"
        )

    def _within(self, reach: float) -> Solution:
        """The optimum within artificial bounds on the weights. The result does not list those bounds."""
        problem = self._problem
        width = reach * problem.mandate.capital
        box = between("weight", problem.weights, -width, width, members=problem.assets.tolist())
        try:
            start = problem.minimise(-self._reward, box)
        except InfeasibleError:
            raise OutOfReach from None
        if problem.value(self._reward, start.weights) <= 0:
            raise OutOfReach
        solution = self._dinkelbach(start, box)
        return replace(solution, limits=problem.limits, unbounded=touches(solution.weights, width))

    def tangency(self) -> Solution | None:
        """The greatest Sharpe ratio by one quadratic programme; None for other ratios, or if that fails."""
        problem = self._problem
        if not self._reward.varies or (variance := problem.square(self._measure)) is None:
            return None
        task = problem.task(variance - 2 * self._scale**2 / self._reward.largest * self._reward)
        try:
            solution = problem.cleaned(task, solve_tangent(task))
        except SolverError:
            return None
        reward, risk = self._figures(solution)
        return solution.times(-reward / (2 * risk**3)) if risk > _SMALL_TANGENT * self._scale else None

    def _by_secants(self, start: Solution) -> Solution | None:
        """The greatest Sharpe ratio by a few quadratic programmes; None for other ratios, or if that fails.

        The optimum minimises variance - price x reward, where price = 2 x variance / reward. While the same
        limits bind, the error in that equation is linear in the price, so the secant method soon ends.
        """
        if (variance := self._problem.square(self._measure)) is None:
            return None
        reward, risk = self._figures(start)
        price, before, guess = 2 * risk**2 / reward, None, start.weights
        for _ in range(_MOST_SECANTS):
            latest = self._problem.minimise(variance - price * self._reward, guess=guess, finite=False)
            reward, risk = self._figures(latest)
            if latest.unbounded or latest.notes or reward <= 0 or risk <= _SMALL_RISK * self._scale:
                return None
            error = price * reward - 2 * risk**2
            if abs(error) <= TOLERANCE * price * reward:
                return latest.times(-1 / (price * risk))
            slope = reward if before is None else (error - before[1]) / (price - before[0])
            step = error / (slope if slope > max(error / price, 0) else reward)
            price, before, guess = price - step, (price, error), latest.weights
        return None

    def _in_one_solve(self, start: Solution) -> Solution | None:
        """Dinkelbach's method within the interior-point method; None if that does not apply, or fails."""
        problem, plain = self._problem, self._problem.task(self._risk)
        if not can_chain(plain) or plain.discrete or problem.mandate.budget.pays_costs:
            return None
        reward, risk = self._figures(start)
        if risk <= NO_RISK * self._scale:
            return None
        parts = self._risk * (1 / self._scale), self._reward * (-risk / reward / self._scale)
        top, bottom = (problem.programme.add(Epigraph(problem.programme, part)) for part in parts)
        task = problem.task((top + bottom) * self._scale)
        is_short = problem.has_few_scenarios or len(problem.scenarios) <= _SHORT_HISTORY
        try:
            solution = problem.cleaned(task, solve_quotient(task, start.weights, is_short))
        except SolverError:
            return None
        reward, risk = self._figures(solution)
        if reward <= 0 or risk <= NO_RISK * self._scale or self.ignores_size(solution):
            return None
        return solution.times(-reward / risk**2)

    def _dinkelbach(self, start: Solution, box: Sequence[Condition] = ()) -> Solution:
        """Dinkelbach's method: minimise risk - reward / (the best ratio so far), until the minimum is 0.

        Cash can tie with the optimum, and Newton's method stalls there. Each step is therefore kept some
        way from cash. That limit is slack at the last step, so in a convex problem it changes nothing.
        """
        problem = self._problem
        is_curved = any(
            isinstance(atom, Convex) and atom.curvature for atom in problem.task(self._risk).atoms
        )
        in_cash = self._in_cash if is_curved else []
        best, (reward, risk) = start, self._figures(start)
        for _ in range(_MOST_STEPS):
            if risk <= NO_RISK * self._scale:
                raise self.infinite()
            price, guess = risk / reward, None if best is start else best.weights
            floor = [limit for cash in in_cash for limit in self._away_from(cash, best.weights)]
            latest = problem.minimise(self._risk - price * self._reward, [*box, *floor], guess, stand_in=True)
            latest = replace(latest, limits=tuple(limit for limit in latest.limits if limit not in floor))
            new_reward, new_risk = self._figures(latest)
            change = (new_risk - price * new_reward) / (risk + self._scale)
            if change > _LOST_ACCURACY and latest.optimal:
                latest = replace(latest, optimal=False).noting(
                    f"{latest.solver} lost accuracy on the ratio: this portfolio meets the constraints, but "
                    "is not proved optimal."
                )
            if change >= -TOLERANCE:  # the cutting planes allow no finer progress
                # Holding nothing but cash can tie with the optimum here, and it has no ratio.
                usable = new_reward > 0.5 * reward and change <= _LOST_ACCURACY
                final = latest if usable else replace(latest, weights=best.weights)
                return final.times(-1 / (price * self._figures(final)[1]))
            best, reward, risk = latest, new_reward, new_risk
        raise SolverError(f"the ratio did not settle in {_MOST_STEPS} steps")

    @cached_property
    def _in_cash(self) -> list[Array]:
        """The allowed portfolios of cash. A mixed-integer problem gets none, as it is not convex."""
        return [] if self._problem.task(self._risk).discrete else self._problem.allowed_in_cash(())

    def _away_from(self, cash: Array, weights: Array) -> Sequence[Condition]:
        way = (weights - cash) / (np.linalg.norm(weights - cash) or 1.0)
        least = way @ (cash + _LEAST_DISTANCE * (weights - cash))
        return between("distance from cash", way @ self._problem.weights, lower=float(least))

    def _figures(self, solution: Solution) -> tuple[float, float]:
        value = self._problem.value
        return value(self._reward, solution.weights), value(self._risk, solution.weights)

    def _score(self, solution: Solution) -> float:
        reward, risk = self._figures(solution)
        return math.log(risk / reward)
