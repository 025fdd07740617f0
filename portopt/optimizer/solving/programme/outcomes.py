"""`Outcomes`: the loss in every scenario, as an affine function of the weights."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.solving.programme.affine import Indices
from portopt.optimizer.solving.programme.symmetric import Cached
from portopt.risk.measures.deviation import covariance

_ROWS_FOR_SCALE = 128
_ROUNDING = 1e-12

Result = TypeVar("Result")


def keeping_latest(function: Callable[[Array], Result]) -> Callable[[Array], Result]:
    """Cache the latest result of a function of the weights. Callers must not change that result."""
    latest: dict[bytes, Result] = {}

    def kept(weights: Array) -> Result:
        key = weights.tobytes()
        if key not in latest:
            latest.clear()
            latest[key] = function(weights)
        return latest[key]

    return kept


def _times(returns: Array, weights: Array) -> Array:
    """returns @ weights. If few assets are held and each is stored in one piece, only those are read."""
    [held] = weights.nonzero()
    is_sparse = returns.flags.f_contiguous and len(held) < len(weights) / 4
    return returns[:, held] @ weights[held] if is_sparse else returns @ weights


class Outcomes:
    """Losses ``offset - returns @ weights``, with their probabilities. The returns are never copied whole."""

    def __init__(
        self,
        returns: Array,
        probabilities: Array,
        offset: Array | None = None,
        likely_covariance: Array | None = None,
    ) -> None:
        self.returns = returns
        self.probabilities = probabilities
        self.offset = offset
        self._likely_covariance = likely_covariance
        self.losses = keeping_latest(lambda w: (0.0 if offset is None else offset) - _times(returns, w))

    def __len__(self) -> int:
        return len(self.returns)

    @cached_property
    def scale(self) -> float:
        """The size of a typical return. Solvers see losses in this unit."""
        for rows in (self.returns[:: max(len(self) // _ROWS_FOR_SCALE, 1)], self.returns):
            sizes = np.sort(np.abs(rows).mean(axis=0))
            sizes = sizes[sizes > 0]
            if len(sizes):
                return float(sizes[len(sizes) // 2])
        return 1.0

    @cached_property
    def covariance(self) -> Cached:
        """The assets' covariance matrix."""
        returns, probabilities, likely = self.returns, self.probabilities, self._likely_covariance
        if likely is not None and self._has_covariance(likely):
            return Cached(len(likely), likely.__getitem__)

        def rows(assets: Indices) -> Array:
            deviations = returns[:, assets]
            deviations -= probabilities @ deviations
            deviations *= probabilities[:, None]
            return deviations.T @ returns

        return Cached(returns.shape[1], rows, lambda: covariance(returns, probabilities))

    def _has_covariance(self, matrix: Array) -> bool:
        """Whether the matrix gives the variance of a random portfolio. Any wrong entry would change that."""
        volatilities = np.sqrt(np.maximum(matrix.diagonal(), _ROUNDING * self.scale**2))
        weights = np.random.default_rng(0).standard_normal(len(matrix)) / volatilities
        variance = covariance((self.returns @ weights)[:, None], self.probabilities).item()
        return bool(abs(weights @ matrix @ weights - variance) <= _ROUNDING * variance)

    def variance(self, weights: Array) -> float:
        """The variance of a portfolio's loss. Near 0 it has more good digits than `covariance` gives."""
        losses = self.losses(weights)
        return float(self.probabilities @ (losses - self.probabilities @ losses) ** 2)

    def rows(self, scenarios: Indices) -> tuple[Array, Array]:
        """The slopes and intercepts of some scenarios' losses."""
        intercepts = np.zeros(len(scenarios)) if self.offset is None else self.offset[scenarios]
        return -self.returns[scenarios], intercepts

    def combined(self, multiples: Array) -> tuple[Array, float]:
        """The slope and intercept of ``multiples @ losses``."""
        intercept = 0.0 if self.offset is None else float(multiples @ self.offset)
        used = np.flatnonzero(multiples != 0)
        return self.slope(used, multiples[used]), intercept

    def slope(self, scenarios: Indices, multiples: Array) -> Array:
        """The slope of a weighted sum of some scenarios' losses. Rows are copied only if they are few."""
        if len(scenarios) <= len(self) // 8:
            return -(multiples @ self.returns[scenarios])
        return -(np.bincount(scenarios, multiples, len(self)) @ self.returns)

    def sample(self, step: int, probabilities: Array) -> "Outcomes":
        """Every `step`-th scenario, with the given probabilities scaled to add up to 1."""
        kept = probabilities[::step]
        offset = None if self.offset is None else self.offset[::step]
        return Outcomes(np.ascontiguousarray(self.returns[::step]), kept / kept.sum(), offset)
