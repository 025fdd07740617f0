"""`CostInputs`: the history and the account's value on one date, on which costs may depend."""

import functools
from dataclasses import dataclass

import pandas as pd

from portopt.data.clock import calendar_of
from portopt.data.year_count import periods_per_year
from portopt.errors import ConfigError
from portopt.scenarios import Scenarios

_DATES_TO_COUNT = 260


@dataclass(frozen=True, eq=False)
class CostInputs:
    """The returns up to a close, and the portfolio's value in money there, if an account gives one."""

    history: pd.DataFrame
    value: float | None = None

    @functools.cached_property
    def periods_per_year(self) -> float:
        return periods_per_year(self.history.index[-_DATES_TO_COUNT:])


def periods_a_year(stated: float | None, scenarios: Scenarios, what: str) -> float:
    """The periods in a year: the number that a cost states, or else what the scenarios' dates give."""
    if not (count := stated or calendar_of(scenarios)):
        raise ConfigError(
            f"{what} cannot tell how long a period of these scenarios is; give it periods_per_year, such as "
            "252 for daily returns"
        )
    return count
