"""`backtest`: fit the models, walk every strategy forward, and gather the result."""

import contextlib
import tempfile
from pathlib import Path

from portopt.backtesting.fits import FitStore, PlannedFit, plan
from portopt.backtesting.options import BacktestOptions
from portopt.backtesting.pipeline import Progress, Walks
from portopt.backtesting.result import Backtest
from portopt.backtesting.runs import MAIN, Grid, main_run
from portopt.backtesting.setup import Setup, set_up
from portopt.backtesting.tables import gather
from portopt.backtesting.workers import Workers, open_workers
from portopt.core.files import json_text
from portopt.core.limits import DEFAULT_LIMITS, Limits
from portopt.strategy.decision import Data, Strategy, as_market
from portopt.strategy.options import timeline_of

_DEFAULT_STRATEGY = Strategy()
_DEFAULT_OPTIONS = BacktestOptions()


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

    A decision sees the data up to its close. On daily data it is traded at the next close.

    Parameters
    ----------
    data
        `MarketData`, or a table of returns by date with NaN where an asset has no quote.
    strategy
        How history becomes a portfolio, and when; a `Config` will do.
    options
        The period, the rivals and the market rules.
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
    limits
        Ceilings on the size of the job.

    Examples
    --------
    >>> import numpy as np, pandas as pd, portopt as po
    >>> draws = np.random.default_rng(0).normal(0, 0.01, (500, 3))
    >>> returns = pd.DataFrame(draws, pd.bdate_range("2022-01-03", periods=500), ["A", "B", "C"])
    >>> options = po.BacktestOptions(start="2023-09-01", compare=["equal_weight"])
    >>> result = po.backtest(returns, po.Strategy(window=250, model=po.Historical()), options, workers=1)
    >>> result.returns.columns.tolist()
    ['strategy', 'equal_weight']
    """
    with open_workers(workers, scheduler) as pool:
        setup = set_up(as_market(data), main_run(strategy.limited(limits), options), sweep or {})
        return walk_forward(setup, pool, cache, progress or (lambda stage, done, total: None))


def walk_forward(setup: Setup, workers: Workers, cache: str | Path | None, progress: Progress) -> Backtest:
    """The backtest of a setup, on workers that are already open."""
    needs = _needs(setup)
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory()) if cache is None else cache
        store = FitStore(Path(folder), (need for planned in needs.values() for need in planned))
        stack.callback(store.prune, setup.runs[MAIN].backtest.cache_bytes)
        logs = Walks(setup, store, needs).complete(workers, progress)
    if not logs[MAIN].targets:
        raise logs[MAIN].errors[0]
    return gather(setup, logs, store.counts)


def _needs(setup: Setup) -> dict[str, list[PlannedFit]]:
    """Each run's fits. Runs that differ only in what follows the fit share one plan."""
    plans: dict[str, list[PlannedFit]] = {}
    needs = {}
    for name, run in setup.runs.items():
        timeline = timeline_of(run, setup.returns)
        identity = json_text(vars(timeline) | {"returns": None, "class": repr(type(run.model))})
        if identity not in plans:
            plans[identity] = plan(timeline, setup.rows[:-1])
        needs[name] = plans[identity]
    return needs
