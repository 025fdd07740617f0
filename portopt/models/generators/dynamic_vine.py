"""`DynamicVine`: the shape of a GARCH-vine, on a covariance that moves with the data."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from statistics import NormalDist
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from portopt.core.arrays import Array, Integers
from portopt.core.recent import Recent
from portopt.core.spec import Count, Share, option_names
from portopt.core.threads import map_threads
from portopt.models.checks.history import rows_per_year
from portopt.models.covariance.base import CovarianceForecast, FittedCovariance
from portopt.models.covariance.blend import BlendedEWMA
from portopt.models.covariance.level import LevelFilter
from portopt.models.covariance.matrices import root, split, typical
from portopt.models.covariance.tracking import TrackingErrors
from portopt.models.draws import Draw, Request, compound
from portopt.models.garch.arma_garch import ArmaGarch
from portopt.models.generators.filtered import Candidates
from portopt.models.generators.rescaled import ShapeAndCovariance, restored_forecast
from portopt.models.generators.vine_garch import FittedVineGarch, VineGarch, VineModel
from portopt.models.means.estimators import ModelMean
from portopt.models.vine import FittedVine

_MOST_ASSETS_FOR_SEVERAL_TREES = 100
_LEAST_POOL = 1_000
_POOL_PER_ASSET = 5
_BLOCK = 32
_ROWS_AT_ONCE = 1_250
_POOL_FOR_PATHS = 10_000
_REVERSION_HALF_LIFE_YEARS = 0.5
_UPPER_QUARTILE = NormalDist().inv_cdf(0.75)


class DynamicVine(VineModel, kind="dynamic_vine"):
    """ARMA-GARCH filtering and a vine copula, with volatilities and correlations that move with the data.

    It is the recommended model. A period's returns are::

        r = mean + sqrt(level) x S^(1/2) z

    z is a whitened draw from a `VineGarch`, which brings skew, heavy tails and joint crashes. S is the
    `covariance` forecast. The level is a factor common to all assets, from GJR-GARCH filters that react to
    the whole market. Along a path, the level moves with the draws, and both it and S revert to the window's.

    Parameters
    ----------
    marginals
        One `ArmaGarch`, or several from which each asset gets its best. By default, GJR with skewed t
        innovations. An ARMA mean only filters the history: simulated paths do not revert with it.
    truncation
        The number of trees, None for all, or "auto" as in `Vine`. A few are enough, as the correlations
        come from `covariance`. With over 100 assets and no `structure`, the default is one tree of an R-vine.
    covariance
        The forecast of relative volatilities and of correlations: `BlendedEWMA`, `IteratedEWMA`, `EWMA`,
        `DCC`, or your own.
    level_uncertainty
        The standard deviation of the log of a random factor on each draw, which all assets share. It gives
        diversified portfolios heavy tails, and leaves the covariance as it is.

    Examples
    --------
    >>> import numpy as np, portopt as po
    >>> returns = 0.01 * np.random.default_rng(0).standard_t(5, (500, 3))
    >>> po.DynamicVine().fit(returns).simulate(2_000, horizon=21)
    Scenarios(2,000 scenarios x 3 assets, horizon=21)

    References
    ----------
    Aas, Czado, Frigessi and Bakken (2009). Pair-copula constructions of multiple dependence. Insurance:
    Mathematics and Economics 44(2).
    """

    marginals: Candidates | None = ArmaGarch(distribution="skewt")
    truncation: Count | Literal["auto"] | None = 5
    covariance: CovarianceForecast = dataclasses.field(default=BlendedEWMA(), kw_only=True)
    level_uncertainty: Share = dataclasses.field(default=0.15, kw_only=True)

    simulation_options = ("expected_returns", "innovations", "level_uncertainty")
    parts: ClassVar[Mapping[str, str | None]] = {"vine": "yearly"}
    refit_period = "yearly"
    holds_draws = True
    retired_options = ("volatility_shrinkage",)

    def fit(
        self, returns: pd.DataFrame | Array, *, threads: int | None = None, vine: FittedVine | None = None
    ) -> FittedDynamicVine:
        """Estimate the model from `returns`, on all cores unless `threads` says otherwise.

        An earlier `vine` on the same assets is reused instead of fitting one.
        """
        history, notes = self.checked_history(returns, threads)
        model = self._shape_model
        is_default = (self.structure, self.order, self.truncation) == ("auto", None, DynamicVine.truncation)
        if is_default and history.shape[1] > _MOST_ASSETS_FOR_SEVERAL_TREES:
            model = model.replace(structure="r", truncation=1)
        # The covariance forecast replaces the vine's correlations, so they need no check and no note.
        shape = model._fitted(history, notes, threads, vine, checks_correlations=False)
        return self._composed(shape, self.covariance.fit(history))

    def restore(
        self, history: pd.DataFrame, notes: tuple[str, ...], saved: Mapping[str, Any]
    ) -> FittedDynamicVine:
        shape = self._shape_model.restore(history, notes, saved)
        return self._composed(shape, restored_forecast(self.covariance, history, saved))

    @property
    def _shape_model(self) -> VineGarch:
        options = {name: getattr(self, name) for name in option_names(VineModel)}
        options["expected_returns"] = "model"
        return VineGarch(**options)

    def _composed(self, shape: FittedVineGarch, forecast: FittedCovariance) -> FittedDynamicVine:
        risky = np.ascontiguousarray(shape._sample[:, shape._columns])
        per_year = rows_per_year(shape.history.index[: shape.observations])
        level = LevelFilter.fit(risky, per_year) if risky.size else None
        persistence = 0.5 ** (1 / (_REVERSION_HALF_LIFE_YEARS * per_year))
        parts = shape, forecast, level, TrackingErrors.fit(risky, per_year), persistence
        return FittedDynamicVine(self, shape.history, shape.observations, shape.notes, *parts)


@dataclass(frozen=True, eq=False, repr=False)
class FittedDynamicVine(ShapeAndCovariance):
    """A fitted `DynamicVine`. `update` moves its covariance and its level, and holds every parameter.

    Attributes
    ----------
    spec
        The specification that was fitted.
    history, observations
        The returns that the model knows, and the number of them that it was estimated on.
    notes
        Every fallback, in words.
    limits
        The ceilings on the size of its simulations, unless a call names others.
    """

    spec: DynamicVine
    _inner: FittedVineGarch
    _level: LevelFilter | None
    """None if no asset is risky."""
    _tracking: TrackingErrors
    _persistence: float
    """The share of the forecast's gap to the window's covariance that is left after one period."""
    # No update changes the whitened draws, so a fit and all its updates share them.
    _pools: Recent[tuple[Array, np.random.Generator]] = dataclasses.field(default_factory=Recent)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the scenarios of one period."""
        return pd.DataFrame(self._covariance, self.assets, self.assets, copy=True)

    @property
    def candidates(self) -> Mapping[Hashable, Any]:
        """Every candidate `FittedArmaGarch` of each asset."""
        return self._inner.candidates

    def summary(self) -> dict[str, Any]:
        """A short description in plain values, for summary.json and the ledger."""
        covariance = {"type": self.spec.covariance.kind, "shrinkage": self._forecast.shrinkage}
        return self._inner.summary() | super().summary() | {"covariance": covariance}

    def draw_growth(self, request: Request) -> Draw:
        return next(self._stages((request.scenarios,), request))

    def forecast_growth(self, horizon: int) -> Array:
        """The marginals' forecast. Running their filters is skipped when other means will replace it."""
        is_wanted = self.spec.expected_returns in ("model", ModelMean())
        return (
            self._inner.forecast_growth(horizon) if is_wanted else (1 + self._sample.mean(axis=0)) ** horizon
        )

    def forecast_outcomes(self, later: pd.DataFrame, weights: Array, request: Request) -> Array:
        """Each row has exactly that day's variance. Its skew and tails use the first day's correlations."""
        white, risky = self._whitened(request)[0], weights[:, self._inner._columns]
        directions = self._directions(later.to_numpy(), risky) if risky.any() else risky
        # Rounding in a matrix product depends on its shape. Equal blocks keep each row reproducible.
        blocks = np.pad(directions, ((0, -len(weights) % _BLOCK), (0, 0)))
        outcomes = np.empty((len(blocks), len(white)))
        for start in range(0, len(blocks), _BLOCK):
            np.matmul(blocks[start : start + _BLOCK], white.T, out=outcomes[start : start + _BLOCK])
        outcomes = outcomes[: len(weights)]
        outcomes += self._means_of(weights)
        return outcomes

    def saved_estimates(self) -> dict[str, Any]:
        return self._inner.saved_estimates() | {"covariance": self._forecast.parameters}

    def _draw_stages(self, branches: tuple[int, ...], request: Request) -> Iterator[Array]:
        return (draw.growth for draw in self._stages(branches, request))

    def _level_ahead(self, horizon: int, periods: int) -> float:
        """The rise in volatility to the level's upper quartile over the holding period; at least 1."""
        if self._level is None or periods <= horizon:
            return 1.0
        level, past = self._level, self.history.to_numpy()[:, self._inner._columns]
        variances = level.variances(past)
        expected = level.expected(variances, periods)
        moves = (past - level.means) / level.deviations / np.sqrt(level.mean_of(variances)[:-1])
        spreads = level.log_spreads(level.surprises(moves), periods)
        quartiles = expected * np.exp(_UPPER_QUARTILE * spreads - spreads**2 / 2)
        return max(float(np.sqrt(quartiles.mean() / expected[:horizon].mean())), 1.0)

    def _directions(self, later: Array, weights: Array) -> Array:
        """For each day's weights of the risky assets, the mix of whitened draws that gives their return."""
        after, directions = self._following(later), np.zeros(weights.shape)
        mixing = root(split(after(0, np.arange(weights.shape[1])))[1])
        needed = (weights != 0) | self._tracking.spreads.any(axis=0)
        for day in np.flatnonzero(weights.any(axis=1)).tolist():
            assets = np.flatnonzero(needed[day])
            covariance, held = after(day, assets), weights[day, assets]
            direction = mixing[:, assets] @ (held * np.sqrt(covariance.diagonal()))
            variance = max(held @ covariance @ held, 0.0)
            directions[day] = direction * math.sqrt(variance / (direction @ direction or math.inf))
        return directions

    def _following(self, later: Array) -> Callable[[int, Integers], Array]:
        """The scenarios' covariance after a given number of the `later` rows, among some risky assets."""
        assert self._level is not None
        forecast, tracking = self._forecast.following(later), self._tracking
        returns = np.vstack([self._since_fit, later[:, self._inner._columns]])
        filtered, spreads = self._level.forecasts(returns), tracking.variances(returns)
        today = len(self.history) - self.observations

        def after(day: int, assets: Integers) -> Array:
            level = typical(filtered[today + day] / forecast.variances(day))
            covariance = level * forecast.among(day, assets).matrix
            return tracking.imposed(covariance, np.array([each[today + day] for each in spreads]), assets)

        return after

    @property
    def _since_fit(self) -> Array:
        """The risky assets' returns in the updates."""
        return self.history.to_numpy()[self.observations :, self._inner._columns]

    @cached_property
    def _covariance(self) -> Array:
        if self._level is None:
            return self._forecast.covariance.to_numpy()
        after = self._following(np.empty((0, len(self.assets))))
        return self._forecast.with_riskless(after(0, np.arange(len(self._inner._columns))))

    def _whitened(self, request: Request) -> tuple[Array, np.random.Generator]:
        """Draws of the risky assets with zero mean and unit covariance, and a generator for later use."""
        from scipy.special import ndtri

        least = _LEAST_POOL if request.horizon == 1 else _POOL_FOR_PATHS
        size, spec = max(request.scenarios, least, _POOL_PER_ASSET * len(self.assets)), self.spec

        def draw() -> tuple[Array, np.random.Generator]:
            random = np.random.default_rng(request.seed)
            shape = self._inner.with_model(self._inner.spec.replace(innovations=spec.innovations))
            draws = shape._innovations(shape._reusable_sample(request.replace(scenarios=size), random)).T
            draws -= draws.mean(axis=0)
            draws *= np.exp(spec.level_uncertainty * ndtri((random.permutation(size) + 0.5) / size))[:, None]
            draws -= draws.mean(axis=0)
            return _mixed(draws, root(draws.T @ draws / size, inverse=True), request), random

        white, random = self._pools.get((size, request.seed, spec.innovations, spec.level_uncertainty), draw)
        return white, copy.deepcopy(random)

    def _stages(self, branches: tuple[int, ...], request: Request) -> Iterator[Draw]:
        """For each stage of a tree, `request.horizon` more periods on each branch of every path so far."""
        horizon = request.horizon * len(branches)
        counts = np.repeat(np.cumprod(branches), request.horizon)
        means = self.forecast_growth(horizon) ** (1 / horizon) - 1
        periods = self._periods(counts, means, request.replace(horizon=horizon))
        for _ in branches:
            yield compound(islice(periods, request.horizon), request)

    def _periods(self, counts: np.ndarray, means: Array, request: Request) -> Iterator[Array]:
        """Each period's returns, on `counts` paths. Paths branch when the count rises."""
        (white, random), level, risky = self._whitened(request), self._level, self._inner._columns
        today = _mixed(white, root(self._covariance)[risky], request)
        if level is None or len(counts) == 1:
            today += means
            yield from (today[:count] for count in counts)
            return
        expected = level.expected(level.variances(self._since_fit, after_fit=True), len(counts))
        surprises = level.surprises(today[:, risky] / np.sqrt(self._covariance.diagonal()[risky]))
        scales = np.sqrt(expected / np.exp(level.log_means(surprises, len(counts))))
        long_run = np.ascontiguousarray(_mixed(white, root(self._forecast.long_run)[risky], request))
        gap = np.subtract(today / np.sqrt(expected[0]), long_run, order="C")
        states = np.zeros((len(level.weights), 1))
        for period, count in enumerate(counts):
            rows = random.choice(len(white), count, replace=count > len(white))
            states = np.repeat(states, count // states.shape[1], axis=1)
            returns = gap.take(rows, axis=0)
            returns *= self._persistence**period
            returns += long_run.take(rows, axis=0)
            returns *= (scales[period] * np.exp(level.weights @ states / 2))[:, None]
            returns += means
            states = level.advanced(states, surprises[rows])
            yield returns


def _mixed(draws: Array, mixing: Array, request: Request) -> Array:
    """draws @ mixing, stored by asset. Its blocks of rows are fixed, so threads do not change the result."""
    product = np.empty((mixing.shape[1], len(draws)))
    blocks = [slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(draws), _ROWS_AT_ONCE)]
    threads = request.threads or 1  # By default, BLAS has its own threads.
    map_threads(lambda rows: np.matmul(mixing.T, draws[rows].T, out=product[:, rows]), blocks, threads)
    return product.T
