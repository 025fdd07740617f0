"""Elastic constraints: trading limits are widened just enough for the limits on weights to hold."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.labels import PerAsset
from portopt.optimizer import Constraint
from portopt.optimizer.problem import Problem
from portopt.optimizer.solving.programme.affine import ZERO, Affine
from portopt.optimizer.solving.programme.conditions import TOLERANCE, Condition, LinearCondition
from portopt.optimizer.solving.programme.model import Indices, Model
from portopt.optimizer.solving.programme.variables import Atom, Programme
from portopt.optimizer.terms import Terms
from portopt.scenarios import Scenarios
from portopt.strategy.problem import DecisionProblem

_SIGNS = {"<=": 1.0, ">=": -1.0}


def with_elastic_limits(scenarios: Scenarios, problem: DecisionProblem) -> tuple[Constraint, ...]:
    """The problem's constraints, with those on trading widened by the least total amount."""
    on_weights = [each for each in problem.constraints if not each.needs_holdings]
    terms = Problem(scenarios, on_weights, problem.holdings, solver=problem.solver)
    total, elastic = ZERO, []
    for limit in _one_sided((each for each in problem.constraints if each.needs_holdings), terms):
        if isinstance(limit, LinearCondition):
            excess = terms.programme.add(_Excess(terms.programme, limit))
            limit = replace(limit, expression=limit.expression - _SIGNS[limit.sense] * excess)
            total += excess.sum()
        elastic.append(limit)
    weights = terms.minimise(total, elastic).weights
    admitted = pd.Series(weights, terms.assets)
    return tuple(
        _Widened(each, admitted) if each.needs_holdings and not is_met(each, terms, weights) else each
        for each in problem.constraints
    )


def is_met(constraint: Constraint, terms: Terms, weights: Array) -> bool:
    """Whether the weights meet every condition that a constraint states."""
    return not any(
        limit.violations(terms.programme.point(weights, [limit.expression]))
        for limit in constraint.limits(terms)
    )


class _Widened(Constraint):
    """A constraint whose levels are moved just far enough to admit the weights `admitted`."""

    constraint: Constraint
    admitted: PerAsset

    @property
    def needs_holdings(self) -> bool:
        return self.constraint.needs_holdings

    def limits(self, problem: Terms) -> Iterator[Condition]:
        weights = problem.per_asset(self.admitted, "weights")
        for limit in _one_sided([self.constraint], problem):
            if isinstance(limit, LinearCondition):
                excess = _Excess(problem.programme, limit).value(weights)
                # With no room at all, an interior-point solver would find no interior.
                room = excess + TOLERANCE * (excess > 0)
                limit = replace(limit, level=limit.level + _SIGNS[limit.sense] * room)
            yield limit

    def cost(self, problem: Terms) -> Affine:
        return self.constraint.cost(problem)

    def turnover_penalty(self, problem: Terms) -> Affine:
        return self.constraint.turnover_penalty(problem)

    def penalty(self, problem: Terms) -> Affine:
        return self.constraint.penalty(problem)


class _Excess(Atom):
    """The slack variable of an elastic constraint: the violation of each of its rows."""

    def __init__(self, programme: Programme, limit: LinearCondition) -> None:
        self._programme, self._limit, self.size = programme, limit, len(limit.level)

    def value(self, weights: Array) -> Array:
        limit = self._limit
        reached = limit.expression.at(self._programme.point(weights, [limit.expression]))
        return np.maximum(_SIGNS[limit.sense] * (reached - limit.level), 0)

    def relax(self, model: Model, columns: Indices) -> None:
        model.start[columns] = self.value(model.guess)
        model.require_nonnegative(columns)


def _one_sided(constraints: Iterable[Constraint], terms: Terms) -> Iterator[Condition]:
    """The constraints' conditions, with each equality as two inequalities."""
    for limit in (limit for each in constraints for limit in each.limits(terms)):
        if isinstance(limit, LinearCondition) and limit.sense == "=":
            yield from (replace(limit, sense="<="), replace(limit, sense=">="))
        else:
            yield limit
