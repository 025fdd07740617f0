"""Warnings that a sample breaks a method's assumptions, by a heavy tail or by dependence over time."""

import math
import warnings
from typing import Any

import numpy as np

from portopt.core.arrays import Array
from portopt.errors import PortoptWarning
from portopt.scenarios import as_table, is_chronological

FEWEST_FOR_TAIL_INDEX = 200


def hill_index(losses: Array, probabilities: Array) -> float:
    """Hill's estimate of a in P(loss > x) ~ x^-a, or NaN where the sample shows no continuous tail."""
    possible = probabilities > 0
    losses, probabilities = losses[possible], probabilities[possible]
    if len(losses) < FEWEST_FOR_TAIL_INDEX:
        return math.nan
    count = min(round(2 * math.sqrt(len(losses))), len(losses) // 10)
    worst = np.argpartition(-losses, count)[: count + 1]
    excess = losses[worst] - np.median(losses)
    if excess[-1] <= 0 or len(np.unique(excess)) < min(count // 2, 20):
        return math.nan
    return float(1 / np.average(np.log(excess[:-1] / excess[-1]), weights=probabilities[worst[:-1]]))


def infinite_risk_notes(label: str, robustness_index: float, tail_index: float) -> tuple[str, ...]:
    """A warning if a measure with this robustness index is infinite under this tail index."""
    if not (robustness_index > 0 and tail_index * robustness_index <= 1):
        return ()
    return (
        f"{label} is finite only if the losses' tail index is above {1 / robustness_index:.3g}, and the "
        f"estimate is {tail_index:.2f}: the true figure may be infinite, whatever this sample gives.",
    )


def dependence_notes(returns: Any, subject: str, consequence: str) -> tuple[str, ...]:
    """A warning if the returns are dated, and so not the independent draws that `subject` assumes."""
    if not is_chronological(as_table(returns).index):
        return ()
    return (
        f"{subject} assumes independent draws, but these returns are dated, and volatility clusters in a "
        f"history: {consequence}.",
    )


def warn(notes: tuple[str, ...]) -> None:
    """Raise each note as a warning at the caller of the public function."""
    for note in notes:
        warnings.warn(note, PortoptWarning, stacklevel=3)
