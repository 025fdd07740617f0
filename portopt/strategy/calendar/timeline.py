"""Which assets and which rows a decision sees, and which fit serves it.

Every choice for a date depends on the data up to that date alone, so cutting later rows changes nothing.
"""

import functools
import itertools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from portopt.core.dated import NO_ROW, Dated, table_of, usable_rows
from portopt.core.labels import AssetNames, ByAsset, restricted
from portopt.core.recent import Recent
from portopt.core.resolving import at_close, dated_inputs, has_dates, on_date, row_value
from portopt.data import MarketData, complete_rows
from portopt.data.returns import open_rows
from portopt.data.year_count import MOST_PERIODS_MERGED, complete_rows_per_year, periods_per_year
from portopt.errors import DataError, listing
from portopt.models.base import FittedModel, ScenarioModel
from portopt.strategy.calendar.fits import FitRequest
from portopt.strategy.calendar.schedule import Period, period_starts

NOT_A_MEMBER = "no place in the universe"

_MOST_HISTORY_ASKED = 500


@dataclass(frozen=True, eq=False)
class Sample:
    """What one date's model is made from."""

    request: FitRequest
    since_fit: pd.DataFrame
    """The complete rows between the fit and the date, over which the model is carried forward."""
    history: pd.DataFrame
    """All complete rows up to the date. For a model that takes gaps, they may have some."""
    window: pd.DataFrame
    """The last of them, as many as a fit takes."""
    notes: tuple[str, ...] = ()
    """What late listings and long halts took from the window."""

    def periods_per_year(self, market: MarketData) -> float:
        """The window's rows in a year. Where calendars mix, they are fewer than the market's dates."""
        if not market._counts_by_dates:
            return market.periods_per_year
        if self.window.isna().any(axis=None):
            return periods_per_year(self.window.index)
        returns = market.returns.loc[: self.window.index[-1], self.window.columns]
        return complete_rows_per_year(returns, len(self.window))


