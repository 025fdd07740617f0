"""`backtest`: fit the models, walk every strategy forward, and gather the result."""

import contextlib
import functools
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from portopt.backtesting.account import Account
from portopt.backtesting.fits import FitStore, Need, plan
from portopt.backtesting.forecasts import forecast_rows
from portopt.backtesting.options import BacktestOptions
from portopt.backtesting.period import cash_returns, period_notes, require_no_foresight, tested_rows
from portopt.backtesting.records import Log, Stretch
from portopt.backtesting.result import Backtest
from portopt.backtesting.runs import MAIN, Grid, Run, all_runs, main_run
from portopt.backtesting.tables import gather
from portopt.backtesting.walk import State, walk
from portopt.backtesting.workers import Task, Workers, open_workers
from portopt.data import MarketData
from portopt.files import json_text
from portopt.labels import Array
from portopt.limits import DEFAULT_LIMITS, Limits
from portopt.strategy import Data, Strategy, as_market, check_options, timeline_of

Progress = Callable[[str, int, int], None]

_DEFAULT_STRATEGY = Strategy()
_DEFAULT_OPTIONS = BacktestOptions()
_ROWS_PER_STRETCH = 250
_FITS_PER_STRETCH = 12


def backtest(
    data: Data,
    strategy: Strategy = _DEFAULT_STRATEGY,
    options: BacktestOptions = _DEFAULT_OPTIONS,
    *,
    sweep: Grid | None = None,
    cache: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Backtest:
    """Walk a strategy and its comparisons forward through history.

    Parameters
    ----------
    data
        `MarketData`, or a table of returns by date with NaN where an asset has no quote.
    sweep
        Values to try, by dotted key, such as ``{"model.volatility_shrinkage": [0, 0.5]}``. Every
        combination runs as a further strategy.
    cache
        A folder that keeps the fits between runs.
    workers
        The number of local processes; by default, one per core.
    scheduler
        The address of a Dask scheduler to use in their place.
    progress
        Called with a stage's name, the steps done and the steps in all.
    """
    market = as_market(data)
    runs, settings = all_runs(main_run(strategy, options), sweep or {}, limits)
    rows, cash = prepare(market, runs, limits)
    returns = market.returns.iloc[: rows.stop]
    report = progress or (lambda stage, done, total: None)
    with _folder(cache) as folder, open_workers(workers, scheduler) as pool:
        store, needs = FitStore(folder), _needs(runs, returns, rows)
        every_need = (need for planned in needs.values() for need in planned)
        store.fill(every_need, pool, functools.partial(report, "Fitting models"))
        logs = _Walks(runs, returns, cash, rows, store, needs, limits).complete(pool, report)
    if not logs[MAIN].targets:
        raise logs[MAIN].errors[0]
    swept = pd.DataFrame.from_dict(settings, orient="index")
    result = gather(runs, logs, returns, rows, cash, market.periods_per_year, swept, store.counts)
    return replace(result, notes=period_notes(runs[MAIN], returns.index, rows, limits))


def prepare(market: MarketData, runs: Mapping[str, Run], limits: Limits) -> tuple[range, dict[str, Array]]:
    """The rows to test and each run's return on cash, after every check that needs no fit."""
    dates = market.returns.index
    rows = tested_rows(dates, runs[MAIN])
    for run in runs.values():
        check_options(run, market.returns.columns, limits)
        require_no_foresight(run, dates[rows.start])
    return rows, {
        name: cash_returns(run.backtest.risk_free, dates[: rows.stop], rows, market.periods_per_year, limits)
        for name, run in runs.items()
    }


@contextlib.contextmanager
def _folder(cache: str | Path | None) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() if cache is None else contextlib.nullcontext(cache) as folder:
        yield Path(folder)


def _needs(runs: Mapping[str, Run], returns: pd.DataFrame, rows: range) -> dict[str, list[Need]]:
    """Each run's fits. Runs that differ only in what follows the fit share one plan."""
    plans: dict[str, list[Need]] = {}
    needs = {}
    for name, run in runs.items():
        timeline = timeline_of(run, returns)
        identity = json_text({key: value for key, value in vars(timeline).items() if key != "returns"})
        if identity not in plans:
            plans[identity] = plan(timeline, rows[:-1])
        needs[name] = plans[identity]
    return needs


@dataclass(frozen=True, eq=False)
class _Walks:
    """All runs, advanced a stretch at a time. A stretch's forecasts run beside the next stretch's walk."""

    runs: Mapping[str, Run]
    returns: pd.DataFrame
    cash: Mapping[str, Array]
    rows: range
    store: FitStore
    needs: Mapping[str, list[Need]]
    limits: Limits

    def complete(self, workers: Workers, progress: Progress) -> dict[str, Log]:
        logs = {name: Log() for name in self.runs}
        states = dict.fromkeys(self.runs, State(Account(np.zeros(self.returns.shape[1]), cash=1.0)))
        stretches, nothing = self._stretches(), range(0)
        for done, (behind, ahead) in enumerate(
            zip([nothing, *stretches], [*stretches, nothing], strict=True)
        ):
            progress("Walking forward", done, len(stretches) + 1)
            for (name, walked), outcome in workers.run(self._tasks(behind, ahead, states, logs)):
                if walked:
                    states[name], outcome = outcome
                logs[name].extend(outcome)
        progress("Walking forward", len(stretches) + 1, len(stretches) + 1)
        return logs

    def _tasks(
        self, behind: range, ahead: range, states: Mapping[str, State], logs: Mapping[str, Log]
    ) -> Iterator[tuple[tuple[str, bool], Task]]:
        for name in self.runs if ahead else ():
            yield (name, True), functools.partial(walk, self._stretch(name, ahead), states[name])
        # The last close has no next period to forecast.
        behind = range(behind.start, min(behind.stop, self.rows[-1]))
        for name in self.runs if behind else ():
            held = np.array(logs[name].held[behind.start - self.rows.start : behind.stop - self.rows.start])
            yield (name, False), functools.partial(forecast_rows, self._stretch(name, behind), held)

    def _stretches(self) -> list[range]:
        """Pieces short enough that the fits shipped with each stay few."""
        most_fits = max(len(planned) for planned in self.needs.values())
        size = min(_ROWS_PER_STRETCH, _FITS_PER_STRETCH * len(self.rows) // max(most_fits, 1))
        return [self.rows[start : start + size] for start in range(0, len(self.rows), size)]

    def _stretch(self, name: str, rows: range) -> Stretch:
        fitter = self.store.shipment(self.needs[name], rows)
        past = self.returns.iloc[: rows.stop]
        return Stretch(self.runs[name], past, self.cash[name], rows, self.rows, fitter, self.limits)
