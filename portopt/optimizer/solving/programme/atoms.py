"""Atoms that do not depend on the number of scenarios."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from portopt.core.arrays import Array
from portopt.errors import SolverError
from portopt.optimizer.solving.programme.affine import Affine
from portopt.optimizer.solving.programme.model import AffineNorm, Indices, Model, Square
from portopt.optimizer.solving.programme.variables import Atom, Programme, Refiner


class PositivePart(Atom):
    """max(expression, 0), row by row, for an expression in the weights."""

    def __init__(self, expression: Affine) -> None:
        self.expression = expression
        self.size = len(expression)

    def value(self, weights: Array) -> Array:
        return np.maximum(self.expression.at(weights), 0)

    def relax(self, model: Model, columns: Indices) -> None:
        model.start[columns] = self.value(model.guess)
        if not (model.plain or model.limited[columns].any() or (model.cost[columns] < 0).any()):
            model.require_nonpositive(self.expression, penalty=model.cost[columns])
            model.cost[columns] = 0.0
            return
        model.hinged.add(model.require_nonpositive(self.expression, (columns[:, None], -1.0)))
        model.require_nonnegative(columns)


@dataclass(frozen=True, eq=False)
class Epigraph(Atom):
    """A convex expression of a `programme`, as one variable."""

    programme: Programme
    expression: Affine

    @property
    def inputs(self) -> tuple[Affine, ...]:
        return (self.expression,)

    def value(self, weights: Array) -> float:
        return self.programme.evaluate(self.expression, weights)

    def relax(self, model: Model, columns: Indices) -> None:
        model.start[columns] = self.value(model.guess)
        model.require_nonpositive(self.expression, (columns, -1.0))


@dataclass(frozen=True, eq=False)
class LargestPosition(Atom):
    """max |weight - origin|."""

    origin: Array

    def value(self, weights: Array) -> float:
        return float(np.abs(weights - self.origin).max())

    def relax(self, model: Model, columns: Indices) -> None:
        model.start[columns] = self.value(model.guess)
        for sign in (1.0, -1.0):
            model.add_rows((model.weights[:, None], sign), (columns, -1.0), level=sign * self.origin)


class Norm(Atom):
    """The square root of a `Square`, or the square itself if `squared`. Limits use only the root."""

    def __init__(self, given: Square | AffineNorm, squared: bool) -> None:
        self.square, self.squared = given if isinstance(given, Square) else given.square(), squared

    def value(self, weights: Array) -> float:
        return self.square.value(weights) ** (1 if self.squared else 0.5)

    @cached_property
    def norm(self) -> AffineNorm:
        return self.square.root()

    def gradient(self, weights: Array) -> Array:
        """The gradient of the root. It and the next two methods make the root a `Smooth` function."""
        return self.square.gradient(weights) / (2 * self.value(weights) or 1.0)

    def hessian(self, weights: Array, price: float, residual: Array) -> Array:
        slope = self.gradient(weights)
        return (np.asarray(self.square.matrix) - np.outer(slope, slope)) * (
            price / (self.value(weights) or 1.0)
        )

    def gaps(self, weights: Array, price: float, residual: Array) -> Array:
        return np.full(len(weights), np.inf)

    def relax(self, model: Model, columns: Indices) -> Refiner | None:
        column = int(columns[0])
        if self.squared and not model.linear:
            cost = model.take_cost(column)
            if cost is None:
                raise SolverError("a square can only be a term of the objective")
            model.squares.append(self.square.times(cost))
            return None
        model.start[column] = self.value(model.guess)
        if model.linear:
            return _CuttingPlanes(self, model, column)
        model.norms.append((column, self.square))
        model.smooth.append((column, self))
        return None


class _CuttingPlanes(Refiner):
    """Cutting planes under a norm t, one for each coordinate y. Planes on the whole norm need more rounds.

    t >= sum of s, where s >= y^2 for a squared norm and s >= y^2 / t for a norm.
    """

    _TOLERANCE = 1e-8

    def __init__(self, norm: Norm, model: Model, column: int) -> None:
        self._norm, self._model, self._column = norm, model, column
        factor, offset = norm.norm
        self._coordinates = model.add_variables(np.zeros(len(offset)))[:, None]
        self._shares = model.add_variables(np.zeros(len(offset)))
        model.add_rows((model.weights, factor), (self._coordinates, -1.0), level=-offset, equal=True)
        model.add_rows((self._shares, 1.0), (column, -1.0))
        model.require_nonnegative(self._shares)
        typical = np.sqrt((norm.value(model.guess) if norm.squared else 1.0) / len(offset))
        for multiple in (-4.0, -2.0, -1.0, -0.4, 0.4, 1.0, 2.0, 4.0):
            self._add(np.full(len(offset), multiple * typical))
        self.focus(model.guess)

    def refine(self, point: Array) -> bool:
        weights = point[: self._model.assets]
        understated = self._norm.value(weights) > point[self._column] + self._TOLERANCE
        if understated:
            self.focus(weights)
        return bool(understated)

    def focus(self, weights: Array) -> None:
        vector = self._norm.norm.vector(weights)
        self._add(vector if self._norm.squared else vector / (self._norm.value(weights) or 1.0))

    def _add(self, at: Array) -> None:
        terms = (self._coordinates, 2 * at[:, None]), (self._shares[:, None], -1.0)
        if self._norm.squared:
            self._model.add_rows(*terms, level=at**2)
        else:
            self._model.add_rows(*terms, (self._column, -(at[:, None] ** 2)))


@dataclass(frozen=True, eq=False)
class GeometricMean(Atom):
    """The product of weights^exponents, for exponents that add up to 1. It is concave, so maximise it."""

    exponents: Array

    def value(self, weights: Array) -> float:
        return float(np.prod(np.maximum(weights, 0) ** self.exponents))

    def relax(self, model: Model, columns: Indices) -> None:
        assets = np.flatnonzero(self.exponents)
        logarithms = model.add_variables(np.zeros(len(assets)))
        model.add_rows((logarithms, -self.exponents[assets]))
        mean = int(columns[0])
        model.logarithms.extend((int(u), mean, int(w)) for u, w in zip(logarithms, assets, strict=True))


@dataclass(frozen=True, eq=False)
class LogBarrier(Atom):
    """Minus the sum of multiples x log(weights). Only objectives of the fast solver can use it."""

    multiples: Array

    def value(self, weights: Array) -> float:
        return float(-self.multiples @ np.log(weights))

    def relax(self, model: Model, columns: Indices) -> None:
        cost = model.take_cost(int(columns[0]))
        assert cost is not None
        model.barrier = cost * self.multiples
