"""A dense active-set backend, for models with squares, bounds, kinks and a few other rows.

Each variable is either held at a bound or a kink, or free between two of them. One linear system gives the
optimum for such a choice, and many choices change at once (block pivoting), so a few systems are enough.
An answer is accepted only if it meets the optimality conditions and is unique. Otherwise another
backend solves the model. The last resort is Clarabel, which can prove infeasibility and splits ties evenly.
"""

from typing import NamedTuple

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.solving.backends.dense import DenseForm
from portopt.optimizer.solving.programme.model import Backend, Declined, Indices, Model, ModelSolution

_LEAST_EFFORT = 50  # linear systems; with one more for each asset, they take about as long as Clarabel
_NAME = "active set"
_MOST_FAILURES = 3
_FIRST_BATCH = 32
_FEW_ASSETS = 60
_NEARLY_HELD = 1e-8
_RIDGE = 1e-14  # a singular system then has a huge solution, whose signs show which variables to free
_ROUNDING = 1e-14
_TOLERANCE = 1e-11
_LEAST_CURVATURE = 1e-8


class ActiveSet:
    """After a few failures, the `other` backend solves the model. `name` is the backend that answered."""

    def __init__(self, model: Model, other: Backend) -> None:
        self.name, self._model, self._other, self._failures = _NAME, model, other, 0
        self._unfinished = False

    def solve(self) -> ModelSolution:
        if self._failures < _MOST_FAILURES and not self._unfinished:
            try:
                point, self.name = _Pivoting(DenseForm(self._model)).optimum(), _NAME
            except (Declined, np.linalg.LinAlgError):
                self._failures += 1
            else:
                return point
        point, self.name = self._other.solve(), self._other.name
        self._unfinished = point.provisional
        return point


class _Face(NamedTuple):
    """The optimum with each variable between `low` and `high`, which are equal if it is held.

    `up` and `down` are how fast the objective grows as each variable rises and falls from there.
    """

    low: Array
    high: Array
    x: Array
    prices: Array
    up: Array
    down: Array
    objective: float

    @property
    def margins(self) -> Array:
        return np.minimum(self.up, self.down)

    def gaining(self) -> Indices:
        """The held variables that would gain by moving, best first."""
        margins = self.margins
        [held] = ((margins < -_TOLERANCE) & (self.low == self.high)).nonzero()
        return held[margins[held].argsort(kind="stable")]


