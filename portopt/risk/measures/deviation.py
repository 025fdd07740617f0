"""Measures of spread about the mean. A fixed gain or loss does not change them.

Moments are those of the scenario distribution: there is no n - 1.
"""

from collections.abc import Iterator
from dataclasses import field
from typing import Any, Literal

import numpy as np

from portopt.core.arrays import Array
from portopt.errors import ConfigError
from portopt.risk.measures.base import RiskMeasure
from portopt.risk.measures.covariance import CovarianceMatrix

_CELLS_AT_ONCE = 250_000


def _deviations(losses: Array, probabilities: Array) -> Array:
    return losses - probabilities @ losses


def _through_mean(slopes: Array, probabilities: Array) -> Array:
    """Convert a gradient in the deviations from the mean to a gradient in the losses."""
    return slopes - probabilities * slopes.sum()


class SecondMoment(RiskMeasure):
    """A measure that the optimiser computes from the assets' covariance matrix.

    Parameters
    ----------
    estimator
        How the optimiser gets the assets' covariance matrix. ``"ledoit_wolf"`` shrinks it towards a multiple
        of the identity (Ledoit and Wolf, 2004), which helps when there are few rows for each asset. One
        portfolio's returns have nothing to shrink, so calling the measure gives the same either way.
    covariance
        Your own matrix over the scenarios' horizon, in place of the estimate: a table by asset, which may
        hold more assets than the data, or ``{"file": path}``.
    """

    estimator: Literal["sample", "ledoit_wolf"] = "sample"
    covariance: CovarianceMatrix | None = field(default=None, kw_only=True)

    def _validate(self) -> None:
        if self.covariance is not None and self.estimator != "sample":
            raise ConfigError("has nothing to estimate when a covariance is given; drop one", ("estimator",))

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | (
            {} if self.covariance is None else {"covariance": self.covariance.to_plain()}
        )

    def _variance(self, losses: Array, probabilities: Array) -> float:
        if self.covariance is not None:
            raise ConfigError(
                f"{self.label} with a covariance needs weights; use evaluate(scenarios, weights, risk)"
            )
        return float(probabilities @ _deviations(losses, probabilities) ** 2)


class Variance(SecondMoment, kind="variance"):
    """Markowitz's measure, E (return - mean)^2.

    References
    ----------
    Markowitz, H. (1952). Portfolio selection. Journal of Finance 7(1), 77-91.
    Ledoit, O. and Wolf, M. (2004). A well-conditioned estimator for large-dimensional covariance matrices.
        Journal of Multivariate Analysis 88(2), 365-411.

    Examples
    --------
    >>> import portopt as po
    >>> round(po.Variance()([0.02, -0.01, -0.03, 0.04]), 6)
    0.000725
    """

    degree, translation_equivariant = 2, False

    def of_losses(self, losses: Array, probabilities: Array) -> float:
        return self._variance(losses, probabilities)

    def gradient(self, losses: Array, probabilities: Array) -> Array:
        return 2 * probabilities * _deviations(losses, probabilities)


class Volatility(SecondMoment, kind="volatility"):
    """The standard deviation of the return: the square root of `Variance`, in the units of returns.

    Examples
    --------
    >>> import portopt as po
    >>> round(po.Volatility()([0.02, -0.01, -0.03, 0.04]), 6)
    0.026926
    """

    degree, translation_equivariant = 1, False

    def of_losses(self, losses: Array, probabilities: Array) -> float:
        return self._variance(losses, probabilities) ** 0.5

    def gradient(self, losses: Array, probabilities: Array) -> Array:
        return (
            probabilities
            * _deviations(losses, probabilities)
            / (self.of_losses(losses, probabilities) or 1.0)
        )


