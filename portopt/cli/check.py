"""``portopt check``."""

import pandas as pd

from portopt.cli.job import Job, Output
from portopt.cli.terminal import Displayed, table
from portopt.errors import listing
from portopt.strategy import check_options, left_out, timeline_of


def run(job: Job) -> Output:
    config = job.config
    market = config.load_data()
    check_options(config, market.returns.columns, config.limits)
    absent = left_out(timeline_of(config, market.returns).excluded(-1))
    described = market.describe()
    dates = market.returns.index if market.prices is None else market.prices.index
    display: list[Displayed] = [
        f"{job.config_path} is valid.",
        table(pd.DataFrame(described["files"]).set_index("path"), "Files", ""),
        f"Assets ({len(described['assets'])}): {listing(described['assets'], most=100)}\n"
        f"Dates: {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}, {len(dates):,} rows of {described['kind']}\n"
        f"Frequency: {market.frequency}, {market.periods_per_year:g} periods a year",
        table(pd.DataFrame(described["gaps"]).set_index("asset"), "Gaps", "")
        if described["gaps"]
        else "No gaps.",
        *(f"Note: {note}" for note in market.notes),
    ]
    summary = job.summary(market, {}, (*market.warnings, *absent))
    return Output(summary, display, summary["warnings"])
