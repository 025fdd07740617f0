"""Converts between horizon and annual figures. `per_year` is the number of horizons in a year."""

from typing import Any

import numpy as np


def annual_mean(mean: Any, per_year: float) -> Any:
    """Annualise a mean return: linearly for a horizon of up to a year, and by compounding beyond that."""
    return mean * per_year if per_year >= 1 else compounded(mean, per_year)


def horizon_mean(annual: Any, per_year: float) -> Any:
    """The inverse of `annual_mean`."""
    return annual / per_year if per_year >= 1 else compounded(annual, 1 / per_year)


def annual_deviation(deviation: Any, per_year: float) -> Any:
    """Annualise a volatility or a Sharpe ratio by the square root of time."""
    return deviation * per_year**0.5


def compounded(rate: Any, times: Any) -> Any:
    """(1 + rate)^times - 1. `times` may be fractional."""
    with np.errstate(divide="ignore"):
        return np.expm1(np.log1p(rate) * times)
