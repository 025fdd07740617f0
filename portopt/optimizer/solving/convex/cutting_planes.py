"""Minimising any convex function by cutting planes, with Newton steps if it has a Hessian."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.solving.programme.affine import Affine, as_matrix
from portopt.optimizer.solving.programme.chains import Chained, Falls
from portopt.optimizer.solving.programme.model import ChainLink, Indices, Model, ModelSolution, Rows, Square
from portopt.optimizer.solving.programme.outcomes import keeping_latest
from portopt.optimizer.solving.programme.symmetric import Cached, Matrix, Symmetric
from portopt.optimizer.solving.programme.variables import Atom, Programme, Refiner

_TOLERANCE = 2e-9
_MANY_HELD = 30  # from so many assets with short sales, a chain is quicker than cutting planes
_LEAST_DAMPING = 2e-4
_FAST = 0.01  # Newton's method is converging while each predicted gain is below this share of the last
_HIGHEST_PRICE = 1e4  # multipliers grow without limit when a cap is infeasible


class Shift(NamedTuple):
    """A cost that an atom adds to the loss in every scenario, as an expression and as a function.

    `raises_risk` says that the atom is known never to fall as the cost rises.
    """

    expression: Affine
    value: Callable[[Array], float]
    raises_risk: bool = False

    @classmethod
    def of(cls, programme: Programme, expression: Affine) -> "Shift":
        if not expression.varies:
            return cls(expression, lambda weights: float(expression.constant[0]))
        return cls(expression, keeping_latest(lambda weights: programme.evaluate(expression, weights)))

    def variable(self, model: Model) -> int:
        """A new variable for the cost. A floor on it is used where possible, as the active set takes that."""
        column = model.add_variables([self.value(model.guess)])
        is_floor = self.raises_risk and self.expression.varies
        model.require_nonpositive(self.expression, (column, -1.0), equal=not is_floor)
        return int(column[0])


@dataclass(frozen=True, eq=False)
class Convex(Atom):
    """A convex function of the weights.

    Parameters
    ----------
    function, gradient
        Its value and a subgradient.
    curvature
        Its Hessian or an estimate of it, which only steers the search. None for a polyhedral function.
    in_cvxpy
        Takes cvxpy's weights, a bound and any `shift`, and gives constraints that state function <= bound.
    shift, shift_slope
        A cost that is added to every loss, and the function's derivative in that cost. `function` includes
        the cost, and `gradient` treats it as a constant.
    as_chain, chain_is_quicker
        Gives the same function as a `Chain`; and whether that is the quicker form under any mandate.
    chain_is_large
        Whether the chain is so large that it pays only once Newton's method has stalled.
    as_falls
        A quicker chain, for bounded weights only. Others could drift far while its rows are missing.
    curvature_bound
        A number k such that the true Hessian is at least k x `curvature`. It saves the last Newton steps.
    rounds_to_stall
        After so many Newton rounds `in_cvxpy` is tried, and after half as many the chain.
    ceiling
        A piecewise linear atom that is never below the function, to try first. Its refiner must `confirm`
        that the solution is also optimal for the function.
    """

    function: Callable[[Array], float]
    gradient: Callable[[Array], Array]
    curvature: Callable[[Array], Matrix] | None = None
    in_cvxpy: Callable[..., list[Any]] | None = None
    shift: Shift | None = None
    shift_slope: Callable[[Array], float] = lambda weights: 0.0
    as_chain: Callable[[], Chained] | None = None
    chain_is_quicker: bool = False
    chain_is_large: bool = False
    as_falls: Falls | None = None
    curvature_bound: Callable[[Array], float] = lambda weights: 0.0
    rounds_to_stall: float = np.inf
    ceiling: Atom | None = None

    is_risk = True

    @property
    def inputs(self) -> tuple[Affine, ...]:
        return () if self.shift is None else (self.shift.expression,)

    def value(self, weights: Array) -> float:
        return self.function(weights)

    def root(self, power: float = 2) -> "Convex":
        """The `power`-th root of the function. The caller must know that the root is convex."""

        def length(weights: Array) -> float:
            return self.function(weights) ** (1 / power)

        def divisor(weights: Array) -> float:
            return power * length(weights) ** (power - 1) or np.inf

        def curvature(weights: Array) -> Matrix:
            assert self.curvature is not None
            slope, size = self.gradient(weights) / divisor(weights), length(weights)
            if size <= 1e-6:
                return Symmetric.diagonal(np.zeros(len(weights)))
            own = self.curvature(weights) * (size ** (1 - power) / power)
            return Symmetric.outer(slope) * ((1 - power) / size) + own

        return replace(
            self,
            function=length,
            gradient=lambda weights: self.gradient(weights) / divisor(weights),
            curvature=curvature,
            shift_slope=lambda weights: self.shift_slope(weights) / divisor(weights),
            curvature_bound=lambda weights: 0.0,
        )

    def relax(self, model: Model, columns: Indices) -> Refiner | None:
        column, in_cvxpy = int(columns[0]), self.in_cvxpy
        if model.plain and not model.linear and in_cvxpy is not None:
            model.rules.append(
                lambda x: in_cvxpy(
                    x[: model.assets], x[column], *(_in_cvxpy(each, x) for each in self.inputs)
                )
            )
            return None
        model.start[column] = self.value(model.guess)
        if self.as_chain and not model.chain and self._is_chained(model):
            chain = self.as_falls if self.as_falls and model.is_bounded else self.as_chain()
            model.chain = ChainLink(column, chain, self.shift and self.shift.variable(model))
            return None
        return self.cuts(model, column)

    def _is_chained(self, model: Model) -> bool:
        if model.chained != "where quicker":
            return model.chained != "never"
        # A few cutting planes find the optimum of a polyhedron in which few assets are held.
        holds_many = model.assets >= _MANY_HELD and not model.is_long_only
        return self.chain_is_quicker or (self.curvature is None and (holds_many or bool(model.smooth)))

    def cuts(self, model: Model, column: int) -> "Cuts":
        return Cuts(self, model, column)


def _in_cvxpy(expression: Affine, x: Any) -> Any:
    return as_matrix(expression.columns, expression.values, x.size)[0] @ x + expression.constant[0]


class Cuts(Refiner):
    """The cutting planes found so far."""

    def __init__(self, atom: Convex, model: Model, column: int) -> None:
        self.atom, self._model, self._column = atom, model, column
        self.planes: list[Rows] = []
        if atom.shift is not None:
            self._shift = atom.shift.variable(model)
        self.focus(model.guess)

    def gap(self, point: Array) -> float:
        """By how much `point` understates the function."""
        return self.atom.value(point[: self._model.assets]) - point[self._column]

    def refine(self, point: Array) -> bool:
        understated = self.gap(point) > _TOLERANCE * max(abs(point[self._column]), 1.0)
        if understated:
            self._cut_off(point)
        return bool(understated)

    def _cut_off(self, point: Array) -> None:
        self.focus(point[: self._model.assets])

    def focus(self, weights: Array) -> None:
        gradient = self.atom.gradient(weights)
        terms: list[tuple[Any, Any]] = [(self._model.weights, gradient), (self._column, -1.0)]
        level = gradient @ weights - self.atom.value(weights)
        if self.atom.shift is not None:
            slope = self.atom.shift_slope(weights)
            terms.append((self._shift, slope))
            level += slope * self.atom.shift.value(weights)
        self.planes.append(self._model.add_rows(*terms, level=level))


class _Centre(NamedTuple):
    """The best point so far, the model's objective there, and by how much it understates each function."""

    point: ModelSolution
    objective: float
    gaps: Array
    exact: bool


