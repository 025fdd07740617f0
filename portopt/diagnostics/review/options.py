"""The options of a risk review: the `risk:` section of a configuration."""

from typing import Annotated

from pydantic import Field

from portopt.core.spec import Confidence, Count, Positive, Spec, Whole
from portopt.core.units import Span, Unit
from portopt.errors import ConfigError
from portopt.models.views import Replay, Shock, View
from portopt.risk import RiskMeasure


class RiskReviewOptions(Spec):
    """What a review of one portfolio's risk covers.

    Parameters
    ----------
    confidences
        The levels of VaR and CVaR. The first is the headline level, used for the stresses and contributions.
    horizons
        Further horizons at which to give the headline VaR and CVaR, such as ``[1, 1m, 1y]``.
    value
        The portfolio's value in money, so that losses are also given as amounts. Holdings imply it.
    coverage
        The level of every interval.
    scenarios
        The number of fresh scenarios; by default, as many as the strategy uses.
    precision
        The review says how many scenarios would estimate each CVaR with this relative error.
    measures
        Further measures to report.
    stresses
        Shocks and replays, each applied alone. By default: a shock to each of the three largest sources of
        risk, and the portfolio's three deepest drawdowns in the history.
    falls
        The losses from today's value whose probability is reported.
    fall_horizon
        The span within which a fall must happen; by default, a year.
    paths
        The number of simulated paths for those probabilities.
    branches
        The branches at each stage of the two-stage tree that shows how the risk may change. None skips it.
    trades
        How many of the trades that remove the most risk are listed.
    """

    confidences: Annotated[tuple[Confidence, ...], Field(min_length=1)] = (0.95, 0.99)
    horizons: Annotated[tuple[Count, ...], Unit.SPAN] = ()
    value: Positive | None = None
    coverage: Confidence = 0.95
    scenarios: Annotated[int, Field(ge=100)] | None = None
    precision: Confidence = 0.01
    measures: tuple[RiskMeasure, ...] = ()
    stresses: tuple[View, ...] | None = None
    falls: tuple[Confidence, ...] = (0.1, 0.2, 0.3, 0.5)
    fall_horizon: Span | None = None
    paths: Count = 2_000
    branches: tuple[Count, Count] | None = (100, 200)
    trades: Whole = 5

    def _validate(self) -> None:
        for position, stress in enumerate(self.stresses or ()):
            if not isinstance(stress, Shock | Replay):
                reason = "should be a shock or a replay; other views belong in the top-level 'views'"
                raise ConfigError(reason, ("stresses", position))
