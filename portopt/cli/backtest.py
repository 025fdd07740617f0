"""``portopt backtest``."""

from pathlib import Path

import pandas as pd

from portopt.backtesting import Backtest, backtest
from portopt.backtesting.runs import CASH
from portopt.backtesting.wording import METRICS, SWEPT, cost_rows, heading, tell_overfitting
from portopt.cli.job import Job, Output
from portopt.cli.terminal import Displayed, cell, table
from portopt.report.formats import period_name
from portopt.strategy.decision import Strategy
from portopt.strategy.options import costs_in_words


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
    return job.publish(summary, backtest_report(result, config, market), tables, _display(result, config))


def _display(result: Backtest, strategy: Strategy) -> list[Displayed]:
    first, last = result.returns.index[[0, -1]]
    whole = f"{first:%Y-%m-%d} to {last:%Y-%m-%d}, after {costs_in_words(strategy)}"
    periods = {whole: result, **result.periods}
    shown: list[Displayed] = [table(_figures(period), title) for title, period in periods.items()]
    differences = result.differences
    gaps = differences[(differences["metric"] == "cvar_95") & (differences["versus"] != CASH)]
    if len(gaps):
        gaps = gaps.set_index("versus").rename_axis(None)
        gaps["verdict"] = gaps["significant"].map({True: "beyond noise", False: "within noise"})
        title = "CVaR 95% of the strategy less that of each comparison, with a 95% interval"
        shown.append(table(gaps[["difference", "lower", "upper", "verdict"]], title, "+.3%"))
    if len(result.sweep):
        formats = {heading(name, period_name(result.periods_per_year)): METRICS[name][1] for name in SWEPT}
        swept = result.sweep[list(SWEPT)].rename_axis(None).set_axis(list(formats), axis=1)
        shown.append(table(swept, "Sweep", formats))
    if result.overfitting:
        shown.append(tell_overfitting(result.overfitting, len(result.sweep)))
    return [*shown, *(f"Note: {note}" for note in result.notes)]


def _figures(result: Backtest) -> pd.DataFrame:
    period = period_name(result.periods_per_year)
    rows = {
        heading(name, period): result.metrics[name].map(lambda value, form=form: cell(value, form))
        for name, (_, form) in METRICS.items()
    }
    for level, tests in result.forecast_tests.groupby("confidence"):
        rows[f"VaR {level:.0%} breached"] = tests.set_index("strategy")["breach_rate"].map("{:.2%}".format)
    rows |= {name: paid.map("{:.3%}".format) for name, paid in cost_rows(result.costs_by_kind).items()}
    return pd.DataFrame(rows).T[[name for name in result.compared if name != CASH]]
