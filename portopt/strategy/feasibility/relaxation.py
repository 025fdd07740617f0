"""Which limits give way when the limits on trading conflict with the budget or the limits on weights.

A limit on trading is any constraint that `needs_holdings`. All others are limits on weights.
"""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from portopt.core.labels import PerAsset
from portopt.core.notes import Note
from portopt.errors import InfeasibleError
from portopt.optimizer import Bounds, Budget, Constraint, Objective, Portfolio, Turnover, optimize, violations
from portopt.optimizer.constraints.mandate import Mandate
from portopt.optimizer.problem import Problem
from portopt.optimizer.solving.programme.atoms import Norm
from portopt.optimizer.solving.programme.model import AffineNorm
from portopt.optimizer.solving.programme.task import Solution
from portopt.scenarios import Scenarios
from portopt.strategy.feasibility.elastic import is_met, with_elastic_limits
from portopt.strategy.problem import DecisionProblem

GivesWay = Literal["neither", "weight_limits", "trading_limits"]
Solved = tuple[Portfolio, DecisionProblem]

_DUST = 1e-9
_MOST_SHOWN = 3


def optimum(scenarios: Scenarios, problem: DecisionProblem, gives_way: GivesWay = "neither") -> Solved:
    """The optimum, and the problem that it solves. A note tells of any limit that gave way."""
    try:
        return _within_budget(scenarios, problem)
    except InfeasibleError as conflict:
        if gives_way == "neither" or not any(each.needs_holdings for each in problem.constraints):
            raise
        try:
            loosened = problem.replace(constraints=with_elastic_limits(scenarios, problem))
            solved = optimize(scenarios, **loosened), loosened
            if gives_way == "weight_limits":
                solved = _within_budget(scenarios, _part_way(scenarios, problem, solved[0].weights))
        except InfeasibleError:
            raise conflict from None
    best, met = solved[0], problem.replace(constraints=solved[1].constraints)
    crossed = violations(best, problem.constraints, scenarios, problem.holdings)
    return _noting(best, _gave_way(gives_way, crossed), "gave_way") if crossed else best, met


def _within_budget(scenarios: Scenarios, problem: DecisionProblem) -> Solved:
    """Optimise. If that is infeasible, widen the turnover limit by the holdings' gap to the budget."""
    try:
        return optimize(scenarios, **problem), problem
    except InfeasibleError:
        if problem.holdings is None:
            raise
        mandate = Mandate(problem.constraints, scenarios.assets)
        invested = mandate.invested(problem.holdings.reindex(scenarios.assets, fill_value=0.0).to_numpy())
        gap = abs(invested - np.clip(invested, *mandate.budget.range))
        widened = problem.replace(constraints=tuple(_widened(each, gap) for each in problem.constraints))
        if gap < _DUST or widened.constraints == problem.constraints:
            raise
    note = (
        f"The turnover limit was widened by {gap:.2%} of the portfolio to meet the budget, as "
        f"{invested:.2%} was held in assets that can be chosen."
    )
    return _noting(optimize(scenarios, **widened), note, "turnover_widened"), widened


def _widened(constraint: Constraint, gap: float) -> Constraint:
    if isinstance(constraint, Turnover) and constraint.needs_holdings:
        return constraint.replace(limit=constraint.limit + gap)
    return constraint


def _part_way(scenarios: Scenarios, problem: DecisionProblem, destination: pd.Series) -> DecisionProblem:
    """The problem of trading as far towards `destination` as possible, without breaking another limit."""
    terms = Problem(scenarios, problem.constraints, problem.holdings)
    both = pd.concat([problem.holdings, destination], axis=1)
    kept = (
        each for each in problem.constraints if each.needs_holdings or is_met(each, terms, terms.current())
    )
    on_the_way = Bounds(both.min(axis=1), both.max(axis=1))
    return problem.replace(
        objective=_Nearest(problem.objective.risk, destination),
        constraints=(
            on_the_way,
            terms.mandate.budget,
            *(each for each in kept if not isinstance(each, Bounds | Budget)),
        ),
    )


class _Nearest(Objective):
    """The least sum of squared differences from `destination`, which closes the widest gaps first."""

    destination: PerAsset = 0.0

    def solve(self, problem: Problem) -> Solution:
        destination = problem.per_asset(self.destination, "destination")
        scale = max(float(np.abs(destination - problem.current()).max()), 1e-4)
        distance = AffineNorm(np.eye(len(destination)), -destination).times(1 / scale)
        found = problem.minimise(problem.programme.add(Norm(distance, squared=True)))
        # These shadow prices are dropped, or they would be mistaken for those of the strategy's objective.
        return replace(found, limits=(), multipliers={})


def _gave_way(gives_way: GivesWay, crossed: tuple[str, ...]) -> str:
    rest = crossed[_MOST_SHOWN:]
    shown = "; ".join(crossed[:_MOST_SHOWN]) + (f"; and {len(rest)} more" if rest else "")
    if gives_way == "trading_limits":
        return f"The limits on trading were exceeded just enough to meet the limits on weights: {shown}."
    return f"The limits on trading allow only part of the way back to the limits on weights: {shown}."


def _noting(portfolio: Portfolio, text: str, topic: str) -> Portfolio:
    return replace(portfolio, notes=(*portfolio.notes, Note(text, topic)))
