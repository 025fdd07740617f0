"""Telling an asset's open, high, low and close by their values, where the headings are unknown or absent.

The high and the low enclose the open and the close, and are no further apart than a few days' moves. The
open lies near the previous close. The functions take the logarithms of each column, oldest first, with a row
of NaN between one asset and the next.
"""

import itertools
from typing import NamedTuple

import numpy as np

from portopt.core.arrays import Array

Logs = dict[int, Array]

ENOUGH_ROWS = 20

_ENCLOSED_SHARE = 0.95  # vendors' bars have a few errors
_WIDEST_RANGE = 8  # in mean moves
_LARGEST_MOVE = 0.15  # series that move more, as volumes do, enclose each other by chance
_CALMEST_MOVE = 0.005
_ERRATIC = 0.2  # the mean daily change in a price's position between the low (0) and the high (1)
_NEARER = 0.75  # the ceiling on abs(open - previous close) / abs(close - previous open)
_BY_CHANCE = 0.005


class Bars(NamedTuple):
    """The columns of one asset's prices. `close` is None if it cannot be told from the open.

    Bars that are not `certain` may also be several assets that enclose each other for a few rows.
    """

    columns: tuple[int, ...]
    close: int | None
    certain: bool


def find_bars(logs: Logs, are_fields: bool = False, may_be_tickers: bool = False) -> Bars | None:
    """The bars among some columns. Less evidence is needed if the layout shows that they `are_fields`."""
    for high, low, inner in _high_low_pairs(logs) if len(logs) > 2 else ():
        rows, others = len(logs[high]), [column for column in logs if column not in (high, low, *inner)]
        if may_be_tickers and not are_fields and len(others) > 3:
            continue
        has_volume = 3 * sum(_is_volume(logs[column], logs[high]) for column in others) >= max(len(others), 1)
        spread = logs[high] - logs[low]
        place = (logs[inner[0]] - logs[low]) / np.where(spread > 0, spread, np.nan)
        is_erratic = rows >= ENOUGH_ROWS and _mean_move(place) > _ERRATIC
        varies = np.nanstd(spread) > 0.05 * np.nanmean(spread)
        certain = (is_erratic and (has_volume or not others or rows >= 3 * ENOUGH_ROWS)) or (
            len(inner) > 1 and (are_fields or (has_volume and (varies or not may_be_tickers)))
        )
        is_continuous = len(inner) == 2 and _most_continuous(logs, inner)[2] < _NEARER
        is_likely = has_volume or (is_continuous and not others and rows < ENOUGH_ROWS and spread[0] > 0)
        if certain or (is_likely and varies and (are_fields or not may_be_tickers)):
            return Bars((high, low, *inner), _close(logs, inner, high, low), bool(certain))
    return None


def adjusted_close(logs: Logs, close: int) -> int | None:
    """The column of adjusted closes, if there is one.

    It moves with the close except at dividends and splits, and equals it on the first or the last date.
    """
    for column in logs:
        ratio = logs[column] - logs[close]
        changes, moves = np.diff(ratio), np.diff(logs[close])
        if np.isnan(changes).all() or not (noise := np.nanmedian(np.abs(changes))) < 0.1 * _mean_move(
            logs[close]
        ):
            continue
        least = max(8 * noise, 5e-4)
        # A dividend adds to the close's move. A split is a jump that the adjusted close lacks.
        adjusts = np.where(
            np.abs(changes) > _LARGEST_MOVE, np.abs(moves + changes) < np.abs(moves), changes > 0
        )
        steps = adjusts[np.abs(changes) > least]
        if 3 * steps.sum() > 2 * len(steps) and np.abs(ratio[~np.isnan(ratio)][[0, -1]]).min() < least:
            return column
    return None


def looks_like_volume(logs: Array) -> bool:
    """Whether a column has whole numbers that jump about, as a volume does and a price does not."""
    return _is_whole(logs) and _mean_move(logs) > _LARGEST_MOVE


