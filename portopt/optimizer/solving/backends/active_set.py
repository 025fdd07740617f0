"""A dense active-set backend for quadratic programmes with bounds, kinks, market impact and a few rows.

Each variable is either fixed at a bound or a kink, or free between two of them. Given that choice, one linear
system gives the optimum. Many variables change status in each step (block pivoting), so a few steps are
enough. An answer is accepted only if it meets the KKT conditions and its weights are unique. Otherwise
another backend solves the model. The last resort is Clarabel, which can prove infeasibility.
"""

from typing import NamedTuple

import numpy as np

from portopt.core.arrays import Array
from portopt.errors import SolverError
from portopt.optimizer.solving.backends.dense import DenseForm
from portopt.optimizer.solving.programme.model import Backend, Declined, Indices, Model, ModelSolution

_NAME = "active set"
_LEAST_EFFORT = 50  # linear systems allowed, plus one per asset; Clarabel takes about as long
_MOST_EXCHANGES = 40
_MOST_FAILURES = 3
_FIRST_BATCH = 32
_DAMPING, _DAMPING_PER_STEP, _FEW_CHANGES = 0.2, 0.03, 2
_NEARLY_HELD = 1e-8
_RIDGE = 1e-14  # a singular system then has a huge solution, whose signs show which variables to free
_HIGHEST_PRICE = 1e3  # the optimality conditions cannot be checked to the tolerance with higher multipliers
_ROUNDING = 1e-14
_TOLERANCE = 1e-11
_LEAST_CURVATURE = 1e-8


class ActiveSet:
    """The backend. The `other` backend solves the model whenever this one cannot.

    After a few failures, this one is no longer tried. `name` is the backend that gave the last answer.
    """

    def __init__(self, model: Model, other: Backend | None) -> None:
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
        if self._other is None:
            raise SolverError("the active set did not prove its answer")
        point, self.name = self._other.solve(), self._other.name
        self._unfinished = point.provisional
        return point


class _Face(NamedTuple):
    """A point, and the range from `low` to `high` of each variable. The two are equal for a held variable.

    `prices` are the rows' multipliers. `up` and `down` are the reduced costs: the slopes of the Lagrangian as
    each variable rises and as it falls.
    """

    low: Array
    high: Array
    x: Array
    prices: Array
    up: Array
    down: Array

    @property
    def margins(self) -> Array:
        return np.minimum(self.up, self.down)

    def gaining(self) -> Indices:
        """The held variables with a negative reduced cost, most negative first."""
        margins = self.margins
        [held] = ((margins < -_TOLERANCE) & (self.low == self.high)).nonzero()
        return held[margins[held].argsort(kind="stable")]


