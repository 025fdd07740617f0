"""A model's draws, moved to their expected returns and made into `Scenarios`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.labels import flagged
from portopt.data.clock import converted
from portopt.data.dated_files import on_last_date
from portopt.errors import ConfigError, listing
from portopt.models.draws import Draw, Request
from portopt.models.means.estimators import MeanEstimator, rescale, stated_means
from portopt.scenarios import Scenarios, read_only


@dataclass(frozen=True, eq=False)
class Means:
    """The expected returns that a model's `spec` states, after a `history` whose first rows were fitted."""

    spec: Any
    history: pd.DataFrame
    observations: int

    @cached_property
    def spec_now(self) -> Any:
        """The specification with its dated inputs as they stand on the last date."""
        return on_last_date(self.spec, self.history)

    @cached_property
    def next_period(self) -> Array | None:
        """Each asset's mean in the next period, or None for the model's own forecast."""
        return stated_means(converted(self.spec_now, self.history).expected_returns, self._rows)

    def per_period(self, horizon: int, draw: Draw | None = None) -> Array | None:
        """The same for each period of a horizon. An estimator may depend on the covariance of the `draw`."""
        choice = converted(self.spec_now, self.history, horizon=horizon).expected_returns
        if isinstance(choice, MeanEstimator):
            choice = choice.held_for(horizon)
            found = draw and choice.means_under(
                self._rows, partial(_relative_covariance, draw, horizon), horizon
            )
            if found is not None:
                return found
        return (
            self.next_period if choice is self.spec_now.expected_returns else stated_means(choice, self._rows)
        )

    @property
    def _rows(self) -> pd.DataFrame:
        choice, count = self.spec_now.expected_returns, self.observations
        held = isinstance(choice, str | MeanEstimator) and MeanEstimator.from_dict(choice).held_between_fits
        return self.history.iloc[:count] if held else self.history.iloc[-count:]


def centring_factors(growth: Array, expected: Array, horizon: int, assets: pd.Index) -> Array:
    """The factor for each asset that gives the drawn `growth` its `expected` mean."""
    with np.errstate(all="ignore"):
        found = growth.mean(axis=0)
        factors = np.where(expected == found, 1.0, expected / found)
    if hopeless := listing(flagged(assets, ~(np.isfinite(factors) & (factors > 0)))):
        raise ConfigError(
            f"over {horizon:,} periods every scenario of {hopeless} loses everything, or one overflows; "
            "check that the returns are fractions, shorten the horizon or draw more scenarios"
        )
    return factors


def _relative_covariance(draw: Draw, horizon: int) -> Array:
    """The covariance of a draw. Beyond one period it is divided by mean growth, which centring changes."""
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
