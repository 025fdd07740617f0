"""Adjusting prices by the total returns in the same file, as CRSP's files have them."""

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.data.remarks import Remarks
from portopt.errors import listing

_LEAST_REVERSE_SPLIT = 0.8
_MOST_DECIMALS = 8


def with_distributions(prices: pd.DataFrame, returns: pd.DataFrame, remarks: Remarks) -> pd.DataFrame:
    """Prices adjusted to match the stated returns. They are unchanged before the first adjustment."""
    written, stated = prices.to_numpy(), returns.to_numpy()[1:]
    # The first return after a gap runs from the last quote, unless the gap has returns of its own.
    before = prices.ffill().where(prices.notna() | returns.isna()).to_numpy()[:-1]
    growth = written[1:] / before
    both = ~np.isnan(growth) & ~np.isnan(stated)
    if not both.any():
        return prices
    moves = growth[both] - 1
    misses = {scale: np.median(np.abs(stated[both] * scale - moves)) for scale in (1.0, 0.01)}
    scale = min(misses, key=misses.__getitem__)
    if misses[scale] > 0.5 * np.abs(moves).mean():
        remarks.warnings.append(
            "The returns beside the prices do not match their moves, and were not used; if the prices lack "
            "dividends or splits, set `kind` to returns, and otherwise confirm them with `column`."
        )
        return prices
    rounding = scale * _last_place(stated[both], 0) + _last_place(written, 2) / np.fmin(written[1:], before)
    stated = stated * scale
    steps = (1 + stated) / growth
    differs = (np.abs(1 + stated - growth) > rounding) & (np.abs(stated - np.log(growth)) > rounding)
    differs &= (steps > 1) | ((steps > 0) & (steps < _LEAST_REVERSE_SPLIT))
    if not differs.any():
        return prices
    remarks.notes.append(
        f"The prices of {listing(prices.columns[differs.any(axis=0)])} were adjusted for dividends and "
        f"splits by the returns beside them ({differs.sum():,} in all); set `column` to prevent that."
    )
    factors = np.ones_like(written)
    factors[1:] = np.where(differs, steps, 1.0).cumprod(axis=0)
    return prices * factors


def _last_place(values: Array, least: int) -> float:
    """The value of the last decimal place of some numbers, such as 0.01."""
    known = values[~np.isnan(values)][:10_000]
    fitting = (
        d for d in range(least, _MOST_DECIMALS) if np.allclose(known, known.round(d), rtol=0, atol=1e-11)
    )
    return 10.0 ** -next(fitting, _MOST_DECIMALS)
