"""A portfolio's exposure to each factor, and that factor's part of its risk."""

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.risk.measures.tail import cvar_at
from portopt.scenarios import Scenarios

SPECIFIC, EXPECTED = "(specific)", "(expected return)"


def risk_by_factor(
    scenarios: Scenarios, weights: Array, losses: Array, confidence: float
) -> pd.DataFrame | None:
    """Euler's allocation of the volatility and CVaR of the `losses` of `weights`; None without loadings."""
    if scenarios.loadings is None:
        return None
    probabilities, exposures = scenarios.probabilities.to_numpy(), weights @ scenarios.loadings.to_numpy()
    mean, factors = probabilities @ losses, _factor_returns(scenarios)
    common = (probabilities @ factors - factors) * exposures
    parts = np.column_stack([common, losses - mean - common.sum(axis=1)])
    volatility = np.sqrt(probabilities @ (losses - mean) ** 2)
    columns = {
        "exposure": [*exposures, np.nan, np.nan],
        "volatility": [*(probabilities * (losses - mean) @ parts / (volatility or np.inf)), 0.0],
        "cvar": [*(cvar_at(confidence).attribution(losses, probabilities) @ parts), mean],
    }
    return pd.DataFrame(columns, pd.Index([*scenarios.loadings.columns, SPECIFIC, EXPECTED], name="factor"))


def _factor_returns(scenarios: Scenarios) -> Array:
    """The factor returns. Missing ones, as in historical rows, come from a cross-sectional regression."""
    assert scenarios.loadings is not None and scenarios.factor_returns is not None
    factors = scenarios.factor_returns.copy()
    unknown = np.isnan(factors).any(axis=1)
    if unknown.any():
        returns = scenarios.returns.to_numpy()[unknown]
        sizes = np.sqrt(np.mean(returns**2, axis=0))
        units = np.where(sizes > 0, sizes, np.inf)
        portfolios = np.linalg.pinv(scenarios.loadings.to_numpy() / units[:, None]) / units
        factors[unknown] = returns @ portfolios.T
    return factors
