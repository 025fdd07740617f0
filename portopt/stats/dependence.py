"""The dependence of two series, from their ranks: a test, measures, and the points of the usual plots.

F_i, G_i and H_i are the shares of the other n - 1 points that lie at or below point i in the first
coordinate, in the second, and in both.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.errors import DataError
from portopt.models.garch.innovations import ranks
from portopt.models.vine import PairCopula
from portopt.stats.hypothesis import HypothesisTest, as_matched, as_return_table, is_constant, normal_test

CHI_LIMIT = 1.78
"""Under independence, 95% of a chi-plot's points lie within this many 1 / sqrt(n) of zero."""

_LEAST = 5
_COMPARISONS_AT_ONCE = 4_000_000
# Two consecutive Fibonacci numbers, whose lattice covers the unit square most evenly.
_LATTICE_SIZE, _LATTICE_STEP = 10_946, 6_765


def independence_test(first: Any, second: Any) -> HypothesisTest:
    """Test for independence by Kendall's tau: |tau| sqrt(9 n (n - 1) / (2 (2 n + 5))) is half-normal.

    Parameters
    ----------
    first, second
        Two series of paired observations. Only their ranks count.
    """
    from scipy import stats

    x, y = _pair(first, second)
    return _test_of_tau(float(stats.kendalltau(x, y, method="asymptotic").statistic), len(x))


def rank_dependence(returns: Any) -> pd.DataFrame:
    """A row for every pair of columns: Kendall's tau, Spearman's rho, tails and `independence_test`.

    `lower_tail` is the share of the first column's k lowest rows that are also among the second's k lowest,
    for k = sqrt(n). It overestimates the tail dependence: independent series give about 1 / sqrt(n).

    Parameters
    ----------
    returns
        A row per period and a column per asset.
    """
    from portopt.models.vine.pair_fit import kendall_taus

    table = as_return_table(returns, _LEAST)
    places, size = table.rank().to_numpy(), len(table)
    depth = round(math.sqrt(size))
    lowest, highest = (places <= depth).astype(float), (places > size - depth).astype(float)
    lower, upper = lowest.T @ lowest / depth, highest.T @ highest / depth
    rho = pd.DataFrame(places).corr().to_numpy()
    risky = np.flatnonzero(~is_constant(table))
    i, j = risky[np.array(np.triu_indices(len(risky), 1))]
    taus = kendall_taus(places.T.copy(), np.column_stack([i, j])) if len(i) else np.empty(0)
    pairs = pd.MultiIndex.from_arrays([table.columns[i], table.columns[j]], names=["first", "second"])
    tests = pd.DataFrame([_test_of_tau(tau, size) for tau in taus], pairs, ["independence", "independence_p"])
    measures = {"tau": taus, "rho": rho[i, j], "lower_tail": lower[i, j], "upper_tail": upper[i, j]}
    return pd.DataFrame(measures, pairs).join(tests).astype(float)


def chi_points(first: Any, second: Any) -> pd.DataFrame:
    """The points of a chi-plot, without those at the very edge of either series.

    chi_i = (H_i - F_i G_i) / sqrt(F_i (1 - F_i) G_i (1 - G_i)) is a local correlation, and
    lambda_i = 4 sign((F_i - 1/2)(G_i - 1/2)) max((F_i - 1/2)^2, (G_i - 1/2)^2) a distance from the centre.

    Parameters
    ----------
    first, second
        Two series of paired observations. Only their ranks count.
    """
    x, y = _pair(first, second)
    f, g, h = _share_below(x, x), _share_below(y, y), _share_below(x, y)
    inside = (np.minimum(f, g) > 0) & (np.maximum(f, g) < 1)
    f, g, h = f[inside], g[inside], h[inside]
    distance = 4 * np.sign((f - 0.5) * (g - 0.5)) * np.maximum((f - 0.5) ** 2, (g - 0.5) ** 2)
    chi = (h - f * g) / np.sqrt(f * (1 - f) * g * (1 - g))
    return pd.DataFrame({"lambda": distance, "chi": chi}, index=np.flatnonzero(inside))


def kendall_points(first: Any, second: Any) -> pd.DataFrame:
    """The points of a K-plot: the sorted H_i against the expected order statistics of K0(w) = w - w log w.

    Parameters
    ----------
    first, second
        Two series of paired observations. Only their ranks count.
    """
    x, y = _pair(first, second)
    return pd.DataFrame({"independent": _expected_order(len(x)), "observed": np.sort(_share_below(x, y))})


def lambda_function(first: Any, second: Any, copula: PairCopula | None = None) -> pd.DataFrame:
    """v - P(C(U1, U2) <= v) at v = 0.01, 0.02... 0.99: observed, under independence, and under `copula`.

    For an Archimedean copula with generator phi it is phi(v) / phi'(v). The `fitted` column is integrated
    numerically, to about 0.002.

    Parameters
    ----------
    first, second
        Two series of paired observations. Only their ranks count.
    copula
        A pair copula fitted to them, if any.
    """
    levels = np.arange(1, 100) / 100

    def curve(values: Array) -> Array:
        return levels - np.searchsorted(np.sort(values), levels, side="right") / len(values)

    curves = {"observed": curve(_share_below(*_pair(first, second))), "independent": levels * np.log(levels)}
    if copula is not None:
        library = copula.to_pyvinecopulib()
        steps = np.outer(np.arange(_LATTICE_SIZE), [1, _LATTICE_STEP]) % _LATTICE_SIZE
        points = (steps + 0.5) / _LATTICE_SIZE
        curves["fitted"] = curve(library.cdf(np.column_stack([points[:, 0], library.hinv1(points)])))
    return pd.DataFrame(curves, index=pd.Index(levels, name="v"))


def as_uniforms(first: Any, second: Any) -> tuple[Array, Array]:
    """The ranks of two matched series over n + 1."""
    x, y = _pair(first, second)
    return ranks(x), ranks(y)


def _pair(first: Any, second: Any) -> tuple[Array, Array]:
    x, y = as_matched(_LEAST, first=first, second=second)
    if is_constant(x) or is_constant(y):
        raise DataError("one of the two series is constant, so it has no ranks; choose another pair")
    return x, y


def _test_of_tau(tau: float, size: int) -> HypothesisTest:
    from portopt.models.vine.pair_fit import tau_deviation

    return normal_test(abs(tau) / tau_deviation(size))


def _share_below(x: Array, y: Array) -> Array:
    blocks = np.array_split(np.arange(len(x)), math.ceil(len(x) ** 2 / _COMPARISONS_AT_ONCE))
    counts = [np.count_nonzero((x <= x[rows, None]) & (y <= y[rows, None]), axis=1) for rows in blocks]
    return (np.concatenate(counts) - 1) / (len(x) - 1)


def _expected_order(size: int) -> Array:
    """The expected order statistics under K0, by quadrature. K0 of the i-th is beta(i, n + 1 - i)."""
    from scipy import special, stats

    places = np.arange(1, size + 1)[:, None]
    distribution = stats.beta(places, size + 1 - places)
    low, high = np.exp(-special.gammainccinv(2, distribution.ppf([1e-12, 1 - 1e-12]))).T
    nodes, weights = np.polynomial.legendre.leggauss(96)
    w = low[:, None] + np.outer(high - low, (nodes + 1) / 2)
    return (-w * np.log(w) * distribution.pdf(w - w * np.log(w))) @ weights * (high - low) / 2
