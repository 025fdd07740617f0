"""`Chain`: a measure with a variable for each date or scenario, which the dense method eliminates."""

from typing import NamedTuple

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.solving.programme.affine import Indices
from portopt.optimizer.solving.programme.outcomes import Outcomes


class Expansion(NamedTuple):
    """A function's value and gradient. Its Hessian is ``diag(diagonal) - low_rank @ low_rank.T``."""

    value: float
    gradient: Array
    diagonal: Array
    low_rank: Array


class PowerMean(NamedTuple):
    """The measure of d > 0 that is the mean of d^power, or with `root` its root."""

    probabilities: Array
    power: float
    root: bool = True

    def __call__(self, d: Array) -> Expansion:
        power, terms = self.power, self.probabilities * d ** (self.power - 1)
        mean, diagonal = float(terms @ d), (self.power - 1) * terms / d
        if power == 1 or not self.root:
            return Expansion(mean, power * terms, power * diagonal, np.zeros((len(d), 0)))
        value = mean ** (1 / power)
        gradient = terms * (value / mean)
        low_rank = gradient[:, None] * ((power - 1) / value) ** 0.5
        return Expansion(value, gradient, diagonal * (value / mean), low_rank)


class LinearTail(NamedTuple):
    """A mixture of CVaRs of d. Each row of `costs` gives the least share x z + costs @ max(d - z, 0)."""

    costs: Array
    shares: Array = np.ones(1)


class EntropicTail(NamedTuple):
    """The greatest mean of d, under probabilities whose entropy relative to these is within a limit."""

    probabilities: Array
    confidence: float

    @property
    def limit(self) -> float:
        return float(-np.log1p(-self.confidence))


ChainedMeasure = PowerMean | LinearTail | EntropicTail


def drawdowns_and_peaks(levels: Array) -> tuple[Array, Indices]:
    """Of cumulative losses along the last axis. A peak is an index into the flattened `levels`."""
    lows, positions = np.minimum.accumulate(levels, axis=-1), np.arange(levels.size).reshape(levels.shape)
    return levels - lows, np.maximum.accumulate(np.where(levels == lows, positions, 0), axis=-1)


class Chain(NamedTuple):
    """An increasing, convex measure of the drawdowns d of the losses ``slopes @ weights + intercepts``.

    The rows form paths, and `dates` is the length of each. If it is 1, d is the positive part of a loss.
    A `lift` is added to every loss, so that gains count too. With a larger gain, the solve fails.
    """

    slopes: Array
    intercepts: Array
    measure: ChainedMeasure
    dates: int = 1
    lift: float = 0.0

    @classmethod
    def of(cls, outcomes: Outcomes, measure: ChainedMeasure, dates: int = 1, lift: float = 0.0) -> "Chain":
        """A measure of the outcomes' losses, in units of their scale."""
        intercepts = np.zeros(len(outcomes)) if outcomes.offset is None else outcomes.offset / outcomes.scale
        return cls(outcomes.returns / -outcomes.scale, intercepts, measure, dates, lift)

    def centred(self, probabilities: Array) -> "Chain":
        """The same measure of the losses less their mean."""
        slopes, intercepts = (rows - probabilities @ rows for rows in (self.slopes, self.intercepts))
        return self._replace(slopes=slopes, intercepts=intercepts)

    def plus_variable(self, place: int) -> "Chain":
        """The same measure of the losses plus one more variable. The slopes then reach to its `place`."""
        slopes = np.pad(self.slopes, ((0, 0), (0, place + 1 - self.slopes.shape[1])))
        slopes[:, place] = 1.0
        return self._replace(slopes=slopes)


class Falls(NamedTuple):
    """The deepest drawdown of the outcomes, in units of their scale. `dates` is the length of a path."""

    outcomes: Outcomes
    dates: int


class Tail(NamedTuple):
    """The `LinearTail` of the outcomes, in units of their scale."""

    outcomes: Outcomes
    costs: Array


class Ranks(NamedTuple):
    """The sum of multiples x losses, with both in falling order, in units of the outcomes' scale."""

    outcomes: Outcomes
    multiples: Array


Chained = Chain | Falls | Tail | Ranks
"""What takes the place of a model's chain. `Falls` and `Tail` get their rows as the dense method goes."""
