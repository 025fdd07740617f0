"""Statistics and tests of series of returns: their moments, autocorrelations and correlations."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from portopt.core.annualising import annual_deviation, annual_mean
from portopt.core.arguments import require_count, require_positive
from portopt.errors import ConfigError
from portopt.stats.hypothesis import HypothesisTest, as_return_table, as_sample, is_constant


def describe_returns(returns: Any, periods_per_year: float) -> pd.DataFrame:
    """A row per asset: annual mean and volatility, skewness, kurtosis, extremes and the Jarque-Bera test.

    Kurtosis is 3 for a normal distribution. The mean is scaled by `periods_per_year` and the volatility by
    its root.

    Parameters
    ----------
    returns
        A row per period and a column per asset.
    periods_per_year
        The frequency of the rows, such as 252.
    """
    from scipy import stats

    require_positive(periods_per_year=periods_per_year)
    table = as_return_table(returns, least=3)
    varying = table.loc[:, ~is_constant(table)]
    normality = [jarque_bera(column) for _, column in table.items()]
    columns = {
        "observations": len(table),
        "annual_mean": annual_mean(table.mean(), periods_per_year),
        "annual_volatility": annual_deviation(table.std(), periods_per_year),
        "skewness": pd.Series({asset: stats.skew(column) for asset, column in varying.items()}),
        "kurtosis": pd.Series({asset: stats.kurtosis(column) + 3 for asset, column in varying.items()}),
        "worst": table.min(),
        "best": table.max(),
        "jarque_bera": [test.statistic for test in normality],
        "jarque_bera_p": [test.p_value for test in normality],
    }
    return pd.DataFrame(columns, index=table.columns.rename("asset"))


def jarque_bera(series: Any) -> HypothesisTest:
    """Test for normality: n (skewness^2 + (kurtosis - 3)^2 / 4) / 6 is chi-squared(2). NaN if constant.

    Parameters
    ----------
    series
        One series of values, oldest first.
    """
    from scipy import stats

    sample = as_sample(series, "series", least=3)
    if is_constant(sample):
        return HypothesisTest(math.nan, math.nan)
    result = stats.jarque_bera(sample)
    return HypothesisTest(float(result.statistic), float(result.pvalue))


def ljung_box(series: Any, lags: Sequence[int] = (1, 5, 10, 15, 20), parameters: int = 0) -> pd.DataFrame:
    """Test for no autocorrelation up to each lag h: Q = n (n + 2) sum_k r_k^2 / (n - k).

    Q is chi-squared with h - `parameters` degrees of freedom, where `parameters` counts the fitted
    coefficients behind residuals: 2 for ARMA(1,1). The p-value is NaN where no degree of freedom is left.

    Parameters
    ----------
    series
        One series of values, oldest first.
    lags
        The values of h.
    parameters
        The number of fitted coefficients, if the series is of residuals.

    Returns
    -------
    A row per lag, with `statistic` and `p_value`.
    """
    from statsmodels.stats.diagnostic import acorr_ljungbox

    if not len(lags) or any(not isinstance(lag, int | np.integer) or lag < 1 for lag in lags):
        raise ConfigError(f"should list whole numbers from 1 up, got {lags}", ("lags",))
    sample = as_sample(series, "series", least=max(lags) + 1)
    index = pd.Index(lags, name="lag")
    if is_constant(sample):
        return pd.DataFrame(math.nan, index, ["statistic", "p_value"])
    tests = acorr_ljungbox(sample, list(lags), model_df=parameters)
    return pd.DataFrame(tests[["lb_stat", "lb_pvalue"]].to_numpy(), index, ["statistic", "p_value"])


def autocorrelations(series: Any, lags: int = 20) -> pd.Series:
    """The autocorrelations at lags 1 to `lags`. For white noise, 95% lie within 1.96 / sqrt(n) of zero.

    Parameters
    ----------
    series
        One series of values, oldest first.
    lags
        The longest lag.
    """
    from statsmodels.tsa.stattools import acf

    require_count(lags=lags)
    sample = as_sample(series, "series", least=lags + 1)
    values = math.nan if is_constant(sample) else acf(sample, nlags=lags)[1:]
    return pd.Series(values, pd.RangeIndex(1, lags + 1, name="lag"), name="autocorrelation")


def correlation_tests(returns: Any) -> pd.DataFrame:
    """Pearson's r of every pair, with the p-value of r sqrt((n - 2) / (1 - r^2)) as Student-t(n - 2).

    Parameters
    ----------
    returns
        A row per period and a column per asset.
    """
    from scipy import stats

    table = as_return_table(returns, least=3)
    first, second = np.triu_indices(table.shape[1], 1)
    correlation = table.loc[:, ~is_constant(table)].corr().reindex(table.columns).T.reindex(table.columns)
    values = np.clip(correlation.to_numpy(dtype=float)[first, second], -1, 1)
    freedom = len(table) - 2
    with np.errstate(divide="ignore"):
        statistic = np.abs(values) * np.sqrt(freedom / (1 - values**2))
    pairs = pd.MultiIndex.from_arrays(
        [table.columns[first], table.columns[second]], names=["first", "second"]
    )
    return pd.DataFrame({"correlation": values, "p_value": 2 * stats.t.sf(statistic, freedom)}, pairs)


def rolling_moments(returns: Any, window: int, periods_per_year: float) -> pd.DataFrame:
    """The moments of `describe_returns` over each `window` of periods. Columns are (moment, asset).

    Parameters
    ----------
    returns
        A row per period and a column per asset.
    window
        The number of periods.
    periods_per_year
        The frequency of the rows, such as 252.
    """
    require_positive(periods_per_year=periods_per_year)
    table = _for_rolling(returns, window)
    rolling = table.rolling(window)
    # pandas corrects skewness and kurtosis for sample size. That is undone to match `describe_returns`.
    skewness = rolling.skew() * (window - 2) / math.sqrt(window * (window - 1))
    kurtosis = (rolling.kurt() * (window - 2) * (window - 3) / (window - 1) - 6) / (window + 1) + 3
    varies = rolling.max() > rolling.min()
    moments = {
        "annual_mean": annual_mean(rolling.mean(), periods_per_year),
        "annual_volatility": annual_deviation(rolling.std(), periods_per_year),
        "skewness": skewness.where(varies),
        "kurtosis": kurtosis.where(varies),
    }
    return pd.concat(moments, axis=1, names=["moment", "asset"]).iloc[window - 1 :]


def rolling_correlation(returns: Any, window: int) -> pd.Series:
    """The mean correlation of all pairs of columns over each `window`; for two columns, their correlation.

    Parameters
    ----------
    returns
        A row per period and a column per asset.
    window
        The number of periods.
    """
    table = _for_rolling(returns, window)
    windows = np.lib.stride_tricks.sliding_window_view(table.to_numpy(), window, axis=0)
    means = [_mean_correlation(block.T) for block in windows]
    return pd.Series(means, table.index[window - 1 :], name="correlation")


def _mean_correlation(block: np.ndarray) -> float:
    varying = block[:, ~is_constant(block)]
    count = varying.shape[1]
    if count < 2:
        return math.nan
    # The variance of a sum of standardised series is the sum of their correlation matrix.
    total = (varying @ (1 / varying.std(axis=0))).var()
    return (total - count) / (count * (count - 1))


def _for_rolling(returns: Any, window: int) -> pd.DataFrame:
    require_count(window=window)
    if window < 4:
        raise ConfigError(f"should be at least 4, got {window}", ("window",))
    return as_return_table(returns, least=window)
