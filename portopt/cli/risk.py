"""``portopt risk``."""

import datetime
from pathlib import Path

import pandas as pd

from portopt.cli.job import Job, Output
from portopt.cli.sharing import html_of
from portopt.cli.terminal import Displayed, table
from portopt.core.labels import restricted
from portopt.core.notes import distinct
from portopt.core.resolving import on_date
from portopt.data.dated_files import with_files_read
from portopt.data.holdings import CASH
from portopt.diagnostics import RiskReview, review_risk
from portopt.errors import DataError, listing, suggestion
from portopt.optimizer import evaluate
from portopt.report.pages import risk_words as words
from portopt.risk import CVaR
from portopt.strategy.calendar.schedule import seed_of
from portopt.strategy.decision import Outlook, left_out
from portopt.strategy.options import market_values_on

_MOST_ASSETS_SHOWN = 10
_PLAIN_SIGNS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{PLUS-MINUS SIGN}": "+/-"})


def run(job: Job, weights: Path | None, as_of: datetime.date | None) -> Output:
    config = job.config
    market = config.load_data(as_of)
    assets = market.returns.columns
    strategy = with_files_read(config.strategy, config.limits)
    market_values = pd.Series(market_values_on(strategy, market.returns.index[-1], assets), assets)
    given = None if weights is None else _read(job, weights, market_values)
    job.terminal.progress("Fitting the model")
    outlook = config.outlook(market)
    if given is None:
        job.terminal.progress("Optimising")
        decision = outlook.decide()
        held, notes = decision.portfolio.weights, decision.portfolio.notes
        # Without any blended history, as the review's own scenarios are the model's alone.
        in_sample = evaluate(outlook.draw("decision"), held, CVaR(config.risk.confidences[0])).cvar
    else:
        held, notes, in_sample = _modelled(given, outlook), (), None
    review = review_risk(
        outlook.model,
        held,
        market.returns,
        on_date(with_files_read(config.risk, config.limits), outlook.date, outlook.assets, "risk"),
        market_values=market_values[outlook.model.assets],
        views=restricted(outlook.strategy.views, outlook.assets, outlook.excluded),
        scenarios=config.scenarios,
        horizon=config.horizon,
        seed=seed_of(config.seed, outlook.date, "validation"),
        progress=job.terminal.progress,
    )
    job.terminal.progress("Writing the report")
    from portopt.report.pages.risk import risk_report

    name = "the optimal weights" if weights is None else weights.name
    absent = left_out(outlook.excluded)
    notes = (*market.notes, *absent, *outlook.model.notes, *notes)
    results = {**review.summary(), "weights_file": weights, "in_sample_cvar": in_sample}
    results["notes"] = list(distinct(notes, review.notes))
    summary = job.summary(market, results, (*market.warnings, *review.warnings))
    page = risk_report(review, name=name, in_sample=in_sample, warnings=market.warnings, notes=notes)
    remarks = "\n".join(distinct(absent, review.notes))
    display = [*_display(review, name, in_sample), *filter(None, [remarks])]
    return job.publish(summary, html_of(page), review.tables(), display)


def _read(job: Job, path: Path, market_values: pd.Series) -> pd.Series:
    """The positions in a file, checked against the data before anything is fitted."""
    weights, assets = job.weights_in(path), market_values.index
    if CASH in weights and CASH not in assets:
        total = (weights * market_values.reindex(weights.index, fill_value=1.0)).sum()
        if abs(total - 1) > 0.005:
            raise DataError(f"{path}: with {CASH}, the weights add up to {total:.2%} and not to 100%")
        weights = weights.drop(CASH)
    weights = weights[weights != 0]
    unknown = weights.index.difference(assets)
    if len(unknown):
        raise DataError(f"{path}: the data has no {listing(unknown)}; {suggestion(unknown[0], assets)}")
    return weights


def _modelled(weights: pd.Series, outlook: Outlook) -> pd.Series:
    for asset, reason in outlook.excluded.items():
        if asset in weights:
            raise DataError(f"{asset} is held, but its risk cannot be modelled: it has {reason}")
    return weights


def _display(review: RiskReview, name: str, in_sample: float | None) -> list[Displayed]:
    sources = words.contributions(review)
    if len(sources.frame) > _MOST_ASSETS_SHOWN:
        title = f"{sources.title} (the largest {_MOST_ASSETS_SHOWN} of {len(sources.frame)})"
        sources = sources._replace(title=title, frame=sources.frame.head(_MOST_ASSETS_SHOWN))
    others = (words.shocks(review), words.replays(review), words.falls(review))
    tables = [
        table(each.frame.map(_plain).rename(columns=_plain), each.title)
        for each in (words.measures(review), words.cross_checks(review), sources, *others)
        if not each.frame.empty
    ]
    heading = f"Risk of {name} at the close of {review.date:%Y-%m-%d}"
    answer = _plain("\n".join(words.answer(review, in_sample)))
    caveat = f"The intervals cover {'simulation' if review.simulated else 'sampling'} error only."
    return [heading, answer, *tables, caveat]


def _plain(text: str) -> str:
    return text.translate(_PLAIN_SIGNS)
