"""Tests of VaR and CVaR forecasts against the returns that followed. A breach is a loss above the VaR."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from portopt.core.arguments import require_share
from portopt.core.arrays import Array
from portopt.core.text import level_text
from portopt.errors import ConfigError, DataError
from portopt.stats import coverage
from portopt.stats.hypothesis import HypothesisTest, as_matched

_UNTESTED = HypothesisTest(math.nan, math.nan)
# Variance over squared mean of the loss beyond VaR in a Pareto tail of index 4, which is usual for returns.
_EXCESS_DISPERSION = 2.0


@dataclass(frozen=True)
class ForecastTests:
    """How one-period VaR and CVaR forecasts at one confidence level performed.

    Attributes
    ----------
    kupiec
        Tests that the rate of exceedances (breaches) is 1 - confidence; too few fail as well as too many.
    christoffersen
        Tests that a breach does not change the probability of one in the next period.
    conditional_coverage
        Christoffersen's joint test of both.
    traffic_light
        The Basel zone, "green", "yellow" or "red", of the last 250 periods, or of all if there are fewer.
    acerbi_szekely, fissler_ziegel
        See the functions `acerbi_szekely` and `fissler_ziegel`.
    confidence, observations
        The level of the forecasts, and their number.
    breaches
        The number of exceedances: periods whose loss was above the VaR.
    notes
        Remarks, such as periods that a test left out.
    """

    confidence: float
    observations: int
    breaches: int
    kupiec: HypothesisTest
    christoffersen: HypothesisTest
    conditional_coverage: HypothesisTest
    traffic_light: str
    acerbi_szekely: HypothesisTest
    fissler_ziegel: float
    notes: tuple[str, ...] = ()

    @property
    def breach_rate(self) -> float:
        """The share of periods with a breach."""
        return self.breaches / self.observations

    def failures(self, significance: float = 0.05) -> tuple[str, ...]:
        """A sentence for each test that the forecasts fail."""
        require_share(significance=significance)
        stated = level_text(self.confidence)
        often = "too often" if self.breach_rate > 1 - self.confidence else "too seldom"
        findings = {
            "Kupiec": (
                self.kupiec,
                f"The {stated} VaR was breached {often}: in {self.breach_rate:.2%} of periods, "
                f"against {level_text(1 - self.confidence)} expected",
            ),
            "Christoffersen": (
                self.christoffersen,
                f"Breaches of the {stated} VaR were not independent in time",
            ),
            "Acerbi-Szekely": (self.acerbi_szekely, f"The {stated} CVaR understated the losses in the tail"),
        }
        failed = [
            f"{finding} ({name} test, p {'< 0.001' if test.p_value < 0.001 else f'= {test.p_value:.3f}'})."
            for name, (test, finding) in findings.items()
            if test.p_value < significance
        ]
        if self.traffic_light != "green":
            window = min(self.observations, coverage.BASEL_WINDOW)
            failed.append(
                f"The {stated} VaR is in the {self.traffic_light} Basel zone over the last {window} periods."
            )
        return tuple(failed)

    def to_dict(self) -> dict[str, Any]:
        """The figures as one flat row."""
        return {
            "confidence": self.confidence,
            "observations": self.observations,
            "breaches": self.breaches,
            "breach_rate": self.breach_rate,
            "kupiec_p": self.kupiec.p_value,
            "christoffersen_p": self.christoffersen.p_value,
            "conditional_coverage_p": self.conditional_coverage.p_value,
            "traffic_light": self.traffic_light,
            "acerbi_szekely": self.acerbi_szekely.statistic,
            "acerbi_szekely_p": self.acerbi_szekely.p_value,
            "fissler_ziegel": self.fissler_ziegel,
        }

    def _repr_html_(self) -> str:
        return pd.DataFrame([self.to_dict()]).to_html(index=False, float_format="{:.4g}".format)


def forecast_tests(realised: Any, var: Any, cvar: Any, confidence: float = 0.95) -> ForecastTests:
    """Judge VaR and CVaR (expected shortfall) forecasts by every test of their exceedances.

    Parameters
    ----------
    realised
        The portfolio's return in each period, oldest first.
    var, cvar
        The forecasts of each period, positive for a loss, under the label of the return that they forecast.
    confidence
        The level of the forecasts.

    References
    ----------
    Kupiec, P. H. (1995). Techniques for verifying the accuracy of risk measurement models. Journal of
        Derivatives 3(2), 73-84.
    Christoffersen, P. F. (1998). Evaluating interval forecasts. International Economic Review 39(4), 841-862.
    """
    returns, var, cvar = _checked(realised, var, cvar, confidence)
    tail, exceeded = 1 - confidence, -returns > var
    riskless = int((cvar <= 0).sum())
    note = (
        f"The {level_text(confidence)} CVaR forecast was zero or negative in {riskless:,} of {len(cvar):,} "
        "periods, which the Acerbi-Szekely test and the Fissler-Ziegel loss leave out."
    )
    return ForecastTests(
        confidence=confidence,
        observations=len(returns),
        breaches=int(exceeded.sum()),
        kupiec=coverage.kupiec(exceeded, tail),
        christoffersen=coverage.christoffersen(exceeded),
        conditional_coverage=coverage.conditional_coverage(exceeded, tail),
        traffic_light=coverage.traffic_light(exceeded, tail),
        acerbi_szekely=acerbi_szekely(returns, var, cvar, confidence),
        fissler_ziegel=fissler_ziegel(returns, var, cvar, confidence),
        notes=(note,) if riskless else (),
    )


def acerbi_szekely(realised: Any, var: Any, cvar: Any, confidence: float = 0.95) -> HypothesisTest:
    """The second Acerbi-Szekely test of CVaR: Z = 1 - mean(loss 1{breach} / CVaR) / (1 - confidence).

    Z has mean 0 if the forecasts are right, and is negative if they understate risk. The test is one-sided.
    Periods whose CVaR is not positive are left out.

    Parameters
    ----------
    realised
        The portfolio's return in each period, oldest first.
    var, cvar
        The forecasts of each period, positive for a loss, under the label of the return that they forecast.
    confidence
        The level of the forecasts.

    Notes
    -----
    The p-value needs the distribution of the tail, of which VaR and CVaR fix only the start and the mean. The
    number of breaches is binomial; given k of them, the sum of loss / CVaR is taken as gamma with mean k and
    the variance of a Pareto tail of index 4. The count accounts for most of Z's variance, so the test keeps
    its nominal level for returns from normal to Student-t(3).

    References
    ----------
    Acerbi, C. and Szekely, B. (2014). Back-testing expected shortfall. Risk 27(11), 76-81.
    """
    from scipy.special import bdtrc, gammaincc

    losses, var, cvar = _at_risk(realised, var, cvar, confidence)
    if not len(losses):
        return _UNTESTED
    tail = 1 - confidence
    total = float(np.sum((losses > var) * losses / cvar))
    variance = max(_EXCESS_DISPERSION * float(np.mean(np.minimum(1 - var / cvar, 1) ** 2)), 1e-9)
    counts = np.arange(len(losses) + 1)
    beyond = -np.diff(bdtrc(counts, len(losses), tail)) @ gammaincc(counts[1:] / variance, total / variance)
    return HypothesisTest(1 - total / (len(losses) * tail), min(float(beyond), 1.0) if total > 0 else 1.0)


def fissler_ziegel(realised: Any, var: Any, cvar: Any, confidence: float = 0.95) -> float:
    """The mean of max(loss - VaR, 0) / ((1 - confidence) CVaR) + VaR / CVaR + log CVaR - 1.

    The true VaR and CVaR give the lowest expected value, so it ranks forecasts of the same returns. Periods
    whose CVaR is not positive are left out.

    Parameters
    ----------
    realised
        The portfolio's return in each period, oldest first.
    var, cvar
        The forecasts of each period, positive for a loss, under the label of the return that they forecast.
    confidence
        The level of the forecasts.

    References
    ----------
    Fissler, T. and Ziegel, J. F. (2016). Higher order elicitability and Osband's principle. Annals of
        Statistics 44(4), 1680-1707.
    """
    losses, var, cvar = _at_risk(realised, var, cvar, confidence)
    scores = (np.maximum(losses - var, 0) / (1 - confidence) + var) / cvar + np.log(cvar) - 1
    return float(scores.mean()) if len(scores) else math.nan


def _at_risk(realised: Any, var: Any, cvar: Any, confidence: float) -> tuple[Array, Array, Array]:
    returns, var, cvar = _checked(realised, var, cvar, confidence)
    kept = cvar > 0
    return -returns[kept], var[kept], cvar[kept]


def _checked(realised: Any, var: Any, cvar: Any, confidence: float) -> tuple[Array, Array, Array]:
    if not 0.5 <= confidence < 1:
        raise ConfigError(f"should be from 0.5 to below 1, such as 0.95, got {confidence}", ("confidence",))
    returns, var, cvar = as_matched(realised=realised, var=var, cvar=cvar)
    below = cvar < var - 1e-9 * (1 + np.abs(var))
    if below.any():
        raise DataError(
            f"cvar is below var in {below.sum():,} of {len(below):,} periods, which no distribution allows; "
            "give both as positive losses, var first"
        )
    return returns, var, cvar
