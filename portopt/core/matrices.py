"""Covariance matrices: the check of a user's matrix, and its square root."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.errors import ConfigError, listing

_ROUNDING = 1e-8


def as_covariance(given: Any, subject: str) -> pd.DataFrame:
    """A checked covariance matrix, with its rows in the order of its columns."""
    try:
        table = pd.DataFrame(dict(given) if isinstance(given, Mapping) else given).astype(float)
    except (TypeError, ValueError) as error:
        raise ConfigError(f"{subject} should be a square table of numbers ({error})") from None
    rows, columns = table.axes
    if table.empty or len(rows) != len(columns):
        raise ConfigError(f"{subject} should be square, but is {len(rows)} x {len(columns)}")
    if repeated := [*rows[rows.duplicated()], *columns[columns.duplicated()]]:
        raise ConfigError(f"{subject} names {repeated[0]} more than once")
    if len(unmatched := columns[~columns.isin(rows)]):
        raise ConfigError(f"{subject} has a column but no row for {listing(unmatched)}; label both alike")
    values = table.loc[columns].to_numpy()
    _require_covariance(values, columns, subject)
    return pd.DataFrame((values + values.T) / 2, columns, columns)


def _require_covariance(values: Array, names: pd.Index, subject: str) -> None:
    """Require a finite, symmetric, positive semidefinite matrix. Scaling makes all assets count alike."""
    for row, column in np.argwhere(~np.isfinite(values)):
        raise ConfigError(f"{subject} has no finite number for {names[row]} and {names[column]}")
    sizes = np.sqrt(np.abs(np.diag(values)))
    sizes = np.maximum(sizes, _ROUNDING * sizes.max()) if sizes.any() else np.ones(len(sizes))
    scaled = values / np.outer(sizes, sizes)
    for row, column in np.argwhere(np.abs(scaled - scaled.T) > _ROUNDING):
        raise ConfigError(
            f"{subject} is not symmetric: it has {values[row, column]:.9g} for {names[row]} and "
            f"{names[column]}, but {values[column, row]:.9g} the other way round"
        )
    eigenvalues, vectors = np.linalg.eigh(scaled)
    if eigenvalues[0] < -_ROUNDING * eigenvalues[-1]:
        parts = np.abs(vectors[:, 0])
        raise ConfigError(
            f"{subject} is not positive semidefinite: a portfolio mostly of "
            f"{listing(names[parts >= parts.max() / 2])} would have a negative variance; check those "
            "entries, or keep more digits"
        )


def square_root(matrix: Array) -> Array:
    """F with F'F equal to a positive semi-definite matrix; triangular where it can be, which is sparser."""
    try:
        return np.linalg.cholesky(matrix).T.astype(float, copy=False)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        return (vectors * np.sqrt(np.maximum(values, 0))).T
