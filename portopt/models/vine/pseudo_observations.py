"""Checks on pseudo-observations, the data of a copula, and their normal scores."""

from typing import Any

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.tables import as_pandas
from portopt.errors import DataError, listing
from portopt.models.garch.innovations import SMALLEST_PROBABILITY, inside

_LEAST_ROWS = 10
EDGE = SMALLEST_PROBABILITY


def as_frame(uniforms: Any) -> pd.DataFrame:
    """A table of numbers from 0 to 1, with a column for each asset."""
    uniforms = as_pandas(uniforms)
    try:
        frame = pd.DataFrame(uniforms).astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"a copula needs a table of numbers with a column for each asset: {error}") from None
    if frame.columns.has_duplicates:
        raise DataError(f"more than one column is named {listing(frame.columns[frame.columns.duplicated()])}")
    values = frame.to_numpy()
    for row, column in np.argwhere(~((values >= 0) & (values <= 1)))[:1]:
        raise DataError(
            f"a copula needs values between 0 and 1, but {frame.columns[column]} is {values[row, column]:g} "
            f"in row {frame.index[row]}; drop missing rows and pass data.rank() / (len(data) + 1)"
        )
    return frame


def normal_scores(uniforms: Any) -> Array:
    from scipy.special import ndtri

    return ndtri(inside(np.asarray(uniforms, float)))


def from_scores(scores: Array) -> Array:
    from scipy.special import ndtr

    return inside(ndtr(scores))


def on_even_grid(margins: Array) -> Array:
    """Each row's values replaced by (rank - 1/2) / n."""
    even, grid = np.empty(margins.shape), (np.arange(margins.shape[1]) + 0.5) / margins.shape[1]
    for target, row in zip(even, margins, strict=True):
        target[np.argsort(row)] = grid
    return even


def require_estimable(frame: pd.DataFrame) -> None:
    """Raise `DataError` unless the columns can have a copula density."""
    if len(frame) < _LEAST_ROWS or frame.empty:
        raise DataError(
            f"a copula needs at least {_LEAST_ROWS} rows and one asset, got {len(frame)} and {frame.shape[1]}"
        )
    for asset in frame.columns[np.ptp(frame.to_numpy(), axis=0) == 0][:1]:
        raise DataError(f"{asset} is constant, so it has no dependence to estimate; leave it out")
    for column, (leader, _) in enumerate(leaders_of(frame)):
        if leader != column:
            raise DataError(
                f"{frame.columns[leader]} and {frame.columns[column]} are perfectly dependent, as if one "
                "were a copy of the other; leave one of them out"
            )


def leaders_of(uniforms: pd.DataFrame) -> list[tuple[int, bool]]:
    """For each column, the first with equal or opposite ranks, and whether they are opposite."""
    seen: dict[bytes, tuple[int, bool]] = {}
    leaders = []
    for column, values in enumerate(uniforms.to_numpy().T):
        order = np.unique(values, return_inverse=True)[1]
        leaders.append(seen.setdefault(order.tobytes(), (column, False)))
        seen.setdefault((order.max() - order).tobytes(), (column, True))
    return leaders
