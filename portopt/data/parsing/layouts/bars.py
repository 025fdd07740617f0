"""Telling an asset's open, high, low, close and volume by how the values behave, whatever their headings.

The high and the low enclose the open and the close, and are no further apart than a few days' moves. The
open lies near the close before it. An adjusted close moves with the close, except for rare steps up.
"""

import dataclasses
import functools
import itertools
from typing import NamedTuple

import numpy as np

from portopt.core.arrays import Array
from portopt.data.options import HistoryOptions
from portopt.data.parsing.layouts.dated_table import DatedTable
from portopt.data.parsing.values.number_columns import read_numbers
from portopt.data.parsing.values.numbers import find_decimal
from portopt.errors import DataError

MOST_COLUMNS = 20

_GLANCE_ROWS, _STUDY_ROWS = 120, 20_000
_ENOUGH_ROWS = 20
_ENCLOSED_SHARE = 0.95  # vendors' bars have a few slips
_WIDEST_RANGE = 8  # in mean moves
_LARGEST_MOVE = 0.15  # series that leap about, as volumes do, enclose each other by chance
_CALMEST_MOVE = 0.005
_ERRATIC = 0.2  # the usual change of a price's place between the low and the high
_NEARER = 0.75  # the open's distance from the close before, over that with the two swapped
_BY_CHANCE = 0.005  # roughly how often the swapped pair would lie so near in every row


class Bars(NamedTuple):
    """The columns of one asset's prices. `close` is None if it cannot be told from the open."""

    columns: tuple[int, ...]
    close: int | None
    is_sure: bool


@dataclasses.dataclass(frozen=True)
class Sample:
    """The logarithms of some columns, in rows by asset and date. `follows` is false where an asset starts.

    `filled` has the columns that are not blank, though they may hold no plain numbers.
    """

    logs: dict[int, Array]
    follows: np.ndarray
    filled: frozenset[int] = frozenset()

    def change(self, now: Array, before: Array | None = None) -> Array:
        """The known differences between each row and the one before."""
        changes = (now[1:] - (now if before is None else before)[:-1])[self.follows]
        return changes[~np.isnan(changes)]

    def distance(self, now: Array, before: Array | None = None) -> float:
        """The mean size of `change`, with the largest tenth capped so that no split decides it."""
        sizes = np.abs(self.change(now, before))
        return float(np.minimum(sizes, np.quantile(sizes, 0.9)).mean()) if len(sizes) else np.nan


@dataclasses.dataclass(frozen=True)
class Behaviour:
    """The values in some columns of a table. In a long one, `symbols` is the column of assets."""

    table: DatedTable
    columns: list[int]
    symbols: int | None
    options: HistoryOptions

    def bars(self, is_expected: bool, may_be_tickers: bool = False) -> Bars | None:
        """The bars among the columns. Less evidence will do if it `is_expected` that they are fields."""
        sample = self._glance
        if len(self.columns) < 2 or not sample.follows.any():
            return None
        for high, low, inner in _enclosures(sample):
            if found := _as_bars(sample, high, low, inner, is_expected, may_be_tickers):
                return found
        may_lack_range = is_expected or (len(sample.follows) >= _ENOUGH_ROWS and not may_be_tickers)
        return (_without_range(sample) or _beside_volume(sample)) if may_lack_range else None

    def adjusted(self, close: int) -> tuple[int, bool] | None:
        """A column that behaves as `close` adjusted, and whether the two meet at an end, as such do."""
        glance = self._glance
        move = glance.distance(glance.logs[close])
        alike = [
            c
            for c, logs in glance.logs.items()
            if c != close and _noise(glance, logs - glance.logs[close]) < 0.1 * move
        ]
        if not alike:
            return None
        sample = self._sample([close, *alike], _STUDY_ROWS)
        for column in alike:
            ratio = sample.logs[column] - sample.logs[close]
            changes, least = sample.change(ratio), max(8 * _noise(sample, ratio), 5e-4)
            own = sample.change(sample.logs[close] + 0 * ratio)  # on the same rows
            # A dividend adds to the move; a split, either way, is a leap that the adjusted close lacks.
            adjusts = np.where(
                np.abs(changes) > _LARGEST_MOVE, np.abs(own + changes) < np.abs(own), changes > 0
            )
            steps = adjusts[np.abs(changes) > least]
            if 3 * np.count_nonzero(steps) > 2 * len(steps):
                known = ratio[~np.isnan(ratio)]
                meets = bool(np.abs(known[[0, -1]]).min() < least)
                if meets or -np.log(5) < known[-1] < 0:
                    return column, meets
        return None

    @functools.cached_property
    def _glance(self) -> Sample:
        return self._sample(self.columns, _GLANCE_ROWS)

    def _sample(self, columns: list[int], most: int) -> Sample:
        table, grid, rows = self.table, self.table.grid, self.table.rows
        dated = table.date_column_of(min(columns))
        is_dated = table.calendar.spans[table.dates[dated][rows]] > 0
        rows = rows[is_dated]
        every_row, owners = rows, np.zeros(len(rows), dtype=int)
        if self.symbols is not None:
            owners = table.labels(self.symbols)[0][is_dated]
            kept = owners <= np.bincount(owners).cumsum().searchsorted(most)
            rows, owners = rows[kept], owners[kept]
        try:
            days = table.read_dates({dated: every_row}, self.options.dayfirst)[table.dates[dated][rows]]
        except DataError:
            if len(table.dates) == 1:  # otherwise the other blocks may settle it
                raise
            return Sample(dict.fromkeys(columns, np.empty(0)), np.empty(0, dtype=bool))
        order = np.lexsort((days, owners))[-most:]
        rows, owners = rows[order], owners[order]
        decimal = self.options.decimal or find_decimal(grid, rows, [], [*table.dates])
        values = read_numbers(grid, rows, dict.fromkeys(columns, ""), decimal, strict=False).values
        logs = np.log(np.where(values > 0, values, np.nan))
        return Sample(
            dict(zip(columns, logs.T, strict=True)),
            np.diff(owners) == 0,
            frozenset(c for c in columns if table.sample[c]),
        )


