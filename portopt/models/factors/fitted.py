"""`FittedFactorModel`: the factors' own model, run through the loadings, plus resampled residuals."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.notes import distinct
from portopt.core.recent import Recent
from portopt.models.base import FittedModel
from portopt.models.checks.history import extended, later_rows
from portopt.models.draws import Draw, Request, compound
from portopt.models.factors.given import FactorReturns, digest
from portopt.models.factors.regression import Regression
from portopt.models.factors.residuals import Dependence, relative_volatilities
from portopt.models.gaps.fill import filled_after
from portopt.models.storage.document import pack, pack_table

_DRAWS_FOR_COVARIANCE = 10_000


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
    def factor_history(self) -> pd.DataFrame:
        """The factors' returns on the dates of the history."""
        return self.factors.history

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

    def _after(self, returns: Array, factors: Array) -> Self:
        history = extended(self.history, returns)
        return dataclasses.replace(self, history=history, factors=self.factors.update(factors))

    def draw_growth(self, request: Request) -> Draw:
        factors = self.factors.draw_growth(request.replace(paths=True))
        assert factors.paths is not None
        draw = compound(self._periods(factors.paths, _own_stream(request)), request)
        once = partial(Recent[Array]().get, None, partial(self._covariance_over, request.horizon))
        return draw._replace(factor_returns=factors.growth - 1, covariance=once)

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
            if self._means.next_period is None:
                outcome += held @ regression.intercepts
            else:
                outcome += held @ self._means.next_period - outcome.mean()
        return outcomes

    def _covariance_over(self, horizon: int) -> Array:
        """The covariance. The factors' part is simulated with a fixed seed, and the residuals' is exact."""
        paths = self.factors.draw_growth(Request(_DRAWS_FOR_COVARIANCE, horizon, 0, paths=True)).paths
        assert paths is not None
        loadings = self._regression.loadings
        summed = loadings @ np.atleast_2d(np.cov(np.einsum("spf->fs", paths, order="C"))) @ loadings.T
        summed += horizon * self._dependence.covariance(self._pool)
        return summed if horizon == 1 else np.expm1(summed)

    def _later(self, returns: pd.DataFrame) -> pd.DataFrame:
        later = later_rows(returns, self.assets, self.history.index, gaps=True)
        return filled_after(self._sample, later, len(self.history) - self.observations)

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

    def _periods(self, factors: Array, random: np.random.Generator) -> Iterator[Array]:
        count, horizon, _ = factors.shape
        scales = (
            self._dependence.scales(factors.reshape(count * horizon, -1)).reshape(count, horizon).T.copy()
        )
        for period in range(horizon):
            returns = self._dependence.draw(self._pool, count, random)
            returns *= scales[period, :, None]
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
        """The standardised residuals, scaled up for the degrees of freedom that the loadings used."""
        filtered = self._regression.filtered(np.array(self._sample), np.array(self.factors._sample))
        spread = np.sqrt(self.observations / max(self.observations - len(self.factors.assets) - 1, 1))
        return np.ascontiguousarray(filtered * spread)

    @cached_property
    def _pool(self) -> Array:
        return self._dependence.pool(self._filtered, self.factors._sample) * self._volatilities[:, None]


def _own_stream(request: Request) -> np.random.Generator:
    """Random numbers that are independent of the factors', which come from the same seed."""
    return np.random.default_rng([request.seed, 1])
