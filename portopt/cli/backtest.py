"""``portopt backtest``."""

import contextlib
import importlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from portopt.backtesting.engine import walk_forward
from portopt.backtesting.runs import main_run
from portopt.backtesting.setup import set_up
from portopt.backtesting.workers import Workers, open_workers
from portopt.cli.job import Job, Output
from portopt.cli.terminal import Displayed
from portopt.models.covariance.moving import load_compiler

_SLOW_IMPORTS = ("portopt.report.pages.backtest", "arch.bootstrap")


def run(job: Job, workers: Workers, scheduler: str | None, cache: Path | None, no_cache: bool) -> Output:
    """Run on the local `workers`, which have been started, unless there is a `scheduler`."""
    config = job.config
    cache = None if no_cache else cache or job.config_path.parent / ".portopt-cache"
    # The workers stop before the report. If they stopped as this process exits, loky could warn of a leak.
    opened = contextlib.closing(workers) if scheduler is None else open_workers(None, scheduler)
    with ThreadPoolExecutor(1) as meanwhile, opened as pool:

        def progress(stage: str, done: int, total: int) -> None:
            job.terminal.progress(stage, done, total)
            if total - done < pool.count:  # A core is now free to load what the report needs.
                meanwhile.map(importlib.import_module, _SLOW_IMPORTS)

        if config.strategy.model.slow_to_fit:
            pool.warm_up(load_compiler)
        market = config.load_data()
        setup = set_up(market, main_run(config.strategy, config.backtest), config.sweep)
        result = walk_forward(setup, pool, cache, progress)
    job.terminal.progress("Writing the report")
    from portopt.report.pages.backtest import backtest_report

    results = {
        **result.summary(),
        "periods": {name: period.summary() for name, period in result.periods.items()},
        "sweep": result.sweep.reset_index().to_dict("records"),
        "fits": result.fits,
        "notes": list(result.notes),
    }
    summary = job.summary(market, results, (*market.warnings, *result.warnings))
    tables = {
        "returns": result.returns.reset_index(),
        "weights": result.weights,
        "trades": result.trades,
        "costs": result.costs,
        "values": result.values.reset_index(),
        "forecasts": result.forecasts,
        "events": result.events,
        "metrics": result.metrics.reset_index(),
        "differences": result.differences,
        "forecast_tests": result.forecast_tests,
        "sweep": result.sweep.reset_index(),
        "attribution": result.attributions,
        "factors": result.factors,
        "selections": result.selections,
        "active_return": None if result.active_return is None else result.active_return.reset_index(),
    }
    tables = {name: each for name, each in tables.items() if each is not None}
    page = backtest_report(result, config, market)
    display: list[Displayed] = [page.subtitle, *page.tables("Performance", "Sweep"), " ".join(page.answer)]
    return job.publish(summary, page, tables, [*display, *(f"Note: {note}" for note in result.notes)])
