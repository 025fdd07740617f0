"""``portopt diagnose``."""

import datetime

from portopt.cli.job import Job, Output
from portopt.cli.terminal import Displayed, table
from portopt.core.notes import distinct
from portopt.diagnostics import Diagnosis, diagnose
from portopt.report.formats import day, p_value
from portopt.strategy.calendar.schedule import seed_of
from portopt.strategy.checks import check_currencies, data_warnings
from portopt.strategy.decision import left_out
from portopt.strategy.options import timeline_of

_MOST_ROWS = 30


def run(job: Job, as_of: datetime.date | None) -> Output:
    config = job.config
    job.terminal.progress("Reading the data")
    market = config.load_data(as_of)
    check_currencies(config, market)
    timeline, last = timeline_of(config, market.returns), len(market.returns) - 1
    sample = timeline.sample(last)
    result = diagnose(
        sample.window,
        sample.request.model,
        config.diagnose,
        periods_per_year=sample.periods_per_year(market),
        seed=seed_of(config.seed, market.returns.index[-1], "validation"),
        progress=job.terminal.progress,
        limits=config.limits,
    )
    job.terminal.progress("Writing the report")
    from portopt.report.pages.diagnose import diagnose_report

    notes = (*left_out(timeline.excluded(last)), *sample.notes, *market.notes)
    page = diagnose_report(result, warnings=data_warnings(config, market), notes=notes)
    summary = job.summary(
        market, result.summary() | {"notes": distinct(result.notes, page.notes)}, page.warnings
    )
    return job.publish(summary, page, result.tables(), [" ".join(page.answer), *_display(result)])


def _display(result: Diagnosis) -> list[Displayed]:
    checks = {
        "model": "Model",
        "residuals_p": "Residuals p",
        "squared_residuals_p": "Squares p",
        "anderson_darling_p": "Simulation p",
    }
    assets = result.marginals.join(result.simulation).loc[result.worst_fitting[:_MOST_ROWS], list(checks)]
    first, last = result.returns.index[[0, -1]]
    title = f"From {day(first)} to {day(last)}, the worst fit first"
    title += (
        f" ({len(assets)} of {len(result.marginals)} assets)" if len(assets) < len(result.marginals) else ""
    )
    p_values = dict.fromkeys(checks.values(), p_value)
    shown: list[Displayed] = [table(assets.rename(columns=checks).rename_axis(None), title, p_values)]
    if result.vines:
        figures = {
            "log_likelihood": "Log-likelihood",
            "n_parameters": "Parameters",
            "aic": "AIC",
            "bic": "BIC",
        }
        vines = result.vine_fits[list(figures)].rename(index="{}-vine".format, columns=figures)
        formats = dict.fromkeys(figures.values(), ",.1f") | {"Parameters": ",d"}
        shown.append(table(vines.rename(str.capitalize).rename_axis(None), "Vines", formats))
    return shown
