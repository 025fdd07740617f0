"""The options of `diagnose`."""

import datetime
from typing import Annotated, Literal

from pydantic import Field

from portopt.core.labels import AssetNames
from portopt.core.spec import Confidence, Count, Spec, Whole
from portopt.core.units import Unit
from portopt.errors import ConfigError


class DiagnoseOptions(Spec):
    """What `diagnose` tests and shows.

    Parameters
    ----------
    significance
        The level of every test.
    lags
        The lags of the Ljung-Box tests.
    rolling_window
        The window of the rolling moments and correlations, in periods or as a span such as ``6m``. By
        default a year, but at least 24 periods and at most half of the history.
    stress_start, stress_end
        The stress period. By default the rolling window in which an equal mix of the assets lost most.
    pairs
        The pairs of assets to examine closely. By default the `top_pairs` most dependent.
    top_pairs
        The number of pairs examined closely when `pairs` is empty.
    top_assets
        The number of assets that get figures of their own, those that fit worst first.
    structures
        The vines to compare.
    path_length
        Periods in the simulated path that is compared with history.
    """

    significance: Confidence = 0.05
    lags: Annotated[tuple[Count, ...], Field(min_length=1)] = (1, 5, 10, 15, 20)
    rolling_window: Annotated[int, Field(ge=5), Unit.SPAN] | None = None
    stress_start: datetime.date | None = None
    stress_end: datetime.date | None = None
    pairs: tuple[AssetNames, ...] = ()
    top_pairs: Whole = 3
    top_assets: Whole = 4
    structures: tuple[Literal["c", "d", "r"], ...] = ("c", "d", "r")
    path_length: Annotated[int, Field(ge=100)] = 20_000

    def _validate(self) -> None:
        if (self.stress_start is None) != (self.stress_end is None):
            raise ConfigError("give both stress_start and stress_end, or neither", ("stress_start",))
        if self.stress_start and self.stress_end and self.stress_end <= self.stress_start:
            raise ConfigError(f"should be after stress_start, {self.stress_start}", ("stress_end",))
        for position, pair in enumerate(self.pairs):
            if len(pair) != 2:
                raise ConfigError("should name two assets, as in pairs: [[KO, PEP]]", ("pairs", position))
