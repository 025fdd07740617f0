"""Conditional distributions of pair copulas, their inverses, and the loop that walks a vine with them.

`x` is the variable conditioned on and `y` the other. Every unrotated family is symmetric in the two.
"""

import math

import numpy as np
from numpy.typing import NDArray

from portopt.core.arrays import Array
from portopt.models.compiled import compiled, merged, subroutine
from portopt.models.vine.kernels.densities import (
    FRANK,
    GAUSSIAN,
    INDEPENDENCE,
    STUDENT,
    archimedean,
    gaussian,
    nonzero,
    student,
)
from portopt.models.vine.kernels.elementary import exp, log
from portopt.models.vine.kernels.scales import (
    EDGE_SCORE,
    SATURATED,
    bounded,
    from_log_uniform,
    from_student,
    signed,
    to_student,
    to_uniform,
)

_NEWTON_TOLERANCE = 1e-4  # The error after a step is about the square of the step.


@subroutine
def _residual(family: int, x: Array, y: Array, first: float, second: float) -> tuple[Array, Array]:
    """log c(x, y), and the normal score of P(Y <= y | X = x)."""
    if family == GAUSSIAN:
        residual, scale = np.empty(len(x)), 1 / math.sqrt(1 - first * first)
        for i in range(len(x)):
            residual[i] = (y[i] - first * x[i]) * scale
        return gaussian(x, y, first), residual
    if family == STUDENT:
        a, b = to_student(x, second), to_student(y, second)
        log_c = student(a, b, first, second)
        for i in range(len(x)):
            b[i] = (b[i] - first * a[i]) / math.sqrt((1 + a[i] * a[i]) * (1 - first * first))
        return log_c, from_student(b, second + 1)
    log_c, log_h = archimedean(family, to_uniform(x), to_uniform(y), first, second)
    return log_c, from_log_uniform(log_h)


@merged
def _invert(family: int, x: Array, residual: Array, first: float, second: float) -> Array:
    """The y whose `_residual` is `residual`."""
    if family == GAUSSIAN:
        y, scale = np.empty(len(x)), math.sqrt(1 - first * first)
        for i in range(len(x)):
            y[i] = first * x[i] + scale * residual[i]
        return y
    if family == STUDENT:
        a, b = to_student(x, second), to_student(residual, second + 1)
        for i in range(len(x)):
            b[i] = first * a[i] + b[i] * math.sqrt((1 + a[i] * a[i]) * (1 - first * first))
        return from_student(b, second)
    if family == FRANK:
        u, p, theta = to_uniform(x), to_uniform(residual), nonzero(first)
        for i in range(len(x)):
            a = exp(-theta * u[i]) * (1 - p[i])
            p[i] = log(log((a + p[i]) / (a + p[i] * exp(-theta))) / theta)
        return from_log_uniform(p)
    return _solve(family, to_uniform(x), residual, first, second)


@merged
def _solve(family: int, u: Array, residual: Array, theta: float, delta: float) -> Array:
    """Newton's method within a bracket. Between normal scores the equation is nearly linear."""
    count = len(u)
    solution, y, target = np.empty(count), signed(residual, 1.0), signed(residual, 1.0)
    low, high, row = np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        low[i], high[i], row[i] = -EDGE_SCORE, EDGE_SCORE, i
    for _ in range(100):
        step, log_h = archimedean(family, u[:count], to_uniform(y[:count]), theta, delta)
        reached = from_log_uniform(log_h)
        for i in range(count):
            step[i] = (target[i] - reached[i]) * exp(0.5 * (y[i] ** 2 - reached[i] ** 2) - step[i])
        unsolved = 0
        for i in range(count):
            lower = y[i] if step[i] > 0 else low[i]
            upper = high[i] if step[i] > 0 else y[i]
            trusted = (lower <= y[i] + step[i]) & (y[i] + step[i] <= upper) & (abs(reached[i]) < SATURATED)
            guess = y[i] + step[i] if trusted else 0.5 * (lower + upper)
            solved = trusted & (abs(step[i]) + abs(target[i] - reached[i]) < _NEWTON_TOLERANCE)
            solution[int(row[i])] = guess
            k = unsolved
            u[k], y[k], target[k], low[k], high[k], row[k] = u[i], guess, target[i], lower, upper, row[i]
            unsolved += 1 - int(solved | (upper - lower < 1e-9))
        count = unsolved
        if not count:
            break
    return solution


@subroutine
def _store(slot: Array, scores: Array, sign: float) -> None:
    for i in range(len(slot)):
        slot[i] = bounded(sign * scores[i])


@compiled
def walk(slots: Array, steps: NDArray[np.int64], copulas: Array, log_density: Array, extremes: Array) -> None:
    """Take steps along edges of a vine, reading and writing rows of `slots`.

    A row of `steps` holds: whether the step is inverse; the slots of x, of y, of y's residual given x and of
    x's residual given y, or -1 where that is not wanted. A forward step finds y's residual from y and adds to
    `log_density`, and `extremes` keeps the largest such residual. An inverse step finds y from its residual.
    A row of `copulas` holds the family, the signs of x and y, and two parameters.
    """
    for k in range(len(steps)):
        inverse, at_x, at_y, at_y_residual, at_x_residual = steps[k]
        family, x_sign, y_sign = int(copulas[k, 0]), copulas[k, 1], copulas[k, 2]
        first, second = copulas[k, 3], copulas[k, 4]
        source, result = (at_y_residual, at_y) if inverse else (at_y, at_y_residual)
        x = slots[at_x] if x_sign > 0 else signed(slots[at_x], x_sign)
        y = slots[source] if y_sign > 0 else signed(slots[source], y_sign)
        if family == INDEPENDENCE:
            _store(slots[result], y, y_sign)
        elif inverse:
            _store(slots[result], _invert(family, x, y, first, second), y_sign)
            y = signed(slots[result], y_sign)
        else:
            log_c, residual = _residual(family, x, y, first, second)
            _store(slots[result], residual, y_sign)
            for i in range(len(x)):
                log_density[i] += log_c[i]
                extremes[i] = max(extremes[i], abs(residual[i]))
        if at_x_residual >= 0:
            residual = x if family == INDEPENDENCE else _residual(family, y, x, first, second)[1]
            _store(slots[at_x_residual], residual, x_sign)
