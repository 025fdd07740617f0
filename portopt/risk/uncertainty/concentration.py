"""Concentration bounds: they hold at any sample size, but under assumptions that a sample cannot prove.

They are far wider than the true error, and on a market history nearly always vacuous. All need independent
draws.
"""

import math
from collections.abc import Callable
from typing import Annotated, TypeVar

import numpy as np
from pydantic import Field

from portopt.core.arguments import require_positive, require_share
from portopt.core.arrays import Array
from portopt.core.spec import Positive, Spec
from portopt.errors import ConfigError, DataError
from portopt.risk.measures.base import RiskMeasure
from portopt.risk.measures.tail import CVaR, Distortion, VaR

Measure = TypeVar("Measure", bound=RiskMeasure)


class ConcentrationBound(Spec):
    """A limit on the probability that an estimate misses by a given amount. Pass one to `risk_interval`."""

    def failure_probability(self, measure: RiskMeasure, scenarios: float, half_width: float) -> float:
        """A bound, at most 1, on the probability that an estimate from so many draws is `half_width` off."""
        require_positive(scenarios=scenarios, half_width=half_width)
        return min(self._failure(measure, scenarios, half_width), 1.0)

    def half_width(self, measure: RiskMeasure, scenarios: float, *, coverage: float = 0.95) -> float:
        """The least error that the bound guarantees with probability `coverage`, or infinity."""
        require_share(coverage=coverage)
        return _least(lambda width: self.failure_probability(measure, scenarios, width) <= 1 - coverage)

    def scenarios_needed(self, measure: RiskMeasure, half_width: float, *, coverage: float = 0.95) -> float:
        """The least sample size at which the bound guarantees `half_width` with probability `coverage`."""
        require_share(coverage=coverage)
        size = _least(lambda size: self.failure_probability(measure, size, half_width) <= 1 - coverage)
        return math.ceil(size) if math.isfinite(size) else size

    def limits(self, measure: RiskMeasure, losses: Array, coverage: float) -> tuple[float, float]:
        """The lower and upper limit on the true risk, from equally likely losses."""
        self._check_sample(losses)
        estimate = measure.of_losses(losses, np.full(len(losses), 1 / len(losses)))
        margin = self.half_width(measure, len(losses), coverage=coverage)
        return estimate - margin, estimate + margin

    def _failure(self, measure: RiskMeasure, size: float, error: float) -> float:
        raise NotImplementedError

    def _check_sample(self, losses: Array) -> None:
        """Raise `DataError` if the sample contradicts the assumptions."""

    def _require(self, measure: RiskMeasure, kind: type[Measure]) -> Measure:
        if not isinstance(measure, kind):
            raise ConfigError(f"{type(self).__name__} holds for {kind.__name__} only, not {measure.label}")
        return measure


def _least(suffices: Callable[[float], bool]) -> float:
    """The least positive number that suffices, by bisection of its logarithm. It is rounded up."""
    low, high = math.log(1e-12), math.log(1e40)
    if not suffices(math.exp(high)):
        return math.inf
    for _ in range(48):
        middle = (low + high) / 2
        low, high = (low, middle) if suffices(math.exp(middle)) else (middle, high)
    return math.exp(high)


def bounded_failure(tail: float, error: Array | float, spread: Array | float, size: float) -> Array:
    """The two-sided bound for CVaR of a distribution whose support is `spread` wide."""
    exponent = size * tail * np.square(error / spread)
    overstated = np.minimum(3 * np.exp(-exponent / 11), np.exp(-2 * tail * exponent))
    return 3 * np.exp(-exponent / 5) + overstated


class BoundedSupport(ConcentrationBound):
    """For CVaR of a continuous distribution within [-max_loss, max_gain], after Brown, and Wang and Gao.

    With x = n (1 - confidence) (error / range)^2, the bound is
    3 exp(-x / 5) + min(3 exp(-x / 11), exp(-2 (1 - confidence) x)).

    Parameters
    ----------
    max_loss, max_gain
        The largest loss and gain that are possible, not merely observed.
    """

    max_loss: float
    max_gain: float

    def _validate(self) -> None:
        if self.max_loss + self.max_gain <= 0:
            raise ConfigError("the range from -max_loss to max_gain is empty")

    def _failure(self, measure: RiskMeasure, size: float, error: float) -> float:
        tail = 1 - self._require(measure, CVaR).confidence
        return float(bounded_failure(tail, error, self.max_loss + self.max_gain, size))

    def _check_sample(self, losses: Array) -> None:
        if losses.max() > self.max_loss or -losses.min() > self.max_gain:
            raise DataError(
                f"the bound assumes returns within [{-self.max_loss:g}, {self.max_gain:g}], but they run "
                f"from {-losses.max():.6g} to {-losses.min():.6g}"
            )


