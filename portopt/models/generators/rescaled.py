"""`Rescaled`: any scenario model, with the volatilities and correlations of a covariance forecast."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.labels import PerAsset
from portopt.core.limits import DEFAULT_LIMITS, Limits
from portopt.errors import DataError
from portopt.models.base import FittedModel, ScenarioModel
from portopt.models.checks.history import as_shocks
from portopt.models.covariance.base import CovarianceForecast, FittedCovariance
from portopt.models.covariance.blend import BlendedEWMA
from portopt.models.covariance.matrices import recolouring
from portopt.models.draws import Draw, Request, compound
from portopt.models.factors.shocks import conditioned
from portopt.models.generators.resampling import Historical
from portopt.models.means.estimators import require_uncentred
from portopt.models.storage.loading import restored
from portopt.scenarios import Scenarios


class Rescaled(ScenarioModel, kind="rescaled"):
    """Another model's scenarios, mixed linearly so that each period has a forecast covariance.

    The model gives the shape of the distribution, and the forecast its volatilities and correlations.

    Parameters
    ----------
    model
        Any scenario model, without `expected_returns` of its own.
    covariance
        The forecast: `BlendedEWMA`, `IteratedEWMA`, `EWMA`, `DCC`, or your own.

    Examples
    --------
    >>> import numpy as np, portopt as po
    >>> returns = 0.01 * np.random.default_rng(0).standard_t(5, (500, 3))
    >>> scenarios = po.Rescaled(po.Historical(), po.EWMA(63)).fit(returns).simulate()
    >>> np.allclose(scenarios.returns.cov(ddof=0), po.EWMA(63).fit(returns).covariance)
    True
    """

    model: ScenarioModel = Historical()
    covariance: CovarianceForecast = BlendedEWMA()

    def _validate(self) -> None:
        require_uncentred(self.model, "model")

    @property
    def simulates(self) -> bool:  # type: ignore[override]
        return self.model.simulates

    @property
    def _uncentred(self) -> ScenarioModel:
        """Expected returns act after the fit, so the inner fit must not hold any."""
        return self.model.replace(expected_returns="model")

    def cache_key(self) -> Any:
        inner, own = self.model.cache_key(), super().cache_key()
        return inner and own and [inner, own]

    def other_inputs(self, history: pd.DataFrame) -> bytes:
        return self.model.other_inputs(history)

    def fit(self, returns: pd.DataFrame | Array, *, threads: int | None = None) -> FittedRescaled:
        """Fit the model and the forecast to `returns`, on all cores unless `threads` says otherwise."""
        inner = self._uncentred.fit(returns, threads=threads)
        parameters = self.covariance.fit(inner.history).parameters
        return FittedRescaled(self, inner.history, inner.observations, inner.notes, inner, parameters)

    def restore(
        self, history: pd.DataFrame, notes: tuple[str, ...], saved: Mapping[str, Any]
    ) -> FittedRescaled:
        inner = restored(saved["model"], self._uncentred)
        return FittedRescaled(self, history, saved["observations"], notes, inner, saved["covariance"])


@dataclass(frozen=True, eq=False, repr=False)
class FittedRescaled(FittedModel):
    """A fitted `Rescaled`."""

    spec: Rescaled
    _inner: FittedModel
    _parameters: Mapping[str, Any]

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of one period's returns."""
        return self._moving.covariance

    @property
    def loadings(self) -> pd.DataFrame | None:
        """The inner model's. The factors' returns are then inferred from each rescaled scenario."""
        return self._inner.loadings

    def simulate_given(  # type: ignore[override]
        self,
        shocks: PerAsset,
        scenarios: int = 10_000,
        horizon: int = 1,
        seed: int = 0,
        *,
        paths: bool = False,
        limits: Limits = DEFAULT_LIMITS,
        threads: int | None = None,
    ) -> Scenarios:
        """Scenarios in which the named assets return `shocks` in the first period, as ``{"JPM": -0.1}``.

        The other assets respond by their forecast betas, and later periods have the covariance that is
        forecast after that mean response. Nothing is centred: the shock moves the means.
        """
        request = self._allowed(Request(scenarios, horizon, seed, paths, threads), limits)
        growth, covariance = self.forecast_growth(request.horizon), self.covariance.to_numpy()
        drift, means = self._expected_growth(request.horizon) / growth, growth ** (1 / request.horizon) - 1
        shocked = as_shocks(shocks, self.assets, self.assets[np.diag(covariance) > 0])
        wanted = (1 + shocked) / drift ** (1 / request.horizon) - 1
        shapes = self._inner.draw_growth(request.replace(paths=True)).paths
        assert shapes is not None
        first = means + _deviations(shapes[:, 0], covariance)
        periods = [conditioned(first, first[:, :0], wanted, self.assets)[0]]
        if request.horizon > 1:
            after = self._moving._after(np.vstack([self.history, periods[0].mean(axis=0)]))[0]
            periods += list((means + _deviations(shapes[:, 1:], after)).swapaxes(0, 1))
        return self._scenarios(compound(iter(periods), request), drift, request)

    @cached_property
    def _moving(self) -> FittedCovariance:
        return FittedCovariance(self.spec.covariance, self.history, self.observations, self._parameters)

    def draw_growth(self, request: Request) -> Draw:
        draw = self._inner.draw_growth(request.replace(paths=True))
        assert draw.paths is not None
        means = draw.paths.reshape(-1, len(self.assets)).mean(axis=0)
        paths = means + _deviations(draw.paths, self.covariance.to_numpy())
        return compound(iter(paths.swapaxes(0, 1)), request)._replace(labels=draw.labels)

    def forecast_growth(self, horizon: int) -> Array:
        return self._inner.forecast_growth(horizon)

    def forecast_outcomes(self, later: pd.DataFrame, weights: Array, request: Request) -> Array:
        shapes = self._inner.forecast_outcomes(later, weights, request)
        known = np.ascontiguousarray(np.vstack([self.history, later]))
        means = self._sample.mean(axis=0) if self._stated_means is None else self._stated_means
        outcomes = np.empty(shapes.shape)
        for row, (shape, held) in enumerate(zip(shapes, weights, strict=True)):
            variance = self._moving._variance_after(known[: len(self.history) + row], held)
            outcomes[row] = means @ held + (shape - shape.mean()) * np.sqrt(variance) / (
                shape.std() or np.inf
            )
        return outcomes

    def moved_to(self, history: pd.DataFrame) -> Self:
        inner = self._inner.update(history.iloc[len(self.history) :])
        return dataclasses.replace(super().moved_to(history), _inner=inner)

    def saved_estimates(self) -> dict[str, Any]:
        return {"model": self._inner.to_json(), "covariance": self._parameters}

    def _allowed(self, request: Request, limits: Limits) -> Request:
        return self._inner._allowed(request, self.limits.unless_given(limits))


def _deviations(returns: Array, covariance: Array) -> Array:
    """Returns, with the assets on their last axis, less their mean and mixed to have this covariance."""
    rows = returns.reshape(-1, len(covariance))
    if len(rows) <= len(covariance):
        raise DataError(
            f"{len(rows):,} scenarios cannot be given the covariance of {len(covariance):,} assets; "
            "draw more, or for the historical model lengthen the window"
        )
    deviations = np.where(np.diag(covariance) > 0, rows - rows.mean(axis=0), 0.0)
    mixing = recolouring(deviations.T @ deviations / len(rows), covariance)
    return (deviations @ mixing).reshape(returns.shape)
