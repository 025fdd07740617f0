"""The model of the built-in comparison ``ewma_min_variance``."""

from typing import Any

from portopt.models import Historical, IteratedEWMA
from portopt.models.draws import Draw, Request
from portopt.models.generators.rescaled import FittedRescaled, Rescaled


class _StatedCovariance(Rescaled):
    """Its scenarios state the forecast covariance, which is all that a variance reads, and are not mixed.

    The risk forecasts are those of `Rescaled`.
    """

    def fit(self, *arguments: Any, **options: Any) -> FittedRescaled:
        return _FittedStatedCovariance(**vars(super().fit(*arguments, **options)))


class _FittedStatedCovariance(FittedRescaled):
    def draw_growth(self, request: Request) -> Draw:
        return self._inner.draw_growth(request)._replace(covariance=self.covariance.to_numpy)


EWMA_MODEL = _StatedCovariance(Historical(), IteratedEWMA(shrinkage=0), expected_returns="historical")
