"""Choosing between models of the same data: information criteria, and the tests of Vuong and Clarke.

Both tests work on m_i, the first model's log density less the second's at observation i. The "aic" and
"bic" corrections take (k1 - k2) / n and (k1 - k2) log(n) / (2 n) off each m_i, for k1 and k2 parameters.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from portopt.core.arguments import require_count, require_share
from portopt.core.arrays import Array
from portopt.errors import ConfigError, suggestion
from portopt.models.criteria import parameter_cost, penalised
from portopt.models.vine import FAMILIES, FittedVine, fit_pair
from portopt.models.vine.families import SYMMETRIC, Family
from portopt.stats.dependence import as_uniforms
from portopt.stats.hypothesis import HypothesisTest, as_matched, normal_test

Correction = Literal["none", "aic", "bic"]
_CORRECTIONS = get_args(Correction)

# Two fits of one model differ by the optimiser's tolerance, which a scale-free test would call significant.
_SAME_LOG_DENSITY = 1e-5


def information_criteria(log_likelihood: float, parameters: int, observations: int) -> tuple[float, float]:
    """AIC = 2 k - 2 log L and BIC = k log n - 2 log L. Lower is better.

    Parameters
    ----------
    log_likelihood, parameters, observations
        log L, k and n.
    """
    require_count(observations=observations)
    fit = log_likelihood, parameters, observations
    return penalised("aic", *fit), penalised("bic", *fit)


def vuong(
    first: Any, second: Any, parameters: tuple[int, int] = (0, 0), correction: Correction = "none"
) -> HypothesisTest:
    """Test that two models fit equally well on average: sum(m) / (sqrt(n) sd(m)) is standard normal.

    A positive statistic favours the first.

    Parameters
    ----------
    first, second
        The two models' log densities, one per observation.
    parameters
        The number of parameters of each model.
    correction
        The penalty on the number of parameters: "none", "aic" or "bic".
    """
    gaps = _gaps(first, second, parameters, correction)
    if not gaps.any():
        return HypothesisTest(0.0, 1.0)
    with np.errstate(divide="ignore"):
        statistic = float(gaps.sum() / (math.sqrt(len(gaps)) * gaps.std(ddof=1)))
    return normal_test(statistic)


def clarke(
    first: Any, second: Any, parameters: tuple[int, int] = (0, 0), correction: Correction = "none"
) -> HypothesisTest:
    """Test that each model fits half of the observations better: the count of m_i > 0 is binomial(n, 1/2).

    A tie counts as half a win in the statistic and is left out of the p-value, so a statistic above n / 2
    favours the first.

    Parameters
    ----------
    first, second
        The two models' log densities, one per observation.
    parameters
        The number of parameters of each model.
    correction
        The penalty on the number of parameters: "none", "aic" or "bic".
    """
    from scipy import stats

    gaps = _gaps(first, second, parameters, correction)
    wins, decided = int((gaps > 0).sum()), int(np.count_nonzero(gaps))
    p_value = float(stats.binomtest(wins, decided).pvalue) if decided else 1.0
    return HypothesisTest(wins + (len(gaps) - decided) / 2, p_value)


def compare_families(
    first: Any,
    second: Any,
    families: Sequence[Family] = FAMILIES,
    significance: float = 0.05,
    *,
    each_rotation: bool = False,
) -> pd.DataFrame:
    """Every copula family, fitted by maximum likelihood to two series' ranks.

    A row per copula, the best by BIC first. `vuong_score` and `clarke_score` add 1 for each other copula
    that it beats significantly, without correction, and take off 1 for each that beats it.

    Parameters
    ----------
    first, second
        Two series of paired observations. Only their ranks count.
    families
        The names of the families to fit.
    significance
        The level of the Vuong and Clarke tests.
    each_rotation
        Whether an asymmetric family has two rows, and not just its best rotation: 0 and 180 degrees, or 90
        and 270 if Kendall's tau is negative. The ten families other than independence then make 17 rows.
    """
    require_share(significance=significance)
    u, v = as_uniforms(first, second)
    rotations = _rotations_that_fit(u, v) if each_rotation else (None,)
    copulas = [
        fit_pair(u, v, family, rotation=rotation)
        for family in dict.fromkeys(families)
        for rotation in ((None,) if family in SYMMETRIC else rotations)
    ]
    densities = [copula.log_density(u, v) for copula in copulas]
    scores = np.zeros((len(copulas), 2), dtype=int)
    for i, j in itertools.combinations(range(len(copulas)), 2):
        for column, (test, even) in enumerate([(vuong, 0.0), (clarke, len(u) / 2)]):
            statistic, p_value = test(densities[i], densities[j])
            if p_value < significance:
                scores[[i, j], column] += (1, -1) if statistic > even else (-1, 1)
    described = ["family", "rotation", "parameters", "tau", "lower_tail", "upper_tail"]
    table = pd.DataFrame({name: [getattr(copula, name) for copula in copulas] for name in described})
    table["log_likelihood"] = [density.sum() for density in densities]
    fits = zip(table["log_likelihood"], table["parameters"].map(len), strict=True)
    table[["aic", "bic"]] = [information_criteria(*fit, len(u)) for fit in fits]
    table[["vuong_score", "clarke_score"]] = scores
    return table.sort_values("bic", kind="stable", ignore_index=True)


def compare_vines(vines: Mapping[str, FittedVine], uniforms: pd.DataFrame) -> pd.DataFrame:
    """Both tests, under each correction, for every two of the named vines on the same `uniforms`.

    Parameters
    ----------
    vines
        Fitted vines by name.
    uniforms
        The pseudo-observations that they were fitted to.
    """
    densities = {name: vine.log_density(uniforms) for name, vine in vines.items()}
    rows = []
    for (first, second), correction in itertools.product(itertools.combinations(vines, 2), _CORRECTIONS):
        sizes = (vines[first].n_parameters, vines[second].n_parameters)
        arguments = (densities[first], densities[second], sizes, correction)
        rows.append((first, second, correction, *vuong(*arguments), *clarke(*arguments)))
    names = ["first", "second", "correction", "vuong", "vuong_p", "clarke", "clarke_p"]
    return pd.DataFrame(rows, columns=names)


def _rotations_that_fit(u: Array, v: Array) -> tuple[int, int]:
    """The two rotations whose dependence has the sign of the data's."""
    from scipy import stats

    return (90, 270) if stats.kendalltau(u, v).statistic < 0 else (0, 180)


def _gaps(first: Any, second: Any, parameters: tuple[int, int], correction: Correction) -> Array:
    one, other = as_matched(2, first=first, second=second)
    if correction not in _CORRECTIONS:
        raise ConfigError(f"unknown correction {correction!r}; {suggestion(correction, _CORRECTIONS)}")
    cost = 0.0 if correction == "none" else parameter_cost(correction, len(one))
    gaps = one - other - cost * (parameters[0] - parameters[1]) / len(one)
    return gaps if np.abs(gaps).max() > _SAME_LOG_DENSITY else np.zeros(len(gaps))