def _noise(sample: Sample, ratio: Array) -> float:
    return _usual_size(sample.change(ratio))


def _enclosures(sample: Sample) -> list[tuple[int, int, list[int]]]:
    """Each possible high and low, with the columns between: first the narrowest of those that hold two."""
    columns, logs = list(sample.logs), np.column_stack(list(sample.logs.values()))
    above = logs[:, :, None] - logs[:, None, :]
    known = np.count_nonzero(~np.isnan(above), axis=0)
    is_over = (np.count_nonzero(above >= 0, axis=0) >= _ENCLOSED_SHARE * known) & (known > 1)
    is_over &= (above > 0).any(axis=0)
    widths, moves = np.nansum(above, axis=0) / np.maximum(known, 1), list(map(sample.distance, logs.T))
    is_over &= np.array(moves) < _LARGEST_MOVE
    if len(logs) < _ENOUGH_ROWS and any(_leaps_in_whole_numbers(sample, column) for column in columns):
        moves = [max(move, _CALMEST_MOVE) for move in moves]  # a few rows may happen to stand still
    found = []
    for high, low in np.argwhere(is_over & (widths <= _WIDEST_RANGE * np.array(moves))):
        between = np.flatnonzero(is_over[high] & is_over[:, low])
        inner = list({logs[:, position].tobytes(): columns[position] for position in between[::-1]}.values())
        if inner and widths[high, low] <= _WIDEST_RANGE * min(moves[high], *(moves[p] for p in between)):
            found.append((len(inner) < 2, widths[high, low], columns[high], columns[low], sorted(inner)))
    return [(high, low, inner) for _, _, high, low, inner in sorted(found)]


def _as_bars(
    sample: Sample, high: int, low: int, inner: list[int], is_expected: bool, may_be_tickers: bool
) -> Bars | None:
    """Assets rebased to 100 may also enclose each other for a while, so few rows need further evidence."""
    logs, rows = sample.logs, len(sample.follows)
    others = [column for column in logs if column not in (high, low, *inner)]
    if may_be_tickers and not is_expected and len(others) > 3:
        return None
    has_volume = 3 * sum(_is_volume(sample, column, high) for column in others) >= max(len(others), 1)
    spread = logs[high] - logs[low]
    place = (logs[inner[0]] - logs[low]) / np.where(spread > 0, spread, np.nan)
    is_erratic = rows >= _ENOUGH_ROWS and sample.distance(place) > _ERRATIC
    varies = np.nanstd(spread) > 0.05 * np.nanmean(spread)
    bars = Bars((high, low, *inner), *_close(sample, inner, high, low))
    if (is_expected and len(inner) > 1) or (
        is_erratic and (has_volume or not others or rows >= 3 * _ENOUGH_ROWS)
    ):
        return bars
    if has_volume and len(inner) > 1 and (varies or not may_be_tickers):
        return bars
    is_continuous = len(inner) == 2 and _most_continuous(sample, inner)[2] < _NEARER
    is_likely = has_volume or (is_continuous and not others and rows < _ENOUGH_ROWS and spread[0] > 0)
    return (
        bars._replace(is_sure=False) if is_likely and varies and (is_expected or not may_be_tickers) else None
    )


