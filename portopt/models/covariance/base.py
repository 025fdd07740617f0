"""The interface of every covariance forecast: a frozen specification whose `fit` gives a separate result."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.spec import Share, Spec
from portopt.models.checks.history import as_history, extended, is_constant, require_rows
from portopt.models.covariance.shrinkage import automatic_shrinkage, shrunk


class Estimate(NamedTuple):
    """What a covariance forecast's `estimate` gives.

    Attributes
    ----------
    matrix
        The covariance.
    effective_rows
        The number of equally weighted rows that would give one as precise. It sets the shrinkage.
    """

    matrix: Array
    effective_rows: float


class CovarianceForecast(Spec):
    """A way to forecast the covariance of one period's returns. A subclass supplies `estimate`.

    Parameters
    ----------
    shrinkage
        The share of the correlation left over by the five main factors that is dropped as noise. "auto" is
        q^2 / (1 + q^2), with q the assets per effective row, and 0 for small universes. Assets that track
        or hedge each other closely keep their correlation.
    """

    shrinkage: Share | Literal["auto"] = dataclasses.field(default="auto", kw_only=True)

    _pairwise: ClassVar[bool] = False
    """Whether the `estimate` for some assets is the same without the others. It is not inherited."""

    def fit(self, returns: pd.DataFrame | Array) -> FittedCovariance:
        """The forecast for the period after `returns`, a table with a column per asset."""
        history = as_history(returns)
        require_rows(len(history), 2, type(self).__name__)
        values = history.to_numpy()
        return FittedCovariance(self, history, len(history), self.parameters(values[:, ~is_constant(values)]))

    def parameters(self, returns: Array) -> dict[str, Any]:
        """What is estimated once and then held, as plain values, from the `returns` of the risky assets."""
        return {}

    def estimate(self, returns: Array, parameters: Mapping[str, Any]) -> Estimate:
        """The forecast that follows the `returns` of the risky assets under `parameters`, unshrunk."""
        raise NotImplementedError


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
        return pd.DataFrame(self._forecast[0], self.history.columns, self.history.columns, copy=True)

    @property
    def shrinkage(self) -> float:
        """The shrinkage that was applied."""
        return self._forecast[1]

    def update(self, returns: pd.DataFrame) -> Self:
        """The forecast carried forward over the `returns` that follow its history, with no refit."""
        return dataclasses.replace(self, history=extended(self.history, returns))

    def _after(self, returns: Array) -> tuple[Array, float]:
        """The covariance and the shrinkage that follow `returns`, which begin with the fitted rows."""
        matrix, risky = np.zeros((returns.shape[1],) * 2), self._risky
        if not len(risky):
            return matrix, 0.0
        found = self.spec.estimate(np.ascontiguousarray(returns[:, risky]), self.parameters)
        given = self.spec.shrinkage
        shrinkage = automatic_shrinkage(len(risky), found.effective_rows) if given == "auto" else given
        matrix[np.ix_(risky, risky)] = shrunk(found.matrix, shrinkage, found.effective_rows)
        return matrix, float(shrinkage)

    def _variance_after(self, returns: Array, weights: Array) -> float:
        """That of one portfolio. Where the assets that it does not hold have no say, they are left out."""
        if self.spec.shrinkage != 0 or not vars(type(self.spec)).get("_pairwise"):
            return max(float(weights @ self._after(returns)[0] @ weights), 0.0)
        held = self._risky[weights[self._risky] != 0]
        if not len(held):
            return 0.0
        matrix = self.spec.estimate(returns.take(held, axis=1), self.parameters).matrix
        return max(float(weights[held] @ matrix @ weights[held]), 0.0)

    @cached_property
    def _risky(self) -> np.ndarray:
        return np.flatnonzero(~is_constant(self.history.to_numpy()[: self.observations]))

    @cached_property
    def _forecast(self) -> tuple[Array, float]:
        return self._after(self.history.to_numpy())

    def __repr__(self) -> str:
        return f"FittedCovariance({self.spec!r}, {self.history.shape[1]} assets)"
