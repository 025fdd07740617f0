"""A model with squares, bounds, kinks and a few other rows, as the dense arrays of a quadratic programme."""

from typing import NamedTuple

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.solving.programme.model import Declined, Indices, Model, ModelSolution, Rows, by_block
from portopt.optimizer.solving.programme.symmetric import Cached

_MOST_ROWS = 100
_MOST_OTHER_VARIABLES = 4
_ROWS_FOR_UNIT = 20
_ROUNDING = 1e-14


class Breaks(NamedTuple):
    """Breakpoints: at each of `places`, the slope in one variable jumps from `below` to `above`."""

    variables: Indices
    places: Array
    below: Array
    above: Array

    def slopes(self, x: Array, rising: bool) -> Array:
        """The breakpoints' total slope in each variable, just above `x` if `rising`, and else just below."""
        at = x[self.variables]
        passed = self.places <= at if rising else self.places < at
        return np.bincount(self.variables, np.where(passed, self.above, self.below), len(x)).astype(float)

    def heights(self, x: Array) -> Array:
        """Each breakpoint's term in the objective at `x`."""
        distances = x[self.variables] - self.places
        return distances * np.where(distances > 0, self.above, self.below)

    def times(self, prices: Array) -> "Breaks":
        return Breaks(self.variables, self.places, self.below * prices, self.above * prices)

    def next_above(self, x: Array) -> Array:
        found, ahead = np.full(len(x), np.inf), self.places > x[self.variables]
        np.minimum.at(found, self.variables[ahead], self.places[ahead])
        return found

    def next_below(self, x: Array) -> Array:
        return -Breaks(self.variables, -self.places, self.below, self.above).next_above(-x)


