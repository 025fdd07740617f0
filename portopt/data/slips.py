"""Refusing yearly figures that were given for options that are per period of the data."""

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.data.clock import calendar_of
from portopt.errors import ConfigError, listing
from portopt.scenarios import Scenarios

LEAST_YEARLY_MEAN = 0.015
"""A smaller mean is never suspected of being a yearly one."""

_MOST_DEVIATIONS_IN_A_MEAN = 2
_MOST_GROWTH_A_YEAR = 10_000


def refuse_yearly_means(
    means: Array, returns: pd.DataFrame, periods_per_year: float | None, share: float = 0.0
) -> None:
    """Refuse means far above one period's volatility, or that multiply wealth by 10,000 in a year.

    More than `share` of the assets must have such a mean.
    """
    if not periods_per_year or periods_per_year <= 1:
        return
    deviations = np.nanstd(returns.to_numpy(), axis=0)
    by_risk = _MOST_DEVIATIONS_IN_A_MEAN * np.maximum(deviations, np.median(deviations))
    most = np.minimum(by_risk, _MOST_GROWTH_A_YEAR ** (1 / periods_per_year) - 1)
    large = np.abs(means) > np.maximum(most, LEAST_YEARLY_MEAN)
    if large.mean() > share:
        first = float(means[large][0])
        raise ConfigError(
            f"{listing(returns.columns[large])} would return as much as {100 * first:.4g}% in each of "
            f"{periods_per_year:.0f} periods a year. For a yearly figure, write `{100 * first:.4g}% a year` "
            f"(in Python, po.Annual({first:.4g})); give a table by date per period",
            ("expected_returns",),
        )


def refuse_yearly_cap(label: str, cap: float, power: float, scenarios: Scenarios) -> None:
    """Refuse a volatility cap that is over 100% a year and above every asset's volatility."""
    periods_per_year, deviation = calendar_of(scenarios), max(cap, 0) ** (1 / power)
    if not periods_per_year or periods_per_year <= scenarios.horizon:
        return
    yearly = deviation * (periods_per_year / scenarios.horizon) ** 0.5
    if 1 < yearly < np.inf and deviation > scenarios.returns.to_numpy().std(axis=0).max():
        raise ConfigError(
            f"a cap of {cap:g} on {label} over the horizon allows {yearly:.0%} a year, which limits nothing. "
            f"For a yearly volatility, use the measure `volatility` with the cap `{100 * cap:.4g}% a year` "
            f"(in Python, po.Volatility() and po.Annual({cap:g}))"
        )