class TransportBound(ConcentrationBound):
    """The base of the bounds that assume a transport inequality, and so sub-Gaussian tails.

    Parameters
    ----------
    transport
        The constant lambda of W(nu, mu) <= sqrt(2 KL(nu || mu) / lambda): 1 / variance for a normal
        distribution, 4 / range^2 for a bounded one, and none for Student's t.
    """

    transport: Positive

    def _check_sample(self, losses: Array) -> None:
        variance = float(losses.var())
        # Allow five standard errors of a normal sample's variance, so that a true assumption is not refused.
        if self.transport * variance > 1 + 5 * math.sqrt(2 / len(losses)):
            raise DataError(
                f"the transport inequality needs transport <= 1 / variance, which is {1 / variance:.6g} "
                f"in this sample, but transport is {self.transport:g}"
            )


class SubGaussianLowerLimit(TransportBound):
    """P(CVaR is overstated by `error`) <= exp(-transport n ((1 - confidence) error)^2 / 2).

    It gives a lower limit only, and no protection against understating the risk.
    """

    def _failure(self, measure: RiskMeasure, size: float, error: float) -> float:
        tail = 1 - self._require(measure, CVaR).confidence
        return math.exp(-self.transport * size * (tail * error) ** 2 / 2)

    def limits(self, measure: RiskMeasure, losses: Array, coverage: float) -> tuple[float, float]:
        return super().limits(measure, losses, coverage)[0], math.inf


def spectrum_norm(measure: Distortion, order: float) -> float:
    """The L^order norm of the spectrum psi'; an error if it is infinite."""
    if measure.robustness_index < 1 and measure.robustness_index <= 1 - 1 / order:
        raise ConfigError(f"the bound assumes a spectrum in L^{order:g}, and that of {measure.label} is not")
    if isinstance(measure, CVaR):
        return (1 - measure.confidence) ** (1 / order - 1)
    grid = np.append(0.0, np.geomspace(1e-12 if math.isinf(order) else 1e-300, 1, 200_000))
    slopes = np.maximum(np.diff(measure.distort(grid)) / np.diff(grid), 1e-300)
    if math.isinf(order):
        return float(slopes[0])
    return float(np.exp(np.logaddexp.reduce(order * np.log(slopes) + np.log(np.diff(grid))) / order))


class SixthMoment(TransportBound):
    """Gozlan and Léonard's bound for a distortion whose spectrum is in L^r, with r = order / (order - 1).

    The transport inequality is for the Wasserstein distance of this `order`, and `sixth_moment` is E
    return^6. With t = error / (the spectrum's norm) and D = 6 + 9 sqrt(sqrt(pi) (61 + 32 sixth_moment)), the
    bound is exp(-n transport (t - sqrt(D) / n^(1/5))^2 / 2) once the bracket is positive.

    Parameters
    ----------
    sixth_moment
        E return^6.
    order
        The order of the Wasserstein distance, from 1 to 2.
    scale
        The unit of the returns to work in, fixed before seeing them. The bound depends on it.
    """

    sixth_moment: Positive
    order: Annotated[float, Field(ge=1, le=2)] = 1.0
    scale: Positive = 1.0

    def _failure(self, measure: RiskMeasure, size: float, error: float) -> float:
        dual_order = self.order / (self.order - 1) if self.order > 1 else math.inf
        distance = error / self.scale / spectrum_norm(self._require(measure, Distortion), dual_order)
        constant = 6 + 9 * math.sqrt(math.sqrt(math.pi) * (61 + 32 * self.sixth_moment / self.scale**6))
        margin = max(distance - math.sqrt(constant) / size**0.2, 0.0)
        return math.exp(-size * self.transport * self.scale**2 * margin**2 / 2)


class FiniteMoment(ConcentrationBound):
    """For VaR of a continuous distribution, given only `moment` = E|return|^order.

    The half-width d moves both the confidence, by d, and the loss, by d x `scale`. The bound is
    (2 + (moment / scale^order)^(1 / (2 order))) / (d n^(1 / (3 + 1 / order))), for d below 1 - confidence.

    Parameters
    ----------
    order, moment
        The order, above 1, of a moment that is finite, and its value.
    scale
        The unit of the returns to work in, fixed before seeing them.
    """

    order: Annotated[float, Field(gt=1)]
    moment: Positive
    scale: Positive = 1.0

    def _failure(self, measure: RiskMeasure, size: float, error: float) -> float:
        self._require(measure, VaR)
        numerator = 2 + self.moment ** (1 / (2 * self.order)) / math.sqrt(self.scale)
        return numerator / (error * size ** (1 / (3 + 1 / self.order)))

    def limits(self, measure: RiskMeasure, losses: Array, coverage: float) -> tuple[float, float]:
        size, tail = len(losses), 1 - self._require(measure, VaR).confidence
        shift = self.half_width(measure, size, coverage=coverage)
        if shift >= min(tail, 1 - tail):
            return -math.inf, math.inf
        worst_first = np.sort(losses)[::-1]
        lower = worst_first[math.floor(size * (tail + shift))]
        upper = worst_first[math.ceil(size * (tail - shift)) - 1]
        return float(lower - shift * self.scale), float(upper + shift * self.scale)
