"""Which assets and which rows a decision sees, and which fit serves it.

Every choice for a date depends on the data up to that date alone, so cutting later rows changes nothing.
"""

import functools
import itertools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from portopt.core.dated import NO_ROW, Dated, table_of, usable_rows
from portopt.core.labels import AssetNames, ByAsset, absent, by_label, flagged, restricted
from portopt.core.notes import distinct
from portopt.core.recent import Recent
from portopt.core.resolving import at_close, dated_inputs, has_dates, on_date, row_value
from portopt.errors import DataError
from portopt.instruments.pricing import Pricing
from portopt.instruments.repricing import without_drift
from portopt.models.base import FittedModel, ScenarioModel
from portopt.models.gaps.fill import LEAST_RETURNS
from portopt.models.gaps.rows import without_frozen_prices
from portopt.models.means.estimators import MeanEstimator
from portopt.strategy.calendar.fits import FitRequest
from portopt.strategy.calendar.panel import Panel
from portopt.strategy.calendar.sample import Sample, last_rows
from portopt.strategy.calendar.schedule import Period, period_starts

NOT_A_MEMBER = "no place in the universe"

_MOST_HISTORY_ASKED = 500
_LEAST_ROWS_OF_A_KEPT_FIT = 60
_WIDE_UNIVERSE = 100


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
    schedule: Period
    universe: AssetNames | Dated | None = None
    held: np.ndarray | None = None
    """For risk forecasts: the assets that are held, and so modelled even if they cannot be chosen."""
    pricing: Pricing = field(default_factory=Pricing)
    """The columns that are instruments. A model covers their underlyings and risk factors in their place."""
    instruments: tuple[Hashable, ...] = ()
    """Those of them that this strategy may hold, whatever its `universe`."""
    anticipates_listings: bool = False
    """Whether a model may cover assets that cannot be chosen yet. See `covered`."""

    @functools.cached_property
    def eligible(self) -> np.ndarray:
        """Whether each asset, on each date, is in the universe, with enough history and a recent quote."""
        enough = self._counts >= self._required[:, None]
        return (self._candidates & enough) | (False if self.held is None else self.held)

    @functools.cached_property
    def covered(self) -> np.ndarray:
        """Whether each date's model covers each asset.

        In a wide universe, assets list every few weeks. A fit there also covers the `newcomers` that it has
        enough history for, so that they join with no refit.
        """
        is_wide = self.eligible.sum(axis=1, keepdims=True) > _WIDE_UNIVERSE
        if not (self.anticipates_listings and is_wide.any()):
            return self.eligible
        periods = (self.period, *self.part_periods.values())
        oldest = np.min([period_starts(self.returns.index, period) for period in periods], axis=0)
        return self.eligible | (is_wide & self._candidates & ~self._too_new(oldest))

    def holding(self, held: np.ndarray) -> "Timeline":
        """The timeline whose models also cover the assets that `held` marks. It is not for decisions."""
        held = np.asarray(held, dtype=bool)
        return self._holdings.get(held.tobytes(), lambda: replace(self, held=held)) if held.any() else self

    def with_columns(self, returns: pd.DataFrame) -> "Timeline":
        """The timeline with more assets, such as foreign cash, that can be held but never chosen."""
        assets = self.returns.columns
        return replace(
            self,
            returns=self.returns.join(returns),
            model=by_label(self.model, assets),
            universe=tuple(assets) if self.universe is None else self.universe,
        )

    def assets(self, row: int) -> pd.Index:
        """The assets that can be chosen on a date."""
        return self._assets.get(
            self.eligible[row].tobytes(), lambda: self.returns.columns[self.eligible[row]]
        )

    def newcomers(self, row: int) -> list[Hashable]:
        """The assets that a date's model covers, although they cannot be chosen yet."""
        return flagged(self.returns.columns, self.covered[row] & ~self.eligible[row])

    def excluded(self, row: int) -> dict[Hashable, str]:
        """The other assets, each with the reason."""
        columns = np.flatnonzero(~self.eligible[row]).tolist()
        labels = self.returns.columns.tolist()
        return {labels[column]: self._why_excluded(row, column) for column in columns}

    def unmodelled(self, row: int) -> list[Hashable]:
        """The columns that a date's model does not cover."""
        return absent(self.returns.columns, self._panel(row).quotes.columns)

    def _panel(self, row: int) -> Panel:
        """The quotes of all that a date's model covers."""
        quotes, covered = self._quotes, self.covered[row]
        if self.pricing.tracks:
            quotes = self._with_factors
            covered = quotes.columns.isin(self.pricing.modelled(self.assets(row)))
        return self._panels.get(covered.tobytes(), lambda: Panel(quotes.iloc[:, covered]))

    def _why_excluded(self, row: int, column: int) -> str:
        count, required = self._counts[row, column], self._required[row]
        if not self._members[row, column] and self.returns.columns[column] in self.instruments:
            return "expired"
        if not self._members[row, column]:
            return NOT_A_MEMBER
        if count < required:
            return f"{count} returns, fewer than the {required} needed (min_history)"
        if not np.isnan(self._quotes.iat[row, column]):
            return f"fewer than {LEAST_RETURNS} returns in the window"
        if self.returns.iat[row, column] == 0:
            return "had the same price for so long that its feed looks frozen"
        return f"had no price for over {self.max_halt_days} days (max_halt_days)"

    def centred(self, fitted: FittedModel, row: int, periods: int | None = None) -> FittedModel:
        """A fit with the expected returns of a date, for a decision that holds for so many `periods`.

        Without `periods` it is for a risk forecast, in which an asset with no stated return has 0.
        Newcomers play no part in estimating the other assets' means.
        """
        return without_drift(self._with_means(fitted, row, periods), self.newcomers(row), horizon=1)

    def _with_means(self, fitted: FittedModel, row: int, periods: int | None) -> FittedModel:
        model, means = self.model, self.model.expected_returns
        if periods is not None and isinstance(means, MeanEstimator):
            model = model.replace(expected_returns=means.held_for(periods, self.returns.index[: row + 1]))
        elif not self._is_centred_later:
            return fitted
        if periods is not None and self.held is None:
            model = at_close(model, self.returns, row, "model")
        else:
            model = on_date(model, self.returns.index[row], self.returns.columns, "model")
            if isinstance(model.expected_returns, ByAsset):
                stated = {**dict.fromkeys(fitted.assets.tolist(), 0.0), **model.expected_returns}
                model = model.replace(expected_returns=stated)
        return fitted.with_model(restricted(model, self.returns.columns, self.unmodelled(row)))

    def segments(self, rows: range, one_centre: bool = False) -> list[range]:
        """`rows` in pieces that each have one fit and, with `one_centre`, one row of expected returns."""
        tracks = [self.covered, *self._anchors]
        if one_centre:
            signals = (usable_rows(each, self.returns.index) for _, each in dated_inputs(self.model))
            tracks += [self.eligible, *signals]
        state = np.column_stack([track[rows.start : rows.stop] for track in tracks])
        changes = rows.start + 1 + np.flatnonzero((state[1:] != state[:-1]).any(axis=1))
        edges = [rows.start, *changes.tolist(), rows.stop]
        return [range(start, stop) for start, stop in itertools.pairwise(edges) if start < stop]

    def sample(self, row: int) -> Sample:
        """The fit that serves a date, and the rows since."""
        request, panel = self.request(row), self._panel(row)
        quoted, has_gaps = panel.quotes.iloc[: row + 1], bool(panel.has_gaps[row])
        return Sample(request, quoted, panel.periods(row), has_gaps, self.window, self.newcomers(row))

    def request(self, row: int) -> FitRequest:
        """The fit that serves a date."""
        dates, covered = self.returns.index, self.covered[row]
        if isinstance(self.universe, Dated):
            row_value(self.universe, dates[row], self.returns.columns, "names", "universe")
        if not covered.any():
            asset, reason = next(iter(self.excluded(row).items()))
            raise DataError(f"no asset can be chosen on {dates[row]:%Y-%m-%d}; {asset} has {reason}")
        anchors = tuple(int(anchor[row]) for anchor in self._anchors)
        return self._requests.get((anchors, covered.tobytes()), lambda: self._request(row, anchors))

    def holidays(self, row: int) -> np.ndarray:
        """Whether each date up to `row` may be a holiday of some of that row's assets."""
        return self._panel(row).holidays[: row + 1]

    def _request(self, row: int, anchors: tuple[int, ...]) -> FitRequest:
        dates, periods = self.returns.index, self._panel(row).periods(row)
        # Later rows decide whether a holiday is merged, so no fit ends on one.
        settled = dates[: row + 1][~self.holidays(row)]
        lasts = (settled[: settled.searchsorted(dates[anchor], side="right")][-1:] for anchor in anchors)
        end, *part_ends = (int(periods.index.searchsorted(last, side="right").sum()) for last in lasts)
        uncentred = self.model.replace(expected_returns="model") if self._is_centred_later else self.model
        model = restricted(uncentred, self.returns.columns, self.unmodelled(row))
        kept = {
            name: FitRequest(model, last_rows(periods.iloc[:part_end], self.window))
            for name, part_end in zip(self.part_periods, part_ends, strict=True)
            if part_end != end
        }
        return FitRequest(model, last_rows(periods.iloc[:end], self.window), kept)

    @functools.cached_property
    def _is_centred_later(self) -> bool:
        return has_dates(self.model) or self.held is not None or not self.pricing.factors.empty

    @functools.cached_property
    def _requests(self) -> Recent[FitRequest]:
        """The dates of a segment share one request, which is then hashed once."""
        return Recent()

    @functools.cached_property
    def _assets(self) -> Recent[pd.Index]:
        return Recent()

    @functools.cached_property
    def _panels(self) -> Recent[Panel]:
        return Recent()

    @functools.cached_property
    def _holdings(self) -> "Recent[Timeline]":
        return Recent()

    @functools.cached_property
    def _quotes(self) -> pd.DataFrame:
        return without_frozen_prices(self.returns)

    @functools.cached_property
    def _with_factors(self) -> pd.DataFrame:
        return pd.concat([self._quotes, self.pricing.factors.reindex(self.returns.index)], axis=1)

    @functools.cached_property
    def _candidates(self) -> np.ndarray:
        """`eligible`, but for the length of the history."""
        recent = _quoted_within(self._quotes, self._counts, self.max_halt_days)
        return self._members & recent & self._can_be_filled

    @functools.cached_property
    def _members(self) -> np.ndarray:
        if not self.pricing.tracks:
            return self._universe
        is_open = self.pricing.table("is_open")[list(self.instruments)].reindex_like(self.returns).eq(True)
        return np.where(self.returns.columns.isin(list(self.pricing.tracks)), is_open, self._universe)

    @functools.cached_property
    def _universe(self) -> np.ndarray:
        dates, assets = self.returns.index, self.returns.columns
        if isinstance(self.universe, Dated):
            rows = usable_rows(self.universe, dates)
            marked = table_of(self.universe).reindex(columns=assets).to_numpy() == 1
            return marked[rows] & (rows != NO_ROW)[:, None]
        listed = True if self.universe is None else assets.isin(self.universe)
        return np.broadcast_to(listed, self.returns.shape)

    @functools.cached_property
    def _counts(self) -> np.ndarray:
        return self._quotes.notna().to_numpy().cumsum(axis=0, dtype=np.int32)

    @functools.cached_property
    def _can_be_filled(self) -> np.ndarray:
        """Whether each asset has enough returns in each date's window to estimate the rest from."""
        counts, window = self._counts.copy(), self.window or len(self.returns)
        counts[window:] -= self._counts[:-window]
        return counts >= np.minimum(LEAST_RETURNS, (counts.max(axis=1, keepdims=True) + 1) // 2)

    @functools.cached_property
    def _required(self) -> np.ndarray:
        if self.min_history is not None:
            return np.full(len(self.returns), self.min_history)
        rows = np.minimum(np.arange(1, len(self.returns) + 1), self.window or len(self.returns))
        return np.clip(rows // 2, 1, _MOST_HISTORY_ASKED)

    @functools.cached_property
    def _anchors(self) -> list[np.ndarray]:
        """The rows of the whole fit and of each part's.

        A fit is made at the start of its period. If an asset had too little history then, it moves to the
        latest scheduled date, or else to the date itself.
        """
        whole = np.arange(len(self.returns))
        for period in distinct([self.schedule, self.period]):
            whole = self._first_usable(period, whole)
        return [whole, *(self._first_usable(period, whole) for period in self.part_periods.values())]

    def _first_usable(self, period: Period, otherwise: np.ndarray) -> np.ndarray:
        starts = period_starts(self.returns.index, period)
        least = min(self.window or np.inf, _LEAST_ROWS_OF_A_KEPT_FIT) if self.model.slow_to_fit else 0
        is_unusable = (self.eligible & self._too_new(starts)).any(axis=1) | (starts + 1 < least)
        return np.where(is_unusable, otherwise, starts)

    def _too_new(self, starts: np.ndarray) -> np.ndarray:
        """Whether each asset had too little history for a fit, at the row that `starts` gives each date."""
        return (2 * self._counts[starts] < self._required[:, None]) | ~self._can_be_filled[starts]


def _quoted_within(returns: pd.DataFrame, counts: np.ndarray, days: int) -> np.ndarray:
    """Whether each asset had a return in the last so many calendar days. `counts` are its returns so far."""
    elapsed = (returns.index - returns.index[0]).days.to_numpy()
    too_old = np.searchsorted(elapsed, elapsed - days) - 1
    return counts > np.where(too_old[:, None] < 0, 0, counts[too_old])
