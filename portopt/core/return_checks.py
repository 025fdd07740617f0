"""Signs that a table holds prices, percentages, row numbers or a covariance matrix in place of returns."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.notes import Note
from portopt.errors import PortoptWarning, listing

_LOW_LEVEL, _HIGH_LEVEL, _SMALL_STEP = 0.05, 0.5, 0.2
_ROWS_CHECKED = 2_000
_ROUNDING = 1e-8
_RUINOUS_SHARE = 0.01


def signs_of_other_units(returns: pd.DataFrame, means: Array, horizon: int) -> Iterator[str]:
    """A sentence for each unmistakable sign that a table does not hold simple returns."""
    values = returns.to_numpy()
    if _is_covariance(returns):
        yield "The scenarios are a covariance matrix; use Scenarios.from_moments(mean, matrix)."
    for at in np.flatnonzero(means > _HIGH_LEVEL):
        if len(values) > 2 and (np.diff(np.sort(values[:, at])) >= 1).all() and not (values[:, at] % 1).any():
            yield f"The column {returns.columns[at]} holds row numbers, not returns; make it the index."
    if horizon == 1:  # over many periods, a bond's return is as steady as a price
        yield from price_doubts(returns, means)
    sample = values[:: max(len(values) // _ROWS_CHECKED, 1)]
    # Figures below -100 cannot be percentages either, so they are taken for sums of money.
    if -100 <= sample.min() < -1 and (ruinous := often_ruinous(sample)).any():
        yield (
            f"The returns of {listing(returns.columns[ruinous])} often lose more than 100%, so they seem to "
            "be in percent; divide them by 100, or name a column of profit and loss in Derivatives."
        )


def often_ruinous(returns: Array, excused: int = 0) -> np.ndarray:
    """Whether each column loses over 100% in more than 1% of its rows, and in more than `excused` rows."""
    return (returns < -1).sum(axis=0) > max(_RUINOUS_SHARE * len(returns), excused)


def _is_covariance(table: pd.DataFrame) -> bool:
    values, (rows, columns) = table.to_numpy(), table.axes
    if len(rows) != len(columns) or not (values.diagonal() > 0).all():
        return False
    # Two symmetric scenarios are a common example, so their labels must show it too.
    labelled_alike = rows.equals(columns) and not isinstance(rows, pd.RangeIndex)
    return (len(rows) > 2 or labelled_alike) and np.allclose(values, values.T, rtol=_ROUNDING, atol=0)


def price_doubts(returns: pd.DataFrame, means: Array | None = None) -> tuple[Note, ...]:
    """A note if some columns look like prices, or like 1 + return. There may be gaps.

    A column is suspect if it is always above 100%, or if it is positive and its steps are small for its
    level. A bond's return over several years fits the second rule too. So a column whose mean is below 50% is
    reported only if every column is suspect.
    """
    means = returns.mean().to_numpy() if means is None else means
    if not (suspects := means > _LOW_LEVEL).any():
        return ()
    values, found = returns.to_numpy(), np.zeros(len(means), dtype=bool)
    for at in np.flatnonzero(suspects):
        column = values[~np.isnan(values[:, at]), at]
        yardstick = means[at] if means[at] > _HIGH_LEVEL else np.ptp(column) / 2
        steady = len(column) > 2 and 0 < np.abs(np.diff(column)).mean() < _SMALL_STEP * yardstick
        found[at] = column.min() > (0 if steady else 1)
    if not found.all():
        found &= means > _HIGH_LEVEL
    text = (
        f"The returns of {listing(returns.columns[found])} are all far above 0, as prices are; "
        "if they are prices, use portopt.to_returns."
    )
    return (Note(text, "like_prices"),) if found.any() else ()


def warn_of_prices(returns: pd.DataFrame) -> None:
    for doubt in price_doubts(returns):
        warnings.warn(doubt, PortoptWarning, stacklevel=4)
