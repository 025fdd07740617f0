"""Choosing and fitting a pair copula by maximum likelihood, giving up early on families that cannot win.

The search runs over each family's own parameters. For the elliptical families it runs over artanh(rho) and 1
/ nu.
"""

import math

import numpy as np
from numpy.typing import NDArray

from portopt.core.arrays import Array
from portopt.models.compiled import compiled, inlined, merged, subroutine
from portopt.models.vine.families import BOUNDS, FAMILIES
from portopt.models.vine.kernels.densities import (
    BB1,
    BB6,
    BB7,
    BB8,
    CLAYTON,
    FRANK,
    GAUSSIAN,
    GUMBEL,
    INDEPENDENCE,
    JOE,
    STUDENT,
    archimedean,
    gaussian,
    student,
)
from portopt.models.vine.kernels.elementary import clip
from portopt.models.vine.kernels.scales import signed, to_student, to_uniform

Point = tuple[float, float]
Curvature = tuple[float, float, float]
Sample = tuple[Array, Array, Array, Array]
"""The normal scores of two variables, then their uniforms."""

_SEARCH_ORDER = np.array([GAUSSIAN, FRANK, GUMBEL, STUDENT, CLAYTON, JOE, BB1, BB8, BB7, BB6])
_SIZES = np.array([len(BOUNDS[family]) for family in FAMILIES])
_BOXES = np.array([(*BOUNDS[family], (0, 0), (0, 0))[:2] for family in FAMILIES], dtype=float)
_BOXES[[GAUSSIAN, STUDENT], 0] = -8, 8
_BOXES[STUDENT, 1] = 1 / _BOXES[STUDENT, 1, ::-1]
_BOXES[CLAYTON, 0, 0] = 1e-6

_DIFFERENCE = 1e-6
_TOLERANCE = 1e-3
"""A search ends when it expects to add less than this to the log-likelihood."""


@inlined
def _parameters(family: int, point: Point) -> Point:
    if family in (GAUSSIAN, STUDENT):
        return math.tanh(point[0]), 1 / point[1] if family == STUDENT else 0.0
    return point


@subroutine
def _start(family: int, rho: float) -> Point:
    """Parameters with about the Kendall's tau of a Gaussian copula of correlation `rho`."""
    tau = 2 / math.pi * math.asin(rho)
    odds = max(tau, 0.01) / (1 - tau)
    if family in (GAUSSIAN, STUDENT):
        return math.atanh(rho), 0.1
    if family == FRANK:
        return tau / (1 - abs(tau)) * (9 - 8.05 * abs(tau) + 3.05 * tau * tau), 0.0
    if family == BB1:
        return odds, 1 / (1 - tau / 2)
    if family == BB6:
        return 1.0, 1 + odds
    if family == BB7:
        return 1 + 0.9 * odds, 1.2 * odds
    if family == BB8:
        return 1 + 5.5 * odds, 0.7
    return (1.7 * odds if family == CLAYTON else 1 + (1.5 if family == JOE else 0.95) * odds), 0.0


@subroutine
def _log_densities(family: int, sample: Sample, point: Point) -> Array:
    x, y, u, v = sample
    first, second = _parameters(family, point)
    if family == GAUSSIAN:
        return gaussian(x, y, first)
    if family == STUDENT:
        return student(to_student(x, second), to_student(y, second), first, second)
    return archimedean(family, u, v, first, second)[0]


@subroutine
def _total(values: Array) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@merged
def _slope(family: int, sample: Sample, point: Point, here: Array) -> tuple[Point, Curvature]:
    """The gradient, and the outer product of the observations' gradients, which estimates the curvature."""
    by_first = _log_densities(family, sample, (point[0] + _DIFFERENCE, point[1]))
    by_second = here
    if _SIZES[family] == 2:
        by_second = _log_densities(family, sample, (point[0], point[1] - _DIFFERENCE))
    g1 = g2 = h11 = h12 = h22 = 0.0
    for i in range(len(here)):
        a, b = (by_first[i] - here[i]) * (1 / _DIFFERENCE), (here[i] - by_second[i]) * (1 / _DIFFERENCE)
        g1, g2, h11, h12, h22 = g1 + a, g2 + b, h11 + a * a, h12 + a * b, h22 + b * b
    return (g1, g2), (h11 + 1e-8, h12, h22 + 1e-8)


@subroutine
def _bfgs_update(curvature: Curvature, step: Point, before: Point, after: Point) -> Curvature:
    h11, h12, h22 = curvature
    y1, y2 = before[0] - after[0], before[1] - after[1]
    p1, p2 = h11 * step[0] + h12 * step[1], h12 * step[0] + h22 * step[1]
    seen, expected = y1 * step[0] + y2 * step[1], p1 * step[0] + p2 * step[1]
    if not seen > 0.01 * expected:
        return h11 / 4, h12 / 4, h22 / 4
    return (
        h11 + y1 * y1 / seen - p1 * p1 / expected,
        h12 + y1 * y2 / seen - p1 * p2 / expected,
        h22 + y2 * y2 / seen - p2 * p2 / expected,
    )


