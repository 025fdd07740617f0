"""Adjusting a history for stated splits, and detecting splits that nobody has stated."""

import math
import re
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import PlainValidator, WithJsonSchema

from portopt.core.arrays import Array
from portopt.core.labels import FrozenMapping
from portopt.core.spec import located
from portopt.data.frequency import as_date
from portopt.data.returns import day, moves
from portopt.errors import ConfigError, DataError, listing

# These thresholds are log returns, unless their names say volatilities or rows.
_NEAR_RATIO, _NEAR_UNIT = 0.035, 0.25
_LEAST_JUMP = math.log(2) - _NEAR_RATIO
_ALWAYS_VISIBLE = math.log(1.4)
_JUMP_VOLATILITIES, _VISIBLE_VOLATILITIES = 12, 8
_CALM = 0.1
_CALM_ROWS, _NEARBY_ROWS, _VOLATILITY_ROWS = 3, 5, 30
_ASSETS_AT_ONCE = 16  # their returns then fit in the processor's cache


class Split(NamedTuple):
    """From `date` on, one share of `asset` is `ratio` shares. A ratio of 1 says that a move was real.

    `adjusted` says whether the prices are already adjusted for it. It is None if that is unknown.
    """

    asset: Hashable
    date: pd.Timestamp
    ratio: float
    adjusted: bool | None = None

    @property
    def terms(self) -> str:
        """The ratio as it is announced, such as ``4:1``."""
        return f"{self.ratio:g}:1" if self.ratio >= 1 else f"1:{1 / self.ratio:g}"

    def __str__(self) -> str:
        return f"{self.asset} on {day(self.date)} ({self.terms})"


def _ratio(value: Any) -> float:
    text = "1" if value == "real" else str(value)
    found = re.fullmatch(r"(\d*\.?\d+)(?: ?(?::|/|-?for-?) ?(\d*\.?\d+))?", text)
    if not (found and float(found[1]) and float(found[2] or 1)):
        raise ConfigError(f"should be new shares for old, such as 4 or '3:2', or 'real', got {value!r}")
    return float(found[1]) / float(found[2] or 1)


def _by_asset_and_date(value: Any) -> FrozenMapping[FrozenMapping[float]]:
    if not (isinstance(value, Mapping) and all(hasattr(each, "items") for each in value.values())):
        raise ConfigError("should give ratios by asset and date, as in {AAPL: {2020-08-31: 4}}")
    checked = {}
    for asset, ratios in value.items():
        with located(str(asset)):
            checked[str(asset)] = FrozenMapping(
                {as_date(date): _ratio(each) for date, each in ratios.items()}
            )
    return FrozenMapping(checked)


_RATIOS = {"type": "object", "additionalProperties": {"type": ["number", "string"]}}
Splits = Annotated[
    Mapping[Any, Mapping[Any, float | str]],
    PlainValidator(_by_asset_and_date),
    WithJsonSchema({"type": "object", "additionalProperties": _RATIOS}),
]


def stated_splits(splits: Splits | None, assets: Iterable[Hashable], adjusted: bool | None) -> list[Split]:
    """The splits of some assets in the option `splits`."""
    with located("splits"):
        ratios = _by_asset_and_date(splits or {})
    return [
        Split(asset, pd.Timestamp(date), ratio, adjusted)
        for asset in assets
        for date, ratio in ratios.get(str(asset), {}).items()
    ]


class Adjusted(NamedTuple):
    """A table, the `splits` that it was adjusted for, and its unexplained `jumps`."""

    table: pd.DataFrame
    splits: tuple[Split, ...] = ()
    jumps: tuple[Split, ...] = ()


def adjust(history: Adjusted, kind: str, stated: Iterable[Split]) -> Adjusted:
    """Adjust prices or returns for each stated split that they show. The latest price is unchanged.

    If a split is stated twice for one day, the first ratio that fits the prices is used.
    """
    table, taken, nearby = history.table, list(history.splits), list[Split]()
    settled = {split[:2] for split in taken}
    for split in stated:
        dates, steps = _log_moves(table[split.asset], kind)
        row = int(dates.searchsorted(split.date))
        is_early = split.date not in dates and table[split.asset][table.index < split.date].isna().all()
        if is_early or row == len(dates) or (dated := split._replace(date=dates[row]))[:2] in settled:
            continue
        if split.ratio == 1 or _is_shown(dated, steps, row):
            table = _without(table, kind, dated)
            taken.append(dated)
            settled |= {split[:2], dated[:2]}
        else:
            nearby += [split._replace(date=dates[at]) for at in _shown_nearby(split, steps, row)]
    jumps = {jump[:2]: jump for jump in (*history.jumps, *nearby) if jump[:2] not in settled}
    return Adjusted(table, tuple(taken), tuple(sorted(jumps.values(), key=lambda jump: jump.date)))


def _log_moves(values: pd.Series, kind: str) -> tuple[pd.DatetimeIndex, Array]:
    known = values.dropna() if values.hasnans else values
    quotes = known.to_numpy()
    if kind == "prices":
        return known.index[1:], np.diff(np.log(quotes))
    return known.index, np.log1p(np.where(quotes > -1, quotes, 0))  # a total loss is no split


