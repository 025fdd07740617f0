"""`Rescaled`: any scenario model, with the volatilities and correlations of a covariance forecast."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.limits import Limits
from portopt.data.clock import converted
from portopt.errors import DataError
from portopt.models.base import FittedModel, ScenarioModel
from portopt.models.covariance.base import CovarianceForecast, FittedCovariance
from portopt.models.covariance.blend import BlendedEWMA
from portopt.models.covariance.matrices import joined, recolouring
from portopt.models.draws import Draw, Request, compound
from portopt.models.generators.resampling import Historical
from portopt.models.means.estimators import require_uncentred
from portopt.models.storage.loading import restored
from portopt.scenarios import Scenarios, with_likely_covariance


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
    >>> model = po.Rescaled(po.Historical(), po.EWMA(63), expected_returns="model")
    >>> scenarios = model.fit(returns).simulate()
    >>> np.allclose(scenarios.returns.cov(ddof=0), po.EWMA(63).fit(returns).covariance)
    True
    """

    model: ScenarioModel = Historical()
    covariance: CovarianceForecast = BlendedEWMA()

    _mixes_rows: ClassVar[bool] = True

    def _validate(self) -> None:
        require_uncentred(self.model, "model")

    @property
    def simulates(self) -> bool:  # type: ignore[override]
        return self.model.simulates

    @property
    def parts(self) -> Mapping[str, str | None]:  # type: ignore[override]
        return self.model.parts

    @property
    def _uncentred(self) -> ScenarioModel:
        """The inner model. It has no expected returns, as the outer one applies them after the fit."""
        return self.model.replace(expected_returns="model")

    def cache_key(self) -> Any:
        inner, own = self.model.cache_key(), super().cache_key()
        return inner and own and [inner, own]

    def other_inputs(self, history: pd.DataFrame) -> bytes:
        return self.model.other_inputs(history)

    def fit(
        self, returns: pd.DataFrame | Array, *, threads: int | None = None, **parts: Any
    ) -> FittedRescaled:
        """Fit the model and the forecast to `returns`, on all cores unless `threads` says otherwise.

        `parts` are those of an earlier fit that the inner model keeps, such as its `vine`.
        """
        inner = self._uncentred.fit(returns, threads=threads, **parts)
        forecast = self.covariance.fit(inner.history)
        return FittedRescaled(self, inner.history, inner.observations, inner.notes, inner, forecast)

    def restore(
        self, history: pd.DataFrame, notes: tuple[str, ...], saved: Mapping[str, Any]
    ) -> FittedRescaled:
        inner = restored(saved["model"], self._uncentred)
        forecast = restored_forecast(self.covariance, history, saved)
        return FittedRescaled(self, history, saved["observations"], notes, inner, forecast)


class StatedCovariance(Rescaled):
    """`Rescaled` for a problem that reads only the variance. The scenarios state the forecast, unmixed.

    Instruments are repriced from the rows alone, so they need `Rescaled` itself.
    """

    _mixes_rows = False


def restored_forecast(
    spec: CovarianceForecast, history: pd.DataFrame, saved: Mapping[str, Any]
) -> FittedCovariance:
    """The covariance forecast in a model's saved estimates."""
    return FittedCovariance(converted(spec, history), history, saved["observations"], saved["covariance"])


@dataclass(frozen=True, eq=False, repr=False)
class ShapeAndCovariance(FittedModel):
    """An inner model for the shape of returns, and a forecast of their covariance. `update` moves both."""

    spec: Any
    _inner: Any
    _forecast: FittedCovariance

    _least_draws_for_betas = 1_000  # the draws have exactly the forecast covariance

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of one period's returns."""
        return self._forecast.covariance

    @property
    def vine(self) -> Any:
        """The inner model's copula; None when there are fewer than two distinct risky assets."""
        return self._inner.vine

    @property
    def marginals(self) -> Mapping[Hashable, Any]:
        """The inner model's `FittedArmaGarch` of each risky asset."""
        return self._inner.marginals

    @property
    def uniforms(self) -> pd.DataFrame:
        """The residuals that the vine is fitted on, on the unit cube."""
        return self._inner.uniforms

    def part(self, name: str) -> Any:
        return self._inner.part(name)

    def sharing(self, seen: dict[Hashable, Any]) -> Self:
        return dataclasses.replace(self, _inner=self._inner.sharing(seen))

    def moved_to(self, history: pd.DataFrame) -> Self:
        dropped = len(self.history) - len(self._inner.history)  # by an inner model whose window rolls
        return dataclasses.replace(
            super().moved_to(history),
            _inner=self._inner.moved_to(history.iloc[dropped:]),
            _forecast=dataclasses.replace(self._forecast, history=history),
        )

    def _scenarios(self, draw: Draw, factors: Array, request: Request, notes: tuple[str, ...]) -> Scenarios:
        likely = joined(factors, self.covariance.to_numpy()) if request.horizon == 1 else None
        return with_likely_covariance(super()._scenarios(draw, factors, request, notes), likely)

    def _means_of(self, weights: Array) -> Array:
        """A column of expected returns, one for each row of `weights`."""
        means = self._sample.mean(axis=0) if self._means.next_period is None else self._means.next_period
        return (weights * means).sum(axis=1, keepdims=True)


class FittedRescaled(ShapeAndCovariance):
    """A fitted `Rescaled`."""

    @property
    def loadings(self) -> pd.DataFrame | None:
        """The inner model's. The factors' returns are then inferred from each rescaled scenario."""
        return self._inner.loadings

    @property
    def factor_history(self) -> pd.DataFrame | None:
        """The inner model's."""
        return self._inner.factor_history

    def draw_growth(self, request: Request) -> Draw:
        draw = self._inner.draw_growth(request.replace(paths=True))
        if not self.spec._mixes_rows:
            return draw._replace(covariance=self.covariance.to_numpy)
        means = draw.paths.reshape(-1, len(self.assets)).mean(axis=0)
        paths = means + _deviations(draw.paths, self.covariance.to_numpy())
        return compound(iter(paths.swapaxes(0, 1)), request)._replace(labels=draw.labels)

    def forecast_growth(self, horizon: int) -> Array:
        return self._inner.forecast_growth(horizon)

    def forecast_outcomes(self, later: pd.DataFrame, weights: Array, request: Request) -> Array:
        shapes = np.ascontiguousarray(self._inner.forecast_outcomes(later, weights, request))
        variances = np.maximum(self._forecast.portfolio_variances(later.to_numpy(), weights), 0.0)
        shapes -= shapes.mean(axis=1, keepdims=True)
        spreads = shapes.std(axis=1)
        scales = np.sqrt(variances) / np.where(spreads > 0, spreads, np.inf)
        return shapes * scales[:, None] + self._means_of(weights)

    def saved_estimates(self) -> dict[str, Any]:
        return {"model": self._inner.to_json(), "covariance": self._forecast.parameters}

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
