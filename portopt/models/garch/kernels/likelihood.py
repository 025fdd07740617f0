"""The joint ARMA-GARCH log-likelihood and its analytic derivatives.

Parameters are in the order mu, ar, ma, omega, alpha, gamma, beta, 1 / nu, lambda.

The search moves 1 / nu, in which the likelihood is much closer to a quadratic than in nu.
"""

import math
from typing import NamedTuple

import numpy as np

from portopt.core.arrays import Array
from portopt.models.compiled import compiled, merged, subroutine
from portopt.models.garch.kernels.recursion import LEVEL, RESIDUAL, RETURN, SIGN, SIZE, Recursion, run_history


class GarchProblem(NamedTuple):
    """A history and the form of its model. `orders` holds the number of lags of each row of the state.

    With `sample_start`, the variance in `presample` is replaced by the mean squared residual.
    """

    returns: Array
    orders: tuple[int, int, int, int, int]
    exponential: bool
    presample: Array
    floor: float
    ceiling: float
    sample_start: bool


@compiled
def recursion_of(theta: Array, problem: GarchProblem) -> Recursion:
    """The recursion that a parameter vector describes."""
    orders = problem.orders
    weights = np.zeros((5, max(1, max(orders))))
    position = 0
    for row in range(5):
        position += row in (RETURN, SIZE)
        for lag in range(orders[row]):
            weights[row, lag] = theta[position]
            position += 1
    omega = theta[1 + orders[RETURN] + orders[RESIDUAL]]
    return Recursion(theta[0], omega, weights, problem.exponential, problem.floor, problem.ceiling)


@subroutine
def presample_of(model: Recursion, problem: GarchProblem) -> Array:
    """The state before the first row."""
    if not problem.sample_start:
        return problem.presample
    means = run_history(model, problem.presample, problem.returns)[1]
    variance, presample = 0.0, np.zeros(5)
    for t in range(len(problem.returns)):
        variance += (problem.returns[t] - means[t]) ** 2 / len(problem.returns)
    presample[RETURN] = problem.presample[RETURN]
    if problem.exponential:
        presample[LEVEL] = math.log(variance)
    else:
        presample[SIZE], presample[SIGN], presample[LEVEL] = variance, variance / 2, variance
    return presample


@compiled
def log_likelihood(theta: Array, problem: GarchProblem, scores: Array) -> float:
    """The log-likelihood. Unless it is empty, `scores` (parameters, periods) receives its derivatives."""
    model, orders = recursion_of(theta, problem), problem.orders
    stable = _is_stable(model.weights[RETURN], 1.0) and _is_stable(model.weights[RESIDUAL], -1.0)
    if not stable:
        return -math.inf
    series, means, volatilities = run_history(model, presample_of(model, problem), problem.returns)
    periods, dynamic = len(problem.returns), 2 + sum(orders)
    z = np.empty(periods)
    for t in range(periods):
        z[t] = (problem.returns[t] - means[t]) / volatilities[t]
    slopes = np.empty(periods)
    if len(theta) == dynamic:
        value = _normal(z, slopes)
    else:
        skew = theta[dynamic + 1] if len(theta) > dynamic + 1 else 0.0
        value = _skewed_t(z, 1 / theta[dynamic], skew, slopes, scores[dynamic:])
    if len(scores):
        _dynamic_scores(model, problem, series, volatilities, z, slopes, scores)
    return value - _sum_of_logs(volatilities[:periods])


@subroutine
def _is_stable(weights: Array, sign: float) -> bool:
    """Whether 1 - sign * sum(w_i L^i) has all its roots outside the unit circle (Schur-Cohn)."""
    terms, lower = np.empty(len(weights)), np.empty(len(weights))
    for lag in range(len(weights)):
        terms[lag] = sign * weights[lag]
    for last in range(len(weights) - 1, -1, -1):
        partial = terms[last]
        if abs(partial) >= 1:
            return False
        for lag in range(last):
            lower[lag] = (terms[lag] + partial * terms[last - 1 - lag]) / (1 - partial * partial)
        terms, lower = lower, terms
    return True


