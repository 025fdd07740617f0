"""How fast the loss tail falls off, which decides whether a measure has a finite true value."""

import math
import warnings

import numpy as np

from portopt.errors import PortoptWarning
from portopt.labels import Array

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
    """A sentence if a measure with this index of robustness is infinite under this tail."""
    if not (robustness_index > 0 and tail_index * robustness_index <= 1):
        return ()
    return (
        f"{label} is finite only if the losses' tail index is above {1 / robustness_index:.3g}, and the "
        f"estimate is {tail_index:.2f}: the true figure may be infinite, whatever this sample gives.",
    )


def warn(notes: tuple[str, ...]) -> None:
    """Raise each note as a warning at the caller of the public function."""
    for note in notes:
        warnings.warn(note, PortoptWarning, stacklevel=3)
