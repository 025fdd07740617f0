"""The checks on the returns that a model is fitted on, or carried forward over."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from portopt.core.arrays import Array
from portopt.core.labels import flagged
from portopt.core.return_checks import often_ruinous, price_doubts
from portopt.core.tables import as_pandas
from portopt.core.text import label_text
from portopt.core.units import DAYS_A_YEAR
from portopt.data.frequency import PERIODS_PER_YEAR, as_dates
from portopt.errors import DataError, listing
from portopt.scenarios import as_table, is_chronological, require_finite

# The returns of a price that grows at a fixed rate differ by rounding error.
_ROUNDING = 1e-12
_LARGEST_RETURN = 1e12


def as_history(returns: Any, gaps: bool = False) -> pd.DataFrame:
    """A copy of the returns, oldest first. They must be finite; with `gaps`, part of a row may be NaN."""
    table = as_table(returns)
    allowed = table.notna().to_numpy().any(axis=1, keepdims=True) if gaps else False
    try:
        require_finite(table.mask(table.isna().to_numpy() & allowed, 0.0) if gaps else table)
    except DataError as error:
        raise DataError(f"{error}, or pass the returns through portopt.data.complete_rows") from None
    if is_dated(table.index) and not is_chronological(table.index):
        raise DataError("the dates of the returns must increase, none twice; sort them, oldest first")
    # One memory order for every input, because sums depend on it in the last bit.
    values = np.array(table.to_numpy(), order="F")
    huge = flagged(table.columns, (np.abs(values) > _LARGEST_RETURN).any(axis=0))
    if huge:
        raise DataError(f"{listing(huge)} has values beyond {_LARGEST_RETURN:g}, which cannot be returns")
    return pd.DataFrame(values, table.index, table.columns, copy=False)


def rows_per_year(index: pd.Index) -> float:
    """The mean number of rows in a year. Rows without dates are taken for trading days."""
    if not is_dated(index) or len(index) < 2:
        return PERIODS_PER_YEAR["daily"]
    dates = as_dates(index).to_numpy()
    return (len(dates) - 1) * DAYS_A_YEAR / float((dates[-1] - dates[0]) / np.timedelta64(1, "D"))


def require_rows(rows: int, least: int, model: str) -> None:
    if rows < least:
        raise DataError(
            f"{model} needs at least {least} rows of returns, and got {rows}; "
            "give a longer history or choose a simpler model"
        )


def is_constant(returns: Array) -> NDArray[np.bool_]:
    """Whether each column never changes, which makes it a riskless asset."""
    return np.ptp(returns, axis=0) <= _ROUNDING


def later_rows(returns: Any, assets: pd.Index, index: pd.Index, gaps: bool = False) -> pd.DataFrame:
    """The returns that follow a history with this `index`, with a column per asset. There may be none."""
    returns = as_pandas(returns)
    if hasattr(returns, "__len__") and len(returns) == 0:
        return pd.DataFrame(np.empty((0, len(assets))), index[:0], assets)
    table = as_history(_matched(returns, assets), gaps)
    if is_dated(index) and is_dated(table.index) and not is_chronological(index[-1:].append(table.index)):
        first, last = (label_text(date) for date in (table.index[0], index[-1]))
        raise DataError(
            f"the new returns start on {first}, but the model's history already ends on {last}; "
            "give only later rows, dated in the same way"
        )
    return table


def extended(history: pd.DataFrame, returns: Any) -> pd.DataFrame:
    """A history with the `returns` that follow it; the same object if there are none."""
    later = later_rows(returns, history.columns, history.index)
    if later.empty:
        return history
    values = np.vstack([history.to_numpy(), later.to_numpy()])
    return as_history(pd.DataFrame(values, joined_index(history.index, later.index), history.columns))


def joined_index(index: pd.Index, later: pd.Index) -> pd.Index:
    """The labels of a history and of the later rows, or row numbers if they do not form one sequence."""
    joined = index.append(later)
    alike = is_dated(index) == is_dated(later)
    return joined if alike and joined.is_unique else pd.RangeIndex(len(joined))


def check_returns(history: pd.DataFrame) -> tuple[str, ...]:
    """Refuse data that is clearly percentages or prices. Return a warning of rare returns below -100%."""
    values = history.to_numpy()
    if ruinous := listing(flagged(history.columns, often_ruinous(values, excused=1))):
        raise DataError(
            f"{ruinous} would often lose more than 100%; if the returns are in percent, divide by 100"
        )
    if doubts := price_doubts(history, values.mean(axis=0)):
        raise DataError(doubts[0])
    below = flagged(history.columns, values.min(axis=0) < -1)
    percentages = (
        f"The returns of {listing(below)} fall below -100%, which no scenario can; correct those rows."
    )
    return (percentages,) if below else ()


def as_weights(weights: Any, assets: pd.Index, rows: int) -> Array:
    """A row of weights per period, in the order of `assets`."""
    weights = as_pandas(weights)
    if isinstance(weights, pd.DataFrame):
        strays = assets.symmetric_difference(weights.columns, sort=False)
        if len(strays):
            raise DataError(f"the weights and the model differ in {listing(strays)}; give a column per asset")
        weights = weights[assets]
    try:
        held = np.array(weights, dtype=float, order="C")
    except (TypeError, ValueError):
        raise DataError("weights must be a table of numbers") from None
    if held.shape != (rows, len(assets)) or not np.isfinite(held).all():
        raise DataError(
            f"weights have shape {held.shape}; give finite weights of shape {(rows, len(assets))}, "
            "one row more than the returns"
        )
    return held


def _matched(returns: Any, assets: pd.Index) -> pd.DataFrame:
    if isinstance(returns, pd.Series) and returns.name not in assets and assets.isin(returns.index).all():
        returns = returns.to_frame().T
    if isinstance(returns, pd.DataFrame):
        if returns.columns.equals(assets):
            return returns
        missing = assets[~assets.isin(returns.columns)]
        if len(missing):
            raise DataError(f"the new returns have no column for {listing(missing)}; give every asset")
        return returns[assets]
    table = as_table(returns)
    if table.shape[1] != len(assets):
        raise DataError(
            f"the new returns have shape {table.shape}; give a row per period and {len(assets)} columns"
        )
    return table.set_axis(assets, axis="columns")


def is_dated(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
