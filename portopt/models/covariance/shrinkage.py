"""Shrinking correlations towards their main factors, without breaking close hedges."""

import numpy as np

from portopt.core.arrays import Array
from portopt.models.covariance.matrices import leading_axes, split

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


def shrinkage_change(covariance: Array, effective_rows: float, shrinkage: float) -> Array:
    """The change in the correlations that removes a share of the residual ones, except within clusters.

    Two assets share a cluster if they are closely correlated, or if their residual correlation is both
    significant and large, as for two firms in one industry. What the clusters keep is block diagonal, so the
    shrunk matrix is positive semidefinite.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    correlations = split(covariance)[1]
    variances, axes = leading_axes(correlations, _FACTORS)
    residual = correlations - (axes * variances) @ axes.T
    sizes = np.abs(residual)
    closeness = split(sizes)[1]
    tied = (closeness > _CLOSE_RESIDUALS) | (np.abs(correlations) > _CLOSE_RETURNS)
    tied |= (closeness > _STANDARD_ERRORS / np.sqrt(effective_rows)) & (sizes > _LARGEST_CHANGE / shrinkage)
    clusters = connected_components(csr_array(tied), directed=False)[1]
    return np.where(clusters[:, None] == clusters, 0.0, -shrinkage * residual)