class DenseForm:
    """Minimise x'Hx / 2 + cost'x + kinks, subject to matrix @ x + charges @ excesses <= levels (or =).

    An excess is max(value x variable - level, 0), such as the purchase of one asset. A kink is a cost per
    unit of an excess. A limit on leverage or turnover counts the same excesses through `charges`. The
    objective is scaled so that its largest coefficients are about 1.
    """

    def __init__(self, model: Model) -> None:
        """Raise `Declined` if the model has too many rows or variables of other kinds."""
        self.model, self.assets = model, model.assets
        blocks = [rows for rows in model.rows if rows not in model.cone_rows]
        hinged = {rows: rows.bare for rows in blocks if rows in model.hinged and rows.bare.single}
        is_excess = np.zeros(model.size, dtype=bool)
        for rows in hinged:
            is_excess[rows.columns[:, -1]] = True
        others = [r for r in blocks if not (r in hinged or (r.is_floor and is_excess[r.columns].all()))]
        singles = [rows for rows in others if rows.single and not is_excess[rows.columns].any()]
        self._general = [rows for rows in others if rows not in singles]
        if sum(map(len, self._general)) > _MOST_ROWS or any(r.penalty is not None for r in self._general):
            raise Declined
        used = model.cost != 0
        used[: model.assets], used[[column for column, _ in model.smooth]] = True, False
        for rows in blocks:
            used[rows.columns] = True
        if any(used[column] for column, _ in model.smooth):
            raise Declined
        [self._columns] = (used & ~is_excess).nonzero()
        if len(self._columns) > model.assets + _MOST_OTHER_VARIABLES:
            raise Declined
        self._position = np.cumsum(used & ~is_excess) - 1
        self._bounds = [rows for rows in singles if rows.penalty is None]
        self._read_objective()
        self._read_kinks(hinged, [rows for rows in singles if rows.penalty is not None])
        self._read_rows()
        self.start = np.minimum(np.maximum(model.start[self._columns], self.lower), self.upper)

    def _read_objective(self) -> None:
        model, squares, count = self.model, self.model.all_squares, len(self._columns)
        assets, cost = model.assets, model.cost[self._columns]
        cost[:assets] += sum(square.gradient(np.zeros(assets)) for square in squares)
        largest = np.argsort(-np.abs(model.guess), kind="stable")[:_ROWS_FOR_UNIT]
        for square in squares:
            square.gradient(model.guess)  # computes in one pass the rows that the first system needs
        self._unit = unit = max(2 * sum(s.matrix[largest].max() for s in squares), np.abs(cost).max()) or 1.0

        def rows(at: Indices) -> Array:
            found = np.zeros((len(at), count))
            for square in squares:
                found[at < assets, :assets] += square.matrix[at[at < assets]]
            return np.multiply(found, 2 / unit, out=found)

        self.hessian, self.cost = Cached(count, rows), cost / unit
        self._constant, self._linear = model.constant / unit, model.cost[self._columns] / unit
        self.smooth = [(model.cost[column] / unit, function) for column, function in model.smooth]

    def _read_kinks(self, hinged: dict[Rows, Rows], penalised: list[Rows]) -> None:
        """Collect the kinks and bounds. Kinks whose excess is a variable of the model come first."""
        self._excesses = np.concatenate([np.zeros(0, dtype=int), *(rows.columns[:, -1] for rows in hinged)])
        prices = np.concatenate([self.model.cost[self._excesses], *(rows.penalty for rows in penalised)])
        self._prices, self._unpriced = prices / self._unit, self._breaks([*hinged.values(), *penalised])
        self.kinks, bounds = self._unpriced.times(self._prices), self._breaks(self._bounds)
        self.lower, self.upper = np.full(len(self._columns), -np.inf), np.full(len(self._columns), np.inf)
        caps = bounds.above > 0
        np.minimum.at(self.upper, bounds.variables[caps], bounds.places[caps])
        np.maximum.at(self.lower, bounds.variables[~caps], bounds.places[~caps])
        self.breaks = Breaks(*map(np.concatenate, zip(self.kinks, bounds, strict=True)))

    def _breaks(self, blocks: list[Rows]) -> Breaks:
        parts = [(np.zeros(0, dtype=int), np.zeros(0), np.zeros(0))]
        parts += [(self._position[rows.columns[:, 0]], rows.values[:, 0], rows.level) for rows in blocks]
        variables, values, levels = map(np.concatenate, zip(*parts, strict=True))
        return Breaks(variables, levels / values, np.minimum(values, 0), np.maximum(values, 0))

    def _read_rows(self) -> None:
        size, blocks = self.model.size, self._general
        whole = np.vstack([np.zeros((0, size)), *(rows.dense(size) for rows in blocks)])
        self.matrix, self.charges = whole[:, self._columns], np.zeros((len(whole), len(self._prices)))
        self.charges[:, : len(self._excesses)] = whole[:, self._excesses]
        self.levels = np.concatenate([np.zeros(0), *(rows.level for rows in blocks)])
        self.equal = np.array([rows.equal for rows in blocks for _ in rows.level], dtype=bool)
        self.charged: np.ndarray = np.count_nonzero(self.charges, axis=1) > 0
        if (self.charged & self.equal).any() or (self.charges < 0).any() or (self._prices < 0).any():
            raise Declined
        self._redundancies = np.zeros((len(whole), 0))
        if np.count_nonzero(self.equal) > 1:
            equalities = self.matrix[self.equal]
            sizes, vectors = np.linalg.eigh(equalities @ equalities.T)
            self._redundancies = np.eye(len(whole))[:, self.equal] @ vectors[:, sizes < _ROUNDING * sizes[-1]]

    def misses(self, x: Array) -> Array:
        """By how much each row is violated at `x`. A slack row gives a negative number."""
        return self.matrix @ x + self.charges @ self._unpriced.heights(x) - self.levels

    def rows_above(self, x: Array, wanted: np.ndarray) -> Array:
        """The gradients of some rows just above `x`."""
        rows = self.matrix[wanted]
        for at, charges in zip(
            self.charged[wanted].nonzero()[0], self.charges[wanted & self.charged], strict=True
        ):
            rows[at] += self._unpriced.times(charges).slopes(x, rising=True)
        return rows

    def evenly(self, prices: Array) -> Array:
        """The equivalent multipliers of least norm. Redundant equalities make multipliers non-unique."""
        return prices - self._redundancies @ (prices @ self._redundancies)

    def objective(self, x: Array, prices: Array) -> float:
        """The objective without smooth terms, plus a penalty for violated rows."""
        quadratic = x @ (self.hessian @ x / 2 + self.cost)
        return float(quadratic + self.kinks.heights(x).sum() + prices @ self.misses(x) / 2)

    def variance(self, x: Array) -> float:
        return self.model.squares[0].value(x[: self.assets]) / self._unit

    def reward(self, x: Array, low: Array) -> tuple[float, Array]:
        """Minus the objective without its squares, and its gradient on the side of each kink above `low`."""
        loss = self._constant + self._linear @ x + self.kinks.heights(x).sum()
        loss += sum(price * function.value(x[: self.assets]) for price, function in self.smooth)
        slopes = self.gradient(x, 0 * x) - self.cost + self._linear + self.kinks.slopes(low, rising=True)
        return -float(loss), -slopes

    def scale_reward(self, factor: float) -> None:
        self.cost = self.cost + (factor - 1) * self._linear
        self._constant, self._linear, self._prices = (
            factor * each for each in (self._constant, self._linear, self._prices)
        )
        self.kinks = self._unpriced.times(self._prices)
        self.smooth = [(factor * price, function) for price, function in self.smooth]

    def gradient(self, x: Array, aim: Array) -> Array:
        """The gradient of the smooth terms at `x`, plus that of the quadratic part at `aim`."""
        gradient = self.hessian @ aim + self.cost
        for price, function in self.smooth:
            gradient[: self.assets] += price * function.gradient(x[: self.assets])
        return gradient

    def smooth_curvature(self, x: Array, residual: Array) -> Array:
        """The diagonal Hessian of the smooth terms."""
        curvature, weights = np.zeros(len(x)), slice(self.assets)
        for price, function in self.smooth:
            curvature[weights] += function.hessian(x[weights], price, residual[weights])
        return curvature

    def rates(self, x: Array, prices: Array, aim: Array) -> tuple[Array, Array]:
        """The reduced cost of raising each variable and of lowering it, ignoring its bounds."""
        gradient = self.gradient(x, aim) + prices @ self.matrix
        if not len(self._prices):
            return gradient, -gradient
        kinks = self._unpriced.times(self._prices + prices @ self.charges)
        return gradient + kinks.slopes(x, rising=True), -gradient - kinks.slopes(x, rising=False)

    def point(self, x: Array, prices: Array) -> ModelSolution:
        """Convert an optimum to a `ModelSolution`. Of coinciding bounds, the first takes the multiplier."""
        duals = by_block(self._general, self._unit * prices)
        unpaid = self._unit * np.maximum(self.rates(x, prices, x), 0)
        for rows in self._bounds:
            variables, values = self._position[rows.columns[:, 0]], rows.values[:, 0]
            tight, sides = x[variables] == rows.level / values, (values > 0).astype(int)
            duals[rows] = tight * unpaid[sides, variables] / np.abs(values)
            unpaid[sides[tight], variables[tight]] = 0.0
        whole = self.model.start.copy()
        whole[self._columns], whole[self._excesses] = x, self._unpriced.heights(x)[: len(self._excesses)]
        for column, function in self.model.smooth:
            whole[column] = function.value(x[: self.assets])
        return ModelSolution(whole, duals)
