"""The information criteria, by which marginals, pair copulas and vines are chosen."""

import math
from typing import Literal

Criterion = Literal["aic", "bic"]


def parameter_cost(criterion: Criterion, observations: int) -> float:
    """The criterion's penalty on the log-likelihood for each parameter."""
    return 1.0 if criterion == "aic" else math.log(observations) / 2


def penalised(criterion: Criterion, log_likelihood: float, parameters: int, observations: int) -> float:
    """The AIC or the BIC."""
    return 2 * (parameters * parameter_cost(criterion, observations) - log_likelihood)