@subroutine
def _sum_of_logs(values: Array) -> float:
    """Takes one logarithm for many factors, since logarithms are most of a likelihood's cost."""
    total, product = 0.0, 1.0
    for value in values:
        product *= value
        if not 1e-100 < product < 1e100:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@subroutine
def _normal(z: Array, slopes: Array) -> float:
    total = -0.5 * len(z) * math.log(2 * math.pi)
    for t in range(len(z)):
        slopes[t] = -z[t]
        total -= 0.5 * z[t] * z[t]
    return total


@subroutine
def _digamma(x: float) -> float:
    total = 0.0
    while x < 12:
        total, x = total - 1 / x, x + 1
    s = 1 / (x * x)
    return total + math.log(x) - 0.5 / x - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s / 240)))


@subroutine
def _skewed_t(z: Array, nu: float, skew: float, slopes: Array, scores: Array) -> float:
    """Hansen's skewed t, which is Student's at zero skew. Fills in d/dz, and the rows that `scores` has."""
    log_c = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(math.pi * (nu - 2))
    log_c_by_nu = 0.5 * (_digamma((nu + 1) / 2) - _digamma(nu / 2) - 1 / (nu - 2))
    a_by_skew = 4 * math.exp(log_c) * (nu - 2) / (nu - 1)
    a = skew * a_by_skew
    a_by_nu = a * (log_c_by_nu + 1 / (nu - 2) - 1 / (nu - 1))
    b = math.sqrt(1 + 3 * skew * skew - a * a)
    b_by_nu, b_by_skew = -a * a_by_nu / b, (3 * skew - a * a_by_skew) / b
    left, right, width = 1 / (1 - skew), 1 / (1 + skew), 1 / (nu - 2)
    bases, pulls = np.empty(len(z)), np.empty(len(z))
    for t in range(len(z)):
        stretch = left if b * z[t] + a < 0 else right
        y = (b * z[t] + a) * stretch
        bases[t] = 1 + y * y * width
        pulls[t] = -(nu + 1) * width * y * stretch / bases[t]
        slopes[t] = b * pulls[t]
    if len(scores) > 0:
        for t in range(len(z)):
            by_tail = (nu + 1) * width * (1 - 1 / bases[t]) - math.log(bases[t])
            by_nu = b_by_nu / b + log_c_by_nu + 0.5 * by_tail + pulls[t] * (b_by_nu * z[t] + a_by_nu)
            scores[0, t] = -nu * nu * by_nu
    if len(scores) > 1:
        for t in range(len(z)):
            distance = (b * z[t] + a) * (-left if b * z[t] + a < 0 else right)
            scores[1, t] = b_by_skew / b + pulls[t] * (b_by_skew * z[t] + a_by_skew - distance)
    return len(z) * (math.log(b) + log_c) - 0.5 * (nu + 1) * _sum_of_logs(bases)


@subroutine
def _direct_effects(orders: tuple[int, ...], series: Array, residual_by: Array, level_by: Array) -> None:
    """The derivatives of each residual and level with the lagged series held fixed."""
    lags = max(1, max(orders))
    position = 0
    for row in range(5):
        target, sign = (residual_by, -1.0) if row <= RESIDUAL else (level_by, 1.0)
        if row in (RETURN, SIZE):
            target[position, lags:] = sign
            position += 1
        for lag in range(orders[row]):
            effects, lagged = target[position, lags:], series[row, lags - 1 - lag :]
            for t in range(len(effects)):
                effects[t] = sign * lagged[t]
            position += 1


@subroutine
def _feed_back(values: Array, gains: Array) -> None:
    """values[:, t] += sum over lags of gains[lag, t - 1 - lag] * values[:, t - 1 - lag], oldest first."""
    for t in range(len(gains), values.shape[1]):
        for lag in range(len(gains)):
            past = np.uint64(t - 1 - lag)
            gain = gains[lag, past]
            for row in range(len(values)):
                values[row, np.uint64(t)] += gain * values[row, past]