@subroutine
def _newton_step(family: int, point: Point, gradient: Point, curvature: Curvature) -> tuple[Point, float]:
    """The step to the top of the quadratic model within the family's bounds, and the gain it expects."""
    (g1, g2), (h11, h12, h22) = gradient, curvature
    low1, high1 = _BOXES[family, 0, 0] - point[0], _BOXES[family, 0, 1] - point[0]
    low2, high2 = _BOXES[family, 1, 0] - point[1], _BOXES[family, 1, 1] - point[1]
    d1 = clip((h22 * g1 - h12 * g2) / (h11 * h22 - h12 * h12), low1, high1)
    d2 = clip((g2 - h12 * d1) / h22, low2, high2)
    d1 = clip((g1 - h12 * d2) / h11, low1, high1)
    return (d1, d2), g1 * d1 + g2 * d2 - 0.5 * (h11 * d1 * d1 + 2 * h12 * d1 * d2 + h22 * d2 * d2)


@inlined
def _within_bounds(family: int, first: float, second: float) -> Point:
    return (
        clip(first, _BOXES[family, 0, 0], _BOXES[family, 0, 1]),
        clip(second, _BOXES[family, 1, 0], _BOXES[family, 1, 1]),
    )


@merged
def _climb(family: int, sample: Sample, rho: float, to_beat: float) -> tuple[Point, float]:
    """Maximise the log-likelihood, or stop with an estimate of the maximum once `to_beat` is out of reach."""
    first, second = _start(family, rho)
    point = _within_bounds(family, first, second)
    here = _log_densities(family, sample, point)
    height = _total(here)
    gradient, curvature = _slope(family, sample, point, here)
    for _ in range(50):
        step, gain = _newton_step(family, point, gradient, curvature)
        if not gain > _TOLERANCE:
            break
        if height + 3 * gain + 0.25 < to_beat:
            return point, height + gain
        for _ in range(12):
            trial = _within_bounds(family, point[0] + step[0], point[1] + step[1])
            here = _log_densities(family, sample, trial)
            reached = _total(here)
            if reached > height:
                break
            step = (0.4 * step[0], 0.4 * step[1])
        if not reached > height:
            break
        point, height, before = trial, reached, gradient
        gradient = _slope(family, sample, point, here)[0]
        curvature = _bfgs_update(curvature, step, before, gradient)
    return _parameters(family, point), height


@subroutine
def _promising(family: int, turn: int, heights: Array, highest: float, to_beat: float) -> bool:
    """Whether a family could be the best, judged by the log-likelihoods of related families.

    `heights` holds those by family and `turn`, which is one of two opposite rotations. Gumbel's two rotations
    show which tail is the heavier. Clayton's heavy tail is opposite to that of the others.
    """
    side = 1 - turn if family == CLAYTON else turn
    gumbel, turned = heights[GUMBEL, side], heights[GUMBEL, 1 - side]
    normal, frank, joe = heights[GAUSSIAN, 0], heights[FRANK, 0], heights[JOE, side]
    if family in (CLAYTON, JOE):
        return gumbel + 1.5 > max(turned, normal, frank) and 1.5 * gumbel + 1.5 > to_beat
    if family < BB1:
        return True
    if 1.5 * highest < to_beat:
        return False
    if family == BB1:
        return max(normal, gumbel, turned) > max(frank - 1, to_beat / 1.15)
    if family == BB6:
        return gumbel > max(turned, normal, frank) and joe > normal
    if family == BB7:
        return max(heights[BB1, 0], heights[BB1, 1]) + 2 > 0.98 * to_beat
    return gumbel + 1 > turned and max(frank, joe) > normal and max(frank, joe, gumbel) > turned


@compiled
def select(
    x: Array, y: Array, allowed: NDArray[np.bool_], rotations: bool, screen: bool, penalty: float
) -> tuple[int, float, float, float, float]:
    """The copula with the highest log-likelihood less `penalty` for each parameter.

    Returns its family, the signs that its rotation gives to x and y, and its parameters. `screen` skips
    unpromising families, and needs every family and rotation to be allowed.
    """
    xx = xy = yy = 0.0
    for i in range(len(x)):
        xx, xy, yy = xx + x[i] * x[i], xy + x[i] * y[i], yy + y[i] * y[i]
    rho = clip(xy / math.sqrt(xx * yy), -1 + 1e-7, 1 - 1e-7)
    direction = -1.0 if rotations and rho < 0 else 1.0
    x_up, x_down, y_down = signed(x, direction), signed(x, -direction), signed(y, -1.0)
    upright = (x, y, to_uniform(x), to_uniform(y))
    facing = (x_up, y, to_uniform(x_up), upright[3])
    opposite = (x_down, y_down, to_uniform(x_down), to_uniform(y_down))

    best, winner = (0.0 if allowed[INDEPENDENCE] else -math.inf), (INDEPENDENCE, 1.0, 1.0, 0.0, 0.0)
    heights, highest = np.full((len(_SIZES), 2), -math.inf), 0.0
    for family in _SEARCH_ORDER:
        symmetric = family in (GAUSSIAN, STUDENT, FRANK)
        cost = penalty * _SIZES[family]
        for turn in range(0 if not allowed[family] else 1 if symmetric or not rotations else 2):
            if screen and not _promising(family, turn, heights, highest, best + cost):
                continue
            sample = upright if symmetric else opposite if turn else facing
            x_sign, y_sign = (1.0, 1.0) if symmetric else (-direction, -1.0) if turn else (direction, 1.0)
            (first, second), height = _climb(family, sample, rho * x_sign * y_sign, best + cost)
            heights[family, turn], highest = height, max(highest, height)
            if height - cost > best:
                best, winner = height - cost, (family, x_sign, y_sign, first, second)
    return winner
