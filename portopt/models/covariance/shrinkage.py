"""Shrinking correlations towards their main factors, without breaking close hedges."""

import numpy as np

from portopt.core.arrays import Array
from portopt.models.covariance.matrices import joined, leading_axes, split

_FACTORS = 5
_CLOSE_RESIDUALS = 0.8
_CLOSE_RETURNS = 0.99
_LARGEST_CHANGE = 0.2
_STANDARD_ERRORS = 4
_NEGLIGIBLE = 0.02


def automatic_shrinkage(assets: int, effective_rows: float) -> float:
    """A small universe gets no shrinkage, which would spoil a hedge that is made of several assets."""
    shrinkage = assets**2 / (assets**2 + effective_rows**2)
    return shrinkage if shrinkage > _NEGLIGIBLE and assets > _FACTORS else 0.0


def shrunk(covariance: Array, shrinkage: float, effective_rows: float) -> Array:
    """The covariance with a share of its residual correlations removed, except within clusters.

    Two assets share a cluster if they are closely correlated, or if their residual correlation is both
    significant and large, as for two firms in one industry. What the clusters keep is block diagonal, so the
    result is positive semidefinite.
    """
    if not shrinkage:
        return covariance
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    volatilities, correlations = split(covariance)
    variances, axes = leading_axes(correlations, _FACTORS)
    residual = correlations - (axes * variances) @ axes.T
    closeness = np.abs(split(residual)[1])
    tied = (closeness > _CLOSE_RESIDUALS) | (np.abs(correlations) > _CLOSE_RETURNS)
    is_signal = closeness > _STANDARD_ERRORS / np.sqrt(effective_rows)
    tied |= is_signal & (shrinkage * np.abs(residual) > _LARGEST_CHANGE)
    clusters = connected_components(csr_array(tied), directed=False)[1]
    return joined(volatilities, correlations - shrinkage * residual * (clusters[:, None] != clusters))
