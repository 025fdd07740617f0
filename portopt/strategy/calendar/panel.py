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

    def periods(self, row: int) -> pd.DataFrame:
        """The periods up to a row."""
        if self.holidays[row]:  # Later rows would merge it.
            return periods_of(self.quotes.iloc[: row + 1])
        periods = self._all_periods
        return periods.iloc[: periods.index.searchsorted(self.quotes.index[row], side="right")]

    @functools.cached_property
    def has_gaps(self) -> np.ndarray:
        """Whether any quote is missing up to each row."""
        return np.logical_or.accumulate(np.isnan(self.quotes.to_numpy()).any(axis=1))

    @functools.cached_property
    def _all_periods(self) -> pd.DataFrame:
        return periods_of(self.quotes)
