"""``portopt record``."""

import dataclasses
import datetime

from portopt.cli.job import Job, Output
from portopt.errors import ConfigError, GuardError
from portopt.rebalancing import record
from portopt.rebalancing.options import with_contracts


def run(job: Job, words: list[str], date: datetime.date | None, note: str) -> Output:
    if flag := next((word for word in words if word.startswith("--")), None):
        raise ConfigError(f"No such option: {flag}; see --help")
    options = with_contracts(job.config.rebalance, job.config.instruments)
    try:
        fact = record(options, *words, date=date, note=note, limits=job.config.limits)
    except GuardError as refusal:
        raise job.spelled_out(refusal) from None
    summary = job.summary(None, {"fact": dataclasses.asdict(fact) | {"text": str(fact)}})
    return Output(summary, [f"Recorded as fact {fact.number}: {fact}."], is_recorded=True)
