"""Walk-forward selection: which setting of a sweep to follow on each date, judged on the past alone."""

import bisect
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from portopt.backtesting.metrics import figures, track_record
from portopt.backtesting.options import HIGHER_IS_BETTER, Select
from portopt.backtesting.records import Log
from portopt.backtesting.runs import MAIN
from portopt.core.spec import located
from portopt.core.units import Clock, Unit
from portopt.errors import ConfigError
from portopt.strategy.calendar.schedule import is_period_start

# Holidays can leave three calendar years a few days short of three average ones.
_HOLIDAY_SLACK = 0.98


class Selector:
    """Chooses among `settings`. A choice is made once every setting has been run up to its date."""

    def __init__(self, select: Select, settings: Sequence[str], years: pd.Series, tested: range) -> None:
        self._metric, self._settings, self._years, self._first = select.metric, settings, years, tested.start
        with located("backtest", "select", "train"):
            self._train = Clock(1 / years.iloc[: tested.start + 1].mean()).convert(select.train, Unit.SPAN)
        least = self._train if isinstance(select.train, int) else _HOLIDAY_SLACK * self._train
        starts = np.flatnonzero(is_period_start(years.index, select.every)).tolist()
        self.rows: list[int] = [row for row in starts if tested.start + least <= row < tested[-1]]
        self._choices: list[tuple[str, float]] = []
        if not self.rows:
            raise ConfigError(
                f"a choice needs {self._train:,} periods of results and then a {select.every} date, but the "
                f"backtest has {len(tested) - 1:,} periods in all; start earlier, or shorten train",
                ("backtest", "select", "train"),
            )

    def setting(self, row: int, logs: Mapping[str, Log]) -> str | None:
        """The run to follow at a row, or None until the sweep has reached the date of that choice."""
        position = bisect.bisect_right(self.rows, row) - 1
        if position == len(self._choices):
            stop = self.rows[position] + 1
            if any(self._first + len(logs[name].closes) < stop for name in self._settings):
                return None
            self._choices.append(self._best(logs, range(max(stop - 1 - self._train, self._first), stop)))
        return self._choices[position][0]

    def switches(self, row: int) -> bool:
        """Whether the setting changes at this row."""
        followed = [MAIN, *(name for name, _ in self._choices)]
        return row in self.rows and followed[self.rows.index(row)] != followed[self.rows.index(row) + 1]

    def table(self) -> pd.DataFrame:
        """Each choice's date and setting, and the metric's value that won it."""
        table = pd.DataFrame(self._choices, columns=["setting", self._metric])
        table.insert(0, "date", self._years.index[self.rows])
        return table

    def _best(self, logs: Mapping[str, Log], window: range) -> tuple[str, float]:
        """The best setting and its score. A tie goes to the first. With no scores, the current one stays."""
        scores = pd.Series({name: self._score(logs[name], window) for name in self._settings}).dropna()
        if scores.empty:
            return self._choices[-1][0] if self._choices else MAIN, np.nan
        best = scores.idxmax() if self._metric in HIGHER_IS_BETTER else scores.idxmin()
        return best, scores[best]

    def _score(self, log: Log, window: range) -> float:
        closes = log.closes[window.start - self._first : window.stop - self._first]
        # A setting that is ruined, or that never invested, would win on any measure of risk.
        if not (closes[-1].value > 0 and any(close.concentration for close in closes)):
            return np.nan
        years = self._years.to_numpy()[window.start + 1 : window.stop]
        return figures(track_record(closes, years))[self._metric]
