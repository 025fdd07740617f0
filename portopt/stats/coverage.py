"""Tests of how often, and in what order, a VaR was exceeded. Each takes one truth value for each period."""

import math

import numpy as np

from portopt.stats.hypothesis import HypothesisTest

BASEL_WINDOW = 250


def kupiec(exceeded: np.ndarray, rate: float) -> HypothesisTest:
    """Tests that exceedances come at this rate."""
    counts = np.bincount(exceeded, minlength=2)
    return _chi_squared(_likelihood_ratio(counts, len(exceeded) * np.array([1 - rate, rate])), 1)


def christoffersen(exceeded: np.ndarray) -> HypothesisTest:
    """Tests that an exceedance does not depend on the period before. NaN for a single period."""
    if len(exceeded) < 2:
        return HypothesisTest(math.nan, math.nan)
    transitions = np.bincount(2 * exceeded[:-1] + exceeded[1:], minlength=4).reshape(2, 2)
    independent = np.outer(transitions.sum(axis=1), transitions.sum(axis=0)) / transitions.sum()
    return _chi_squared(_likelihood_ratio(transitions, independent), 1)


def conditional_coverage(exceeded: np.ndarray, rate: float) -> HypothesisTest:
    """Tests the rate and the independence together."""
    return _chi_squared(kupiec(exceeded, rate).statistic + christoffersen(exceeded).statistic, 2)


def traffic_light(exceeded: np.ndarray, rate: float) -> str:
    """The Basel zone of the latest periods, by the probability of at most so many exceedances."""
    from scipy.special import bdtr

    latest = exceeded[-BASEL_WINDOW:]
    if not latest.any():  # in a short history, even no exceedance has a cumulative probability above 95%
        return "green"
    probability = bdtr(latest.sum(), len(latest), rate)
    return "green" if probability < 0.95 else "yellow" if probability < 0.9999 else "red"


def _likelihood_ratio(counts: np.ndarray, expected: np.ndarray) -> float:
    seen = counts > 0
    return max(2 * float(counts[seen] @ np.log(counts[seen] / expected[seen])), 0.0)


def _chi_squared(statistic: float, degrees: int) -> HypothesisTest:
    from scipy.special import chdtrc

    return HypothesisTest(statistic, float(chdtrc(degrees, statistic)))
