"""Draws given a shock to some assets, to which the others respond by their betas.

A row of draws holds the assets' returns, and then those of any factors. Each `model` is a `FittedModel`,
which imports this module.
"""

from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.labels import PerAsset, align
from portopt.errors import ConfigError, listing
from portopt.models.checks.history import is_constant
from portopt.models.draws import Draw, Request, compound

# How far a mean response may be from the betas', as a share of the largest shock.
_LARGEST_DEPARTURE = 0.25
_ROUNDING = 1e-8


def draw_given(model: Any, shocks: PerAsset, drift: Array, request: Request) -> tuple[Draw, tuple[str, ...]]:
    """A draw that meets the `shocks` once its gross returns are multiplied by `drift`; and notes."""
    first, notes = _first_period(model, (1 + _aligned(shocks, model)) / drift - 1, request)
    returns, factors = np.hsplit(first, [len(model.assets)])
    count = request.scenarios if model.spec.simulates else len(first)
    later, growth = np.empty((count, 0, 0)), 1 + factors[:count]
    if request.horizon > 1:
        after = model._after(returns.mean(axis=0, keepdims=True), factors.mean(axis=0, keepdims=True))
        rest = after.draw_growth(
            request.replace(horizon=request.horizon - 1, seed=request.seed + 1, paths=True)
        )
        assert rest.paths is not None
        later, growth = rest.paths, growth[: len(rest.paths)]
        growth *= 1 if rest.factor_returns is None else 1 + rest.factor_returns
    draw = compound(chain([returns[: len(later)]], later.swapaxes(0, 1)), request)
    return draw._replace(factor_returns=growth - 1 if growth.size else None), notes


def _first_period(model: Any, shocks: Array, request: Request) -> tuple[Array, tuple[str, ...]]:
    """Draws given the shocks. Each keeps its residual on the shocked assets, which is exact if normal."""
    count = max(request.scenarios, model._least_draws_for_betas)
    draw = model.draw_growth(request.replace(scenarios=count, horizon=1))
    draws = draw.growth - draw.growth.mean(axis=0) + model.forecast_growth(1) - 1
    draws = draws if draw.factor_returns is None else np.hstack([draws, draw.factor_returns])
    given = np.flatnonzero(~np.isnan(shocks))
    betas, means = _betas(draws, given, model.assets), draws.mean(axis=0)
    near, notes = model._draws_near(shocks, draws, request)
    moved = near + (shocks[given] - near[:, given]) @ betas
    departure = moved.mean(axis=0) - means - (shocks[given] - means[given]) @ betas
    bound = _LARGEST_DEPARTURE * np.abs(shocks[given]).max()
    return moved - (departure - departure.clip(-bound, bound)), notes


def _aligned(shocks: PerAsset, model: Any) -> Array:
    """The shock to each asset, and NaN where there is none."""
    returns = align(shocks, model.assets, "shocks", default=np.nan)
    if np.isnan(returns).all():
        raise ConfigError("shocks: name at least one asset, as in {'JPM': -0.1}")
    if impossible := listing(model.assets[(returns < -1) | np.isinf(returns)]):
        raise ConfigError(f"shocks: the value for {impossible} is not a return; a fall of 10% is -0.1")
    if riskless := listing(model.assets[~np.isnan(returns) & is_constant(model._sample)]):
        raise ConfigError(f"shocks: {riskless} is riskless in this model; shock a risky asset")
    return returns


def _betas(draws: Array, given: np.ndarray, assets: pd.Index) -> Array:
    """The slopes of every column on the `given` ones, with a row for each of those."""
    causes = draws[:, given] - draws[:, given].mean(axis=0)
    units = causes.std(axis=0)
    if np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(causes.T)))[0] < _ROUNDING:
        raise ConfigError(
            f"shocks: one of {listing(assets[given])} is collinear with the others; leave it out"
        )
    return np.linalg.pinv(causes / units) @ draws / units[:, None]
