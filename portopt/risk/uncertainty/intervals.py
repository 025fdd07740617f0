"""Confidence intervals for VaR, CVaR and distortion risk measures.

Every interval needs independent draws from one distribution, and weights chosen without seeing them. On
scenarios from a fitted model it covers simulation error only, never the error of the model.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, Literal

import numpy as np

from portopt.core.arguments import require_positive, require_share
from portopt.core.arrays import Array
from portopt.errors import ConfigError, DataError, suggestion
from portopt.risk.cautions import dependence_notes, hill_index, warn
from portopt.risk.measures.base import RiskMeasure, as_losses
from portopt.risk.measures.tail import CVaR, Distortion, VaR, WorstLoss, cvar_at, upper_value_at_risk
from portopt.risk.uncertainty.concentration import ConcentrationBound

_FEWEST_IN_TAIL = 100
_FEWEST_TO_SHOW_AN_ATOM = 10


@dataclass(frozen=True)
class RiskInterval:
    """An estimate, and an interval that contains the true value with probability `coverage`.

    Attributes
    ----------
    estimate, lower, upper
        The estimate and the interval's ends. An end is infinite if the method gives none.
    coverage, method
        The interval's level, and how it was made.
    guaranteed
        True if the coverage holds at this sample size under the method's assumptions; False if asymptotic.
    notes
        The assumptions that the data seem to break.
    """

    estimate: float
    lower: float
    upper: float
    coverage: float
    method: str
    guaranteed: bool
    notes: tuple[str, ...] = ()

    @property
    def vacuous(self) -> bool:
        """Whether a limit lies further from the estimate than the estimate does from 0."""
        return max(self.upper - self.estimate, self.estimate - self.lower) > abs(self.estimate)


def risk_interval(
    returns: Any,
    measure: RiskMeasure,
    probabilities: Any = None,
    *,
    coverage: float = 0.95,
    method: Literal["exact", "normal", "band"] | ConcentrationBound | None = None,
    max_loss: float = math.inf,
    max_gain: float = math.inf,
) -> RiskInterval:
    """A confidence interval for the VaR, CVaR or distortion risk of one portfolio.

    Parameters
    ----------
    returns, probabilities
        Independent draws of the portfolio's return. Unequal probabilities count as importance weights,
        and only ``"normal"`` takes them.
    measure
        `VaR`, `CVaR` or another distortion.
    coverage
        The probability that the interval holds the true value.
    method
        ``"exact"``, the default for VaR: two order statistics, valid at any sample size.
        ``"normal"``, the default otherwise: the central limit theorem, which needs a finite variance.
        ``"band"``: a band around the quantile function, valid at any sample size.
        Or a `ConcentrationBound`, which carries its own assumptions.
    max_loss, max_gain
        For ``"band"``, the largest loss and gain that are possible, not merely observed. `max_loss` is 1
        for a long portfolio with no leverage. Without it no finite upper limit exists.
    """
    require_share(coverage=coverage)
    losses, weights = _checked(returns, probabilities, measure)
    equally_likely = weights.min() == weights.max()
    if method is None:
        method = "exact" if isinstance(measure, VaR) and equally_likely else "normal"
    if method != "normal" and not equally_likely:
        raise ConfigError("only method='normal' takes scenarios with unequal probabilities")
    estimate = measure.of_losses(losses, weights)
    notes = measure.cautions(losses, weights)
    if isinstance(method, ConcentrationBound):
        lower, upper = method.limits(measure, losses, coverage)
    elif method == "normal":
        lower, upper = _normal_limits(losses, weights, measure, coverage)
        notes += _normal_cautions(losses, weights, measure)
    else:
        lower, upper = _order_limits(losses, measure, coverage, method, max_loss, max_gain)
    notes += dependence_notes(returns, "The interval", "it is too narrow")
    warn(notes)
    name = method if isinstance(method, str) else type(method).__name__
    return RiskInterval(estimate, lower, upper, coverage, name, method != "normal", notes)


def scenarios_needed(
    returns: Any,
    measure: RiskMeasure,
    probabilities: Any = None,
    *,
    half_width: float,
    coverage: float = 0.95,
) -> int:
    """The sample size at which the normal interval is estimate +/- `half_width`, judged from a pilot sample.

    The width falls with the square root of the size, so the answer is n (pilot's half-width / half_width)^2.

    Parameters
    ----------
    returns, probabilities
        One portfolio's returns, and their probabilities, which are equal by default.
    measure
        `VaR`, `CVaR` or another distortion.
    half_width, coverage
        The wanted half-width of the interval, in units of return, and its level.
    """
    require_share(coverage=coverage)
    require_positive(half_width=half_width)
    losses, weights = _checked(returns, probabilities, measure)
    lower, upper = _normal_limits(losses, weights, measure, coverage)
    if math.isinf(upper - lower):
        raise DataError(f"{len(losses):,} scenarios are too few to judge {measure.label}; use a larger pilot")
    warn(measure.cautions(losses, weights) + _normal_cautions(losses, weights, measure))
    return max(math.ceil(len(losses) * ((upper - lower) / (2 * half_width)) ** 2), 1)


def has_interval(measure: RiskMeasure) -> bool:
    return isinstance(measure, VaR | Distortion) and not isinstance(measure, WorstLoss)


def _checked(returns: Any, probabilities: Any, measure: RiskMeasure) -> tuple[Array, Array]:
    if not has_interval(measure):
        name = getattr(measure, "label", repr(measure))
        raise ConfigError(f"intervals exist for VaR, CVaR and the continuous distortions, not for {name}")
    losses, weights = as_losses(returns, probabilities)
    if np.count_nonzero(weights) < 2:
        raise DataError("an interval needs at least 2 scenarios")
    return losses, weights


def _standard_error(influence: Array, probabilities: Array) -> float:
    deviations = probabilities * (influence - probabilities @ influence)
    return math.sqrt(deviations @ deviations * len(influence) / (len(influence) - 1))


def _influence(losses: Array, probabilities: Array, measure: RiskMeasure) -> Array:
    """Each loss's influence function, up to a constant: the integral of psi'(P(loss > x)) below it."""
    order = np.argsort(losses)
    order = order[probabilities[order] > 0]
    slopes = measure.gradient(losses[order], probabilities[order]) / probabilities[order]
    influence = np.zeros(len(losses))
    influence[order[1:]] = np.cumsum(np.diff(losses[order]) * slopes[1:])
    return influence


def _normal_limits(
    losses: Array, probabilities: Array, measure: RiskMeasure, coverage: float
) -> tuple[float, float]:
    quantile = NormalDist().inv_cdf((1 + coverage) / 2)
    estimate = measure.of_losses(losses, probabilities)
    if isinstance(measure, VaR):
        # Woodruff's interval: the error of the tail probability, carried through the quantile function.
        # The true level may lie on either side of an atom at the estimate.
        tails = (losses >= estimate, losses > estimate)
        margin = quantile * max(_standard_error(tail.astype(float), probabilities) for tail in tails)
        low, high = measure.confidence - margin, measure.confidence + margin
        return (
            measure.replace(confidence=low).of_losses(losses, probabilities) if low > 0 else -math.inf,
            measure.replace(confidence=high).of_losses(losses, probabilities) if high < 1 else math.inf,
        )
    if isinstance(measure, CVaR):
        least_in_tail = upper_value_at_risk(losses, probabilities, measure.confidence)
        influence = np.maximum(losses - least_in_tail, 0) / (1 - measure.confidence)
    else:
        influence = _influence(losses, probabilities, measure)
    margin = quantile * _standard_error(influence, probabilities)
    if margin == 0 and _in_tail(losses, probabilities, measure) < _FEWEST_TO_SHOW_AN_ATOM:
        return -math.inf, math.inf
    return estimate - margin, estimate + margin


def _in_tail(losses: Array, probabilities: Array, measure: RiskMeasure) -> float:
    """The effective number of scenarios that carry the estimate."""
    tail = cvar_at(measure.confidence) if isinstance(measure, VaR) else measure
    return float(1 / np.square(tail.gradient(losses, probabilities)).sum())


def _normal_cautions(losses: Array, probabilities: Array, measure: RiskMeasure) -> tuple[str, ...]:
    notes = []
    in_tail = _in_tail(losses, probabilities, measure)
    if round(in_tail) < _FEWEST_IN_TAIL:
        notes.append(
            f"The interval for {measure.label} assumes {_FEWEST_IN_TAIL} scenarios or more in the tail, but "
            f"rests on about {in_tail:.0f}: it is too narrow, above all at its upper end."
        )
    if isinstance(measure, Distortion):
        room, index = measure.robustness_index - 0.5, hill_index(losses, probabilities)
        if room <= 0 or index * room <= 1:
            needs = f"a tail index above {1 / room:.3g}, not {index:.2f}" if room > 0 else "bounded losses"
            notes.append(
                f"The interval for {measure.label} assumes an estimate with a finite variance, which needs "
                f"{needs}: it may be far too narrow."
            )
    return tuple(notes)


def _order_limits(
    losses: Array, measure: RiskMeasure, coverage: float, method: str, max_loss: float, max_gain: float
) -> tuple[float, float]:
    if method not in ("exact", "band"):
        raise ConfigError(f"unknown method {method!r}; {suggestion(method, ('exact', 'normal', 'band'))}")
    if not (losses.max() <= max_loss and -losses.min() <= max_gain):
        raise DataError(
            f"the returns run from {-losses.max():.6g} to {-losses.min():.6g}, beyond max_loss={max_loss:g} "
            f"or max_gain={max_gain:g}; these must bound every possible return"
        )
    worst_first = np.concatenate([[max_loss], np.sort(losses)[::-1], [-max_gain]])
    if method == "exact" and isinstance(measure, VaR):
        upper, lower = worst_first[list(var_ranks(len(losses), measure.confidence, coverage))]
        return float(lower), float(upper)
    if method == "band" and isinstance(measure, Distortion):
        return _band_limits(worst_first, measure, coverage)
    raise ConfigError(f"method {method!r} does not fit {measure.label}: 'exact' is for VaR, 'band' the rest")


def var_ranks(size: int, confidence: float, coverage: float) -> tuple[int, int]:
    """The ranks, from 1 for the worst loss, of VaR's upper and lower limit; 0 and size + 1 mean none."""
    from scipy.special import bdtr

    miss = (1 - coverage) / 2
    at_most = bdtr(np.arange(size + 1), size, 1 - confidence)
    return int(np.count_nonzero(at_most <= miss)), int(np.count_nonzero(at_most < 1 - miss)) + 1


def _band_limits(worst_first: Array, measure: Distortion, coverage: float) -> tuple[float, float]:
    """The risk of the two extreme distributions in a joint band on the ranked losses' tail probabilities."""
    from scipy.special import betainccinv, betaincinv

    size = len(worst_first) - 2
    twice_the_tail = np.count_nonzero(measure.distort(np.arange(2 * size) / (2 * size)) < 1 - 1e-12)
    ranks = np.arange(1, min(size, int(twice_the_tail) + 20) + 1)
    miss = (1 - coverage) / (2 * len(ranks))
    used = worst_first[1 : len(ranks) + 1]
    lowest, highest = (inverse(ranks, size + 1 - ranks, miss) for inverse in (betaincinv, betainccinv))
    return (
        _distorted_mean(np.append(used, worst_first[-1]), lowest, measure),
        _distorted_mean(np.append(worst_first[0], used), highest, measure),
    )


def _distorted_mean(worst_first: Array, boundaries: Array, measure: Distortion) -> float:
    weights = np.diff(measure.distort(boundaries), prepend=0.0, append=1.0)
    used = weights > 1e-15
    return float(weights[used] @ worst_first[used])
