"""A model with squares, bounds, kinks and a few other rows, as the dense arrays of a quadratic programme."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.solving.programme.model import Indices, Model, ModelSolution, Rows

_MOST_ROWS = 100
_MOST_OTHER_VARIABLES = 4


class Breaks(NamedTuple):
    """Places where the objective's slope in one variable jumps, and what each adds to it on either side."""

    variables: Indices
    places: Array
    below: Array
    above: Array

    def slopes(self, x: Array, rising: bool) -> Array:
        """What they add to each variable's slope, just above `x` or just below it."""
        at = x[self.variables]
        passed = self.places <= at if rising else self.places < at
        return np.bincount(self.variables, np.where(passed, self.above, self.below), len(x)).astype(float)

    def rates(self, x: Array, gradient: Array) -> tuple[Array, Array]:
        """How fast the objective grows as each variable rises, and as it falls."""
        return gradient + self.slopes(x, rising=True), -gradient - self.slopes(x, rising=False)

    def value(self, x: Array) -> float:
        distances = x[self.variables] - self.places
        return float(distances @ np.where(distances > 0, self.above, self.below))

    def next_above(self, x: Array) -> Array:
        found, ahead = np.full(len(x), np.inf), self.places > x[self.variables]
        np.minimum.at(found, self.variables[ahead], self.places[ahead])
        return found

    def next_below(self, x: Array) -> Array:
        return -self._replace(places=-self.places).next_above(-x)


class DenseForm:
    """Minimise x'Hx / 2 + cost'x + kinks, with matrix @ x <= levels, or equal. The objective has unit size.

    `breaks` are the kinks and the bounds, at which the slope jumps to infinity.
    """

    def __init__(self, model: Model, columns: Indices, singles: list[Rows], general: list[Rows]) -> None:
        self._model, self._columns, self._singles, self._general = model, columns, singles, general
        self.assets, count = model.assets, len(columns)
        self._position = np.zeros(model.size, dtype=int)
        self._position[columns] = np.arange(count)
        self.hessian, cost = np.zeros((count, count)), model.cost[columns]
        for factor, offset in model.all_squares:
            self.hessian[: model.assets, : model.assets] += factor.T @ factor
            cost[: model.assets] += 2 * offset @ factor
        self._unit = max(2 * self.hessian.diagonal().max(), np.abs(cost).max()) or 1.0
        self.hessian *= 2 / self._unit
        self.cost = cost / self._unit
        self._read_rows()
        self._read_breaks()
        self.start = np.minimum(np.maximum(model.start[columns], self.lower), self.upper)

    @classmethod
    def of(cls, model: Model) -> "DenseForm | None":
        """None if the model has too many rows or variables of other kinds."""
        singles = [rows for rows in model.rows if rows.single]
        general = [rows for rows in model.rows if rows not in singles]
        if sum(map(len, general)) > _MOST_ROWS or any(rows.penalty is not None for rows in general):
            return None
        used = model.cost != 0
        used[: model.assets] = True
        for rows in model.rows:
            used[rows.columns] = True
        [columns] = used.nonzero()
        return (
            cls(model, columns, singles, general)
            if len(columns) <= model.assets + _MOST_OTHER_VARIABLES
            else None
        )

    def _read_rows(self) -> None:
        height = sum(map(len, self._general))
        self.matrix = np.zeros((height, len(self._columns)))
        self.levels, self.equal = np.zeros(height), np.zeros(height, dtype=bool)
        first = 0
        for rows in self._general:
            span = np.arange(first, first + len(rows))
            np.add.at(self.matrix, (span[:, None], self._position[rows.columns]), rows.values)
            self.levels[span], self.equal[span] = rows.level, rows.equal
            first += len(rows)

    def _read_breaks(self) -> None:
        count = len(self._columns)
        self.lower, self.upper = np.full(count, -np.inf), np.full(count, np.inf)
        bounds, kinks = [], [(np.zeros(0, dtype=int), np.zeros(0), np.zeros(0), np.zeros(0))]
        for rows in self._singles:
            variables, values = self._position[rows.columns[:, 0]], rows.values[:, 0]
            places, caps = rows.level / values, values > 0
            jumps = values * (np.inf if rows.penalty is None else rows.penalty / self._unit)
            part = variables, places, np.minimum(jumps, 0), np.maximum(jumps, 0)
            if rows.penalty is None:
                np.minimum.at(self.upper, variables[caps], places[caps])
                np.maximum.at(self.lower, variables[~caps], places[~caps])
                bounds.append(part)
            else:
                kinks.append(part)
        self.kinks = Breaks(*map(np.concatenate, zip(*kinks, strict=True)))
        self.breaks = Breaks(*map(np.concatenate, zip(self.kinks, *bounds, strict=True)))

    def point(self, x: Array, prices: Array) -> ModelSolution:
        """An optimum in the model's terms. Where several bounds coincide, the first has the whole price."""
        duals: dict[Hashable, Array] = {}
        first = 0
        for rows in self._general:
            duals[rows] = self._unit * prices[first : first + len(rows)]
            first += len(rows)
        gradient = self.hessian @ x + self.cost + prices @ self.matrix
        unpaid = self._unit * np.maximum(self.kinks.rates(x, gradient), 0)
        for rows in self._singles:
            if rows.penalty is None:
                variables, values = self._position[rows.columns[:, 0]], rows.values[:, 0]
                tight, sides = x[variables] == rows.level / values, (values > 0).astype(int)
                duals[rows] = tight * unpaid[sides, variables] / np.abs(values)
                unpaid[sides[tight], variables[tight]] = 0.0
        whole = self._model.start.copy()
        whole[self._columns] = x
        return ModelSolution(whole, duals)
