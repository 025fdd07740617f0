"""Prices to returns, and returns to a sample without gaps. A gap never becomes a zero."""

from typing import Any

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.tables import as_pandas
from portopt.core.text import label_text
from portopt.data.year_count import MOST_PERIODS_MERGED
from portopt.errors import DataError, listing

_SHORTEST_DAY = pd.Timedelta(hours=23)


def to_returns(prices: Any) -> Any:
    """Simple returns, :math:`r_t = p_t / p_s - 1`, where :math:`s` is the date of the previous quote.

    A date without a quote has no return (NaN), and the first quote after a gap carries the whole move. So
    no return depends on a later price. `complete_rows` makes a sample without gaps from the result.

    Parameters
    ----------
    prices
        A DataFrame, Series or array of positive prices, oldest first.

    Returns
    -------
    The same type, without the first row; for another library's table or series, that of pandas.

    Examples
    --------
    >>> import pandas as pd
    >>> import portopt as po
    >>> po.to_returns(pd.Series([100, 110, None, 99])).round(4).tolist()
    [0.1, nan, -0.1]
    """
    prices = as_pandas(prices)
    returns = since_last_quote(checked(prices, "price"))
    if isinstance(prices, pd.Series):
        return returns.iloc[:, 0].rename(prices.name)
    if isinstance(prices, pd.DataFrame):
        return returns
    return returns.to_numpy(copy=True).reshape(-1, *np.shape(prices)[1:])


def since_last_quote(table: pd.DataFrame) -> pd.DataFrame:
    """`to_returns` for a table that is known to hold prices."""
    return pd.DataFrame(moves(table.to_numpy()), table.index[1:], table.columns, copy=False)


def moves(prices: Array) -> Array:
    """The return since the last quote, for each row of prices after the first."""
    ratios = prices[1:] / prices[:-1]
    absent = np.isnan(prices)
    has_gap = (absent[1:] > absent[:-1]).any(axis=0)
    for column in np.flatnonzero(has_gap):
        quoted = np.flatnonzero(~absent[:, column])
        ratios[quoted[1:] - 1, column] = prices[quoted[1:], column] / prices[quoted[:-1], column]
    ratios -= 1
    return ratios


def complete_rows(returns: pd.DataFrame) -> pd.DataFrame:
    """The returns between the dates on which every asset is quoted: a sample without gaps.

    It starts when every asset has listed. Periods in which any asset lacks a quote are compounded into the
    next complete one, so the returns in a row all span the same time. A row that would span more than six
    periods covers a halt, so it is left out. Periods after the last complete one
    are left out too, so drop a delisted asset first.

    Parameters
    ----------
    returns
        By date, with NaN where an asset has no quote.
    """
    returns = as_pandas(returns)
    values = returns.to_numpy(dtype=float)
    quoted = ~np.isnan(values)
    if quoted.all():
        return returns.copy()
    require_shared_stamps(returns)
    ends = np.flatnonzero(quoted.all(axis=1))
    if not len(ends):
        sparsest = returns.count().nsmallest(3).index
        raise DataError(f"no date has a return for every asset; leave out the sparsest: {listing(sparsest)}")
    merged = values[ends]
    for row in np.flatnonzero(np.diff(ends) > 1) + 1:
        merged[row] = np.nanprod(1 + values[ends[row - 1] + 1 : ends[row] + 1], axis=0) - 1
    sample = pd.DataFrame(merged, returns.index[ends], returns.columns)
    before = quoted[: ends[0]]
    # If an asset comes back from a gap in the first complete row, that row's returns span different times.
    uneven = len(before) and (before.any(axis=0) & ~before[-1]).any()
    return sample[np.append(not uneven, np.diff(ends) <= MOST_PERIODS_MERGED)]


def compound(returns: pd.DataFrame, groups: Any) -> pd.DataFrame:
    """Returns compounded within groups of rows; NaN where a group has none."""
    alone = returns.groupby(groups)
    # Adding and subtracting 1 would round a return that has nothing to be compounded with.
    return ((1 + returns).groupby(groups).prod(min_count=1) - 1).mask(alone.count() == 1, alone.last())


