import numpy as np
from scipy import stats

FIVE_GAINS = np.array([-0.10, -0.04, 0, 0.03, 0.06])
FIVE_PAIRS = np.array([(-0.10, 0.02), (-0.04, -0.03), (0, 0.01), (0.05, -0.01), (0.14, 0.03)])


def quantile_grid(size, law=stats.norm):
    """A sample with no sampling noise."""
    return law.ppf((np.arange(size) + 0.5) / size)


def best_mix(risk_of_weights):
    """The first of two long-only weights that minimises a convex risk, by golden section, and that risk."""
    low, high = 0.0, 1.0
    for _ in range(60):
        left, right = high - 0.618 * (high - low), low + 0.618 * (high - low)
        risks = [risk_of_weights(np.array([share, 1 - share])) for share in (left, right)]
        low, high = (low, right) if risks[0] < risks[1] else (left, high)
    return low, risks[0]