def _close(sample: Sample, inner: list[int], high: int, low: int) -> tuple[int | None, bool]:
    """The close, if the values or the usual order of the columns show it, and whether that is sure."""
    if len(inner) == 1:
        price, middle = sample.logs[inner[0]], (sample.logs[high] + sample.logs[low]) / 2
        return inner[0] if sample.distance(middle, price) < sample.distance(price, middle) else None, True
    by_order = inner[-1] if len(inner) == 2 and inner[0] < high < low < inner[-1] else None
    opening, close, nearness = _most_continuous(sample, inner)
    if not nearness < _NEARER:
        return by_order, False
    if len(sample.follows) >= _ENOUGH_ROWS or by_order == close:
        return close, True
    is_sure = nearness < _NEARER / 3 and nearness ** np.count_nonzero(sample.follows) < _BY_CHANCE
    return None if by_order == opening else close, bool(is_sure)


def _most_continuous(sample: Sample, columns: list[int]) -> tuple[int, int, float]:
    """The column that lies nearest to another's row before, that other, and how much nearer than swapped."""
    logs = sample.logs
    gaps = {(a, b): sample.distance(logs[a], logs[b]) for a, b in itertools.permutations(columns, 2)}
    opening, close = min(gaps, key=lambda pair: np.nan_to_num(gaps[pair], nan=np.inf))
    return opening, close, gaps[opening, close] / gaps[close, opening] if gaps[close, opening] else np.nan


def _without_range(sample: Sample) -> Bars | None:
    """An open and a close alone. Two assets, however alike, lie as near to each other's past both ways."""
    logs = sample.logs
    pairs = [
        (a, b)
        for a, b in itertools.combinations(logs, 2)
        if _usual_size(logs[a] - logs[b])
        < 2 * min(sample.distance(logs[a]), sample.distance(logs[b]), _LARGEST_MOVE)
    ]
    if len(pairs) != 1:
        return None
    opening, close, nearness = _most_continuous(sample, list(pairs[0]))
    is_carried_over = sample.distance(logs[opening], logs[close]) < sample.distance(logs[close])
    others = [column for column in logs if column not in pairs[0]]
    if nearness < 0.8 * _NEARER and is_carried_over and all(_is_volume(sample, c, close) for c in others):
        return Bars(pairs[0], close, is_sure=True)
    return None


def _beside_volume(sample: Sample) -> Bars | None:
    """A lone price, beside nothing but whole numbers that leap about."""
    logs = sample.logs
    prices = [c for c in logs if not _leaps_in_whole_numbers(sample, c)]
    if len(prices) == 1 and all(_is_volume(sample, c, prices[0]) for c in logs if c not in prices):
        return Bars((prices[0],), prices[0], is_sure=False)
    return None


def _leaps_in_whole_numbers(sample: Sample, column: int) -> bool:
    return _is_whole(sample.logs[column]) and sample.distance(sample.logs[column]) > _LARGEST_MOVE


def _is_whole(logs: Array) -> bool:
    counts = np.exp(logs[~np.isnan(logs)])
    return np.allclose(counts, counts.round(), rtol=1e-12, atol=0)


def _usual_size(values: Array) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(np.abs(known))) if len(known) else np.nan


def _is_volume(sample: Sample, column: int, price: int) -> bool:
    """Whether a column is no price: it leaps about, counts in large whole numbers, or is written as 1.2M."""
    logs, prices = sample.logs[column], sample.logs[price]
    if np.isnan(logs).all():
        return column in sample.filled
    if sample.distance(logs) > max(0.1, 5 * sample.distance(prices)):
        return True
    moves_as_a_price = 0 < sample.distance(logs) < 2 * sample.distance(prices)  # as an index in whole points
    return bool(
        _is_whole(logs) and np.nanmin(logs) > np.nanmax(prices, initial=0) + 3 and not moves_as_a_price
    )
