"""Drawing from a vine given assets that its structure cannot draw first, by sequential Monte Carlo.

The unknown is the normal noise behind the assets that must be drawn before the last given one. Its law is the
standard normal times the density of the given values. Particles start from a normal approximation, which is exact
for a Gaussian vine. They are reweighted and resampled towards the true law in stages, and then moved by
Metropolis steps (preconditioned Crank-Nicolson) until the copies made by resampling have drifted apart.
"""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from portopt.errors import FitError, PortoptWarning
from portopt.labels import Array
from portopt.models.vine.threads import Mapper
from portopt.models.vine.transform import Transform
from portopt.models.vine.trees import Column, Tree

_LEAST_PARTICLES = 4000
_MOST_STAGES = 50
_MOST_MOVES = 200
_MEMORY_BETWEEN_STAGES = 0.5
_MEMORY_AT_END = 0.02


def conditional_noise(
    trees: Sequence[Tree],
    columns: Sequence[Column],
    scores: Mapping[int, float],
    n: int,
    random: np.random.Generator,
    mapper: Mapper,
) -> Array:
    """`n` draws of the noise of those `columns` whose assets have no given normal score."""
    transform = Transform(trees, columns, scores)
    is_given = np.array([column.asset in scores for column in columns])
    values = np.tile([scores.get(column.asset, 0.0) for column in columns], (max(n, _LEAST_PARTICLES), 1))
    shape = len(values), int(np.sum(~is_given))

    def surprises(noise: Array) -> tuple[Array, Array]:
        values[:, ~is_given] = noise
        result, log_density = transform(values, mapper)
        return result[:, is_given], log_density

    mean, root = np.zeros(shape[1]), np.eye(shape[1])
    for _ in range(3):
        noise = mean + random.standard_normal(shape) @ root
        mean, root = _normal_approximation(noise, surprises(noise)[0])

    def log_ratio(points: Array) -> Array:
        noise = mean + points @ root
        return surprises(noise)[1] + 0.5 * np.sum(points**2 - noise**2, axis=1)

    return mean + _Particles(random.standard_normal(shape), log_ratio, random).settle()[:n] @ root


def _normal_approximation(noise: Array, surprises: Array) -> tuple[Array, Array]:
    """The mean and the root of the covariance of the noise, were the given assets' own noise linear in it."""
    design = np.column_stack([np.ones(len(noise)), noise])
    fit = np.linalg.solve(design.T @ design, design.T @ surprises)
    fit /= np.sqrt(1 + np.var(surprises - design @ fit, axis=0))
    precisions, axes = np.linalg.eigh(np.eye(noise.shape[1]) + fit[1:] @ fit[1:].T)
    root = (axes / np.sqrt(precisions)) @ axes.T
    return -root @ root @ fit[1:] @ fit[0], root


class _Particles:
    """Points whose law is the standard normal times exp(power x log_ratio), as the power goes from 0 to 1."""

    def __init__(
        self, points: Array, log_ratio: Callable[[Array], Array], random: np.random.Generator
    ) -> None:
        self._points, self._log_ratio, self._random = points, log_ratio, random
        self._logs, self._power, self._angle = log_ratio(points), 0.0, math.pi / 2

    def settle(self) -> Array:
        for _ in range(_MOST_STAGES):
            self._raise_power()
            if self._power < 1:
                self._mix(_MEMORY_BETWEEN_STAGES)
                continue
            if not self._mix(_MEMORY_AT_END):
                warnings.warn(
                    "the draws given these shocks are not fully independent of each other, so they are less "
                    "precise than their number suggests; a C-vine whose order starts with the shocked assets "
                    "gives exact draws",
                    PortoptWarning,
                    stacklevel=2,
                )
            return self._points
        raise FitError(
            "the vine makes the given values all but impossible together; give milder ones, or fit a C-vine "
            "whose order starts with the given assets"
        )

    def _raise_power(self) -> None:
        """Go as far as leaves half the particles effective, and resample."""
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
        """Move until little of where each particle started is left in it. False if that takes too long."""
        memory = np.ones(len(self._points))
        for _ in range(_MOST_MOVES):
            angles = self._angle * self._random.uniform(0.3, 1, len(memory))
            fresh = self._random.standard_normal(self._points.shape)
            proposed = np.cos(angles)[:, None] * self._points + np.sin(angles)[:, None] * fresh
            logs = self._log_ratio(proposed)
            accepted = self._power * (self._logs - logs) < self._random.standard_exponential(len(logs))
            self._points[accepted], self._logs[accepted] = proposed[accepted], logs[accepted]
            memory[accepted] *= np.cos(angles[accepted])
            self._angle = min(math.pi / 2, self._angle * math.exp(accepted.mean() - 0.35))
            if memory.mean() < most_memory:
                return True
        return False
