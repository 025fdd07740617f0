"""`Panel`: the quotes of one set of assets, and the periods that a model makes of them."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from portopt.models.gaps.rows import may_be_holiday, periods_of


@dataclass(frozen=True, eq=False)
class Panel:
    """It works through all the rows once, and gives each date the part that no later row affects."""

    quotes: pd.DataFrame

    @functools.cached_property
    def holidays(self) -> np.ndarray:
        """Whether each row may be a holiday of some of the assets."""
        return may_be_holiday(self.quotes.notna().to_numpy())

    def periods(self, row: int) -> tuple[pd.DataFrame, np.ndarray]:
        """The periods up to a row, and the positions of those that have gaps."""
        if self.holidays[row]:  # Later rows would merge it.
            return _with_gaps(periods_of(self.quotes.iloc[: row + 1]))
        periods, gaps = self._all_periods
        count = periods.index.searchsorted(self.quotes.index[row], side="right")
        return periods.iloc[:count], gaps[gaps < count]

    @functools.cached_property
    def _all_periods(self) -> tuple[pd.DataFrame, np.ndarray]:
        return _with_gaps(periods_of(self.quotes))


def _with_gaps(periods: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    return periods, np.flatnonzero(np.isnan(periods.to_numpy()).any(axis=1))
