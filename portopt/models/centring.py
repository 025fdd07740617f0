"""A model's draws, moved to their expected returns and made into `Scenarios`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.labels import flagged
from portopt.errors import ConfigError, listing
from portopt.models.draws import Draw, Request
from portopt.models.means.estimators import rescale
from portopt.scenarios import Scenarios, read_only


def centring_factors(growth: Array, expected: Array, horizon: int, assets: pd.Index) -> Array:
    """The factor per asset that gives the drawn `growth` its `expected` mean."""
    with np.errstate(all="ignore"):
        found = growth.mean(axis=0)
        factors = np.where(expected == found, 1.0, expected / found)
    if hopeless := listing(flagged(assets, ~(np.isfinite(factors) & (factors > 0)))):
        raise ConfigError(
            f"over {horizon:,} periods every scenario of {hopeless} loses everything, or one overflows; "
            "check that the returns are fractions, shorten the horizon or draw more scenarios"
        )
    return factors


def relative_covariance(draw: Draw, horizon: int) -> Array:
    """The covariance of a draw. Beyond one period it is per unit of mean growth, as centring keeps that."""
    if draw.covariance:
        return draw.covariance()
    return np.atleast_2d(np.cov((draw.growth if horizon == 1 else draw.growth / draw.growth.mean(axis=0)).T))


def centred_scenarios(
    draw: Draw, factors: Array, request: Request, assets: pd.Index, **facts: Any
) -> Scenarios:
    """A draw with its gross returns multiplied by `factors`. `facts` are further arguments of `Scenarios`."""
    horizon = request.horizon
    paths = None if draw.paths is None else read_only(rescale(draw.paths, factors ** (1 / horizon)))
    # (1 + r) - 1 is not r to the last bit, so a single period is read from the path.
    returns = paths[:, 0] if paths is not None and horizon == 1 else read_only(draw.growth * factors - 1)
    if draw.covariance:
        scales = np.ones(len(assets)) if horizon == 1 else 1 + returns.mean(axis=0)
        facts["exact_covariance"] = partial(_scaled, draw.covariance, scales)
    return Scenarios(
        pd.DataFrame(returns, draw.labels, assets, copy=False),
        horizon=horizon,
        paths=paths if request.paths else None,
        ordered=draw.labels is not None and horizon == 1,
        factor_returns=draw.factor_returns,
        **facts,
    )


def _scaled(covariance: Callable[[], Array], scales: Array) -> Array:
    return covariance() * np.outer(scales, scales)
