"""Mixes a model's scenarios with the historical returns that it was fitted to.

The model smooths away the particular crashes of the window, and the window has too few of them to choose
weights by alone. Their errors differ, so a mixture can do better than either.
"""

import numpy as np
import pandas as pd

from portopt.core.limits import Limits
from portopt.models import Historical
from portopt.scenarios import Scenarios, mixture


def with_history(
    modelled: Scenarios, window: pd.DataFrame, share: float, half_life: float | None, limits: Limits
) -> Scenarios:
    """`share` of the probability goes to the window's returns, centred so that the mean stays the model's."""
    horizon = modelled.horizon
    fitted = Historical().fit(window).limited(limits)
    growth = 1 + fitted.simulate(1, horizon).returns
    probabilities = 0.5 ** (np.arange(len(growth))[::-1] / (half_life or np.inf))
    probabilities /= probabilities.sum()
    # `Historical` centres the unweighted mean. This value makes the weighted mean equal the model's.
    plain_mean = (1 + modelled.expected_returns) * growth.mean() / (probabilities @ growth)
    centred = fitted.with_model(Historical(expected_returns=plain_mean ** (1 / horizon) - 1))
    seen = centred.simulate(1, horizon, paths=modelled.paths is not None)
    weighted = Scenarios(seen.returns, probabilities, horizon=horizon, paths=seen.paths)
    return mixture([(1 - share, modelled), (share, weighted)])
