"""What the statistical tests share: their result, and the checks of their input."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.return_checks import warn_of_prices
from portopt.core.tables import as_pandas
from portopt.core.text import label_text
from portopt.errors import DataError, listing
from portopt.scenarios import as_table, require_finite


class HypothesisTest(NamedTuple):
    """The result of a statistical test.

    Attributes
    ----------
    statistic, p_value
        The test statistic, and the probability of one as extreme under the null hypothesis.
    """

    statistic: float
    p_value: float


def normal_test(statistic: float) -> HypothesisTest:
    """The two-sided test of a statistic that is standard normal under the null hypothesis."""
    return HypothesisTest(statistic, math.erfc(abs(statistic) / math.sqrt(2)))


def is_constant(values: Array | pd.DataFrame) -> Any:
    """Whether a series, or each column of a table, varies by no more than rounding."""
    array = np.asarray(values)
    return np.ptp(array, axis=0) <= 1e-9 * np.abs(array).max(axis=0)


def as_finite_table(returns: Any, least: int) -> pd.DataFrame:
    """A table of at least `least` rows of finite numbers."""
    table = as_table(returns)
    require_finite(table)
    if len(table) < least:
        raise DataError(f"there are {len(table)} observations, and this needs at least {least}")
    return table


def as_return_table(returns: Any, least: int) -> pd.DataFrame:
    """`as_finite_table`, with a warning if it looks like prices."""
    table = as_finite_table(returns, least)
    warn_of_prices(table)
    return table


def as_sample(values: Any, name: str, least: int = 1) -> Array:
    """One series of at least `least` finite numbers."""
    if isinstance(values, np.ndarray | pd.Series) and values.ndim == 1 and values.dtype == np.float64:
        # The usual input skips the conversion to a table, as a diagnosis runs thousands of tests.
        sample = np.asarray(values)
        if len(sample) >= least and np.isfinite(sample).all():
            return sample
    table = as_table(values)
    if table.shape[1] != 1:
        raise DataError(f"{name} must be one series, not {table.shape[1]} columns; pass a single column")
    named = table if isinstance(table.columns[0], str) else table.set_axis([name], axis=1)
    return as_finite_table(named, least).to_numpy()[:, 0]


def as_matched(least: int = 1, **series: Any) -> list[Array]:
    """Several series of one length. Those with labels are matched by them, in the order of the first."""
    for name, item in series.items():
        converted = as_pandas(item)
        if converted is not item:  # another library's table has row labels only if it has dates
            series[name] = (
                converted if isinstance(converted.index, pd.DatetimeIndex) else converted.to_numpy()
            )
    labelled = {name: item for name, item in series.items() if isinstance(item, pd.Series | pd.DataFrame)}
    first = next(iter(labelled), "")
    for name, item in labelled.items():
        rows = labelled[first].index
        if item.index.equals(rows):
            continue
        unmatched = [*rows.symmetric_difference(item.index), *item.index[item.index.duplicated()]]
        if unmatched:
            shown = listing((label_text(row) for row in unmatched), most=3)
            raise DataError(f"{first} and {name} do not match one to one at {shown}; give both the same rows")
        series[name] = item.reindex(rows)
    samples = {name: as_sample(item, name, least) for name, item in series.items()}
    if len({len(sample) for sample in samples.values()}) > 1:
        lengths = ", ".join(f"{name} {len(sample)}" for name, sample in samples.items())
        raise DataError(f"the series must be of one length, but have: {lengths}")
    return list(samples.values())
