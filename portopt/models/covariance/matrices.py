"""Arithmetic on covariance matrices, which may be singular."""

import numpy as np

from portopt.core.arrays import Array, Integers

_RANK_TOLERANCE = 1e-12
_ROWS_PER_AXIS_FOR_LANCZOS = 40


def split(covariance: Array) -> tuple[Array, Array]:
    """The volatilities, and the correlations; 0 for an asset that has no volatility."""
    volatilities = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    divisors = np.where(volatilities > 0, volatilities, 1.0)
    return volatilities, covariance / np.outer(divisors, divisors)


def joined(volatilities: Array, correlations: Array) -> Array:
    """The inverse of `split`."""
    return correlations * np.outer(volatilities, volatilities)


def with_correlations_moved(covariance: Array, change: Array) -> Array:
    """The covariance with `change` added to its correlations."""
    return covariance + joined(np.sqrt(covariance.diagonal()), change)


def block(matrix: Array, assets: Integers) -> Array:
    """The rows and columns of some assets, which are in rising order."""
    return matrix if len(assets) == len(matrix) else matrix.take(assets, axis=0).take(assets, axis=1)


def root(covariance: Array, inverse: bool = False) -> Array:
    """The matrix that gives rows of white noise this covariance. With `inverse`, the one that whitens.

    It comes from the symmetric root of the correlations, which is unique and treats all assets alike.
    Of all roots, it keeps each asset closest to its own column of noise.
    """
    volatilities, correlations = split(covariance)
    variances, axes = np.linalg.eigh(correlations)
    kept = variances > _RANK_TOLERANCE * variances.max(initial=0.0)
    half = axes[:, kept] * variances[kept] ** (-0.25 if inverse else 0.25)
    symmetric = half @ half.T
    if inverse:
        return symmetric / np.where(volatilities > 0, volatilities, np.inf)[:, None]
    return symmetric * volatilities


def pseudo_inverse(correlations: Array, tolerance: float) -> Array:
    """The inverse, without the eigenvalues that are below `tolerance` times the largest."""
    try:  # The largest eigenvalue is at most the trace. If none is dropped, the plain inverse is far quicker.
        np.linalg.cholesky(correlations - tolerance * len(correlations) * np.eye(len(correlations)))
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.pinv(correlations, rcond=tolerance, hermitian=True), float)
    return np.asarray(np.linalg.inv(correlations), float)


def leading_axes(matrix: Array, count: int) -> tuple[Array, Array]:
    """The `count` largest eigenvalues of a symmetric matrix, in rising order, and their eigenvectors."""
    from scipy.linalg import eigh

    size = len(matrix)
    if size < _ROWS_PER_AXIS_FOR_LANCZOS * count:
        return tuple(eigh(matrix, subset_by_index=(max(size - count, 0), size - 1)))
    from scipy.sparse.linalg import eigsh

    return tuple(eigsh(matrix, count, which="LA", v0=np.random.default_rng(0).standard_normal(size)))


def recolouring(old: Array, new: Array) -> Array:
    """The matrix that takes rows with the covariance `old` to rows with the covariance `new`."""
    return root(old, inverse=True) @ root(new)


def typical(ratios: Array) -> Array:
    """The geometric mean along the last axis. Each ratio is first kept within a factor e of the median."""
    logarithms = np.log(np.maximum(ratios, np.finfo(float).tiny, order="C"))
    logarithms.sort()
    count = logarithms.shape[-1]
    middle = (logarithms[..., (count - 1) // 2, None] + logarithms[..., count // 2, None]) / 2
    return np.exp(np.minimum(np.maximum(logarithms, middle - 1), middle + 1).sum(axis=-1) / count)
