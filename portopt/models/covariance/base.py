"""The interface of every covariance forecast: a frozen specification whose `fit` gives a separate result."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from portopt.core.arrays import Array, Integers
from portopt.core.spec import Share, Spec
from portopt.data.clock import converted
from portopt.models.checks.history import as_history, extended, is_constant, require_rows
from portopt.models.covariance.matrices import block, with_correlations_moved
from portopt.models.covariance.shrinkage import automatic_shrinkage, shrinkage_change

_ROWS_PER_RENEWAL = 5  # under full shrinkage; lighter shrinkage is renewed less often


class Estimate(NamedTuple):
    """What a covariance forecast's `estimate` gives.

    Attributes
    ----------
    matrix
        The covariance.
    effective_rows
        The number of equally weighted rows that would give as precise an estimate. It sets the shrinkage.
    """

    matrix: Array
    effective_rows: float


class Estimates(NamedTuple):
    """A forecast after a given number of later rows: all the variances, and the estimate for some assets.

    A portfolio's risk needs only the assets that it holds, which may be few.
    """

    variances: Callable[[int], Array]
    among: Callable[[int, Integers], Estimate]


class CovarianceForecast(Spec):
    """A way to forecast the covariance of one period's returns. A subclass supplies `estimate`.

    Parameters
    ----------
    shrinkage
        The share of residual correlation, beyond the five main factors, that is dropped as noise. "auto" is
        q^2 / (1 + q^2), where q is the number of assets over that of effective rows; small universes get 0.
        Assets that track or hedge each other closely keep their correlation.
    """

    shrinkage: Share | Literal["auto"] = dataclasses.field(default="auto", kw_only=True)

    _pairwise: ClassVar[bool] = False
    """Whether a pair's `estimate` is independent of the other assets. A subclass must state it again."""

    def fit(self, returns: pd.DataFrame | Array) -> FittedCovariance:
        """The forecast for the period after `returns`, a table with a column per asset."""
        history = as_history(returns)
        require_rows(len(history), 2, type(self).__name__)
        values, spec = history.to_numpy(), converted(self, history)
        return FittedCovariance(spec, history, len(history), spec.parameters(values[:, ~is_constant(values)]))

    def parameters(self, returns: Array) -> dict[str, Any]:
        """Estimate any parameters from the risky assets' `returns`, as plain values. Updates keep them."""
        return {}

    def estimate(self, returns: Array, parameters: Mapping[str, Any]) -> Estimate:
        """The forecast that follows the `returns` of the risky assets under `parameters`, unshrunk."""
        raise NotImplementedError

    def _estimates(self, returns: Array, parameters: Mapping[str, Any], first: int) -> Estimates:
        """The forecasts after the `first` rows and each number of later ones. None reads a row beyond."""
        whole = lru_cache(1)(lambda later: self.estimate(returns[: first + later], parameters))

        def among(later: int, assets: Integers) -> Estimate:
            if vars(type(self)).get("_pairwise"):
                return self.estimate(returns[: first + later].take(assets, axis=1), parameters)
            return Estimate(block(whole(later).matrix, assets), whole(later).effective_rows)

        return Estimates(lambda later: whole(later).matrix.diagonal(), among)


@dataclass(frozen=True, eq=False, repr=False)
class FittedCovariance:
    """A covariance forecast, standing at the close of the last row of its history.

    Attributes
    ----------
    spec, history
        The specification, and the returns that it knows, those of its updates included.
    observations
        The number of rows that it was fitted on. An asset that never moved in them has no risk.
    parameters
        What was estimated on those rows, such as the `alpha` and `beta` of `DCC`.
    """

    spec: CovarianceForecast
    history: pd.DataFrame
    observations: int
    parameters: Mapping[str, Any]

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of one period's returns."""
        return pd.DataFrame(self._forecast, self.history.columns, self.history.columns, copy=True)

    @property
    def shrinkage(self) -> float:
        """The shrinkage that was applied."""
        return self._shrinkage(self._estimate.effective_rows)

    def update(self, returns: pd.DataFrame) -> Self:
        """The forecast carried forward over the `returns` that follow its history, with no refit."""
        return dataclasses.replace(self, history=extended(self.history, returns))

    @cached_property
    def long_run(self) -> Array:
        """The sample covariance of the fitted rows, under the same rule of shrinkage."""
        sample = self.history.to_numpy()[: self.observations, self._risky]
        return self._shrunk(Estimate(np.atleast_2d(np.cov(sample.T)), len(sample)))

    def following(self, later: Array) -> Estimates:
        """The shrunk forecasts of the risky assets, after each number of the `later` rows.

        Shrinkage is slow to work out, so its change to the correlations is renewed only every few rows.
        """
        returns = np.ascontiguousarray(np.vstack([self.history, later])[:, self._risky])
        raw = self.spec._estimates(returns, self.parameters, len(self.history))
        every = np.arange(len(self._risky))
        whole = lru_cache(1)(lambda day: raw.among(day, every))
        if self.spec.shrinkage == 0 or not (shrinkage := self._shrinkage(whole(0).effective_rows)):
            return raw
        change = lru_cache(1)(lambda day: shrinkage_change(*whole(day), shrinkage))

        def among(day: int, assets: Integers) -> Estimate:
            matrix, rows = whole(day) if len(assets) == len(every) else raw.among(day, assets)
            latest = block(change(day - day % round(_ROWS_PER_RENEWAL / shrinkage)), assets)
            return Estimate(with_correlations_moved(matrix, latest), rows)

        return raw._replace(among=among)

    def portfolio_variances(self, later: Array, weights: Array) -> Array:
        """The variance of each row of `weights`, under `following`."""
        variances, weights = np.zeros(len(weights)), weights[:, self._risky]
        if weights.any():
            among = self.following(later).among
            for day in np.flatnonzero(weights.any(axis=1)).tolist():
                held = np.flatnonzero(weights[day])
                variances[day] = weights[day, held] @ among(day, held).matrix @ weights[day, held]
        return variances

    def _shrinkage(self, effective_rows: float) -> float:
        given = self.spec.shrinkage
        return float(automatic_shrinkage(len(self._risky), effective_rows) if given == "auto" else given)

    def _shrunk(self, found: Estimate) -> Array:
        matrix = found.matrix
        if len(self._risky) and (shrinkage := self._shrinkage(found.effective_rows)):
            matrix = with_correlations_moved(matrix, shrinkage_change(*found, shrinkage))
        return self.with_riskless(matrix)

    def with_riskless(self, matrix: Array) -> Array:
        """A matrix of the risky assets, with zeros for the others."""
        count = self.history.shape[1]
        if len(matrix) == count:
            return matrix
        every = np.zeros((count, count))
        every[np.ix_(self._risky, self._risky)] = matrix
        return every

    @cached_property
    def _risky(self) -> np.ndarray:
        return np.flatnonzero(~is_constant(self.history.to_numpy()[: self.observations]))

    @cached_property
    def _estimate(self) -> Estimate:
        returns = np.ascontiguousarray(self.history.to_numpy()[:, self._risky])
        return self.spec.estimate(returns, self.parameters) if returns.size else Estimate(np.empty((0, 0)), 1)

    @cached_property
    def _forecast(self) -> Array:
        return self._shrunk(self._estimate)

    def __repr__(self) -> str:
        return f"FittedCovariance({self.spec!r}, {self.history.shape[1]} assets)"