class Semivariance(RiskMeasure, kind="semivariance"):
    """The variance that comes from returns below the mean: E min(return - mean, 0)^2.

    References
    ----------
    Markowitz, H. (1959). Portfolio Selection: Efficient Diversification of Investments. Wiley.

    Examples
    --------
    >>> import portopt as po
    >>> round(po.Semivariance()([0.02, -0.01, -0.03, 0.04]), 7)
    0.0003625
    """

    def of_losses(self, losses: Array, probabilities: Array) -> float:
        return float(probabilities @ np.maximum(_deviations(losses, probabilities), 0) ** 2)

    def gradient(self, losses: Array, probabilities: Array) -> Array:
        shortfalls = np.maximum(_deviations(losses, probabilities), 0)
        return _through_mean(2 * probabilities * shortfalls, probabilities)


class MeanAbsoluteDeviation(RiskMeasure, kind="mean_absolute_deviation"):
    """E |return - mean|.

    References
    ----------
    Konno, H. and Yamazaki, H. (1991). Mean-absolute deviation portfolio optimization model and its
        applications to Tokyo stock market. Management Science 37(5), 519-531.

    Examples
    --------
    >>> import portopt as po
    >>> round(po.MeanAbsoluteDeviation()([0.02, -0.01, -0.03, 0.04]), 6)
    0.025
    """

    def of_losses(self, losses: Array, probabilities: Array) -> float:
        return float(probabilities @ np.abs(_deviations(losses, probabilities)))

    def gradient(self, losses: Array, probabilities: Array) -> Array:
        return _through_mean(probabilities * np.sign(_deviations(losses, probabilities)), probabilities)


class GiniMeanDifference(RiskMeasure, kind="gini_mean_difference"):
    """E |r - r'|, for two independent draws r and r' of the return.

    On n equally likely returns it is (n - 1) / n of the mean over distinct pairs, which some libraries give.

    References
    ----------
    Yitzhaki, S. (1982). Stochastic dominance, mean variance, and Gini's mean difference. American Economic
        Review 72(1), 178-185.

    Examples
    --------
    >>> import portopt as po
    >>> round(po.GiniMeanDifference()([0.02, -0.01, -0.03, 0.04]), 6)
    0.03
    """

    def of_losses(self, losses: Array, probabilities: Array) -> float:
        return float(self.gradient(losses, probabilities) @ _deviations(losses, probabilities))

    def gradient(self, losses: Array, probabilities: Array) -> Array:
        """Twice each loss's probability x (the probability of those below it - that of those above)."""
        rising, slopes = np.argsort(losses), np.empty(len(losses))
        ranked = probabilities[rising]
        slopes[rising] = 2 * ranked * (2 * np.cumsum(ranked) - ranked - 1)
        return slopes


def second_moments(returns: Array, multiples: Array, centre: Array) -> Array:
    """The sum over the rows r of multiple x (r - centre)(r - centre)', without a copy of the returns."""
    total = np.zeros((len(centre), len(centre)))
    for rows, deviations in _in_blocks(returns, centre, multiples != 0):
        deviations *= np.sqrt(multiples[rows, None])
        total += deviations.T @ deviations
    return total


def covariance(returns: Array, probabilities: Array) -> Array:
    return second_moments(returns, probabilities, probabilities @ returns)


def ledoit_wolf(returns: Array, probabilities: Array) -> Array:
    """Ledoit and Wolf's covariance matrix, shrunk towards the mean variance times the identity."""
    sample = covariance(returns, probabilities)
    target = np.eye(len(sample)) * np.trace(sample) / len(sample)
    error = 0.0
    for rows, deviations in _in_blocks(returns, probabilities @ returns, probabilities != 0):
        lengths = np.einsum("ij,ij->i", deviations, deviations)
        overlaps = np.einsum("ij,ij->i", deviations @ sample, deviations)
        error += probabilities[rows] ** 2 @ (lengths**2 - 2 * overlaps + np.square(sample).sum())
    distance = np.square(sample - target).sum()
    return sample + min(error / distance, 1.0) * (target - sample) if distance else sample


def _in_blocks(returns: Array, centre: Array, wanted: np.ndarray) -> Iterator[tuple[Any, Array]]:
    step, every = max(_CELLS_AT_ONCE // len(centre), 1_000), wanted.all()
    for first in range(0, len(returns), step):
        span = slice(first, first + step)
        rows = span if every else first + np.flatnonzero(wanted[span])
        yield rows, returns[rows] - centre