def impossible(values: Array, what: str) -> np.ndarray:
    """A mask of the values that are impossible as a ``"price"`` or as a ``"return"``."""
    faults = values <= 0 if what == "price" else values < -1
    faults |= values == np.inf
    return faults


def checked(data: Any, what: str) -> pd.DataFrame:
    """Prices or returns as a table of floats, or `DataError` if they cannot be such."""
    data = as_pandas(data)
    try:
        table = pd.DataFrame(data)
    except (TypeError, ValueError):
        raise DataError(f"expected a table of {what}s, got {type(data).__name__}") from None
    table = _as_floats(table, what)
    if table.columns.has_duplicates:
        twice = listing(table.columns[table.columns.duplicated()])
        raise DataError(f"more than one column is named {twice}; rename or drop one")
    _require_oldest_first(table.index)
    require_shared_stamps(table)
    faults = impossible(table.to_numpy(), what)
    if faults.any():
        row, column = np.argwhere(faults)[0]
        rule = "above zero" if what == "price" else "a fraction of at least -1"
        raise DataError(
            f"the {what} of {table.columns[column]} on {day(table.index[row])} is "
            f"{table.iat[row, column]:g}; "
            f"a {what} must be finite and {rule}: correct it or leave it blank"
        )
    return table


def day(label: Any) -> str:
    """A row's label as messages show it."""
    return label_text(pd.Timestamp(label) if isinstance(label, np.datetime64) else label)


def _as_floats(table: pd.DataFrame, what: str) -> pd.DataFrame:
    if (table.dtypes == np.float64).all():
        return table
    try:
        if all(dtype.kind in "fiuO" for dtype in table.dtypes):
            return pd.DataFrame(table.to_numpy(dtype=float, na_value=np.nan), table.index, table.columns)
    except (TypeError, ValueError):
        pass
    others = [name for name, dtype in table.dtypes.items() if dtype.kind not in "fiu"]
    raise DataError(f"{listing(others)} must hold {what}s as numbers; dates belong in the index")


def require_shared_stamps(table: pd.DataFrame) -> None:
    """Refuse series from different time zones that were joined so that one day has several rows.

    They cannot be merged here: a join converts them to one zone, where a stamp may fall on another date.
    """
    if table.index.inferred_type not in ("datetime64", "datetime", "string") or len(table) < 2:
        return
    stamps = pd.to_datetime(table.index, utc=True, format="ISO8601", errors="coerce", cache=False)
    close = np.flatnonzero(abs(stamps[1:] - stamps[:-1]) < _SHORTEST_DAY)
    if not len(close):
        return
    quoted = table.notna().to_numpy()
    first, second = quoted[close], quoted[close + 1]
    apart = close[first.any(axis=1) & second.any(axis=1) & ~(first & second).any(axis=1)]
    is_intraday = quoted.sum(axis=0).max() > (stamps.max() - stamps.min()).days + 2
    if 2 * len(apart) > len(close) and not is_intraday:
        one, other = (
            f"{listing(table.columns[quoted[row]])} at {table.index[row]}" for row in (apart[0], apart[0] + 1)
        )
        raise DataError(
            f"the assets have different time stamps ({one}; {other}), so one day takes several rows; "
            "index each series by its local dates before joining them: series.set_axis(series.index.date)"
        )


def _require_oldest_first(index: pd.Index) -> None:
    is_iso = index.inferred_type == "string" and index.str.match(r"\d{4}-\d\d").all()
    if not is_iso and index.inferred_type not in ("datetime64", "datetime", "date", "period"):
        return
    if index.has_duplicates:
        raise DataError(f"{day(index[index.duplicated()][0])} appears more than once; keep one row a date")
    if not index.is_monotonic_increasing:
        raise DataError("the dates must run from oldest to newest; call sort_index() first")
