"""The ARMA-GARCH recursion: over a history, in expectation, and along simulated paths.

Every model is linear in five lagged series, the rows of a *state*, newest lag first::

    mean  = mu    + ar . RETURN  + ma . RESIDUAL
    level = omega + alpha . SIZE + gamma . SIGN + beta . LEVEL

For GARCH and GJR the level is the variance, SIZE is e^2, and SIGN is e^2 where the residual e is negative.
For EGARCH the level is the log variance, SIZE is |z| - sqrt(2 / pi), and SIGN is z = e / volatility.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from portopt.core.arrays import Array
from portopt.models.compiled import compiled, inlined, subroutine

RETURN, RESIDUAL, SIZE, SIGN, LEVEL = range(5)
MEAN_ABSOLUTE_NORMAL = math.sqrt(2 / math.pi)


class Recursion(NamedTuple):
    """The coefficients of one model, with a row of `weights` per row of the state, and the level's bounds."""

    mu: float
    omega: float
    weights: Array
    exponential: bool
    floor: float
    ceiling: float


@inlined
def _news(residual: float, volatility: float, exponential: bool) -> tuple[float, float]:
    if exponential:
        return abs(residual) / volatility - MEAN_ABSOLUTE_NORMAL, residual / volatility
    return residual * residual, min(residual, 0.0) * residual


@inlined
def _volatility(level: float, exponential: bool) -> float:
    return math.exp(0.5 * level) if exponential else math.sqrt(level)


@compiled
def run_history(model: Recursion, presample: Array, returns: Array) -> tuple[Array, Array, Array]:
    """Filter a history. Returns the five series, the conditional means and the volatilities.

    The series start with a presample column for each lag. The other two end with the next period's forecast.
    """
    weights, lags, periods = model.weights, model.weights.shape[1], len(returns)
    series = np.empty((5, lags + periods))
    means, volatilities = np.empty(periods + 1), np.empty(periods + 1)
    for row in range(5):
        for lag in range(lags):
            series[row, lag] = presample[row]
    for t in range(periods + 1):
        mean, level = model.mu, model.omega
        for lag in range(lags):
            past = np.uint64(lags + t - 1 - lag)
            mean += weights[RETURN, lag] * series[RETURN, past]
            mean += weights[RESIDUAL, lag] * series[RESIDUAL, past]
            level += weights[SIZE, lag] * series[SIZE, past] + weights[SIGN, lag] * series[SIGN, past]
            level += weights[LEVEL, lag] * series[LEVEL, past]
        level = min(max(level, model.floor), model.ceiling)
        means[t], volatilities[t] = mean, _volatility(level, model.exponential)
        if t < periods:
            now, residual = np.uint64(lags + t), returns[t] - mean
            series[RETURN, now], series[RESIDUAL, now], series[LEVEL, now] = returns[t], residual, level
            series[SIZE, now], series[SIGN, now] = _news(residual, volatilities[t], model.exponential)
    return series, means, volatilities


@subroutine
def _predict(model: Recursion, states: Array, means: Array, levels: Array) -> None:
    """Fill in the next mean and level of each path, and age its state by one period."""
    for path in range(len(means)):
        means[path], levels[path] = model.mu, model.omega
    for row in range(5):
        target = means if row <= RESIDUAL else levels
        for lag in range(states.shape[1] - 1, -1, -1):
            weight, lagged = model.weights[row, lag], states[row, lag]
            if weight != 0:
                for path in range(len(means)):
                    target[path] += weight * lagged[path]
            if lag > 0:
                for path in range(len(means)):
                    lagged[path] = states[row, lag - 1, path]
    for path in range(len(means)):
        levels[path] = min(max(levels[path], model.floor), model.ceiling)


@compiled
def run_expectation(model: Recursion, state: Array, mean_size: float, horizon: int) -> tuple[Array, Array]:
    """The expected mean, and the volatility of the expected level, in each period. Overwrites `state`."""
    means, volatilities, level = np.empty(horizon), np.empty(horizon), np.empty(1)
    for t in range(horizon):
        _predict(model, state, means[t : t + 1], level)
        volatilities[t] = _volatility(level[0], model.exponential)
        state[RETURN, 0, 0], state[RESIDUAL, 0, 0], state[LEVEL, 0, 0] = means[t], 0.0, level[0]
        state[SIZE, 0, 0] = mean_size if model.exponential else level[0]
        state[SIGN, 0, 0] = 0.0 if model.exponential else level[0] / 2
    return means, volatilities


@compiled
def run_paths(
    model: Recursion, states: Array, pool: Array, draws: NDArray[np.uint32], scales: Array, kept: Array
) -> Array:
    """The gross return of each path, whose state (5, lags, paths) is carried forward in place.

    Period t of a path takes the innovation ``pool[draws[t, path]]``. `scales` multiplies the residual that
    enters the return, and not the one that feeds the variance. `kept` (periods, paths) may be empty.
    """
    count = draws.shape[1]
    means, residuals, growth = np.empty(count), np.empty(count), np.ones(count)
    returns, scaled, levels = states[RETURN, 0], states[RESIDUAL, 0], np.empty(count)
    for t in range(len(draws)):
        _predict(model, states, means, levels)
        for path in range(count):
            residuals[path] = pool[draws[t, path]]
        _scale_innovations(residuals, levels, model.exponential, states[SIZE, 0], states[SIGN, 0])
        for path in range(count):
            states[LEVEL, 0, path] = levels[path]
        for path in range(count):
            scaled[path] = scales[t] * residuals[path]
        for path in range(count):
            returns[path] = max(means[path] + scaled[path], -1.0)
        for path in range(count):
            growth[path] *= 1 + returns[path]
        for path in range(kept.shape[1]):
            kept[t, path] = returns[path]
    return growth


@subroutine
def _scale_innovations(values: Array, levels: Array, exponential: bool, sizes: Array, signs: Array) -> None:
    for path in range(len(values)):
        volatility = _volatility(levels[path], exponential)
        values[path] *= volatility
        sizes[path], signs[path] = _news(values[path], volatility, exponential)


@compiled
def portfolio_returns(weights: Array, means: Array, volatilities: Array, pool: Array) -> Array:
    """A row of portfolio returns per period, from innovations with a row per asset, in a fixed order."""
    outcomes = np.zeros((len(weights), pool.shape[1]))
    for t in range(len(weights)):
        for asset in range(len(pool)):
            weight, mean, volatility = weights[t, asset], means[t, asset], volatilities[t, asset]
            if weight != 0:
                for draw in range(pool.shape[1]):
                    outcomes[t, draw] += weight * max(mean + volatility * pool[asset, draw], -1.0)
    return outcomes