def _around(steps: Array, row: int, reach: int) -> Array:
    """The absolute returns within `reach` rows of a row, without other jumps."""
    sizes = np.abs(np.append(steps[max(row - reach, 0) : row], steps[row + 1 : row + 1 + reach]))
    return sizes[sizes < _LEAST_JUMP]


def _volatility(steps: Array, row: int) -> float:
    sizes = _around(steps, row, _VOLATILITY_ROWS)
    return float(np.sqrt(np.mean(sizes**2))) if len(sizes) > 1 else math.inf


def _is_visible(split: Split, steps: Array, row: int) -> bool:
    return abs(math.log(split.ratio)) > min(_VISIBLE_VOLATILITIES * _volatility(steps, row), _ALWAYS_VISIBLE)


def _is_shown(split: Split, steps: Array, row: int) -> bool:
    """Whether the prices show a split on its date. For a small split, `adjusted` decides."""
    if _is_visible(split, steps, row):
        return bool(abs(steps[row] / math.log(split.ratio) + 1) < 0.5)
    if split.adjusted is None:
        raise DataError(
            f"the {split.terms} split of {split.asset} on {day(split.date)} is too small to tell from a "
            "day's move; set `adjusted` to true if the prices are adjusted for it, or else to false",
            option="adjusted",
        )
    return not split.adjusted


def _shown_nearby(split: Split, steps: Array, row: int) -> list[int]:
    """The rows near a split's date on which the prices move by its ratio, as its date may be wrong."""
    rows = np.flatnonzero(np.abs(steps / math.log(split.ratio) + 1) < 0.25).tolist()
    return [at for at in rows if abs(at - row) <= _NEARBY_ROWS and _is_visible(split, steps, at)]


def _without(table: pd.DataFrame, kind: str, split: Split) -> pd.DataFrame:
    values = table[split.asset]
    if kind == "prices":
        values = values.mask(values.index < split.date, values / split.ratio)
    elif split.ratio != 1:
        values = values.mask(values.index == split.date, (1 + values) * split.ratio - 1)
    table = table.copy(deep=False)
    table[split.asset] = values
    return table


def find_jumps(table: pd.DataFrame, kind: str) -> Iterator[Split]:
    """The moves that are clearly splits, changes of unit or wrong prices."""
    values, (least, most) = table.to_numpy(), np.expm1([-_LEAST_JUMP, _LEAST_JUMP])
    for first in range(0, table.shape[1], _ASSETS_AT_ONCE):
        batch = values[:, first : first + _ASSETS_AT_ONCE]
        returns = moves(batch) if kind == "prices" else batch
        for column in first + np.flatnonzero(((returns < least) | (returns > most)).any(axis=0)):
            dates, steps = _log_moves(table.iloc[:, column], kind)
            rows = table.index.get_indexer(dates)
            # A fall across a halt, or into a delisting, is a loss.
            is_traded = np.diff(rows, prepend=rows[0]) <= _NEARBY_ROWS
            is_traded[-1] &= rows[-1] >= len(table) - _NEARBY_ROWS
            for row in np.flatnonzero(is_traded & (np.abs(steps) > _LEAST_JUMP)).tolist():
                if ratio := _split_ratio(steps, row):
                    yield Split(table.columns[column], dates[row], ratio if steps[row] < 0 else 1 / ratio)


def _split_ratio(steps: Array, row: int) -> float | None:
    """The split ratio of a jump, or None if it is within the asset's volatility or may be a crash.

    A crash is far from the usual ratios, or has volatile days around it. It is not reversed the next day.
    """
    size = abs(steps[row])
    if size < _JUMP_VOLATILITIES * _volatility(steps, row):
        return None
    for unit in (100, 1000):
        if abs(size - math.log(unit)) < _NEAR_UNIT:
            return unit
    ratio = min(round(math.exp(size)), 2.5, key=lambda ratio: abs(size - math.log(ratio)))
    is_calm = (_around(steps, row, _CALM_ROWS) < _CALM).all()
    is_undone = (np.abs(steps[max(row - 1, 0) : row + 2] + steps[row]) < _CALM).any()
    return ratio if is_undone or (is_calm and abs(size - math.log(ratio)) < _NEAR_RATIO) else None


def split_notes(splits: Iterable[Split]) -> list[str]:
    """A note of the splits that were taken out, if any were."""
    taken = listing(split for split in splits if split.ratio != 1)
    return [f"Earlier prices were adjusted for the split of {taken}."] if taken else []


def jump_warnings(jumps: Sequence[Split]) -> list[str]:
    """One warning, which explains the latest jump and lists the others."""
    if not jumps:
        return []
    last, others = jumps[-1], f" Likewise {listing(jumps[-2::-1])}." if jumps[1:] else ""
    return [
        f"{last.asset} jumps on {day(last.date)} like an unadjusted {last.terms} split, a change of unit or "
        f"a wrong price; correct the prices, or set `splits` (under data, or in MarketData.from_prices) to "
        f"{{{last.asset}: {{{day(last.date)}: '{last.terms}'}}}}, with 'real' in place of the ratio if the "
        f"move was real.{others}"
    ]
