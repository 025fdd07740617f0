"""Maximum likelihood for a stable distribution, with the density from one Fourier transform per trial."""

import math
from typing import Any

import numpy as np

from portopt.core.arrays import Array
from portopt.errors import DataError, FitError
from portopt.risk.cautions import warn
from portopt.risk.measures.base import as_losses
from portopt.risk.stable.distribution import StableLaw

_FEWEST_RETURNS = 50
_LOWEST_ALPHA = 0.8
_POINTS, _STEP = 2**15, 0.04
_BODY = np.arange(-1_250, 1_251)
_TAIL = np.geomspace(55, 1e15, 400)
_NODES = np.concatenate([-_TAIL[::-1], _BODY * _STEP, _TAIL])


def fit_stable(returns: Any, probabilities: Any = None) -> StableLaw:
    """The stable distribution, in the form S1, that makes one series of returns most likely.

    It treats the returns as draws from one distribution, so it describes an average period and not the next
    one. Market returns have lighter far tails than their stable fit, whose CVaR is therefore a pessimistic
    check.

    Parameters
    ----------
    returns, probabilities
        One portfolio's returns, and their probabilities, which are equal by default.
    """
    from scipy.optimize import minimize

    losses, weights = as_losses(returns, probabilities)
    if len(losses) < _FEWEST_RETURNS:
        raise DataError(f"a stable fit needs at least {_FEWEST_RETURNS} returns, not {len(losses)}")
    low, centre, high = np.quantile(-losses, [0.25, 0.5, 0.75], weights=weights, method="inverted_cdf")
    if weights @ (-losses == centre) > 0.25:
        raise FitError(
            "a stable fit assumes a continuous distribution, but over a quarter of the returns are equal"
        )
    unit = (high - low) / 2
    order = np.argsort(-losses)
    standard, weights = (-losses[order] - centre) / unit, weights[order]

    def cost(trial: Array) -> float:
        alpha, beta, log_scale, location = trial
        return log_scale - weights @ log_density((standard - location) / math.exp(log_scale), alpha, beta)

    start = np.array([1.6, 0.0, 0.0, 0.0])
    simplex = np.vstack([start, start + np.diag([0.15, 0.2, 0.1, 0.1])])
    found = minimize(
        cost,
        start,
        method="Nelder-Mead",
        bounds=[(_LOWEST_ALPHA, 2), (-1, 1), (-5, 5), (-10, 10)],
        options={"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-7, "maxfev": 2_000},
    )
    if not found.success:
        raise FitError(f"the stable fit did not converge: {found.message}")
    alpha, beta, log_scale, location = found.x
    if alpha <= 1:
        warn((f"The stable fit has alpha of {alpha:.2f} or less: at 1 or below, the CVaR is infinite.",))
    distribution = StableLaw(
        alpha, beta if alpha < 2 else 0.0, unit * math.exp(log_scale), centre + unit * location, "S0"
    )
    return distribution.convert("S1")


def log_density(points: Array, alpha: float, beta: float) -> Array:
    """The log density of the standard distribution in form S0, which unlike S1 is continuous at alpha = 1."""
    alpha += 1e-6 * (abs(alpha - 1) < 1e-7)
    spacing = 2 * math.pi / (_POINTS * _STEP)
    frequencies = np.arange(0, 36 ** (1 / alpha), spacing)
    powers = frequencies**alpha
    phase = beta * math.tan(math.pi * alpha / 2) * (powers - frequencies)
    body = np.fft.irfft(np.exp(-powers - 1j * phase), _POINTS)[_BODY] / _STEP
    tail = math.gamma(alpha + 1) * math.sin(math.pi * alpha / 2) / math.pi * _TAIL ** (-alpha - 1)
    # The floor lies above the transform's rounding noise, and keeps falling so that a search finds a slope.
    floor = 1e-14 / (1 + _NODES**4)
    density = np.maximum(np.concatenate([(1 - beta) * tail[::-1], body, (1 + beta) * tail]), floor)
    return np.interp(points, _NODES, np.log(density))
