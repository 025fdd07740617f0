"""Entropy pooling: the probabilities nearest to a prior, in relative entropy, that meet linear conditions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from portopt.core.arrays import Array
from portopt.core.notes import distinct
from portopt.errors import InfeasibleError

_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class MeanRange:
    """The mean of `values`, one per scenario, must lie between `lower` and `upper`."""

    name: str
    values: Array
    lower: float
    upper: float


def pool(prior: Array, conditions: Sequence[MeanRange]) -> Array:
    """The q that minimises sum q log(q / prior) under the conditions."""
    posterior = _solve(prior, conditions)
    if posterior is not None:
        return posterior
    conflict = list(conditions)
    for condition in conditions:
        others = [other for other in conflict if other is not condition]
        if _solve(prior, others) is None:
            conflict = others
    names = distinct(condition.name for condition in conflict)
    raise InfeasibleError(
        f"no reweighting of the {len(prior):,} scenarios meets the view that {' and that '.join(names)}; "
        "views are per horizon, as fractions: soften them, or simulate more scenarios",
        names,
    )


def _solve(prior: Array, conditions: Sequence[MeanRange]) -> Array | None:
    """Solve the dual, which has a multiplier per limit; None if the conditions cannot be met."""
    from scipy.optimize import minimize

    if not conditions:
        return prior
    possible = prior > 0
    excess, is_equality = _excess_rows(conditions, possible)
    log_prior = np.log(prior[possible])

    def weights_at(multipliers: Array) -> tuple[float, Array]:
        exponents = log_prior - multipliers @ excess
        weights = np.exp(exponents - exponents.max())
        return exponents.max() + np.log(weights.sum()), weights / weights.sum()

    def dual(multipliers: Array) -> tuple[float, Array]:
        value, weights = weights_at(multipliers)
        return value, -excess @ weights

    bounds = [(-1e6 if equality else 0.0, 1e6) for equality in is_equality]
    options = {"ftol": 0.0, "gtol": 1e-12, "maxiter": 1000, "maxcor": 30}
    found = minimize(dual, np.zeros(len(excess)), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    weights = weights_at(found.x)[1]
    gaps = excess @ weights
    if not np.where(is_equality, np.abs(gaps), gaps).max() <= _TOLERANCE:
        return None
    posterior = np.zeros(len(prior))
    posterior[possible] = weights
    return posterior


def _excess_rows(conditions: Sequence[MeanRange], possible: np.ndarray) -> tuple[Array, list[bool]]:
    """A standardised row for each limit. Its mean must be 0 for an equality, and otherwise at most 0."""
    rows, is_equality = [], []
    for condition in conditions:
        values = condition.values[possible]
        spread = values.std() if np.ptp(values) > 0 else 1.0
        if np.isfinite(condition.upper):
            rows.append((values - condition.upper) / spread)
            is_equality.append(condition.lower == condition.upper)
        if -np.inf < condition.lower < condition.upper:
            rows.append((condition.lower - values) / spread)
            is_equality.append(False)
    return np.array(rows), is_equality
