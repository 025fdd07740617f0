"""`CvxpyCondition`: the condition that a user's cvxpy constraints put on the weights."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from portopt.core.arrays import Array
from portopt.errors import ConfigError
from portopt.optimizer.solving.backends.cvxpy_solvers import is_linear, solve_continuous, solve_mixed_integer
from portopt.optimizer.solving.programme.affine import Affine
from portopt.optimizer.solving.programme.conditions import TOLERANCE, Binding, Condition
from portopt.optimizer.solving.programme.model import Indices, Infeasible, Model

_NEAREST_SECONDS = 60.0
_ENTRYWISE = (cp.constraints.Inequality, cp.constraints.Equality)


@dataclass(frozen=True, eq=False)
class CvxpyCondition(Condition):
    """A user's cvxpy constraints. `build` gets `width` entries: the weights at `places`, and 0 elsewhere.

    `decisions` holds the values of the integer variables, once they are fixed.
    """

    build: Callable[[Any], Any]
    name: str
    expression: Affine
    places: Indices
    width: int
    decisions: tuple[Array, ...] | None = None
    needs_cvxpy = True

    @cached_property
    def discrete(self) -> bool:
        constraints = self(cp.Variable(len(self.places)))
        if _choices(constraints) and not is_linear(constraints):
            raise ConfigError(
                f"{self}: it has boolean or integer variables, so it must be linear; restate it"
            )
        return bool(_choices(constraints))

    def decided(self, point: Array) -> Condition:
        if not self.discrete:
            return self
        values = (choice.value for choice in _choices(self._nearest(point).constraints))
        return replace(self, decisions=tuple(np.round(value, 6) for value in values))

    def impose(self, model: Model) -> Hashable:
        model.rules.append(self)
        return self

    def violations(self, point: Array) -> list[str]:
        weights = cp.Variable(len(self.places))
        constraints = self(weights)
        if not self.discrete and all(each is weights for c in constraints for each in c.variables()):
            weights.value = point[: weights.size]
            excess = max((np.max(constraint.violation()) for constraint in constraints), default=0.0)
        else:
            try:
                excess = self._nearest(point).value
            except Infeasible:
                excess = np.inf
        return [] if excess <= 10 * TOLERANCE else [f"{self} is broken by {excess:.6g}"]

    def binding(self, point: Array, multipliers: Array) -> list[Binding]:
        names = [f"{self} {at + 1}" if len(multipliers) > 1 else str(self) for at in range(len(multipliers))]
        pairs = zip(names, multipliers.tolist(), strict=True)
        return [Binding(name, np.nan, -multiplier) for name, multiplier in pairs if abs(multiplier) > 0]

    def __call__(self, variables: Any) -> list[Any]:
        """The constraints on a cvxpy vector that starts with the weights."""
        count = len(self.places)
        constraints = self._built(variables if variables.size == count else variables[:count])
        for position, kept in self._kept_entries.items():
            entries = constraints[position].expr[kept]
            constraints[position] = type(constraints[position])(entries, cp.Constant(0.0))
        return constraints if self.decisions is None else _fixed(constraints, self.decisions)

    def _built(self, weights: Any) -> list[Any]:
        if self.width > weights.size:
            weights = sparse.eye_array(self.width, format="csc")[:, self.places] @ weights
        made = self.build(weights)
        constraints = list(made) if isinstance(made, list | tuple) else [made]
        for constraint in constraints:
            if not isinstance(constraint, cp.Constraint):
                raise ConfigError(f"{self}: the function should return cvxpy constraints, got {constraint!r}")
            if not constraint.is_dcp():
                raise ConfigError(f"{self}: {constraint} is not convex by cvxpy's rules; restate it")
        return constraints

    @cached_property
    def _kept_entries(self) -> dict[int, Indices]:
        """The entries to keep of each constraint that has one per asset, such as ``w >= 0.02``.

        As with bounds, an absent asset's entry is dropped, provided that it depends on no variable.
        """
        if self.width == len(self.places):
            return {}
        absent, kept = ~np.isin(np.arange(self.width), self.places), {}
        for position, constraint in enumerate(self._built(cp.Variable(len(self.places)))):
            if isinstance(constraint, _ENTRYWISE) and constraint.shape == (self.width,):
                kept[position] = np.flatnonzero(~(absent & _is_fixed(constraint.expr)))
        return kept

    def _nearest(self, point: Array) -> Any:
        """Solve for the weights nearest to `point` that meet the rule, and return the cvxpy problem."""
        weights = cp.Variable(len(self.places))
        problem = cp.Problem(cp.Minimize(cp.norm_inf(weights - point[: weights.size])), self(weights))
        if self.discrete:
            solve_mixed_integer(problem, "HIGHS", {}, _NEAREST_SECONDS)
        else:
            solve_continuous(problem, "CLARABEL", {})
        return problem

    def __str__(self) -> str:
        return self.name


def _is_fixed(expression: Any) -> np.ndarray:
    """Which entries are constant. This is tested at three very different values of the variables."""
    random = np.random.default_rng(0)
    draws = {id(each): random.uniform(1, 2, each.shape) for each in expression.variables()}
    with np.errstate(all="ignore"):
        first, *others = (
            expression.tree_copy({key: cp.Constant(scale * draw) for key, draw in draws.items()}).value
            for scale in (1e-3, 1e3, -1e3)
        )
    return np.all([(first == other) | (np.isnan(first) & np.isnan(other)) for other in others], axis=0)


def _choices(constraints: list[Any]) -> list[Any]:
    """The integer variables and the expressions that are held to finite sets, in a repeatable order."""
    variables = {id(each): each for constraint in constraints for each in constraint.variables()}.values()
    integers = [each for each in variables if each.attributes["boolean"] or each.attributes["integer"]]
    return integers + [each.args[0] for each in constraints if isinstance(each, cp.FiniteSet)]


def _fixed(constraints: list[Any], decisions: tuple[Array, ...]) -> list[Any]:
    values = {id(c): cp.Constant(value) for c, value in zip(_choices(constraints), decisions, strict=True)}
    fixed = (
        (
            each.args[0] == values[id(each.args[0])]
            if isinstance(each, cp.FiniteSet)
            else each.tree_copy(values)
        )
        for each in constraints
    )
    return [constraint for constraint in fixed if constraint.variables()]
