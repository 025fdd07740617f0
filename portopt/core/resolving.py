"""Resolving a specification's dated inputs, spans and yearly figures into plain numbers."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from portopt.core.dated import Dated, Shape, is_one_number, row_on, source_of, with_earlier_cells
from portopt.core.labels import ByAsset, flagged
from portopt.core.spec import Spec, children, dated_shapes, located, parts, units_of, with_children
from portopt.core.units import Clock, each_figure, is_timed
from portopt.errors import ConfigError, DatedInputError, KeyPath, listing, suggestion

Change = Callable[[Dated, type[Spec], KeyPath], Any]


def dated_inputs(value: Any, path: KeyPath = ()) -> Iterator[tuple[str, Dated]]:
    """Every dated input within a value, with its dotted key."""
    if isinstance(value, Dated):
        yield _dotted(path), value
    for step, item in children(value).items():
        yield from dated_inputs(item, (*path, step))


def has_dates(value: Any) -> bool:
    """Whether there is a dated input anywhere within a value."""
    return any(dated_inputs(value))


def map_dated(value: Any, change: Change, path: KeyPath = ()) -> Any:
    """A copy with `change(dated, owning class, key)` in place of each dated input."""
    changes = {
        step: change(item, type(value), (*path, step))
        if isinstance(item, Dated)
        else map_dated(item, change, (*path, step))
        for step, item in children(value).items()
        if has_dates(item)
    }
    try:
        return with_children(value, changes) if changes else value
    except ConfigError as error:
        key = _dotted((*path, *error.path))
        sources = listing(source_of(dated) for _, dated in dated_inputs(value))
        raise DatedInputError(f"{key}{': ' * bool(key)}{error.reason}, in {sources}") from None


def at_close(value: Any, returns: pd.DataFrame, row: int, *path: str) -> Any:
    """`on_date` at the date of one row of `returns`. The assets with no return in that row are unquoted."""
    if not has_dates(value):
        return value
    unquoted = flagged(returns.columns, np.isnan(returns.iloc[row].to_numpy()))
    return on_date(value, returns.index[row], returns.columns, *path, unquoted=unquoted)


def on_date(
    value: Any, date: pd.Timestamp, assets: pd.Index, *path: str, unquoted: Sequence[Hashable] = ()
) -> Any:
    """A specification, or a tuple of them, with each dated input at its last row on or before `date`.

    `assets` are all the assets of the data. `path` is the key of `value`, for messages. A blank cell means
    that the option does not name that asset. If the option needs every asset, one that is `unquoted` keeps
    its last value.
    """

    def resolve(dated: Dated, owner: Any, key: KeyPath) -> Any:
        name = str(key[-1])
        shape = dated_shapes(owner)[name]
        if shape == "per_asset" and name not in owner.series_by_row and is_one_number(dated, assets):
            shape = "number"
        carried = unquoted if owner._needs_every_cell else ()
        return row_value(dated, date, assets, shape, _dotted(key), carried)

    return map_dated(value, resolve, path)


def row_value(
    dated: Dated,
    date: pd.Timestamp,
    assets: pd.Index,
    shape: Shape,
    option: str,
    carried: Sequence[Hashable] = (),
) -> Any:
    """The row that applies on a date, as a number, a number per asset, or the assets marked true."""
    row = with_earlier_cells(dated, row_on(dated, date, option), carried)
    origin = f"the row of {row.name:%Y-%m-%d} in {source_of(dated)}"
    pairs = zip(row.index.tolist(), row.tolist(), strict=True)
    cells = {asset: number for asset, number in pairs if not math.isnan(number)}
    if shape == "number" and len(row) > 1:
        raise DatedInputError(f"{option}: takes one number a date, but {origin} has {listing(row.index)}")
    if not cells:
        raise DatedInputError(f"{option}: {origin} is blank; fill it in, or remove it")
    if shape == "number":
        return cells.popitem()[1]
    if shape == "names" and (odd := [asset for asset, number in cells.items() if number not in (0, 1)]):
        raise DatedInputError(
            f"{option}: {origin} has {cells[odd[0]]:g} for {odd[0]}; write true or false, or 1 or 0"
        )
    known = set(assets.tolist())
    if unknown := [asset for asset, number in cells.items() if number and asset not in known]:
        raise DatedInputError(
            f"{option}: {origin} names {listing(unknown)}, not among the assets; "
            f"{suggestion(unknown[0], assets)}"
        )
    if shape == "names":
        return [asset for asset, number in cells.items() if number]
    return ByAsset({asset: number for asset, number in cells.items() if asset in known}, origin)


def has_units(value: Any) -> bool:
    """Whether there is a span or a figure a year anywhere within a value."""
    return any(is_timed(getattr(spec, name)) for spec in parts(value) for name in units_of(spec))


def in_periods(value: Any, clock: Clock) -> Any:
    """A specification, or a tuple of them, with its spans and its figures a year in the data's periods."""
    if not has_units(value):
        return value
    units = units_of(value) if isinstance(value, Spec) else {}
    clock = value.clock_of_options(clock) if isinstance(value, Spec) else clock
    changes = {}
    for step, item in children(value).items():
        with located(step):
            if step in units and is_timed(item):
                measure = getattr(value, "risk", None)
                changes[step] = each_figure(item, partial(clock.convert, unit=units[step], measure=measure))
            elif has_units(item):
                changes[step] = in_periods(item, clock)
    return with_children(value, changes)


def _dotted(path: KeyPath) -> str:
    return ".".join(map(str, path))
