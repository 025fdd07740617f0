"""A smooth approximation of an expected excess loss. It is accurate when the tail has many scenarios.

A few Newton steps on it give a close guess, so the exact solve needs only a narrow band of scenarios.
"""

from typing import NamedTuple

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.solving.convex.cutting_planes import Convex
from portopt.optimizer.solving.convex.screening import Excess
from portopt.optimizer.solving.programme.outcomes import keeping_latest
from portopt.risk.measures.deviation import covariance
from portopt.risk.measures.tail import value_at_risk

_KERNEL_WIDTH = 0.15
_LEAST_TAIL = 300
_LEAST_SPARE = 5


class _Expansion(NamedTuple):
    value: float
    gradient: Array
    hessian: Array
    beyond: float
    """The probability of a loss beyond the threshold."""


def is_nearly_smooth(excess: Excess) -> bool:
    """Whether the tail has enough scenarios, in all and for each asset, for Newton steps to save time."""
    return excess.tail_size >= _LEAST_TAIL and excess.scenarios_to_spare >= _LEAST_SPARE


def smoothed(excess: Excess) -> Convex:
    """The excess as a `Convex` atom, with a kernel estimate of its Hessian."""
    at = keeping_latest(lambda weights: _expand(excess, weights))
    return Convex(
        lambda w: at(w).value,
        lambda w: at(w).gradient,
        lambda w: at(w).hessian,
        None,
        excess.shift,
        lambda w: at(w).beyond,
    )


def _expand(excess: Excess, weights: Array) -> _Expansion:
    """The Hessian is the losses' density at the threshold x the returns' covariance there / tail."""
    outcomes, probabilities, tail = excess.outcomes, excess.probabilities, excess.tail
    losses, unit = outcomes.losses(weights), outcomes.scale * (tail or 1.0)
    threshold = (
        excess.fixed_threshold(weights, float(probabilities @ losses))
        if tail is None
        else value_at_risk(losses, probabilities, 1 - tail)
    )
    beyond = np.flatnonzero(losses > threshold)
    mass, total = probabilities[beyond].sum(), probabilities[beyond] @ (losses[beyond] - threshold)
    width = _KERNEL_WIDTH * total / mass if mass else 0.0
    near = np.flatnonzero((losses >= threshold - width) & (losses <= threshold + width))
    gradient = outcomes.slope(beyond, probabilities[beyond])
    if tail is not None:
        tied = near[losses[near] == threshold]
        gradient += (tail - mass) * outcomes.slope(tied, probabilities[tied] / probabilities[tied].sum())
    elif excess.shift is None:
        gradient -= mass * outcomes.combined(probabilities)[0]
    hessian, share = np.zeros((len(weights), len(weights))), probabilities[near].sum()
    if share and width:
        hessian = covariance(outcomes.returns[near], probabilities[near] / share) * share / (2 * width)
    return _Expansion(
        (float(total) + (tail or 0.0) * threshold) / unit, gradient / unit, hessian / unit, mass
    )
