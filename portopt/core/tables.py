"""Converting the tables and series of polars, Arrow and other libraries to pandas, through narwhals."""

import contextlib
import re
from collections.abc import Mapping, Set
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from portopt.errors import DataError

_NOT_CONVERTED = (
    pd.DataFrame,
    pd.Series,
    pd.Index,
    np.ndarray,
    Mapping,
    Set,
    list,
    tuple,
    str,
    Number,
    type(None),
)
_DATE_HEADING = re.compile(r"date|time|datetime|timestamp", re.IGNORECASE)


def as_pandas(value: Any) -> Any:
    """Convert another library's table or series to pandas. Anything else is returned unchanged.

    Such a table has no index, so its first column of dates becomes one.
    """
    native = None if isinstance(value, _NOT_CONVERTED) else _wrapped(value)
    if native is None:
        return value
    if native.implementation.is_pandas_like():
        return native.to_pandas()
    if not hasattr(native, "columns"):
        return pd.Series(_values(native), name=native.name or None)
    columns = {column.name: column for column in native.iter_columns()}
    index = _take_index(columns, _former_index(native))
    return pd.DataFrame({name: _values(column) for name, column in columns.items()}, index=index)


def as_labelled(value: Any) -> Any:
    """`as_pandas` for a table with a row per name. Its first text column becomes the index."""
    table = as_pandas(value)
    if table is value or not isinstance(table, pd.DataFrame):
        return table
    names = [name for name, column in table.items() if pd.api.types.is_string_dtype(column)]
    return table.set_index(names[0]) if names else table


def as_named_values(value: Any) -> Any:
    """`as_pandas` for a value per name: one row, or names beside values. A bare series becomes a list."""
    table = as_labelled(value)
    if table is value:
        return value
    if isinstance(table, pd.Series):
        return table.tolist() if isinstance(table.index, pd.RangeIndex) else table
    if table.shape[1] == 1 and not isinstance(table.index, pd.RangeIndex):
        return table.iloc[:, 0]
    if len(table) != 1:
        raise DataError(
            f"a table of shape {table.shape} does not give one value per asset; "
            "give one row with a column per asset, or a column of names and one of values"
        )
    return table.iloc[0]


def _wrapped(value: Any) -> Any:
    import narwhals.stable.v2 as narwhals

    if arrow := narwhals.dependencies.get_pyarrow():
        if isinstance(value, arrow.RecordBatch):
            value = arrow.table(value)
        elif isinstance(value, arrow.Array):
            value = arrow.chunked_array([value])
    wrapped = narwhals.from_native(value, pass_through=True, allow_series=True)
    if isinstance(wrapped, narwhals.LazyFrame):
        return wrapped.collect()
    return wrapped if isinstance(wrapped, narwhals.DataFrame | narwhals.Series) else None


def _values(column: Any) -> np.ndarray:
    """A column as an array. narwhals' `to_pandas` is avoided because polars needs pyarrow for it."""
    import narwhals.stable.v2 as narwhals

    if column.dtype.is_numeric() and not column.dtype.is_decimal():
        return column.cast(narwhals.Float64).to_numpy()
    if column.dtype.is_decimal() or column.is_null().all():
        return np.array(column.to_list(), dtype=float)
    return pd.Series(column.to_list()).to_numpy()


def _former_index(table: Any) -> list[Any]:
    """The names of the columns in which Arrow stored a pandas index."""
    stored = table.to_native().schema.pandas_metadata if table.implementation.is_pyarrow() else None
    return (stored or {}).get("index_columns", ["__index_level_0__"])


def _take_index(columns: dict[str, Any], former: list[Any]) -> pd.Index | None:
    for name, column in columns.items():
        if (dates := _dates(column)) is not None:
            del columns[name]
            if dates.hasnans:
                raise DataError(f"the column {name} lacks a date in some rows; drop those rows")
            return dates.rename(None if name.startswith("__index_level_") else name)
        if _DATE_HEADING.fullmatch(name) and column.dtype.is_integer():
            raise DataError(f"the column {name} holds whole numbers; turn them into dates, or drop it")
    labels = next((name for name in columns if name in former), None)
    return None if labels is None else pd.Index(columns.pop(labels).to_list())


def _dates(column: Any) -> pd.DatetimeIndex | None:
    """The dates in a column of dates, of ISO text, or of numbers such as 20240628."""
    import narwhals.stable.v2 as narwhals

    dtype = column.dtype
    if dtype in (narwhals.Date, narwhals.Datetime):
        return pd.DatetimeIndex(column.to_list()).as_unit("us")
    if dtype == narwhals.String or dtype.is_integer():
        first = next(iter(column.drop_nulls().head(1).to_list()), "")
        if re.match(r"\d{4}-\d\d|(18|19|20)\d{6}$", str(first)):
            with contextlib.suppress(ValueError):
                texts = column.cast(narwhals.String).to_list()
                return pd.to_datetime(texts, format="ISO8601").as_unit("us")
    return None
