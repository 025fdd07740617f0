"""Ruin when losses arrive as jumps against a steady income, with known or estimated parameters.

Amounts are money, not returns. The rates are those of Macci and Petrella: with n observations and a buffer
of n x `depth`, the predictive probability of ruin shrinks like exp(-n W). They are limits, not bounds.
"""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from portopt.core.arguments import require_positive
from portopt.core.arrays import Array
from portopt.core.spec import Positive, Spec
from portopt.errors import ConfigError, DataError, suggestion
from portopt.risk.ruin.first_passage import CrossingBounds
from portopt.risk.ruin.lundberg import growth, least_rate, reweighting_cost, walk_exponent

Positives = Annotated[tuple[Positive, ...], Field(min_length=1)]


def _shares(weights: tuple[float, ...] | None, count: int) -> Array:
    if weights is None:
        return np.full(count, 1 / count)
    if len(weights) != count or abs(sum(weights) - 1) > 1e-6:
        raise ConfigError(f"give {count} probabilities that add up to 1", ("probabilities",))
    return np.array(weights) / sum(weights)


def _observed(values: Any, what: str) -> Array:
    observed = np.asarray(values, dtype=float).ravel()
    if not (np.isfinite(observed) & (observed >= 0)).all():
        raise DataError(f"{what} must be finite and not negative")
    return observed


class GammaMixture(Spec):
    """A prior or posterior for the arrival rate: a mixture of gamma distributions.

    Parameters
    ----------
    shapes, rates
        The parameters of each component. Its mean is shape / rate.
    probabilities
        The components' weights; equal by default.
    """

    shapes: Positives
    rates: Positives
    probabilities: tuple[Annotated[float, Field(ge=0)], ...] | None = None

    def _validate(self) -> None:
        if len(self.rates) != len(self.shapes):
            raise ConfigError(f"give one for each of the {len(self.shapes)} shapes", ("rates",))
        _shares(self.probabilities, len(self.shapes))

    @property
    def _parts(self) -> tuple[Array, Array, Array]:
        return np.array(self.shapes), np.array(self.rates), _shares(self.probabilities, len(self.shapes))

    @property
    def mean(self) -> float:
        """The expected arrival rate."""
        shapes, rates, shares = self._parts
        return float(shares @ (shapes / rates))

    def given_gaps(self, gaps: Any) -> Self:
        """The posterior after these times between jumps."""
        observed = _observed(gaps, "gaps")
        return self._updated(len(observed), observed.sum())

    def given_counts(self, counts: Any) -> Self:
        """The posterior after these numbers of jumps in periods of unit length."""
        observed = _observed(counts, "counts")
        return self._updated(observed.sum(), len(observed))

    def given_jumps(self, jumps: Any, gaps: Any, ratio: float) -> Self:
        """The posterior after jumps and gaps, for exponential jumps of `ratio` times the arrival rate."""
        require_positive(ratio=ratio)
        sizes, times = _observed(jumps, "jumps"), _observed(gaps, "gaps")
        return self._updated(len(sizes) + len(times), ratio * sizes.sum() + times.sum())

    def _updated(self, events: float, exposure: float) -> Self:
        from scipy.special import gammaln, softmax

        shapes, rates, shares = self._parts
        new_shapes, new_rates = shapes + events, rates + exposure
        evidence = (
            gammaln(new_shapes) - new_shapes * np.log(new_rates) - gammaln(shapes) + shapes * np.log(rates)
        )
        with np.errstate(divide="ignore"):
            return type(self)(tuple(new_shapes), tuple(new_rates), tuple(softmax(np.log(shares) + evidence)))


class CompoundPoisson(Spec):
    """The Cramér-Lundberg model of ruin: losses arrive as jumps, against a steady income.

    Parameters
    ----------
    arrival_rate, income
        The mean number of jumps, and the income, per unit of time.
    jumps, probabilities
        The sizes that a jump can have, and their probabilities, which are equal by default.
    """

    arrival_rate: Positive
    income: Positive
    jumps: Positives = (1.0,)
    probabilities: Positives | None = None

    def _validate(self) -> None:
        _shares(self.probabilities, len(self.jumps))

    @property
    def _distribution(self) -> tuple[Array, Array]:
        return np.array(self.jumps), _shares(self.probabilities, len(self.jumps))

    @property
    def exponent(self) -> float:
        """Lundberg's w, which solves arrival_rate (E exp(w jump) - 1) = income w; 0 with no net income."""
        return walk_exponent(*self._distribution, self.income / self.arrival_rate)

    def crossing_bounds(self, buffer: float) -> CrossingBounds:
        """Lundberg's bounds on the probability that the net loss ever reaches `buffer`."""
        require_positive(buffer=buffer)
        exponent = self.exponent
        lower, upper = (math.exp(-exponent * level) for level in (buffer + max(self.jumps), buffer))
        return CrossingBounds(lower, upper, exponent)

    def predictive_rate(
        self, depth: float, *, observed: Literal["gaps", "counts"] = "gaps", max_jump: float | None = None
    ) -> float:
        """W = inf over the parameters of depth x their exponent + their relative entropy from these.

        With `max_jump`, the distribution of the jumps is estimated too, under a Dirichlet-process prior that
        reaches that far. Otherwise only the arrival rate is, from the gaps between jumps or from counts per
        period, as `observed` says.
        """
        require_positive(depth=depth)
        jumps, shares = self._distribution
        income = self.income / self.arrival_rate
        if observed not in ("gaps", "counts"):
            raise ConfigError(f"unknown; {suggestion(observed, ('gaps', 'counts'))}", ("observed",))
        if max_jump is not None and (observed != "gaps" or not jumps.max() <= max_jump < math.inf):
            raise ConfigError("max_jump needs observed='gaps', and must be finite and no less than any jump")

        def cost(exponent: float) -> float:
            if max_jump is not None:
                return reweighting_cost(exponent, jumps, shares, max_jump, income)
            ratio = income / float(shares @ growth(exponent, jumps))
            return (ratio - 1 - math.log(ratio)) * (self.arrival_rate if observed == "counts" else 1)

        return least_rate(depth, self.exponent, cost)


class ExponentialJumps(Spec):
    """Jumps are exponential with `ratio` times the arrival rate, so the profit margin is known.

    Parameters
    ----------
    arrival_rate, income
        The mean number of jumps, and the income, per unit of time.
    ratio
        The rate of the jumps' exponential distribution, over the arrival rate.
    """

    arrival_rate: Positive
    income: Positive
    ratio: Positive

    @property
    def _margin(self) -> float:
        return max(self.ratio - 1 / self.income, 0.0)

    @property
    def exponent(self) -> float:
        """Lundberg's w = max(ratio - 1 / income, 0) x arrival_rate."""
        return self._margin * self.arrival_rate

    def crossing_probability(self, buffer: float, posterior: GammaMixture | None = None) -> float:
        """The exact probability that the net loss ever reaches `buffer`, averaged over any `posterior`."""
        require_positive(buffer=buffer)
        at_no_buffer = min(1 / (self.ratio * self.income), 1.0)
        if posterior is None:
            return at_no_buffer * math.exp(-self.exponent * buffer)
        shapes, rates, shares = posterior._parts
        return at_no_buffer * float(shares @ np.exp(-shapes * np.log1p(self._margin * buffer / rates)))

    def predictive_rate(self, depth: float) -> float:
        """W = 2 log(1 + depth x exponent / 2)."""
        require_positive(depth=depth)
        return 2 * math.log1p(depth * self.exponent / 2)
