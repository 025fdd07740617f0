"""How much of a sweep's best result is luck."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from portopt.backtesting.metrics import LEAST_RISK, REPLICATIONS, block_length
from portopt.core.annualising import annual_deviation
from portopt.core.arrays import Array

_BLOCKS = 16
_SIZE = 0.05
_MOST_IN_PAIRS = 100
_SAME_RETURNS = 1e-10
_NULL_DRAWS = 10_000


@dataclass(frozen=True)
class Overfitting:
    """Three tests of the setting that had a sweep's highest Sharpe ratio, in hindsight.

    Attributes
    ----------
    best, annual_sharpe
        That setting, and its Sharpe ratio a year.
    deflated_sharpe
        The probability that luck alone gives a lower best Sharpe ratio, among this many settings with these
        correlations. Above 0.95 it is significant at 5%.
    probability
        The probability of backtest overfitting: how often the best setting in one half of the dates is below
        the median in the other half. Pure noise gives about 0.5.
    confidence_set
        The model confidence set at 95%: the best setting, and those that are not significantly worse.

    References
    ----------
    Bailey, D. H. and López de Prado, M. (2014). The deflated Sharpe ratio: correcting for selection bias,
        backtest overfitting, and non-normality. Journal of Portfolio Management 40(5), 94-107.
    Bailey, D. H., Borwein, J. M., López de Prado, M. and Zhu, Q. J. (2017). The probability of backtest
        overfitting. Journal of Computational Finance 20(4), 39-69.
    Hansen, P. R., Lunde, A. and Nason, J. M. (2011). The model confidence set. Econometrica 79(2), 453-497.
    """

    best: str
    annual_sharpe: float
    deflated_sharpe: float
    probability: float
    confidence_set: tuple[str, ...]


def overfitting(excess: pd.DataFrame, periods_per_year: float) -> Overfitting | None:
    """The tests, from each setting's returns above cash. None if there are too few settings or periods."""
    if excess.shape[1] < 2 or len(excess) < 2 * _BLOCKS:
        return None
    # A ruined setting keeps its last loss, and earns nothing afterwards.
    returns = np.nan_to_num(excess.to_numpy())
    scaled = _per_unit_of_risk(returns, returns.std(axis=0, ddof=1))
    ratios = scaled.mean(axis=0)
    best = int(ratios.argmax())
    return Overfitting(
        excess.columns[best],
        float(annual_deviation(ratios[best], periods_per_year)),
        _deflated_sharpe(scaled),
        _overfitting_probability(returns),
        tuple(excess.columns[_confidence_set(scaled)]),
    )


def _per_unit_of_risk(values: Array, deviations: Array) -> Array:
    return values / np.where(deviations > LEAST_RISK, deviations, np.inf)


def _deflated_sharpe(scaled: Array) -> float:
    """The deflated Sharpe ratio. `scaled` holds each setting's returns over their standard deviation.

    The published formula subtracts the expected best score under luck, and keeps one trial's standard error.
    The best of many scores varies less than one does, so that test is almost never significant. Here the
    score is compared with the whole distribution of the best one, for scores as correlated as the returns.
    """
    best = scaled[:, scaled.mean(axis=0).argmax()]
    ratio = best.mean()
    standard = _per_unit_of_risk(best - ratio, best.std())
    variance = 1 - np.mean(standard**3) * ratio + (np.mean(standard**4) - 1) / 4 * ratio**2
    score = ratio * np.sqrt((len(best) - 1) / variance)
    null_scores = np.random.default_rng(0).multivariate_normal(
        np.zeros(scaled.shape[1]), np.cov(scaled.T), _NULL_DRAWS, method="eigh"
    )
    return float(np.mean(null_scores.max(axis=1) < score))


def _overfitting_probability(returns: Array) -> float:
    """Combinatorially symmetric cross-validation, over every way to choose half of the blocks of dates."""
    blocks = np.array_split(returns, _BLOCKS)
    chosen = np.array(list(itertools.combinations(range(_BLOCKS), _BLOCKS // 2)))
    halves = np.zeros((len(chosen), _BLOCKS))
    np.put_along_axis(halves, chosen, 1.0, axis=1)
    counts, sums, squares = (halves @ [(block**power).sum(axis=0) for block in blocks] for power in range(3))
    means = sums / counts
    # Rounding makes settings with the same returns tie.
    ratios = _per_unit_of_risk(means, np.sqrt(np.maximum(squares / counts - means**2, 0))).round(9)
    # In the order of `combinations`, the complement of the i-th half is the i-th from the end.
    held_out = ratios[::-1]
    winners = np.take_along_axis(held_out, ratios.argmax(axis=1)[:, None], axis=1)
    # A winner that comes exactly at the median counts half.
    return float(np.heaviside(np.sign(held_out - winners).sum(axis=1), 0.5).mean())


def _confidence_set(scaled: Array) -> np.ndarray:
    """Whether each setting is in the model confidence set. The mean of `scaled` is its Sharpe ratio."""
    from arch.bootstrap import MCS

    # The test divides by the spread of the differences, so settings with the same returns enter it once.
    products = scaled.T @ scaled / len(scaled)
    twins = (products.diagonal() + products.diagonal()[:, None] - 2 * products < _SAME_RETURNS).argmax(axis=1)
    distinct = np.unique(twins)
    if len(distinct) > 1:
        # The range statistic finds a single good setting far better, but it compares every pair.
        method = "R" if len(distinct) <= _MOST_IN_PAIRS else "max"
        test = MCS(-scaled[:, distinct], _SIZE, REPLICATIONS, block_length(len(scaled)), method, seed=0)
        test.compute()
        distinct = distinct[test.included]
    return np.isin(twins, distinct)
