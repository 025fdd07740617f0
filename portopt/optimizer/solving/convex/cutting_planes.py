"""Minimising any convex function by cutting planes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.solving.programme.affine import Affine, as_matrix
from portopt.optimizer.solving.programme.chains import Chained, Falls
from portopt.optimizer.solving.programme.model import ChainLink, Indices, Model, Rows
from portopt.optimizer.solving.programme.outcomes import keeping_latest
from portopt.optimizer.solving.programme.symmetric import Matrix, Symmetric
from portopt.optimizer.solving.programme.variables import Atom, Programme, Refiner

TOLERANCE = 2e-9
MANY_HELD = 30  # from so many assets with short sales, a chain is quicker than cutting planes
_LEAST_VARIANCE = 1e-10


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
        Whether `as_chain` is so large that it pays only once Newton's method has stalled.
    as_falls
        A quicker chain, for bounded weights only. Others could drift far while its rows are missing.
    curvature_bound
        A number k such that the true Hessian is at least k x `curvature`. It saves the last Newton steps.
    rounds_to_stall
        After so many Newton rounds `in_cvxpy` is tried, and after half as many the chain.
    ceiling
        A piecewise linear atom that is never below the function, to try first. Its refiner must `confirm`
        that the solution is also optimal for the function.
    tip
        A function of degree 1 is a cone, whose tip is any portfolio with no volatility. This gives the
        assets' covariance at such weights, and None at others.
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
    tip: Callable[[Array], Matrix | None] = lambda weights: None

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
        if self.chain_is_large and not (self.as_falls and model.is_bounded):
            return False
        # A few cutting planes find the optimum of a polyhedron in which few assets are held.
        holds_many = model.assets >= MANY_HELD and not model.is_long_only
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

    def size(self, point: Array) -> float:
        """What the tolerance is relative to."""
        return max(abs(float(point[self._column])), 1.0)

    def refine(self, point: Array) -> bool:
        understated = self.gap(point) > TOLERANCE * self.size(point)
        if understated:
            self._cut_off(point)
        return bool(understated)

    def _cut_off(self, point: Array) -> None:
        self.focus(point[: self._model.assets])

    def surround(self, tip: Array, covariance: Matrix) -> None:
        """Add planes on all sides of a cone's tip: one for each way along each principal axis."""
        variances, axes = np.linalg.eigh(np.asarray(covariance))
        risky = variances > _LEAST_VARIANCE
        steps = (axes[:, risky] / variances[risky] ** 0.5).T
        self._add_planes([tip, *(tip + steps), *(tip - steps)])

    def focus(self, weights: Array) -> None:
        self._add_planes([weights])

    def _add_planes(self, points: list[Array]) -> None:
        gradients, slopes, levels = map(np.array, zip(*map(self._plane, points), strict=True))
        terms: list[tuple[Any, Any]] = [(self._model.weights, gradients), (self._column, -1.0)]
        if self.atom.shift is not None:
            terms.append((self._shift, slopes[:, None]))
        self.planes.append(self._model.add_rows(*terms, level=levels))

    def _plane(self, weights: Array) -> tuple[Array, float, float]:
        """The tangent's slopes in the weights and in the shift, and its level."""
        atom, gradient = self.atom, self.atom.gradient(weights)
        slope, shift = (atom.shift_slope(weights), atom.shift.value(weights)) if atom.shift else (0.0, 0.0)
        return gradient, slope, float(gradient @ weights) + slope * shift - atom.value(weights)
