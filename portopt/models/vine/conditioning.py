"""Drawing from a vine given some assets: exactly if it can draw them first, else by sequential Monte Carlo.

The unknown is the normal noise behind the assets that must be drawn before the last given one. Its
distribution is the standard normal times the density of the given values. Particles start from the standard
normal, and the density is brought in by stages. At each they are reweighted, resampled, and moved by
Metropolis steps (preconditioned Crank-Nicolson) until the copies made by resampling have drifted apart.
"""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from portopt.core.arrays import Array
from portopt.errors import FitError, PortoptWarning
from portopt.models.vine.transform import Transform
from portopt.models.vine.trees import Column, Tree, reach

_LEAST_PARTICLES = 4000
_MOST_STAGES = 50
_MOST_MOVES = 200
_MEMORY_BETWEEN_STAGES = 0.1
_MEMORY_AT_END = 0.01
_MOST_SATURATED = 0.01
_IMPOSSIBLE = (
    "the vine makes the given values all but impossible together; give milder ones, or fit a C-vine whose "
    "order starts with the given assets"
)


def draw_given(
    trees: Sequence[Tree],
    columns: Sequence[Column],
    scores: Mapping[int, float],
    n: int,
    random: np.random.Generator,
    threads: int | None,
) -> Array:
    """`n` rows of normal scores in the order of `columns`, given the scores of some assets."""
    start = random.standard_normal((n, len(columns)))
    is_given = np.array([column.asset in scores for column in columns])
    start[:, is_given] = [scores[column.asset] for column in columns if column.asset in scores]
    size = reach(columns, scores)
    if size > len(scores):
        transform, unknown = Transform(trees, columns[:size], scores), np.flatnonzero(~is_given[:size])
        values = np.tile(start[0, :size], (max(n, _LEAST_PARTICLES), 1))

        def log_likelihood(noise: Array) -> Array:
            values[:, unknown] = noise
            return transform(values, threads).log_density

        particles = _Particles(random.standard_normal((len(values), len(unknown))), log_likelihood, random)
        start[:, unknown] = particles.settle()[:n]
    drawn = Transform(trees, columns, scores)(start, threads)
    if drawn.saturated.mean() > _MOST_SATURATED:
        if size > len(scores):
            raise FitError(_IMPOSSIBLE)
        warnings.warn(
            "one of the given values has a probability below 1e-10 given the others, so the other assets "
            "respond as if it were less extreme",
            PortoptWarning,
            stacklevel=3,
        )
    return np.where(is_given, start, drawn.values)


class _Particles:
    """Points whose density is the standard normal's times a power of the likelihood, going from 0 to 1."""

    def __init__(
        self, points: Array, log_likelihood: Callable[[Array], Array], random: np.random.Generator
    ) -> None:
        self._points, self._log_likelihood, self._random = points, log_likelihood, random
        self._logs, self._power, self._angle = log_likelihood(points), 0.0, math.pi / 2

    def settle(self) -> Array:
        for _ in range(_MOST_STAGES):
            self._raise_power()
            if self._power < 1:
                self._mix(_MEMORY_BETWEEN_STAGES)
                continue
            if not self._mix(_MEMORY_AT_END):
                warnings.warn(
                    "the draws given these shocks are not fully independent of each other, so they are "
                    "far less precise than their number suggests; a C-vine whose order starts with the "
                    "shocked assets gives exact draws",
                    PortoptWarning,
                    stacklevel=2,
                )
            return self._points
        raise FitError(_IMPOSSIBLE)

    def _raise_power(self) -> None:
        """Raise the power as far as keeps the effective sample size above half, and then resample."""
        rise = 1 - self._power
        while True:
            weights = np.exp(rise * (self._logs - self._logs.max()))
            if not weights.sum() ** 2 < 0.5 * len(weights) * np.sum(weights**2):
                break
            rise *= 0.8
        self._power = 1.0 if rise == 1 - self._power else self._power + rise
        chosen = self._random.choice(len(weights), len(weights), p=weights / weights.sum())
        self._points, self._logs = self._points[chosen], self._logs[chosen]

    def _mix(self, most_memory: float) -> bool:
        """Take Metropolis steps until the particles are decorrelated. False if that takes too long."""
        memory = np.ones(len(self._points))
        for _ in range(_MOST_MOVES):
            angles = self._angle * self._random.uniform(0.3, 1, len(memory))
            fresh = self._random.standard_normal(self._points.shape)
            proposed = np.cos(angles)[:, None] * self._points + np.sin(angles)[:, None] * fresh
            logs = self._log_likelihood(proposed)
            accepted = self._power * (self._logs - logs) < self._random.standard_exponential(len(logs))
            self._points[accepted], self._logs[accepted] = proposed[accepted], logs[accepted]
            memory[accepted] *= np.cos(angles[accepted])
            self._angle = min(math.pi / 2, self._angle * math.exp(accepted.mean() - 0.35))
            if memory.mean() < most_memory:
                return True
        return False
