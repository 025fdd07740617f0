"""Holidays, halts and frozen prices: how a table with gaps becomes one row for each period."""

import numpy as np
import pandas as pd

from portopt.data.returns import require_shared_stamps

_LONGEST_HOLIDAY = 5
_LEAST_SHARE_ON_HOLIDAY = 0.1
_LEAST_FROZEN_ROWS = 10
_CHANCE_OF_FROZEN_RUN = 1e-9


def without_frozen_prices(returns: pd.DataFrame) -> pd.DataFrame:
    """The returns, with NaN once a run of zeros is too long to be chance for that asset.

    An asset that has never fallen is taken for cash, and keeps its zeros. No row depends on a later one.
    """
    values = returns.to_numpy()
    still = (values == 0) | np.isnan(values)
    # Few assets stand still even three times in a row, and only those are examined.
    columns = np.flatnonzero(((values[2:] == 0) & still[1:-1] & still[:-2]).any(axis=0))
    own = values[:, columns]
    zeros, quotes = (own == 0).cumsum(axis=0), (~np.isnan(own)).cumsum(axis=0)
    run = zeros - np.maximum.accumulate(np.where(np.abs(own) > 0, zeros, 0), axis=0)
    chance = ((zeros - run + 1) / (quotes - run + 2)) ** run
    frozen = np.zeros(values.shape, dtype=bool)
    frozen[:, columns] = (run >= _LEAST_FROZEN_ROWS) & (chance < _CHANCE_OF_FROZEN_RUN)
    frozen[:, columns] &= np.logical_or.accumulate(own < 0, axis=0)
    return returns.mask(frozen) if frozen.any() else returns


def may_be_holiday(quoted: np.ndarray) -> np.ndarray:
    """Whether each row would count as a holiday if its missing quotes came back in the next."""
    traded = np.asarray(quoted.any(axis=1))
    holidays = ~traded
    if _has_gap(quoted).any():
        run = _streaks(_share_newly_missing(quoted[traded]) > _LEAST_SHARE_ON_HOLIDAY)
        holidays[traded] = (run > 0) & (run <= _LONGEST_HOLIDAY)
    return holidays


def periods_of(returns: pd.DataFrame) -> pd.DataFrame:
    """A row for each period, with NaN where an asset has no quote.

    A holiday is a run of up to five rows in which over a tenth of the assets stop quoting. It is compounded
    into the next row, so that all returns in a row span the same time. A holiday at the end is kept as it is,
    unless most assets lack it. After any other gap, the first return is scaled to the size of one period's.
    """
    quoted = returns.notna().to_numpy()
    if quoted.all() or (quoted[0].any() and not _has_gap(quoted).any()):
        return returns
    require_shared_stamps(returns)
    returns = returns.dropna(how="all")
    values = returns.to_numpy(dtype=float, copy=True)
    share = _share_newly_missing(~np.isnan(values))
    run, kept = _streaks(share > _LEAST_SHARE_ON_HOLIDAY), np.ones(len(values), dtype=bool)
    for last in np.flatnonzero((run > 0) & (run <= _LONGEST_HOLIDAY) & (np.append(run[1:], 0) == 0)):
        holiday = slice(last + 1 - run[last], last + 1)
        if last + 1 < len(values):
            values[last + 1] = (1 + values[last + 1]) * np.nanprod(1 + values[holiday], axis=0) - 1
        kept[holiday] = last + 1 == len(values) and share[last] <= 0.5
    values = values[kept]
    spans = 1 + _gap_ages(~np.isnan(values))[:-1]
    resumed = np.nonzero((spans > 1) & ~np.isnan(values[1:]))
    values[1:][resumed] = np.maximum(1 + values[1:][resumed], 0) ** (spans[resumed] ** -0.5) - 1
    return pd.DataFrame(values, returns.index[kept], returns.columns)


def _streaks(flags: np.ndarray) -> np.ndarray:
    """The number of consecutive true values that end at each row."""
    counts = flags.cumsum(axis=0, dtype=np.int32)
    return counts - np.maximum.accumulate(np.where(flags, 0, counts), axis=0)


def _has_gap(quoted: np.ndarray) -> np.ndarray:
    """Whether each asset lacks a quote after its first. Most have only a late listing."""
    return np.asarray((quoted[:-1] & ~quoted[1:]).any(axis=0))


def _gap_ages(quoted: np.ndarray) -> np.ndarray:
    """The rows since each asset's last quote; 0 before it lists."""
    return _streaks(~quoted & np.logical_or.accumulate(quoted, axis=0))


def _share_newly_missing(quoted: np.ndarray) -> np.ndarray:
    """The share of assets with no quote in each row, leaving out the unlisted and the long halted."""
    ages = _gap_ages(quoted[:, _has_gap(quoted)])
    missing = ((ages > 0) & (ages <= _LONGEST_HOLIDAY + 1)).sum(axis=1)
    return missing / (missing + quoted.sum(axis=1))
