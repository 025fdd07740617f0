"""Maximum likelihood under linear constraints, by sequential quadratic programming.

The curvature starts as the outer product of the scores (BHHH), and is then refined by damped BFGS.

SciPy's SLSQP does the same job, but holds the GIL and spends longer between evaluations than in them.
"""

import math

import numpy as np
from numpy.typing import NDArray

from portopt.core.arrays import Array
from portopt.models.compiled import compiled, merged, subroutine
from portopt.models.garch.kernels.likelihood import GarchProblem, log_likelihood

_MOST_STEPS = 300
_BHHH_STEPS = 3
_RESTART_EVERY = 40
_CONVERGED = 1e-8
_NEARLY_CONVERGED = 1e-2


@compiled
def maximise(theta: Array, problem: GarchProblem, normals: Array, bounds: Array) -> tuple[float, bool]:
    """Move a feasible `theta` to a maximum subject to normals @ theta >= bounds.

    Returns the log-likelihood, and whether the gain that the quadratic model still promises is negligible.
    """
    size = len(theta)
    scores, curvature = np.empty((size, len(problem.returns))), np.empty((size, size))
    value = log_likelihood(theta, problem, scores)
    if not math.isfinite(value):
        return -math.inf, False
    gradient, gain, age = _row_sums(scores), math.inf, 0
    for _ in range(_MOST_STEPS):
        fresh = age % _RESTART_EVERY < _BHHH_STEPS
        if fresh:
            _outer_product(scores, curvature)
        step = _constrained_step(theta, gradient, curvature, normals, bounds)
        gain = _dot(gradient, step)
        if not gain > _CONVERGED:
            break
        reached = _line_search(theta, step, value, gain, problem, scores)
        if not reached > value:
            # EGARCH has kinks, where the gradient promises a gain that no step delivers.
            if fresh:
                break
            age = 0
            log_likelihood(theta, problem, scores)
            continue
        previous, gradient, value, age = gradient, _row_sums(scores), reached, age + 1
        _bfgs_update(curvature, step, previous, gradient)
    return value, abs(gain) < _NEARLY_CONVERGED


@subroutine
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for position in range(len(left)):
        total += left[position] * right[position]
    return total


@subroutine
def _row_sums(scores: Array) -> Array:
    sums = np.zeros(len(scores))
    for t in range(scores.shape[1]):
        for row in range(len(scores)):
            sums[row] += scores[row, t]
    return sums


@subroutine
def _outer_product(scores: Array, curvature: Array) -> None:
    for row in range(len(scores)):
        for column in range(row + 1):
            curvature[row, column] = curvature[column, row] = _dot(scores[row], scores[column])
        # The scores are collinear where ARMA roots cancel, and where there is no ARCH effect.
        curvature[row, row] = curvature[row, row] * (1 + 1e-6) + 1e-3


@merged
def _line_search(
    theta: Array, step: Array, value: float, gain: float, problem: GarchProblem, scores: Array
) -> float:
    """Shorten `step` until it gains enough, then take it and return the new value; else return `value`."""
    trial = np.empty(len(theta))
    for _ in range(25):
        for position in range(len(theta)):
            trial[position] = theta[position] + step[position]
        reached = log_likelihood(trial, problem, scores)
        if reached > value + 1e-2 * gain:
            for position in range(len(theta)):
                theta[position] = trial[position]
            return reached
        peak = 0.5 * gain / (gain + value - reached)
        share = min(peak, 0.5) if peak > 0.1 else 0.1
        gain *= share
        for position in range(len(theta)):
            step[position] *= share
    return value


@subroutine
def _bfgs_update(curvature: Array, step: Array, previous: Array, gradient: Array) -> None:
    """The BFGS update, with Powell's damping to keep the curvature positive definite."""
    size = len(step)
    predicted, observed = np.empty(size), np.empty(size)
    for row in range(size):
        predicted[row], observed[row] = _dot(curvature[row], step), previous[row] - gradient[row]
    expected, found = _dot(step, predicted), _dot(step, observed)
    share = 1.0 if found >= 0.2 * expected else 0.8 * expected / (expected - found)
    for row in range(size):
        observed[row] = share * observed[row] + (1 - share) * predicted[row]
    found = _dot(step, observed)
    for row in range(size):
        for column in range(size):
            curvature[row, column] += observed[row] * observed[column] / found
            curvature[row, column] -= predicted[row] * predicted[column] / expected


@merged
def _constrained_step(
    theta: Array, gradient: Array, curvature: Array, normals: Array, bounds: Array
) -> Array:
    """The feasible step d that maximises gradient . d - d' curvature d / 2, by the active-set method."""
    size = len(theta)
    step, active, held = np.zeros(size), np.empty(size, np.int64), 0
    for _ in range(4 * len(bounds)):
        solution = _solve(_optimality_system(step, gradient, curvature, normals, active[:held]))
        move, share, blocking = solution[:size], 1.0, -1
        for row in range(len(bounds) if held < size else 0):
            approach = -_dot(normals[row], move)
            slack = max(_dot(normals[row], theta) + _dot(normals[row], step) - bounds[row], 0.0)
            if approach > 1e-13 and slack < share * approach and not _holds(active[:held], row):
                share, blocking = slack / approach, row
        for position in range(size):
            step[position] += share * move[position]
        if blocking >= 0:
            active[held], held = blocking, held + 1
            continue
        released = _most_negative(solution[size:])
        if released < 0:
            break
        active[released], held = active[held - 1], held - 1
    return step


@subroutine
def _holds(active: NDArray[np.int64], row: int) -> bool:
    found = False
    for member in active:
        found |= member == row
    return found


@subroutine
def _most_negative(multipliers: Array) -> int:
    least, place = -1e-9, -1
    for position in range(len(multipliers)):
        if multipliers[position] < least:
            least, place = multipliers[position], position
    return place


@subroutine
def _optimality_system(
    step: Array, gradient: Array, curvature: Array, normals: Array, active: NDArray[np.int64]
) -> Array:
    """The augmented matrix for the next move, and the multipliers, with the active constraints held."""
    size = len(step)
    system = np.zeros((size + len(active), size + len(active) + 1))
    for row in range(size):
        system[row, -1] = gradient[row] - _dot(curvature[row], step)
        for column in range(size):
            system[row, column] = curvature[row, column]
        for place in range(len(active)):
            system[row, size + place] = system[size + place, row] = -normals[active[place], row]
    return system


@subroutine
def _solve(system: Array) -> Array:
    """Gauss-Jordan elimination with partial pivoting; numba's LAPACK binding takes seconds to compile."""
    size = len(system)
    for column in range(size):
        pivot = column
        for row in range(column + 1, size):
            pivot = row if abs(system[row, column]) > abs(system[pivot, column]) else pivot
        for place in range(size + 1):
            system[column, place], system[pivot, place] = system[pivot, place], system[column, place]
        for row in range(size):
            factor = system[row, column] / system[column, column] if row != column else 0.0
            for place in range(column, size + 1):
                system[row, place] -= factor * system[column, place]
    solution = np.empty(size)
    for row in range(size):
        solution[row] = system[row, size] / system[row, row]
    return solution
