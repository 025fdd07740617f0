"""``portopt risk``."""

import contextlib
import datetime
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from portopt.cli.job import Job, Output
from portopt.cli.terminal import Displayed, table
from portopt.core.labels import restricted
from portopt.core.notes import distinct
from portopt.core.resolving import on_date
from portopt.data.dated_files import with_files_read
from portopt.data.holdings import CASH
from portopt.diagnostics import RiskReview, review_risk
from portopt.diagnostics.comparison import cross_validated_cvar
from portopt.errors import DataError, PortoptError, listing, suggestion
from portopt.optimizer import evaluate
from portopt.report.pages import risk_words as words
from portopt.risk import CVaR
from portopt.strategy.calendar.fits import FitRequest
from portopt.strategy.calendar.schedule import seed_of
from portopt.strategy.checks import check_currencies, check_options
from portopt.strategy.decision import left_out, outlook_at
from portopt.strategy.options import market_values_on, timeline_of
from portopt.strategy.risk_forecast import currency_returns

_MOST_ASSETS_SHOWN = 10
_PLAIN_SIGNS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{PLUS-MINUS SIGN}": "+/-"})


def run(job: Job, weights: Path | None, as_of: datetime.date | None) -> Output:
    config = job.config
    market = config.load_data(as_of)
    assets = market.returns.columns
    strategy = with_files_read(config.strategy, config.limits)
    timeline, last = timeline_of(strategy, market.returns), len(market.returns) - 1
    values = pd.Series(market_values_on(strategy, market.returns.index[-1], assets), assets)
    level, in_sample, held_out = config.risk.confidences[0], None, None
    notes: tuple[str, ...] = ()
    if weights is None:
        job.terminal.progress("Fitting the model and optimising")
        outlook = config.outlook(market)
        decision = outlook.decide()
        held, notes = decision.portfolio.weights, decision.portfolio.notes
        # Without any blended history, as the review's own scenarios are the model's alone.
        in_sample = evaluate(outlook.draw("decision"), held, CVaR(level)).cvar
        with contextlib.suppress(PortoptError):
            held_out = cross_validated_cvar(decision, level)
    else:
        cash = currency_returns(market)
        held = _read(
            job,
            weights,
            values.reindex(assets.union(cash.columns, sort=False), fill_value=1.0),
            market.base_currency,
        )
        check_options(strategy, market.returns)
        check_currencies(strategy, market)
        job.terminal.progress("Fitting the model")
        timeline = timeline.with_columns(cash.filter(held.index.difference(assets)))
        timeline = timeline.holding(timeline.returns.columns.isin(held.index) & ~timeline.eligible[last])
        outlook = outlook_at(strategy, timeline, last, FitRequest.fit)
    review = review_risk(
        outlook.model,
        held,
        timeline.returns,
        on_date(with_files_read(config.risk, config.limits), outlook.date, outlook.assets, "risk"),
        market_values=values.reindex(outlook.model.assets, fill_value=1.0),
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
    remarks = (*absent, *outlook.sample.notes)
    notes = (*market.notes, *remarks, *outlook.model.notes, *notes)
    results = {**review.summary(), "weights_file": weights, "in_sample_cvar": in_sample}
    results["cross_validated_cvar"] = held_out
    results["notes"] = list(distinct(notes, review.notes))
    summary = job.summary(market, results, (*market.warnings, *review.warnings))
    page = risk_report(
        review,
        name=name,
        in_sample=in_sample,
        cross_validated=held_out,
        warnings=market.warnings,
        notes=notes,
    )
    display = [
        *_display(review, name, page.answer),
        *filter(None, ["\n".join(distinct(remarks, review.notes))]),
    ]
    return job.publish(summary, page, review.tables(), display)


def _read(job: Job, path: Path, market_values: pd.Series, base: str | None) -> pd.Series:
    """The positions in a file, checked against the data before anything is fitted."""
    weights, assets = job.weights_in(path), market_values.index
    # Without a base currency there are no exchange rates, and a named currency is taken for the assets' own.
    own_cash = [name for name in weights.index.difference(assets) if name.startswith(f"{CASH}.{base or ''}")]
    weights = weights.rename(dict.fromkeys(own_cash, CASH)).groupby(level=0, sort=False).sum()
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


def _display(review: RiskReview, name: str, sentences: Sequence[str]) -> list[Displayed]:
    sources = words.contributions(review)
    if len(sources.frame) > _MOST_ASSETS_SHOWN:
        title = f"{sources.title} (the largest {_MOST_ASSETS_SHOWN} of {len(sources.frame)})"
        sources = sources._replace(title=title, frame=sources.frame.head(_MOST_ASSETS_SHOWN))
    others = (words.shocks(review), words.shock_moves(review), words.replays(review), words.falls(review))
    tables = [
        table(each.frame.map(_plain).rename(columns=_plain), each.title)
        for each in (words.measures(review), words.cross_checks(review), sources, *others)
        if not each.frame.empty
    ]
    heading = f"Risk of {name} at the close of {review.date:%Y-%m-%d}"
    answer = _plain("\n".join(sentences))
    caveat = f"The intervals cover {'simulation' if review.simulated else 'sampling'} error only."
    return [heading, answer, *tables, caveat]


def _plain(text: str) -> str:
    return text.translate(_PLAIN_SIGNS)
