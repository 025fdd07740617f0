"""`DynamicVine`: the shape of a GARCH-vine, on a covariance that moves with the data."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.labels import PerAsset
from portopt.core.limits import DEFAULT_LIMITS, Limits
from portopt.core.recent import Recent
from portopt.core.spec import Count, Share
from portopt.models.checks.history import as_shocks
from portopt.models.covariance.base import CovarianceForecast, FittedCovariance
from portopt.models.covariance.blend import BlendedEWMA
from portopt.models.covariance.matrices import recolouring, regression, root, typical
from portopt.models.draws import Draw, Request, compound
from portopt.models.garch.arma_garch import ArmaGarch
from portopt.models.generators.common_volatility import CommonVolatility
from portopt.models.generators.filtered import Candidates
from portopt.models.generators.portfolio_filter import next_deviations, turbulence
from portopt.models.generators.vine_garch import FittedVineGarch, VineGarch
from portopt.models.means.estimators import ExpectedReturns
from portopt.models.vine import FittedVine, Vine
from portopt.scenarios import Scenarios

_LEAST_POOL = 1_000
_POOL_PER_ASSET = 5
_POOL_FOR_PATHS = 10_000


class DynamicVine(VineGarch, kind="dynamic_vine"):
    """ARMA-GARCH filtering and a vine copula, with volatilities and correlations that move with the data.

    It is the recommended model. A period's returns are::

        r = mean + level x sqrt(h) x u x S^(1/2) z

    z is a draw from the vine and the marginals' innovations, whitened: it brings skew, heavy tails and
    joint crashes. S is the `covariance` forecast, and `level` brings it to the typical size of the assets'
    GARCH forecasts. h starts at 1, and follows the GARCH of the whole market along each path. u is the
    error of the level: lognormal, with a median of 1.

    Parameters
    ----------
    marginals
        One `ArmaGarch`, or several from which each asset gets its best. By default, GJR with skewed t
        innovations. An ARMA mean filters the history, but no path bets on its reversion.
    truncation
        The number of trees, None for all, or "auto" as in `Vine`. A few are enough, as the correlations
        come from `covariance`.
    volatility_shrinkage
        s in [0, 1]. The level rests on (GARCH forecast)^(1 - s) x (the window's deviation)^s.
    covariance
        The forecast of relative volatilities and of correlations: `BlendedEWMA`, `IteratedEWMA`, `EWMA`,
        `DCC`, or your own.
    level_uncertainty
        The standard deviation of log u. A forecast of volatility is itself uncertain, and all assets share
        its error. It gives diversified portfolios heavy tails, and raises volatilities by exp(its square).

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
    volatility_shrinkage: Share = 0.25
    expected_returns: ExpectedReturns = dataclasses.field(default="shrunk", kw_only=True)
    covariance: CovarianceForecast = dataclasses.field(default=BlendedEWMA(), kw_only=True)
    level_uncertainty: Share = dataclasses.field(default=0.25, kw_only=True)

    simulation_options = (*VineGarch.simulation_options, "level_uncertainty")
    parts: ClassVar[Mapping[str, str | None]] = {"vine": "yearly"}
    holds_draws = True

    def fit(
        self, returns: pd.DataFrame | Array, *, threads: int | None = None, vine: FittedVine | None = None
    ) -> FittedDynamicVine:
        """Estimate the model from `returns`, on all cores unless `threads` says otherwise.

        An earlier `vine` on the same assets is reused instead of fitting one.
        """
        static = super().fit(returns, threads=threads, vine=vine)
        # How much correlation the vine leaves out is beside the point here.
        notes = tuple(note for note in static.notes if not (static.vine and note in static.vine.notes))
        common = CommonVolatility.fit(static.history.to_numpy()[:, static._columns])
        return _extended(static, notes, self.covariance.fit(static.history).parameters, common)

    def _fitted_copula(self, vine: Vine, uniforms: pd.DataFrame, threads: int | None) -> FittedVine:
        return vine._best(uniforms, threads)[0]

    def restore(
        self, history: pd.DataFrame, notes: tuple[str, ...], saved: Mapping[str, Any]
    ) -> FittedDynamicVine:
        common = CommonVolatility(*saved["common_volatility"])
        return _extended(super().restore(history, notes, saved), notes, saved["covariance"], common)


def _extended(
    static: FittedVineGarch, notes: tuple[str, ...], parameters: Mapping[str, Any], common: CommonVolatility
) -> FittedDynamicVine:
    fields: dict[str, Any] = {field.name: getattr(static, field.name) for field in dataclasses.fields(static)}
    fields["notes"] = notes
    return FittedDynamicVine(**fields, _covariance_parameters=parameters, _common=common)


class _Shape(NamedTuple):
    """The moments of the vine's innovations; those draws whitened, a row each; the generator after them."""

    means: Array
    covariance: Array
    white: Array
    random: np.random.Generator


class _Pool(NamedTuple):
    """The moments of the vine's innovations; those draws recoloured, a row each; and their market news."""

    means: Array
    covariance: Array
    deviations: Array
    news: Array


@dataclass(frozen=True, eq=False, repr=False)
class FittedDynamicVine(FittedVineGarch):
    """A fitted `DynamicVine`. `update` moves its covariance and its level, and holds every parameter.

    Attributes
    ----------
    spec
        The specification that was fitted.
    history, observations
        The returns that the model knows, and the number of them that it was estimated on.
    notes
        Every fallback, in words.
    vine
        The copula of the residuals; None when there are fewer than two distinct risky assets.
    limits
        The ceilings on the size of its simulations, unless a call names others.
    """

    spec: DynamicVine
    _covariance_parameters: Mapping[str, Any]
    _common: CommonVolatility
    # No update changes the shape, so a fit and all its updates share this.
    _shapes: Recent[_Shape] = dataclasses.field(default_factory=Recent)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the scenarios of one period."""
        return self._moving.covariance * self._levels(1)[0] ** 2

    def summary(self) -> dict[str, Any]:
        """A short description in plain values, for summary.json and the ledger."""
        covariance = {"type": self.spec.covariance.kind, "shrinkage": self._moving.shrinkage}
        return super().summary() | {"covariance": covariance}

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

        The other assets respond by their forecast betas, and by whatever the vine adds to a straight line.
        The market's move feeds later periods' volatility. Nothing is centred: the shock moves the means.
        """
        request = self._allowed(Request(scenarios, horizon, seed, paths, threads), limits)
        factors = self._expected_growth(request.horizon) / self.forecast_growth(request.horizon)
        shocked = as_shocks(shocks, self.assets, self._selections)
        returns = (1 + shocked) / factors ** (1 / request.horizon) - 1
        moves = (returns - self._means(1)[0])[self._columns] / self._levels(1)[0]
        pool, random = self._recoloured(request)
        first, notes = self._deviations_given(moves, pool, request, random)
        periods = self._periods(pool, np.ones(request.scenarios), range(request.horizon), random, first)
        return self._scenarios(compound(periods, request), factors, request, notes)

    def simulate_path(self, periods: int, seed: int = 0, *, limits: Limits = DEFAULT_LIMITS) -> pd.DataFrame:
        """One long path of the marginals and the vine alone, to compare with the history.

        The covariance forecast and the common volatility are made for weeks, and would not last that long.
        """
        static: dict[str, Any] = {
            each.name: getattr(self, each.name) for each in dataclasses.fields(FittedVineGarch)
        }
        static["spec"] = self.spec.replace(volatility_shrinkage=0)
        return FittedVineGarch(**static).simulate_path(periods, seed, limits=limits)

    def draw_growth(self, request: Request) -> Draw:
        (pool, random), variances = self._recoloured(request), np.ones(request.scenarios)
        return compound(self._periods(pool, variances, range(request.horizon), random), request)

    def forecast_outcomes(self, later: pd.DataFrame, weights: Array, request: Request) -> Array:
        """Each portfolio's own history is filtered, which gives an outcome for each fitted row."""
        known = np.ascontiguousarray(np.vstack([self.history, later]))
        turbulent = turbulence(known, self._sample.std(axis=0))
        means = self._sample.mean(axis=0) if self._stated_means is None else self._stated_means
        outcomes = np.empty((len(weights), self.observations))
        for row, held in enumerate(weights):
            window = slice(len(self.history) + row - self.observations, len(self.history) + row)
            past = np.einsum("ta,a->t", known[window], held)
            outcomes[row] = np.sum(means * held) + next_deviations(past, turbulent[window])
        return outcomes

    def horizon_notes(self, horizon: int) -> tuple[str, ...]:
        return ()

    def saved_estimates(self) -> dict[str, Any]:
        own = {"covariance": self._covariance_parameters, "common_volatility": self._common}
        return super().saved_estimates() | own

    def _draw_stages(self, branches: tuple[int, ...], request: Request) -> Iterator[Array]:
        (pool, random), variances = self._recoloured(request), np.ones(1)
        for stage, count in enumerate(branches):
            variances = np.repeat(variances, count)
            span = range(stage * request.horizon, (stage + 1) * request.horizon)
            yield compound(self._periods(pool, variances, span, random), request).growth

    @cached_property
    def _moving(self) -> FittedCovariance:
        return FittedCovariance(
            self.spec.covariance, self.history, self.observations, self._covariance_parameters
        )

    @cached_property
    def _target(self) -> Array:
        """The forecast covariance of the risky assets, at its own level."""
        return self._moving.covariance.to_numpy()[np.ix_(self._columns, self._columns)]

    def _levels(self, horizon: int) -> Array:
        """For each period, the typical ratio of the GARCH volatilities to the target's, with its error."""
        if not self._fits:
            return np.ones(horizon)
        own = np.array([fit._expectation(horizon)[1] for fit in self._fits])
        windows = self._sample.std(axis=0, ddof=1)[self._columns]
        forecasts = own * (windows[:, None] / own) ** self.spec.volatility_shrinkage
        # A GARCH's long-run level is poorly estimated, so a forecast only moves towards the window's.
        ends = np.sort([forecasts[:, 0], windows], axis=0)
        ratios = np.clip(forecasts.T, *ends) / np.sqrt(np.diag(self._target))
        return typical(ratios.T) * np.exp(self.spec.level_uncertainty**2)

    def _means(self, horizon: int) -> Array:
        means = np.tile(self._sample[0], (horizon, 1))
        for fit, column in zip(self._fits, self._columns, strict=True):
            means[:, column] = fit._expectation(horizon)[0]
        return means

    def _recoloured(self, request: Request) -> tuple[_Pool, np.random.Generator]:
        """Draws whose mean is 0 and whose covariance is the target, both exactly; and a generator."""
        least = _LEAST_POOL if request.horizon == 1 else _POOL_FOR_PATHS
        size = max(request.scenarios, request.horizon, least, _POOL_PER_ASSET * len(self._fits))
        key = (size, request.seed, self.spec.innovations, self.spec.level_uncertainty)
        shape = self._shapes.get(key, lambda: self._whitened(request.replace(scenarios=size)))
        deviations = shape.white @ root(self._target)
        news = self._common.news(deviations, self._target)
        return _Pool(shape.means, shape.covariance, deviations, news), copy.deepcopy(shape.random)

    def _whitened(self, request: Request) -> _Shape:
        random = np.random.default_rng(request.seed)
        innovations = self._innovations(self._reusable_sample(request, random)).T
        means = innovations.mean(axis=0)
        innovations -= means
        innovations *= self._errors(request.scenarios, random)
        innovations -= innovations.mean(axis=0)
        covariance = innovations.T @ innovations / request.scenarios
        return _Shape(means, covariance, innovations @ root(covariance, inverse=True), random)

    def _errors(self, count: int, random: np.random.Generator) -> Array:
        """A column of the level's errors, evenly spread and with a mean square of 1."""
        from scipy.special import ndtri

        errors = np.exp(self.spec.level_uncertainty * ndtri((random.permutation(count) + 0.5) / count))
        return errors[:, None] / np.sqrt(np.mean(errors**2))

    def _periods(
        self,
        pool: _Pool,
        variances: Array,
        span: range,
        random: np.random.Generator,
        first: Array | None = None,
    ) -> Iterator[Array]:
        """Each period's returns on paths whose `variances` are carried forward in place."""
        levels, means, mean_news = self._levels(span.stop), self._means(span.stop), pool.news.mean()
        for period in span:
            if first is not None and period == 0:
                deviations, news = first.copy(), self._common.news(first, self._target)
            else:
                rows = random.choice(len(pool.news), len(variances), replace=False)
                deviations, news = pool.deviations.take(rows, axis=0), pool.news[rows]
            deviations *= (levels[period] * np.sqrt(variances))[:, None]
            returns = self._with_riskless(deviations)
            returns += means[period]
            variances[:] = self._common.advanced(variances, news, mean_news)
            yield returns

    def _with_riskless(self, deviations: Array) -> Array:
        if len(self._columns) == len(self.assets):
            return deviations
        every = np.zeros((len(deviations), len(self.assets)))
        every[:, self._columns] = deviations
        return every

    def _deviations_given(
        self, moves: Array, pool: _Pool, request: Request, random: np.random.Generator
    ) -> tuple[Array, tuple[str, ...]]:
        """The first period's deviations, given the `moves` of some risky assets (NaN elsewhere); notes.

        What the vine's response has beyond its own regression line is moved onto the target's.
        """
        given = np.flatnonzero(~np.isnan(moves))
        wanted = pool.means + moves * np.sqrt(np.diag(pool.covariance) / np.diag(self._target))
        as_returns = [
            fit._filtered.means[-1] + innovation * fit._filtered.volatilities[-1] * self._scales(fit, 1)[0]
            for fit, innovation in zip(self._fits, wanted, strict=True)
        ]
        innovations, notes = self._first_innovations(np.array(as_returns), request, random)
        centred = innovations.T - pool.means
        (old_slopes, old), (slopes, new) = (
            regression(each, given) for each in (pool.covariance, self._target)
        )
        residuals = (centred - centred[:, given] @ old_slopes) @ recolouring(old, new)
        return moves[given] @ slopes + residuals * self._errors(len(residuals), random), notes