class _Pivoting:
    """A search for the optimal active set: the free variables, and the rows that hold with equality."""

    def __init__(self, form: DenseForm) -> None:
        self._form, self._effort_left = form, _LEAST_EFFORT + form.assets
        slack = -form.misses(form.start)
        self._is_limit = ~form.equal & (form.charged | ~form.matrix[:, form.assets :].any(axis=1))
        # A start that meets the equalities is often the previous optimum, so its tight limits probably bind.
        tight = np.abs(slack) <= _NEARLY_HELD
        self._active = form.equal | (self._is_limit & tight & tight[form.equal].all())
        self._feasible_prices = np.zeros(len(slack))
        self._repriced = False
        for column in range(form.assets, len(form.start)):
            [planes] = (form.matrix[:, column] < 0).nonzero()
            if form.cost[column] > 0 and len(planes):  # the variable equals its highest cutting plane
                self._active[planes[np.argmax(slack[planes] / form.matrix[planes, column])]] = True

    def optimum(self) -> ModelSolution:
        """Block pivoting usually finds the optimum. If not, slower steps that cannot cycle finish it."""
        form = self._form
        if (form.lower > form.upper).any():
            raise Declined
        face = self._exchange(self._first_face())
        while (row := self._wrong_row(face)) is not None:
            self._active[row] = not self._active[row]
            if form.smooth:
                face = self._exchange(face)
            else:
                face = self._descend(self._line_search(face.low, face.high, face.x))
        self._prove(face)
        return form.point(face.x, np.where(form.equal, face.prices, np.maximum(face.prices, 0)))

    def _first_face(self) -> _Face:
        """The starting point, with least-squares estimates of the multipliers."""
        form, breaks, start = self._form, self._form.breaks, self._form.start
        low, high = breaks.next_below(start), breaks.next_above(start)
        places = np.clip(breaks.places, form.lower[breaks.variables], form.upper[breaks.variables])
        near = np.abs(places - start[breaks.variables]) <= _NEARLY_HELD
        low[breaks.variables[near]] = high[breaks.variables[near]] = places[near]
        x, prices = np.clip(start, low, high), np.zeros(len(self._active))
        inside, priced = (x > form.lower) & (x < form.upper), self._active & ~self._is_limit
        prices[priced] = np.linalg.lstsq(form.matrix[priced][:, inside].T, -form.gradient(x, x)[inside])[0]
        return self._face(low, high, x, prices)

    def _exchange(self, face: _Face) -> _Face:
        """The primal-dual active-set method.

        Each step holds every variable that left its range, frees those with a negative reduced cost, and
        activates or releases the limits. The method can cycle, so a step after many changes is damped. With
        market impact, each step is also a Newton step.
        """
        form, damping = self._form, 0.0
        batch = len(face.x) if form.smooth else _FIRST_BATCH  # under market impact, most assets are traded
        low, high = self._freeing(face, face.gaining()[:batch])
        for step in range(_MOST_EXCHANGES):
            aim, prices = self._stationary(low, high, face, damping)
            face = self._face(low, high, aim, prices)
            overshot, freed = np.abs(face.x - aim) > _ROUNDING, face.gaining()[: (batch := 2 * batch)]
            wrong = self._is_limit & (np.where(self._active, -prices, form.misses(face.x)) > _TOLERANCE)
            changes = np.count_nonzero(overshot) + len(freed) + np.count_nonzero(wrong)
            if not (
                changes or damping or self._repriced or (form.smooth and face.margins.min() < -_TOLERANCE)
            ):
                return face
            low, high = self._freeing(face, freed)
            low[overshot] = high[overshot] = face.x[overshot]
            self._active ^= wrong
            share = (changes > _FEW_CHANGES) * changes / ((low < high).sum() or 1)
            damping = (_DAMPING + _DAMPING_PER_STEP * step) * share
        if form.smooth or form.model.tangent:
            raise Declined
        return self._descend(self._project(low, high))

    def _freeing(self, face: _Face, freed: Indices) -> tuple[Array, Array]:
        """The new ranges, in which each `freed` variable may move as far as its next bound or kink."""
        breaks, low, high = self._form.breaks, face.low.copy(), face.high.copy()
        if len(rising := freed[face.up[freed] < 0]):
            high[rising] = breaks.next_above(face.x)[rising]
        if len(falling := freed[face.up[freed] >= 0]):
            low[falling] = breaks.next_below(face.x)[falling]
        return low, high

    def _descend(self, best: _Face) -> _Face:
        """Free the variables with the most negative reduced costs, until there are none."""
        batch, objective = _FIRST_BATCH, self._form.objective
        while len(freed := best.gaining()[:batch]):
            found = self._project(*(ranges := self._freeing(best, freed)))
            if objective(found.x, found.prices) < objective(best.x, best.prices):
                best, batch = found, 2 * batch
            else:
                best, batch = self._line_search(*ranges, best.x), _FIRST_BATCH
        return best

    def _project(self, low: Array, high: Array) -> _Face:
        """Hold every variable that leaves its range, and repeat until none does. This may hold too many."""
        while True:
            aim, prices = self._stationary(low, high)
            x = np.minimum(np.maximum(aim, low), high)
            if not (overshot := np.abs(x - aim) > _ROUNDING).any():
                return self._face(low, high, x, prices)
            low, high = np.where(overshot, x, low), np.where(overshot, x, high)

    def _line_search(self, low: Array, high: Array, x: Array) -> _Face:
        """Move from `x` towards the optimum, and hold only the first variable to reach a bound or kink."""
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

    def _face(self, low: Array, high: Array, aim: Array, prices: Array) -> _Face:
        """The face at the point within the ranges that is nearest to `aim`."""
        form, x = self._form, np.minimum(np.maximum(aim, low), high)
        up, down = form.rates(x, prices, aim)
        up[x >= form.upper], down[x <= form.lower] = np.inf, np.inf
        return _Face(low, high, x, prices, up, down)

    def _stationary(
        self, low: Array, high: Array, near: _Face | None = None, damping: float = 0.0
    ) -> tuple[Array, Array]:
        """Solve the KKT system of the active set, and return the point and the rows' multipliers.

        The free variables' ranges are ignored. Smooth terms are expanded at `near`, and `damping` pulls the
        answer towards `near`.
        """
        self._effort_left -= 1
        if self._effort_left < 0:
            raise Declined
        form, active, [free] = self._form, self._active, (low < high).nonzero()
        x = np.minimum(np.maximum(near.x if near else form.start, low), high)
        count, rows = len(free), form.rows_above(low, active)
        system = np.zeros((count + len(rows),) * 2)
        system[:count, :count] = form.hessian[free].take(free, 1)
        system[count:, :count] = rows.take(free, 1)
        system[:count, count:] = system[count:, :count].T
        diagonal = system.reshape(-1)[:: len(system) + 1]
        diagonal[:count] += _RIDGE + damping * (free < form.assets)
        diagonal[count:] = -_RIDGE - damping
        if near and form.smooth:
            residual = np.minimum(near.up, 0) - np.minimum(near.down, 0)
            diagonal[:count] += form.smooth_curvature(x, residual)[free]
        slopes = (form.gradient(x, x) + form.kinks.slopes(low, rising=True))[free]
        misses = form.misses(x) + (damping * near.prices if near else 0.0)
        right = -np.concatenate([slopes, misses[active]])
        step = (
            self._tangent_step(system, right, x, low, free)
            if form.model.tangent
            else np.linalg.solve(system, right)
        )
        prices = np.zeros(len(active))
        x[free] += step[:count]
        prices[active] = step[count:]
        return x, form.evenly(prices)

    def _tangent_step(self, system: Array, right: Array, x: Array, low: Array, free: Indices) -> Array:
        """Solve the KKT system, and rescale the reward so that it equals twice the variance at the solution.

        That equation holds at the greatest Sharpe ratio. For a fixed active set its error, divided by the
        scale, is linear in the scale, so one correction solves it.
        """
        form, count, aim = self._form, len(free), x.copy()
        reward, slopes = form.reward(x, low)
        pull = np.concatenate([slopes[free], np.zeros(len(right) - count)])
        step, response = np.linalg.solve(system, np.array([right, pull]).T).T
        aim[free] += step[:count]
        reward += pull @ step
        error, slope = reward - 2 * form.variance(aim), reward - pull @ response
        change = min(max(-error / (slope if slope > 0 else reward), -0.75), 3.0) if reward > 0 else 3.0
        self._repriced = not abs(error) <= _TOLERANCE * reward
        form.scale_reward(1 + change * self._repriced)
        return step + change * self._repriced * response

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
        """Raise `Declined` unless the point is optimal, and `LinAlgError` unless its weights are unique."""
        form, margins = self._form, face.margins
        errors = np.append(-margins, np.abs(form.misses(face.x))[self._active])
        is_optimal = errors.max() <= _TOLERANCE and not self._repriced
        if not (is_optimal and np.abs(face.prices).max(initial=0.0) <= _HIGHEST_PRICE):
            raise Declined
        [movable] = (margins <= _TOLERANCE).nonzero()
        binding = form.rows_above(face.low, form.equal | (face.prices > _TOLERANCE)).take(movable, 1)
        shift = np.where(movable < form.assets, -_LEAST_CURVATURE, _LEAST_CURVATURE / 100)
        shift += np.minimum(form.smooth_curvature(face.x, 0 * face.x)[movable], 1.0)
        np.linalg.cholesky(form.hessian[movable].take(movable, 1) + binding.T @ binding + np.diag(shift))
