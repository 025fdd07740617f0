"""`DynamicVine`: the shape of a GARCH-vine, on a covariance that moves with the data."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.recent import Recent
from portopt.core.spec import Count, Share, option_names
from portopt.models.checks.history import rows_per_year
from portopt.models.covariance.base import CovarianceForecast
from portopt.models.covariance.blend import BlendedEWMA
from portopt.models.covariance.level import LevelFilter
from portopt.models.covariance.matrices import root, split, typical
from portopt.models.draws import Draw, Request, compound
from portopt.models.garch.arma_garch import ArmaGarch
from portopt.models.generators.filtered import Candidates
from portopt.models.generators.rescaled import ShapeAndCovariance
from portopt.models.generators.vine_garch import FittedVineGarch, VineGarch, VineModel
from portopt.models.means.estimators import ModelMean
from portopt.models.vine import FittedVine

_LEAST_POOL = 1_000
_POOL_PER_ASSET = 5
_BLOCK = 16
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
        innovations. An ARMA mean filters the history, but no path bets on its reversion.
    truncation
        The number of trees, None for all, or "auto" as in `Vine`. A few are enough, as the correlations
        come from `covariance`.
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
        # The covariance forecast replaces the vine's correlations, so they need no check and no note.
        shape = self._shape_model._fitted(history, notes, threads, vine, checks_correlations=False)
        return self._composed(shape, self.covariance.fit(history).parameters)

    def restore(
        self, history: pd.DataFrame, notes: tuple[str, ...], saved: Mapping[str, Any]
    ) -> FittedDynamicVine:
        return self._composed(self._shape_model.restore(history, notes, saved), saved["covariance"])

    @property
    def _shape_model(self) -> VineGarch:
        options = {name: getattr(self, name) for name in option_names(VineModel)}
        options["expected_returns"] = "model"
        return VineGarch(**options)

    def _composed(self, shape: FittedVineGarch, parameters: Mapping[str, Any]) -> FittedDynamicVine:
        risky = np.ascontiguousarray(shape._sample[:, shape._columns])
        per_year = rows_per_year(shape.history.index[: shape.observations])
        level = LevelFilter.fit(risky, per_year) if risky.size else None
        persistence = 0.5 ** (1 / (_REVERSION_HALF_LIFE_YEARS * per_year))
        return FittedDynamicVine(
            self, shape.history, shape.observations, shape.notes, shape, parameters, level, persistence
        )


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
        """Each row has exactly that day's variance. Its shape takes the correlations of the first day."""
        white, days = self._whitened(request)[0], self._forecast.following(later.to_numpy())
        facts = [
            (held @ each @ held, each.diagonal().copy()) for held, each in zip(weights, days, strict=True)
        ]
        variances, own = (np.array(each) for each in zip(*facts, strict=True))
        volatilities = np.sqrt(np.maximum(variances, 0.0) * self._levels(later.to_numpy(), own))
        mixing = root(split(self._covariance)[1])[self._inner._columns]
        directions = np.array([mixing @ row for row in weights * np.sqrt(own)])
        lengths = np.sqrt((directions**2).sum(axis=1))
        directions *= (volatilities / np.where(lengths > 0, lengths, np.inf))[:, None]
        # The last bit of a product of matrices depends on their sizes, so every block has the same.
        blocks = np.pad(directions, ((0, -len(weights) % _BLOCK), (0, 0)))
        outcomes = np.empty((len(blocks), len(white)))
        for start in range(0, len(blocks), _BLOCK):
            np.matmul(blocks[start : start + _BLOCK], white.T, out=outcomes[start : start + _BLOCK])
        outcomes = outcomes[: len(weights)]
        outcomes += self._means_of(weights)
        return outcomes

    def saved_estimates(self) -> dict[str, Any]:
        return self._inner.saved_estimates() | {"covariance": self._covariance_parameters}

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

    def _levels(self, later: Array, forecasts: Array) -> Array:
        """The factor on the covariance, now and after each `later` row, given its diagonal on those days."""
        if self._level is None:
            return np.ones(len(forecasts))
        risky = self._inner._columns
        by_filter = self._level.variances(np.vstack([self.history, later])[:, risky])[:, len(self.history) :]
        return typical(self._level.mean_of(by_filter) * self._level.scales / forecasts[:, risky])

    @cached_property
    def _covariance(self) -> Array:
        forecast = self._forecast.covariance.to_numpy()
        return forecast * self._levels(forecast[:0], forecast.diagonal()[None])

    def _whitened(self, request: Request) -> tuple[Array, np.random.Generator]:
        """Draws of the risky assets with exactly zero mean and unit covariance; the generator after them."""
        from scipy.special import ndtri

        least = _LEAST_POOL if request.horizon == 1 else _POOL_FOR_PATHS
        size, spec = max(request.scenarios, least, _POOL_PER_ASSET * len(self.assets)), self.spec

        def draw() -> tuple[Array, np.random.Generator]:
            random, shape = np.random.default_rng(request.seed), self._inner.with_model(spec._shape_model)
            draws = shape._innovations(shape._reusable_sample(request.replace(scenarios=size), random)).T
            draws -= draws.mean(axis=0)
            draws *= np.exp(spec.level_uncertainty * ndtri((random.permutation(size) + 0.5) / size))[:, None]
            draws -= draws.mean(axis=0)
            return draws @ root(draws.T @ draws / size, inverse=True), random

        white, random = self._pools.get((size, request.seed, spec.innovations, spec.level_uncertainty), draw)
        return white, copy.deepcopy(random)

    def _stages(self, branches: tuple[int, ...], request: Request) -> Iterator[Draw]:
        """For each stage of a tree, `request.horizon` more periods on each branch of every path so far."""
        horizon = request.horizon * len(branches)
        counts = np.repeat(np.cumprod(branches), request.horizon)
        periods = self._periods(counts, request.replace(horizon=horizon))
        means = self.forecast_growth(horizon) ** (1 / horizon) - 1
        for _ in branches:
            yield compound((next(periods) + means for _ in range(request.horizon)), request)

    def _periods(self, counts: np.ndarray, request: Request) -> Iterator[Array]:
        """Each period's returns less their means, on `counts` paths. Paths branch when the count rises."""
        (white, random), level, risky = self._whitened(request), self._level, self._inner._columns
        today = white @ root(self._covariance)[risky]
        if level is None or len(counts) == 1:
            yield from (today[:count] for count in counts)
            return
        expected = level.expected(level.variances(self.history.to_numpy()[:, risky]), len(counts))
        surprises = level.surprises(today[:, risky] / np.sqrt(self._covariance.diagonal()[risky]))
        scales = np.sqrt(expected / np.exp(level.log_means(surprises, len(counts))))
        long_run = white @ root(self._forecast.long_run)[risky]
        gap, states = today / np.sqrt(expected[0]) - long_run, np.zeros((len(level.weights), 1))
        for period, count in enumerate(counts):
            rows = random.choice(len(white), count, replace=count > len(white))
            states = np.repeat(states, count // states.shape[1], axis=1)
            returns = gap.take(rows, axis=0)
            returns *= self._persistence**period
            returns += long_run.take(rows, axis=0)
            returns *= (scales[period] * np.exp(level.weights @ states / 2))[:, None]
            states = level.advanced(states, surprises[rows])
            yield returns
