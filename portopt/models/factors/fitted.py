"""`FittedFactorModel`: the factors' own model, run through the loadings, plus resampled residuals."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, Self

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.labels import PerAsset
from portopt.core.limits import DEFAULT_LIMITS, Limits
from portopt.core.notes import distinct
from portopt.models.base import FittedModel
from portopt.models.checks.history import as_shocks, extended, is_constant, later_rows
from portopt.models.draws import Draw, Request, compound
from portopt.models.factors.given import FactorReturns, digest
from portopt.models.factors.regression import Regression
from portopt.models.factors.residuals import Dependence, relative_volatilities
from portopt.models.factors.shocks import conditioned
from portopt.models.storage.document import pack, pack_table
from portopt.scenarios import Scenarios

_DRAWS_FOR_BETAS = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class FittedFactorModel(FittedModel):
    """A fitted `FactorModel`. `update` moves every volatility, and holds the loadings.

    Attributes
    ----------
    spec
        The specification that was fitted.
    history, observations
        The returns that the model knows, with their gaps filled in; and how many it was estimated on.
    notes
        Every fallback, in words.
    factors
        The fitted model of the factors, whose `history` holds their returns.
    limits
        The ceilings on the size of its simulations, unless a call names others.
    """

    spec: Any
    factors: FittedModel
    _regression: Regression
    _dependence: Dependence
    _source: FactorReturns | Array
    """The given factors' returns, or the portfolios that are the statistical factors."""

    @property
    def loadings(self) -> pd.DataFrame:
        """Each asset's slope on each factor."""
        return pd.DataFrame(self._regression.loadings, self.assets, self.factors.assets, copy=True)

    @property
    def specific_volatilities(self) -> pd.Series:
        """The volatility of each asset's residual over the next period."""
        return pd.Series(self._volatilities * self._filtered.std(axis=0), self.assets, name="volatility")

    def summary(self) -> dict[str, Any]:
        """A short description in plain values, for summary.json and the ledger."""
        given = {"factor_returns_sha256": digest(self.factors.history)} if self._is_given else {}
        return super().summary() | {
            **given,
            "factors": [str(name) for name in self.factors.assets],
            "dynamics": self.factors.summary(),
        }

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

        The factors and the other assets respond by their betas to them, and later periods' volatilities
        follow from that mean response. Nothing is centred: the shock moves the means.
        """
        request = self._allowed(Request(scenarios, horizon, seed, paths, threads), limits)
        drift = self._expected_growth(request.horizon) / self.forecast_growth(request.horizon)
        shocked = as_shocks(shocks, self.assets, self.assets[~is_constant(self._sample)])
        first, factors = self._first_period((1 + shocked) / drift ** (1 / request.horizon) - 1, request)
        periods, growth = iter([first[: request.scenarios]]), 1 + factors[: request.scenarios]
        if request.horizon > 1:
            after = dataclasses.replace(
                self,
                history=extended(self.history, first.mean(axis=0, keepdims=True)),
                factors=self.factors.update(factors.mean(axis=0, keepdims=True)),
            )
            rest = request.replace(horizon=request.horizon - 1, seed=request.seed + 1, paths=True)
            later = after.factors.draw_growth(rest)
            assert later.paths is not None
            periods, growth = (
                chain(periods, after._periods(later.paths, _own_stream(rest))),
                growth * later.growth,
            )
        return self._scenarios(compound(periods, request)._replace(factor_returns=growth - 1), drift, request)

    def _first_period(self, shocks: Array, request: Request) -> tuple[Array, Array]:
        """The assets' and the factors' returns given the shocks, in enough draws to find the betas."""
        count = max(request.scenarios, _DRAWS_FOR_BETAS)
        draw = self.draw_growth(request.replace(scenarios=count, horizon=1, paths=False))
        assert draw.factor_returns is not None
        returns = draw.growth - draw.growth.mean(axis=0) + self.forecast_growth(1) - 1
        return conditioned(returns, draw.factor_returns, shocks, self.assets)

    def draw_growth(self, request: Request) -> Draw:
        factors = self.factors.draw_growth(request.replace(paths=True))
        assert factors.paths is not None
        draw = compound(self._periods(factors.paths, _own_stream(request)), request)
        return draw._replace(factor_returns=factors.growth - 1)

    def forecast_growth(self, horizon: int) -> Array:
        means = self.factors.forecast_growth(horizon) ** (1 / horizon) - 1
        return (1 + self._regression.intercepts + self._regression.loadings @ means) ** horizon

    def forecast_outcomes(self, later: pd.DataFrame, weights: Array, request: Request) -> Array:
        """The factors' forecast for each portfolio's exposures, plus that portfolio's own past residuals."""
        regression, factors = self._regression, self._factor_returns(later)
        # Row by row, as the last bit of a product of matrices depends on their sizes.
        exposures = np.array([held @ regression.loadings for held in weights])
        outcomes = self.factors.forecast_portfolio(
            factors, exposures, request.scenarios, request.seed, threads=request.threads
        )
        rows = zip(np.ascontiguousarray(later), np.ascontiguousarray(factors), strict=True)
        moves = np.vstack([self._moves, *(regression.moves(*row) for row in rows)])
        volatilities = regression.specific * relative_volatilities(moves)[-len(weights) :]
        draws = _own_stream(request).permutation(outcomes.shape[1]) % self.observations
        for outcome, held, volatility in zip(outcomes, weights, volatilities, strict=True):
            specific = (self._filtered @ (held * volatility))[draws]
            outcome += specific - specific.mean()
            if self._stated_means is None:
                outcome += held @ regression.intercepts
            else:
                outcome += held @ self._stated_means - outcome.mean()
        return outcomes

    def filled(self, later: pd.DataFrame) -> pd.DataFrame:
        """An asset with no quote moves with the factors."""
        gaps, regression = later.isna().to_numpy(), self._regression
        if not gaps.any():
            return later
        values = np.array(later, order="C")
        given = self._factor_returns(later).to_numpy() if self._is_given else None
        for row in np.flatnonzero(gaps.any(axis=1)):
            factors = self._implied(values[row]) if given is None else given[row].copy()
            values[row, gaps[row]] = (regression.intercepts + regression.loadings @ factors)[gaps[row]]
        return pd.DataFrame(values, later.index, later.columns)

    def moved_to(self, history: pd.DataFrame) -> Self:
        factors = self.factors.update(self._factor_returns(history.iloc[len(self.history) :]))
        moved = super().moved_to(history)
        lag = self._source.lag_notes(history.index) if isinstance(self._source, FactorReturns) else ()
        return dataclasses.replace(moved, factors=factors, notes=distinct(moved.notes, lag))

    def saved_estimates(self) -> dict[str, Any]:
        source = self._source
        return {
            "table": pack_table(source.table)
            if isinstance(source, FactorReturns) and not source.is_file
            else None,
            "factors": self.factors.to_json(),
            "regression": {name: pack(values) for name, values in vars(self._regression).items()},
            "dependence": self._dependence._asdict(),
            "portfolios": None if isinstance(source, FactorReturns) else pack(source),
        }

    @property
    def _is_given(self) -> bool:
        return isinstance(self._source, FactorReturns)

    def _factor_returns(self, later: pd.DataFrame) -> pd.DataFrame:
        if isinstance(self._source, FactorReturns):
            dates = self.history.index
            table = self._source.over(
                dates[: self.observations], self.spec.max_lag_days, dates[-1:].append(later.index)
            )
            table = self._regression.completed(table, later.to_numpy(), self.factors._sample)
            return later_rows(table, self.factors.assets, dates)
        values = np.array([row @ self._source for row in np.ascontiguousarray(later)])
        return pd.DataFrame(
            values.reshape(len(later), len(self.factors.assets)), later.index, self.factors.assets
        )

    def _implied(self, returns: Array) -> Array:
        """The statistical factors that best explain one period's `returns`, some of which are NaN."""
        seen, regression = ~np.isnan(returns), self._regression
        units = self._sample.std(axis=0)[seen] + 1e-12
        slopes = regression.loadings[seen] / units[:, None]
        spread = self.factors._sample.std(axis=0)
        return spread * np.linalg.lstsq(slopes * spread, (returns - regression.intercepts)[seen] / units)[0]

    def _periods(self, factors: Array, random: np.random.Generator) -> Iterator[Array]:
        count, horizon, _ = factors.shape
        scales = self._dependence.scales(factors.reshape(count * horizon, -1)).reshape(count, horizon)
        for period in range(horizon):
            returns = self._dependence.draw(self._pool, count, random)
            returns *= scales[:, period, None]
            returns += (self._regression.loadings @ factors[:, period].T).T
            returns += self._regression.intercepts
            yield returns

    @cached_property
    def _moves(self) -> Array:
        return self._regression.moves(self.history.to_numpy(), self.factors.history.to_numpy())

    @cached_property
    def _volatilities(self) -> Array:
        return self._regression.specific * relative_volatilities(self._moves)[-1]

    @cached_property
    def _filtered(self) -> Array:
        """Scaled up for the degrees of freedom that the loadings took."""
        filtered = self._regression.filtered(np.array(self._sample), np.array(self.factors._sample))
        spread = np.sqrt(self.observations / max(self.observations - len(self.factors.assets) - 1, 1))
        return np.ascontiguousarray(filtered * spread)

    @cached_property
    def _pool(self) -> Array:
        return self._dependence.pool(self._filtered, self.factors._sample) * self._volatilities[:, None]


def _own_stream(request: Request) -> np.random.Generator:
    """Random numbers that are independent of the factors', which come from the same seed."""
    return np.random.default_rng([request.seed, 1])
