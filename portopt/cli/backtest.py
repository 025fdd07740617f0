"""``portopt backtest``."""

from pathlib import Path

from portopt.backtesting import backtest
from portopt.cli.job import Job, Output
from portopt.cli.terminal import Displayed


def run(job: Job, workers: int | None, scheduler: str | None, cache: Path | None, no_cache: bool) -> Output:
    config = job.config
    market = config.load_data()
    result = backtest(
        market,
        config.strategy,
        config.backtest,
        sweep=config.sweep,
        cache=None if no_cache else cache or job.config_path.parent / ".portopt-cache",
        workers=workers,
        scheduler=scheduler,
        progress=job.terminal.progress,
    )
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