def _mean_move(now: Array, before: Array | None = None) -> float:
    """The mean absolute change from the previous row. The largest tenth is capped, to ignore splits."""
    sizes = np.abs(now[1:] - (now if before is None else before)[:-1])
    sizes = np.sort(sizes[~np.isnan(sizes)])
    return float(np.minimum(sizes, sizes[int(0.9 * len(sizes))]).mean()) if len(sizes) else np.nan


def _high_low_pairs(logs: Logs) -> list[tuple[int, int, list[int]]]:
    """Each possible high and low, with the columns between them. Pairs around two columns come first."""
    columns, values = list(logs), np.column_stack(list(logs.values()))
    above = values[:, :, None] - values[:, None, :]
    known = np.count_nonzero(~np.isnan(above), axis=0)
    widths, moves = np.nansum(above, axis=0) / np.maximum(known, 1), np.array(list(map(_mean_move, values.T)))
    is_over = (np.count_nonzero(above >= 0, axis=0) >= _ENCLOSED_SHARE * known) & (known > 1)
    is_over &= (above > 0).any(axis=0) & (moves < _LARGEST_MOVE)
    if len(values) < ENOUGH_ROWS and any(map(looks_like_volume, values.T)):
        moves = np.maximum(moves, _CALMEST_MOVE)  # a few rows may happen to stand still
    found = []
    for high, low in np.argwhere(is_over & (widths <= _WIDEST_RANGE * moves)):
        between = np.flatnonzero(is_over[high] & is_over[:, low])
        inner = list(
            {values[:, position].tobytes(): columns[position] for position in between[::-1]}.values()
        )
        if inner and widths[high, low] <= _WIDEST_RANGE * moves[[high, *between]].min():
            found.append((len(inner) < 2, widths[high, low], columns[high], columns[low], sorted(inner)))
    return [(high, low, inner) for _, _, high, low, inner in sorted(found)]


def _close(logs: Logs, inner: list[int], high: int, low: int) -> int | None:
    """The close, if the values show it, or if the columns are in the order open, high, low, close."""
    if len(inner) == 1:
        price, middle = logs[inner[0]], (logs[high] + logs[low]) / 2
        return inner[0] if _mean_move(middle, price) < _mean_move(price, middle) else None
    by_order = inner[-1] if len(inner) == 2 and inner[0] < high < low < inner[-1] else None
    opening, close, nearness = _most_continuous(logs, inner)
    if not nearness < _NEARER:
        return by_order
    rows = len(logs[high])
    is_clear = nearness < _NEARER / 3 and nearness ** (rows - 1) < _BY_CHANCE and by_order != opening
    return close if rows >= ENOUGH_ROWS or by_order == close or is_clear else None


def _most_continuous(logs: Logs, columns: list[int]) -> tuple[int, int, float]:
    """The likeliest open and close, and the ratio that `_NEARER` limits."""
    gaps = {(a, b): _mean_move(logs[a], logs[b]) for a, b in itertools.permutations(columns, 2)}
    opening, close = min(gaps, key=lambda pair: np.nan_to_num(gaps[pair], nan=np.inf))
    return opening, close, gaps[opening, close] / gaps[close, opening] if gaps[close, opening] else np.nan


def _is_whole(logs: Array) -> bool:
    counts = np.exp(logs[~np.isnan(logs)])
    return np.allclose(counts, counts.round(), rtol=1e-12, atol=0)


def _is_volume(logs: Array, prices: Array) -> bool:
    """Whether a column is a volume: it is erratic, has large whole numbers, or is written as 1.2M."""
    if np.isnan(logs).all() or _mean_move(logs) > max(0.1, 5 * _mean_move(prices)):
        return True
    moves_as_a_price = 0 < _mean_move(logs) < 2 * _mean_move(prices)  # as an index in whole points does
    return bool(
        _is_whole(logs) and np.nanmin(logs) > np.nanmax(prices, initial=0) + 3 and not moves_as_a_price
    )
