"""`Outcomes`: the loss in every scenario, as an affine function of the weights."""

from functools import cached_property

import numpy as np

from portopt.labels import Array
from portopt.optimizer.solving.model import Indices

_ROWS_FOR_SCALE = 128


class Outcomes:
    """Losses ``offset - returns @ weights``, with their probabilities. The returns are never copied whole."""

    def __init__(self, returns: Array, probabilities: Array, offset: Array | None = None) -> None:
        self.returns = returns
        self.probabilities = probabilities
        self.offset = offset
        self._latest: tuple[bytes, Array] = (b"", np.empty(0))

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

    def losses(self, weights: Array) -> Array:
        """The loss in each scenario. The latest answer is kept, so callers must not change it."""
        key = weights.tobytes()
        if key != self._latest[0]:
            losses = self.returns @ -weights
            self._latest = key, losses if self.offset is None else losses + self.offset
        return self._latest[1]

    def rows(self, scenarios: Indices) -> tuple[Array, Array]:
        """The slopes and intercepts of some scenarios' losses."""
        intercepts = np.zeros(len(scenarios)) if self.offset is None else self.offset[scenarios]
        return -self.returns[scenarios], intercepts

    def combined(self, multiples: Array) -> tuple[Array, float]:
        """The slope and intercept of ``multiples @ losses``."""
        intercept = 0.0 if self.offset is None else float(multiples @ self.offset)
        used = np.flatnonzero(multiples != 0)
        if len(used) > len(self) // 8:
            return -(multiples @ self.returns), intercept
        return -(multiples[used] @ self.returns[used]), intercept

    def sample(self, step: int, probabilities: Array) -> "Outcomes":
        """Every so many scenarios, with the given probabilities scaled to add up to 1."""
        kept = probabilities[::step]
        offset = None if self.offset is None else self.offset[::step]
        return Outcomes(np.ascontiguousarray(self.returns[::step]), kept / kept.sum(), offset)
