"""Filtered historical simulation: today's volatilities, with the residuals of past days."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.models.draws import Request
from portopt.models.garch.innovations import Innovations
from portopt.models.generators.filtered import FilteredModel, marginal_notes, unpack_selections
from portopt.models.generators.filtered_paths import FittedFilteredModel, Pool


class FilteredHistorical(FilteredModel, kind="filtered_historical"):
    """Filtered historical simulation: ARMA-GARCH marginals, driven by resampled rows of their residuals.

    A scenario is m + s z[u]: each asset's forecast mean and volatility, and the standardised residuals z of
    one random past date u. With other `innovations`, the rows supply only the empirical copula.

    References
    ----------
    Barone-Adesi, G., Giannopoulos, K. and Vosper, L. (1999). VaR without correlations for portfolios of
        derivative securities. Journal of Futures Markets 19(5), 583-602.

    Examples
    --------
    >>> import numpy as np, pandas as pd, portopt as po
    >>> draws = np.random.default_rng(0).normal(0, 0.01, (500, 3))
    >>> returns = pd.DataFrame(draws, columns=["A", "B", "C"])
    >>> po.FilteredHistorical(marginals=po.ArmaGarch()).fit(returns).simulate(1_000).returns.shape
    (1000, 3)
    """

    innovations: Innovations = "empirical"

    def fit(self, returns: pd.DataFrame | Array, *, threads: int | None = None) -> "FittedFilteredHistorical":
        """Estimate each asset's model, on all cores unless `threads` says otherwise."""
        history, notes = self.checked_history(returns, threads)
        selections = self._select(history, threads)
        return FittedFilteredHistorical(
            self, history, len(history), notes + marginal_notes(selections), selections
        )

    def restore(
        self, history: pd.DataFrame, notes: tuple[str, ...], saved: Mapping[str, Any]
    ) -> "FittedFilteredHistorical":
        selections = unpack_selections(saved, history)
        return FittedFilteredHistorical(self, history, saved["observations"], notes, selections)


class FittedFilteredHistorical(FittedFilteredModel):
    """A fitted `FilteredHistorical`. Its one-period forecast has one outcome for each fitted row."""

    def _reusable_sample(self, request: Request, random: np.random.Generator) -> Array:
        return self.uniforms.to_numpy().T

    def _pool(self, request: Request, random: np.random.Generator) -> Pool:
        draws = random.integers(self.observations, size=(request.horizon, request.scenarios), dtype=np.uint32)
        return Pool(self._innovations(self._reusable_sample(request, random)), draws)