class Newton:
    """A proximal bundle method, whose proximal term is the Hessian of the Lagrangian x `damping`.

    The term keeps each solution near the best point so far, the centre. On a smooth function this gives
    Newton steps. At a kink the cutting planes take over. The planes are valid everywhere, so an infeasible
    model proves that the task is infeasible. If only a guess is needed, the method stops once the predicted
    gain is below `close_enough`.
    """

    def __init__(self, model: Model, functions: list[Cuts], close_enough: float = 0.0) -> None:
        self._model, self._functions, self._close_enough = model, functions, close_enough
        self._centre: _Centre | None = None
        self._damping, self._predicted = 1.0, np.inf
        self._move_to(model.guess, np.ones(len(functions)))

    def step(self, point: ModelSolution) -> ModelSolution | None:
        """Take in the latest solution. Return the optimum, or None if the model must be solved again."""
        prices = np.array([sum(point.duals[plane][0] for plane in f.planes) for f in self._functions])
        objective = self._model.objective(point.x)
        gaps = np.array([function.gap(point.x) for function in self._functions])
        understated = [function.refine(point.x) for function in self._functions]
        latest, centre = _Centre(point, objective, gaps, not any(understated)), self._centre
        predicted = np.inf if centre is None else centre.objective + prices @ centre.gaps - objective
        achieved = predicted - prices @ gaps
        if self._close_enough and max(abs(predicted), gaps.max()) <= self._close_enough:
            return point
        allowance = 2 * _TOLERANCE * max(abs(objective), prices.sum(), 1.0)
        negligible = predicted <= allowance
        is_converging, self._predicted = abs(predicted) < _FAST * self._predicted, abs(predicted)
        if negligible and centre is not None and (centre.exact or latest.exact):
            best = latest if latest.exact and (achieved >= 0 or not centre.exact) else centre
            weights = best.point.x[: self._model.assets]
            weakest = max(_LEAST_DAMPING, min(f.atom.curvature_bound(weights) for f in self._functions))
            # A strong proximal term can hide a gentle slope, so the answer must also hold under a weak one.
            # The predicted gain grows at most in inverse proportion to the proximal weight.
            if self._damping <= weakest or abs(predicted) * self._damping < allowance * weakest:
                return best.point
            if is_converging and best is latest:  # one more Newton step is quicker than a weak term
                for function in self._functions:
                    function.focus(weights)
            else:
                self._damping = max(self._damping / 100, weakest / 2)
            self._centre = best
            self._move_to(weights, prices)
        elif negligible or latest.exact or achieved >= 0.1 * predicted:
            self._centre = latest
            if achieved > 0.95 * predicted and not negligible:  # the estimated Hessian is too large
                self._damping = max(self._damping / 2, _LEAST_DAMPING)
            self._move_to(point.x[: self._model.assets], prices)
        return None

    def _move_to(self, weights: Array, prices: Array) -> None:
        halves = self._damping / 2 * np.clip(prices, 0.0, _HIGHEST_PRICE)
        first, *others = (
            function.atom.curvature(weights) * half
            for function, half in zip(self._functions, halves, strict=True)
            if function.atom.curvature is not None
        )
        self._model.proximity = Square(Cached(len(weights), sum(others, first).__getitem__), weights.copy())
        self._model.start[: len(weights)] = weights
