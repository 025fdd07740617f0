"""Figures over a horizon as figures a year, and back. `per_year` is the number of horizons in a year."""

from typing import Any

import numpy as np


def annual_mean(mean: Any, per_year: float) -> Any:
    """An expected return: in proportion to time within a year, and compounded beyond."""
    return mean * per_year if per_year >= 1 else compounded(mean, per_year)


def horizon_mean(annual: Any, per_year: float) -> Any:
    """The inverse of `annual_mean`."""
    return annual / per_year if per_year >= 1 else compounded(annual, 1 / per_year)


def annual_deviation(deviation: Any, per_year: float) -> Any:
    """A volatility, or a ratio of a mean to one, by the square root of time."""
    return deviation * per_year**0.5


def compounded(rate: Any, times: Any) -> Any:
    """The return over `times` spans, which may be a fraction of one, that each return `rate`."""
    with np.errstate(divide="ignore"):
        return np.expm1(np.log1p(rate) * times)