@dataclass(frozen=True, eq=False)
class Timeline:
    """The investable assets and the refit dates for each row of a table of returns."""

    returns: pd.DataFrame
    model: ScenarioModel
    window: int | None
    min_history: int | None
    max_halt_days: int
    period: Period
    part_periods: Mapping[str, Period]
    universe: AssetNames | Dated | None = None
    held_since: np.ndarray | None = None
    """For risk forecasts: for each row, the last scheduled decision traded by then. Members since count."""

    @functools.cached_property
    def eligible(self) -> np.ndarray:
        """Whether each asset, on each date, is in the universe, with enough history and a recent quote."""
        recent = days_since_quote(self.returns) <= self.max_halt_days
        return self._members & recent & (self._counts >= self._required[:, None])

    def assets(self, row: int) -> pd.Index:
        """The assets that can be chosen on a date."""
        return self.returns.columns[self.eligible[row]]

    def excluded(self, row: int) -> dict[Hashable, str]:
        """The other assets, each with the reason."""
        reasons = {}
        for column in np.flatnonzero(~self.eligible[row]):
            count, required = self._counts[row, column], self._required[row]
            reasons[self.returns.columns[column]] = (
                NOT_A_MEMBER
                if not self._members[row, column]
                else f"{count} returns, fewer than the {required} needed (min_history)"
                if count < required
                else f"had no price for over {self.max_halt_days} days (max_halt_days)"
            )
        return reasons

    def centred(self, fitted: FittedModel, row: int) -> FittedModel:
        """A fit with the expected returns of a date, if they are dated. They are no part of any fit."""
        if not has_dates(self.model):
            return fitted
        if self.held_since is None:
            model = at_close(self.model, self.returns, row, "model")
        else:
            model = on_date(self.model, self.returns.index[row], self.returns.columns, "model")
        if self.held_since is not None and isinstance(model.expected_returns, ByAsset):
            # A signal may be blank for an asset that is yet to be bought, or that waits to be sold.
            model = model.replace(
                expected_returns={**dict.fromkeys(fitted.assets, 0), **model.expected_returns}
            )
        return fitted.with_model(restricted(model, self.returns.columns, self.excluded(row)))

    def segments(self, rows: range, one_centre: bool = False) -> list[range]:
        """`rows` cut so that each piece has one fit and, with `one_centre`, one row of expected returns."""
        signals = [
            usable_rows(each, self.returns.index) for _, each in dated_inputs(self.model) if one_centre
        ]
        tracks = (self.eligible, *self._anchors, *signals)
        state = np.column_stack([track[rows.start : rows.stop] for track in tracks])
        changes = rows.start + 1 + np.flatnonzero((state[1:] != state[:-1]).any(axis=1))
        edges = [rows.start, *changes.tolist(), rows.stop]
        return [range(start, stop) for start, stop in itertools.pairwise(edges) if start < stop]

    def sample(self, row: int) -> Sample:
        """The fit that serves a date, and the rows since."""
        dates, eligible = self.returns.index, self.eligible[row]
        if isinstance(self.universe, Dated):
            row_value(self.universe, dates[row], self.returns.columns, "names", "universe")
        if not eligible.any():
            asset, reason = next(iter(self.excluded(row).items()))
            raise DataError(f"no asset can be chosen on {dates[row]:%Y-%m-%d}; {asset} has {reason}")
        rows_of = open_rows if self.model.takes_gaps else complete_rows
        past = self.returns.iloc[: row + 1]
        merged = rows_of(past if eligible.all() else past.iloc[:, eligible])
        ends = np.arange(row + 1) if len(merged) == len(past) else dates.searchsorted(merged.index)
        # A row that spans a long halt would pass for one period's return, of every asset.
        too_long = np.diff(ends, prepend=ends[:1]) > MOST_PERIODS_MERGED
        history = merged[~too_long] if too_long.any() else merged
        anchors = tuple(int(anchor[row]) for anchor in self._anchors)
        end, *part_ends = np.searchsorted(ends[~too_long], anchors, side="right").tolist()
        request = self._requests.get(
            (anchors, eligible.tobytes()), lambda: self._request(row, history, end, part_ends)
        )
        window = self._window(history, len(history))
        halts = [(ends[at - 1] + 1, ends[at]) for at in np.flatnonzero(too_long)]
        notes = self._losses(row, window.index, halts) if len(window) else ()
        return Sample(request, history.iloc[end:], history, window, notes)

    def _request(self, row: int, history: pd.DataFrame, end: int, part_ends: list[int]) -> FitRequest:
        undated = self.model.replace(expected_returns="model") if has_dates(self.model) else self.model
        model = restricted(undated, self.returns.columns, self.excluded(row))
        kept = {
            name: FitRequest(model, self._window(history, part_end))
            for name, part_end in zip(self.part_periods, part_ends, strict=True)
            if part_end != end
        }
        return FitRequest(model, self._window(history, end), kept)

    @functools.cached_property
    def _requests(self) -> Recent[FitRequest]:
        """The dates of a segment share one request, which is then hashed once."""
        return Recent()

    def _losses(self, row: int, window: pd.Index, halts: list[tuple[int, int]]) -> tuple[str, ...]:
        dates, eligible, notes = self.returns.index, self.eligible[row], []
        first = dates.get_loc(window[0])
        listed = self._counts[max(first - MOST_PERIODS_MERGED, 0)] > 0
        cut_short = len(window) != self.window and not self.model.takes_gaps
        if cut_short and (eligible & listed).any() and (eligible & ~listed).any():
            late = listing(self.returns.columns[eligible & ~listed])
            notes.append(
                f"The model sees no returns before {window[0]:%Y-%m-%d}, as there are none of {late}."
            )
        for start, stop in (halt for halt in halts if halt[1] > first):
            halted = listing(self.returns.columns[eligible & self.returns.iloc[start:stop].isna().any()])
            notes.append(
                f"The model sees no returns from {dates[start]:%Y-%m-%d} to {dates[stop]:%Y-%m-%d}, "
                f"as prices of {halted} are missing."
            )
        return tuple(notes)

    def _window(self, history: pd.DataFrame, end: int) -> pd.DataFrame:
        return history.iloc[0 if self.window is None else max(end - self.window, 0) : end].copy()

    @functools.cached_property
    def _members(self) -> np.ndarray:
        dates, assets = self.returns.index, self.returns.columns
        if isinstance(self.universe, Dated):
            rows = usable_rows(self.universe, dates)
            marked = table_of(self.universe).reindex(columns=assets).to_numpy() == 1
            members = marked[rows] & (rows != NO_ROW)[:, None]
            if self.held_since is None:
                return members
            so_far = members.cumsum(axis=0)
            return so_far > (so_far - members)[self.held_since]
        listed = True if self.universe is None else assets.isin(self.universe)
        return np.broadcast_to(listed, self.returns.shape)

    @functools.cached_property
    def _counts(self) -> np.ndarray:
        return self.returns.notna().to_numpy().cumsum(axis=0)

    @functools.cached_property
    def _required(self) -> np.ndarray:
        if self.min_history is not None:
            return np.full(len(self.returns), self.min_history)
        rows = np.minimum(np.arange(1, len(self.returns) + 1), self.window or len(self.returns))
        return np.clip(rows // 2, 1, _MOST_HISTORY_ASKED)

    @functools.cached_property
    def _anchors(self) -> list[np.ndarray]:
        """The rows of the whole fit and of each part's, brought forward while an asset was too new then."""
        whole = self._first_usable(self.period, np.arange(len(self.returns)))
        return [whole, *(self._first_usable(period, whole) for period in self.part_periods.values())]

    def _first_usable(self, period: Period, otherwise: np.ndarray) -> np.ndarray:
        starts = period_starts(self.returns.index, period)
        too_new = self.eligible & (2 * self._counts[starts] < self._required[:, None])
        return np.where(too_new.any(axis=1), otherwise, starts)


def days_since_quote(returns: pd.DataFrame) -> np.ndarray:
    """Calendar days since each asset's latest return, on each date; infinite before the first."""
    days = (returns.index - returns.index[0]).days.to_numpy()[:, None]
    return days - np.maximum.accumulate(np.where(returns.notna().to_numpy(), days, -np.inf), axis=0)