@subroutine
def _level_gains(model: Recursion, z: Array, volatilities: Array) -> tuple[Array, Array]:
    """The derivatives of a later level by each period's residual and by its level, a row per lag."""
    lags = model.weights.shape[1]
    by_residual, by_level = np.zeros((lags, lags + len(z))), np.zeros((lags, lags + len(z)))
    for lag in range(lags):
        alpha, gamma, beta = model.weights[SIZE, lag], model.weights[SIGN, lag], model.weights[LEVEL, lag]
        residual_gains, level_gains = by_residual[lag, lags:], by_level[lag, lags:]
        for t in range(len(z)):
            if model.exponential:
                slope = gamma - alpha if z[t] < 0 else gamma + alpha
                residual_gains[t], level_gains[t] = slope / volatilities[t], beta - 0.5 * slope * z[t]
            else:
                slope = alpha + gamma if z[t] < 0 else alpha
                residual_gains[t], level_gains[t] = 2 * slope * z[t] * volatilities[t], beta
    return by_residual, by_level


@subroutine
def _start_effects(model: Recursion, series: Array, residual_by: Array, level_by: Array) -> None:
    """Add the effect of the mean's parameters on the first levels, through the presample variance."""
    weights, lags, length = model.weights, model.weights.shape[1], series.shape[1]
    for row in range(len(residual_by)):
        slope = 0.0
        for t in range(lags, length):
            slope += 2 * series[RESIDUAL, t] * residual_by[row, t] / (length - lags)
        for lag in range(lags):
            if model.exponential:
                gain = weights[LEVEL, lag] * math.exp(-series[LEVEL, 0])
            else:
                gain = weights[SIZE, lag] + weights[SIGN, lag] / 2 + weights[LEVEL, lag]
            for t in range(lag + 1):
                level_by[row, lags + t] += gain * slope


@merged
def _dynamic_scores(
    model: Recursion,
    problem: GarchProblem,
    series: Array,
    volatilities: Array,
    z: Array,
    slopes: Array,
    scores: Array,
) -> None:
    """The scores of the mean and variance parameters, by differentiating the recursion forwards."""
    orders, lags, length = problem.orders, model.weights.shape[1], series.shape[1]
    in_mean = 1 + orders[RETURN] + orders[RESIDUAL]
    residual_by, level_by = np.zeros((in_mean, length)), np.zeros((2 + sum(orders), length))
    _direct_effects(orders, series, residual_by, level_by)
    if orders[RESIDUAL]:
        gains = np.empty((lags, length))
        for lag in range(lags):
            gains[lag, :] = -model.weights[RESIDUAL, lag]
        _feed_back(residual_by, gains)
    if problem.sample_start:
        _start_effects(model, series, residual_by, level_by)
    residual_gains, level_gains = _level_gains(model, z, volatilities)
    for row in range(in_mean):
        for lag in range(lags):
            later = level_by[row, 1 + lag :]
            for t in range(len(later)):
                later[t] += residual_gains[lag, t] * residual_by[row, t]
    _feed_back(level_by, level_gains)
    _chain(model.exponential, z, volatilities, slopes, residual_by, level_by, scores)


@subroutine
def _chain(
    exponential: bool,
    z: Array,
    volatilities: Array,
    slopes: Array,
    residual_by: Array,
    level_by: Array,
    scores: Array,
) -> None:
    lags, by_level = level_by.shape[1] - len(z), np.empty(len(z))
    for t in range(len(z)):
        by_level[t] = -0.5 * (1 + slopes[t] * z[t]) / (1.0 if exponential else volatilities[t] ** 2)
    for row in range(len(level_by)):
        effects = level_by[row, lags:]
        for t in range(len(z)):
            scores[row, t] = by_level[t] * effects[t]
    for row in range(len(residual_by)):
        effects = residual_by[row, lags:]
        for t in range(len(z)):
            scores[row, t] += slopes[t] / volatilities[t] * effects[t]
