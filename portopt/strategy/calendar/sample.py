"""`Sample`: the rows of history that one date sees. Each table is made when it is first needed."""

import functools
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from portopt.data import MarketData
from portopt.data.year_count import periods_per_year
from portopt.models.gaps.fill import filled_after, gap_notes
from portopt.strategy.calendar.fits import FitRequest

_ROWS_TO_TELL_A_CALENDAR = 30


@dataclass(frozen=True, eq=False)
class Sample:
    """What one date's model is made from."""

    request: FitRequest
    quoted: pd.DataFrame
    """All the returns up to the date, with their gaps."""
    periods: pd.DataFrame
    """The same with holidays merged."""
    has_gaps: bool
    window_rows: int | None
    newcomers: list[Hashable]
    """The assets of the model that cannot be chosen yet. `history`, `window` and `notes` leave them out."""

    @functools.cached_property
    def since_fit(self) -> pd.DataFrame:
        """The rows between the fit and the date, over which the model is carried forward. Gaps are filled."""
        return filled_after(self.request.history.to_numpy(), self.periods.iloc[self._fitted.stop :])

    @functools.cached_property
    def history(self) -> pd.DataFrame:
        """The fitted and the later rows, after as many earlier ones as have no gap."""
        if not self.has_gaps:
            return self._own(self.periods)
        earlier = self.periods.iloc[: self._fitted.start]
        gaps = np.flatnonzero(np.isnan(earlier.to_numpy()).any(axis=1, where=self._is_own))
        whole = earlier.iloc[gaps.max(initial=-1) + 1 :]
        return self._own(pd.concat([whole, self.request.history, self.since_fit]))

    @functools.cached_property
    def window(self) -> pd.DataFrame:
        """The last of them, as many as a fit takes."""
        return last_rows(self.history, self.window_rows)

    @functools.cached_property
    def notes(self) -> tuple[str, ...]:
        """Which assets were filled in."""
        return gap_notes(self._own(self.periods.iloc[self._fitted.start :])) if self.has_gaps else ()

    def _own(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.loc[:, self._is_own] if self.newcomers else table

    @functools.cached_property
    def _is_own(self) -> np.ndarray:
        return ~self.periods.columns.isin(self.newcomers)

    @functools.cached_property
    def _fitted(self) -> range:
        window = self.request.window
        end = int(self.periods.index.searchsorted(window.index[-1:], side="right").sum())
        return range(end - len(window), end)

    def periods_per_year(self, market: MarketData) -> float:
        """The window's rows in a year. Where calendars mix, they are fewer than the market's dates."""
        dates = self.history.index[-max(len(self.window), _ROWS_TO_TELL_A_CALENDAR) :]
        return (
            periods_per_year(dates) if market._counts_by_dates and len(dates) > 1 else market.periods_per_year
        )


def last_rows(history: pd.DataFrame, count: int | None) -> pd.DataFrame:
    """A copy of the last rows, or of all for None."""
    return (history if count is None else history.tail(count)).copy()
