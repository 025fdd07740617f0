"""Tests that two samples come from one distribution. Both take the draws to be independent."""

import math
from typing import Any

import numpy as np
import pandas as pd

from portopt.core.silence import silenced
from portopt.errors import DataError, listing
from portopt.risk.measures.base import as_losses
from portopt.risk.measures.tail import CVaR
from portopt.stats.hypothesis import HypothesisTest, as_finite_table, as_sample, is_constant

_LIMIT_DEVIATION = math.sqrt(2 * (math.pi**2 / 3 - 3))
_LEAST_LIMIT = 0.03
"""The limiting Anderson-Darling statistic is below this with a probability under 1e-16."""


def kolmogorov_smirnov(first: Any, second: Any) -> HypothesisTest:
    """The largest gap between two samples' distribution functions, which is most sensitive near the median.

    Parameters
    ----------
    first, second
        The two samples, of any lengths.
    """
    from scipy import stats

    result = stats.ks_2samp(as_sample(first, "first", 2), as_sample(second, "second", 2), method="asymp")
    return HypothesisTest(float(result.statistic), float(result.pvalue))


def anderson_darling(first: Any, second: Any) -> HypothesisTest:
    """The two-sample Anderson-Darling test, which weighs the tails more.

    The statistic is Scholz and Stephens's, on midranks and standardised for the sizes of the samples. The
    p-value is asymptotic, so it is rough with a handful of values, or many ties.

    Parameters
    ----------
    first, second
        The two samples, of any lengths.

    References
    ----------
    Scholz, F. W. and Stephens, M. A. (1987). K-sample Anderson-Darling tests. Journal of the American
        Statistical Association 82(399), 918-924.
    """
    from scipy import stats

    samples = [as_sample(first, "first", 2), as_sample(second, "second", 2)]
    if is_constant(np.concatenate(samples)):
        raise DataError("both samples hold one and the same value, so there is nothing to test")
    # Midranks are every SciPy's default, while the keyword that asks for them depends on the version.
    with silenced(message="p-value (capped|floored)|Parameter `variant`"):
        statistic = float(stats.anderson_ksamp(samples).statistic)
    return HypothesisTest(statistic, _limit_exceeds(1 + statistic * _LIMIT_DEVIATION))


def _limit_exceeds(level: float) -> float:
    """P(A > level) for A = the sum over j of Z_j^2 / (j (j + 1)), with independent standard normal Z_j.

    Smirnov's formula is an alternating sum of integrals over s from 2k - 1 to 2k, with u = s (s + 1). Taking
    s as a cosine removes their poles at both ends.
    """
    if level < _LEAST_LIMIT:
        return 1.0
    angles, terms = np.pi * (np.arange(64) + 0.5) / 64, np.arange(30)
    s = 2 * terms[:, np.newaxis] + 1.5 - np.cos(angles) / 2
    u = s * (s + 1)
    heights = (
        np.exp(-level * u / 2) * (s + 0.5) * np.sin(angles) * np.sqrt(np.pi / np.abs(u * np.sin(np.pi * s)))
    )
    return min(float((-1.0) ** terms @ heights.mean(axis=1)), 1.0)


def compare_samples(history: Any, simulated: Any) -> pd.DataFrame:
    """A row per asset that is not constant: volatility and CVaR 95% of both samples, and both tests.

    Parameters
    ----------
    history, simulated
        Tables of returns with the same assets as columns.
    """
    past, drawn = as_finite_table(history, 2), as_finite_table(simulated, 2)
    missing = past.columns.difference(drawn.columns)
    if len(missing):
        raise DataError(f"the simulated returns lack {listing(missing)}; give both tables the same columns")
    risky = past.columns[~is_constant(past)]
    rows = [
        (a.std(), b.std(), _cvar(a), _cvar(b), *kolmogorov_smirnov(a, b), *anderson_darling(a, b))
        for a, b in ((past[asset], drawn[asset]) for asset in risky)
    ]
    names = ["volatility", "simulated_volatility", "cvar", "simulated_cvar"]
    names += ["kolmogorov_smirnov", "kolmogorov_smirnov_p", "anderson_darling", "anderson_darling_p"]
    return pd.DataFrame(rows, risky.rename("asset"), names)


def _cvar(returns: pd.Series) -> float:
    return CVaR(0.95).of_losses(*as_losses(returns))
