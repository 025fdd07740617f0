"""The Lundberg exponent of a random walk of losses, and the rates that the ruin models share."""

import math
from collections.abc import Callable

import numpy as np

from portopt.core.arrays import Array


def growth(exponent: float, losses: Array) -> Array:
    """(exp(exponent x loss) - 1) / exponent. Dividing removes the trivial root of its mean at 0."""
    return np.expm1(np.minimum(exponent * losses, 600)) / exponent if exponent else losses


def _rising_root(function: Callable[[float], float], start: float, step: float) -> float:
    """The least point from `start` at which a rising function reaches 0."""
    from scipy.optimize import brentq

    if function(start) >= 0:
        return start
    for _ in range(200):
        if function(start + step) > 0:
            return brentq(function, start, start + step, xtol=1e-300, rtol=1e-13)
        start, step = start + step, 2 * step
    return math.inf


def walk_exponent(losses: Array, probabilities: Array, income: float = 0.0) -> float:
    """The w with E growth(w, loss) = income. It is 0 with no net gain, and infinite with no loss."""
    worst = losses.max()
    if worst <= 0:
        return math.inf
    if probabilities @ losses - income >= -1e-14 * worst:
        return 0.0
    return _rising_root(lambda trial: float(probabilities @ growth(trial, losses)) - income, 0.0, 1 / worst)


def doob_limit(losses: Array, probabilities: Array, level: float, horizon: int, exponent: float) -> float:
    """The least, over g >= exponent, of exp(-g level) (E exp(g loss))^horizon."""
    worst = losses.max()
    if horizon * worst <= level * (1 + 1e-9):
        reachable = horizon * worst >= level * (1 - 1e-9)
        return float(probabilities @ (losses == worst)) ** horizon if reachable else 0.0

    def tilted(trial: float) -> Array:
        return probabilities * np.exp(trial * (losses - worst))

    def slope(trial: float) -> float:
        weights = tilted(trial)
        return horizon * (weights @ losses) / weights.sum() - level

    best = _rising_root(slope, exponent, 1 / worst)
    return min(math.exp(horizon * (best * worst + math.log(tilted(best).sum())) - best * level), 1.0)


def reweighting_cost(
    exponent: float, losses: Array, probabilities: Array, largest: float, income: float = 0.0
) -> float:
    """The least relative entropy of a distribution that has this exponent and no loss above `largest`."""
    from scipy.optimize import brentq

    growths = growth(exponent, losses)
    end = (1 - 1e-15) / growth(exponent, np.array([largest]))[0]

    def slope(multiplier: float) -> float:
        return income - float(probabilities @ (growths / (1 - multiplier * growths)))

    if slope(0) <= 0:
        return 0.0
    best = end if slope(end) >= 0 else brentq(slope, 0, end, xtol=1e-300, rtol=1e-13)
    return float(best * income + probabilities @ np.log1p(-best * growths))


def least_rate(depth: float, exponent: float, cost: Callable[[float], float]) -> float:
    """The least of depth x g + cost(g) over 0 <= g <= exponent. It is often at 0, so a scan comes first."""
    from scipy.optimize import minimize_scalar

    def total(trial: float) -> float:
        return depth * trial + cost(trial)

    if exponent == 0:
        return 0.0
    grid = np.linspace(0, exponent, 200)
    values = [total(trial) for trial in grid]
    best = int(np.argmin(values))
    around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    refined = minimize_scalar(total, bounds=around, method="bounded", options={"xatol": 1e-10 * exponent})
    return float(min(refined.fun, values[best]))
