"""``portopt diagnose``."""

import datetime

from portopt.cli.job import Job, Output
from portopt.core.notes import distinct
from portopt.diagnostics import diagnose
from portopt.strategy.calendar.schedule import seed_of
from portopt.strategy.checks import data_warnings, prepared
from portopt.strategy.decision import left_out
from portopt.strategy.instruments import with_instruments
from portopt.strategy.options import timeline_of


def run(job: Job, as_of: datetime.date | None) -> Output:
    config = job.config
    job.terminal.progress("Reading the data")
    strategy, market = with_instruments(config.strategy, config.load_data(as_of))
    strategy = prepared(strategy, market)
    timeline, last = timeline_of(strategy, market.returns), len(market.returns) - 1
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
    page = diagnose_report(result, warnings=data_warnings(strategy, market), notes=notes)
    results = result.summary() | {"notes": distinct(result.notes, page.notes)}
    summary = job.summary(market, results, page.warnings)
    shown = page.tables("Each asset's model", "Simulation against history") + page.tables("The vine")[:1]
    notes = tuple(f"Note: {note}" for note in page.notes)
    return job.publish(summary, page, result.tables(), [" ".join(page.answer), *shown, *notes])