class _Pivoting:
    """The active rows are met exactly. They change one at a time, whenever the variables have settled."""

    def __init__(self, form: DenseForm) -> None:
        self._form = form
        slack = -form.misses(form.start)
        is_limit = form.charged | ~form.matrix[:, form.assets :].any(axis=1)
        # A limit that is tight at the start probably binds: the start is often the last problem's optimum.
        self._active = form.equal | (is_limit & (np.abs(slack) <= _NEARLY_HELD))
        self._active |= form.charged & (slack < 0)
        self._effort_left = _LEAST_EFFORT + form.assets
        if form.charged.any() and form.assets > _FEW_ASSETS:
            # Such a row moves nearly every weight. From a distant start, an interior-point method is quicker.
            self._effort_left = _LEAST_EFFORT if (self._active & form.charged).any() else 0
        self._feasible_prices = np.zeros(len(slack))
        for column in range(form.assets, len(form.start)):
            [planes] = (form.matrix[:, column] < 0).nonzero()
            if form.cost[column] > 0 and len(planes):  # the variable equals its highest cutting plane
                self._active[planes[np.argmax(slack[planes] / form.matrix[planes, column])]] = True

    def optimum(self) -> ModelSolution:
        form, breaks, start = self._form, self._form.breaks, self._form.start
        if (form.lower > form.upper).any():
            raise Declined
        low, high = breaks.next_below(start), breaks.next_above(start)
        places = np.clip(breaks.places, form.lower[breaks.variables], form.upper[breaks.variables])
        near = np.abs(places - start[breaks.variables]) <= _NEARLY_HELD
        low[breaks.variables[near]] = high[breaks.variables[near]] = places[near]
        face = self._descend(self._project(low, high))
        while (row := self._wrong_row(face)) is not None:
            self._active[row] = not self._active[row]
            face = self._descend(self._line_search(face.low, face.high, face.x))
        self._prove(face)
        return form.point(face.x, np.where(form.equal, face.prices, np.maximum(face.prices, 0)))

    def _descend(self, best: _Face) -> _Face:
        """Free the variables with the most negative reduced costs, until there are none."""
        batch, breaks = _FIRST_BATCH, self._form.breaks
        while len(freed := best.gaining()[:batch]):
            rising, falling = freed[best.up[freed] < 0], freed[best.up[freed] >= 0]
            low, high = best.low.copy(), best.high.copy()
            high[rising], low[falling] = breaks.next_above(best.x)[rising], breaks.next_below(best.x)[falling]
            found = self._project(low, high)
            if found.objective < best.objective:
                best, batch = found, 2 * batch
            else:
                best, batch = self._line_search(low, high, best.x), _FIRST_BATCH
        return best

    def _project(self, low: Array, high: Array) -> _Face:
        """Fix every variable that leaves its range, and repeat until none does. This may fix too many."""
        while True:
            aim, prices = self._stationary(low, high)
            x = np.minimum(np.maximum(aim, low), high)
            if not (overshot := np.abs(x - aim) > _ROUNDING).any():
                return self._face(low, high, x, prices)
            low, high = np.where(overshot, x, low), np.where(overshot, x, high)

    def _line_search(self, low: Array, high: Array, x: Array) -> _Face:
        """Move from `x` towards the optimum, and fix only the first variable that reaches a bound or kink."""
        while True:
            aim, prices = self._stationary(low, high)
            ends = np.minimum(np.maximum(aim, low), high)
            [overshot] = (np.abs(ends - aim) > _ROUNDING).nonzero()
            if not len(overshot):
                return self._face(low, high, ends, prices)
            shares = (ends - x)[overshot] / (aim - x)[overshot]
            first = np.zeros(len(x), dtype=bool)
            first[overshot[shares == shares.min()]] = True
            low, high = np.where(first, ends, low), np.where(first, ends, high)
            x = np.minimum(np.maximum(x + shares.min() * (aim - x), low), high)

    def _face(self, low: Array, high: Array, x: Array, prices: Array) -> _Face:
        """The face at a point. Its objective is huge if the point misses an active row."""
        form = self._form
        objective = x @ (form.hessian @ x / 2 + form.cost) + form.kinks.heights(x).sum()
        objective += prices @ form.misses(x) / 2
        up, down = form.rates(x, prices)
        up[x >= form.upper], down[x <= form.lower] = np.inf, np.inf
        return _Face(low, high, x, prices, up, down, objective)

    def _stationary(self, low: Array, high: Array) -> tuple[Array, Array]:
        """The optimum with the held variables fixed and no limit on the rest, and the rows' prices."""
        self._effort_left -= 1
        if self._effort_left < 0:
            raise Declined
        form, active, [free] = self._form, self._active, (low < high).nonzero()
        x, rows = np.minimum(np.maximum(form.start, low), high), form.rows_above(low, active)
        count, hessian = len(free), form.hessian[free]
        system = np.zeros((count + len(rows),) * 2)
        system[:count, :count] = hessian.take(free, 1)
        system[count:, :count] = rows.take(free, 1)
        system[:count, count:] = system[count:, :count].T
        diagonal = system.reshape(-1)[:: len(system) + 1]
        diagonal[:count] += _RIDGE
        diagonal[count:] = -_RIDGE
        slopes = hessian @ x + (form.cost + form.kinks.slopes(low, rising=True))[free]
        step = np.linalg.solve(system, np.concatenate([-slopes, -form.misses(x)[active]]))
        prices = np.zeros(len(active))
        x[free] += step[:count]
        prices[active] = step[count:]
        return x, prices

    def _wrong_row(self, face: _Face) -> int | None:
        """The row to switch: the first whose multiplier turned negative, or else the most violated."""
        form, before = self._form, self._feasible_prices
        [negative] = ((face.prices < -_TOLERANCE) & ~form.equal).nonzero()
        if len(negative):
            shares = before[negative] / (before - face.prices)[negative]
            self._feasible_prices = np.maximum(before + shares.min() * (face.prices - before), 0)
            return int(negative[shares.argmin()])
        self._feasible_prices = np.maximum(face.prices, 0)
        excess = form.misses(face.x) * ~self._active
        return int(excess.argmax()) if excess.max(initial=0.0) > _TOLERANCE else None

    def _prove(self, face: _Face) -> None:
        """Check that the point is optimal, and that both it and its multipliers are unique."""
        form, margins = self._form, face.margins
        misses = np.abs(form.misses(face.x))[self._active]
        if not (margins.min() >= -_TOLERANCE and misses.max(initial=0.0) <= _TOLERANCE):
            raise Declined
        [movable] = (margins <= _TOLERANCE).nonzero()
        binding = form.rows_above(face.low, form.equal | (face.prices > _TOLERANCE)).take(movable, 1)
        _require_above(form.hessian[movable].take(movable, 1) + binding.T @ binding, _LEAST_CURVATURE)
        met = form.rows_above(face.low, self._active)[:, face.up + face.down <= _TOLERANCE]
        _require_above(met @ met.T, 10 * _RIDGE)


def _require_above(matrix: Array, least: float) -> None:
    """Raise `LinAlgError` unless every eigenvalue is above `least`."""
    np.linalg.cholesky(matrix - least * np.eye(len(matrix)))
