"""Scenarios given a shock to some assets, to which the others respond by their betas."""

from __future__ import annotations

from itertools import chain
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.labels import PerAsset, align
from portopt.core.limits import DEFAULT_LIMITS, Limits
from portopt.errors import ConfigError, listing
from portopt.models.base import FittedModel
from portopt.models.checks.history import is_constant
from portopt.models.draws import Request, compound
from portopt.scenarios import Scenarios

# As a share of the largest shock.
_LARGEST_DEPARTURE = 0.25
_ROUNDING = 1e-8


class TakesShocks(FittedModel):
    """A fitted model with `simulate_given`. A row of draws holds the assets' returns, then any factors'."""

    _least_draws_for_betas: ClassVar[int] = 10_000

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

        The other assets respond by their betas in the model's next period. Later periods are drawn from the
        model as that mean response leaves it. The scenarios are not centred, since the shock moves the means.
        """
        request = self._allowed(Request(scenarios, horizon, seed, paths, threads), limits)
        drift = self._expected_growth(request.horizon) / self.forecast_growth(request.horizon)
        undrifted = (1 + self._aligned(shocks)) / drift ** (1 / request.horizon) - 1
        first, notes = self._first_period(undrifted, request)
        returns, factors = np.hsplit(first, [len(self.assets)])
        count = request.scenarios if self.spec.simulates else len(first)
        later, growth = np.empty((count, 0, 0)), 1 + factors[:count]
        if request.horizon > 1:
            after = self._after(returns.mean(axis=0, keepdims=True), factors.mean(axis=0, keepdims=True))
            rest = after.draw_growth(Request(scenarios, horizon - 1, seed + 1, True, threads))
            assert rest.paths is not None
            later, growth = rest.paths, growth[: len(rest.paths)]
            growth *= 1 if rest.factor_returns is None else 1 + rest.factor_returns
        draw = compound(chain([returns[: len(later)]], later.swapaxes(0, 1)), request)
        draw = draw._replace(factor_returns=growth - 1 if growth.size else None)
        return self._scenarios(draw, drift, request, notes)

    def _draws_near(self, shocks: Array, draws: Array, request: Request) -> tuple[Array, tuple[str, ...]]:
        """The draws that betas then move to the `shocks`, and notes. By default, the unconditional ones."""
        return draws, ()

    def _after(self, returns: Array, factors: Array) -> Self:
        """The model after one more period."""
        return self.update(pd.DataFrame(returns, columns=self.assets))

    def _first_period(self, shocks: Array, request: Request) -> tuple[Array, tuple[str, ...]]:
        """Each draw keeps the part that the shocked assets do not explain. For normal draws that is exact."""
        draw = self.draw_growth(
            request.replace(scenarios=max(request.scenarios, self._least_draws_for_betas), horizon=1)
        )
        draws = draw.growth - draw.growth.mean(axis=0) + self.forecast_growth(1) - 1
        draws = draws if draw.factor_returns is None else np.hstack([draws, draw.factor_returns])
        given = np.flatnonzero(~np.isnan(shocks))
        betas, means = _betas(draws, given, self.assets), draws.mean(axis=0)
        near, notes = self._draws_near(shocks, draws, request)
        moved = near + (shocks[given] - near[:, given]) @ betas
        departure = moved.mean(axis=0) - means - (shocks[given] - means[given]) @ betas
        bound = _LARGEST_DEPARTURE * np.abs(shocks[given]).max()
        return moved - (departure - departure.clip(-bound, bound)), notes

    def _aligned(self, shocks: PerAsset) -> Array:
        """The shock to each asset, and NaN where there is none."""
        returns = align(shocks, self.assets, "shocks", default=np.nan)
        if np.isnan(returns).all():
            raise ConfigError("shocks: name at least one asset, as in {'JPM': -0.1}")
        if impossible := listing(self.assets[(returns < -1) | np.isinf(returns)]):
            raise ConfigError(f"shocks: the value for {impossible} is no return; a fall of 10% is -0.1")
        if riskless := listing(self.assets[~np.isnan(returns) & is_constant(self._sample)]):
            raise ConfigError(f"shocks: {riskless} is riskless in this model; shock a risky asset")
        return returns


def _betas(draws: Array, given: np.ndarray, assets: pd.Index) -> Array:
    """The slopes of every column on the `given` ones, with a row for each of those."""
    causes = draws[:, given] - draws[:, given].mean(axis=0)
    units = causes.std(axis=0)
    if np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(causes.T)))[0] < _ROUNDING:
        raise ConfigError(f"shocks: one of {listing(assets[given])} repeats the others; leave it out")
    return np.linalg.pinv(causes / units) @ draws / units[:, None]
