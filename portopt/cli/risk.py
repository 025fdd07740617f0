"""``portopt risk``."""

import contextlib
import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from portopt.cli.job import Job, Output
from portopt.cli.terminal import Displayed
from portopt.core.labels import restricted
from portopt.core.notes import distinct
from portopt.core.resolving import on_date
from portopt.data import MarketData
from portopt.data.dated_files import with_files_read
from portopt.data.holdings import CASH
from portopt.diagnostics import review_risk
from portopt.diagnostics.comparison import cross_validated_cvar
from portopt.errors import ConfigError, DataError, PortoptError, listing, suggestion
from portopt.instruments.mandate import worthless
from portopt.optimizer import Costs, evaluate
from portopt.optimizer.constraints.mandate import Mandate
from portopt.rebalancing.checks.reading import read_inputs
from portopt.rebalancing.checks.settings import JobSettings
from portopt.rebalancing.checks.valuation import rate_name
from portopt.risk import CVaR
from portopt.strategy.calendar.fits import FitRequest
from portopt.strategy.calendar.schedule import seed_of
from portopt.strategy.checks import data_warnings, prepared
from portopt.strategy.decision import Outlook, Strategy, left_out, outlook_at
from portopt.strategy.execution.cost_model import CostModel
from portopt.strategy.instruments import with_instruments
from portopt.strategy.options import market_values_on, timeline_of
from portopt.strategy.risk_forecast import currency_returns


def run(job: Job, weights: Path | None, holdings: Path | None, as_of: datetime.date | None) -> Output:
    if weights and holdings:
        raise ConfigError("give the portfolio as --weights or as --holdings, not both")
    config, market = job.config, job.config.load_data(as_of)
    # With --holdings, rolled options were struck at the last roll. Otherwise they are struck today.
    strategy, market = with_instruments(
        config.strategy, market, None if holdings else len(market.returns) - 1
    )
    strategy, assets, date = prepared(strategy, market), market.returns.columns, market.returns.index[-1]
    options = on_date(with_files_read(config.risk, config.limits), date, assets, "risk")
    values = pd.Series(market_values_on(strategy, date, assets), assets)
    held, in_sample, held_out = pd.Series(dtype=float), None, None
    if holdings:
        held, value = _holdings(job, holdings, market)
        options = options.replace(value=value)
    elif weights:
        held = _weights(job, weights, values, market)
    job.terminal.progress("Fitting the model")
    outlook, chosen = _outlook(strategy, market, held)
    remarks = (*left_out(outlook.excluded), *outlook.sample.notes)
    notes = (*market.notes, *remarks, *outlook.model.notes)
    if not (book := weights or holdings):
        decision, level = outlook.decide(), options.confidences[0]
        held, notes = decision.portfolio.weights, (*notes, *decision.portfolio.notes)
        # This leaves out `history_share`, because the review uses only the model's scenarios.
        in_sample = evaluate(outlook.draw("decision"), held, CVaR(level)).cvar
        with contextlib.suppress(PortoptError):
            held_out = cross_validated_cvar(decision, level)
    review = review_risk(
        outlook.model,
        held,
        outlook.sample.quoted,
        options,
        market_values=values.reindex(outlook.choices, fill_value=1.0),
        repricing=outlook.repricing,
        trading=_trading(outlook, assets, chosen),
        views=outlook.views,
        scenarios=strategy.scenarios,
        horizon=strategy.horizon,
        seed=seed_of(strategy.seed, date, "validation"),
        limits=strategy.limits,
        progress=job.terminal.progress,
    )
    job.terminal.progress("Writing the report")
    from portopt.report.pages.risk import risk_report

    name, warnings = book.name if book else "the optimal weights", data_warnings(strategy, market)
    page = risk_report(
        review, name=name, in_sample=in_sample, cross_validated=held_out, warnings=warnings, notes=notes
    )
    results = {**review.summary(), "weights_file": book, "notes": list(distinct(page.notes))}
    results |= {"in_sample_cvar": in_sample, "cross_validated_cvar": held_out}
    tables = page.tables(*(section.title for section in page.sections[:-1]))
    display: list[Displayed] = [
        f"Risk of {name} at the close of {date:%Y-%m-%d}",
        "\n".join(page.answer),
        *tables,
    ]
    last = f"The intervals cover {'simulation' if review.simulated else 'sampling'} error only."
    display.append("\n".join([*distinct(remarks, review.notes), last]))
    return job.publish(job.summary(market, results, page.warnings), page, review.tables(), display)


def _outlook(strategy: Strategy, market: MarketData, held: pd.Series) -> tuple[Outlook, pd.Index]:
    """An outlook that covers whatever is held, and the assets that the strategy can choose."""
    timeline, last = timeline_of(strategy, market.returns), len(market.returns) - 1
    chosen = timeline.assets(last)
    if len(foreign := held.index.difference(market.returns.columns)):
        timeline = timeline.with_columns(currency_returns(market)[foreign])
    timeline = timeline.holding(timeline.returns.columns.isin(held.index.difference(chosen)))
    return outlook_at(strategy, timeline, last, FitRequest.fit), chosen


def _trading(outlook: Outlook, assets: pd.Index, chosen: pd.Index) -> dict[str, pd.Series]:
    """The strategy's linear costs and bounds. An asset that cannot be chosen can only be closed."""
    strategy = outlook.strategy
    linear = tuple(each for each in strategy.paid_costs if isinstance(each, Costs))
    rates = pd.Series(CostModel(linear, assets, outlook.date).charges(assets.isin(chosen) * 1.0), assets)
    stated = restricted(strategy.constraints, assets, list(assets.difference(chosen)))
    mandate = Mandate((*stated, *worthless(outlook.repricing.only(chosen))), chosen)
    limits = {"lower": np.maximum(mandate.lower, -1), "upper": np.minimum(mandate.upper, 1)}
    figures = {"bps": 10_000 * rates, **{side: pd.Series(each, chosen) for side, each in limits.items()}}
    return {name: each.reindex(outlook.choices, fill_value=0.0) for name, each in figures.items()}


def _holdings(job: Job, path: Path, market: MarketData) -> tuple[pd.Series, float]:
    """The weights and the value of an account, as the live job values it."""
    config, day = job.config, market.returns.index[-1].date()
    settings = JobSettings(config.source, config.strategy, config.rebalance.replace(holdings=path))
    inputs = read_inputs(settings, None, day, ())
    _require_known(path, inputs.shares.index[inputs.shares != 0], market.returns.columns)
    cash = {rate_name(c): money for c, money in inputs.cash_by_currency.items() if c != market.base_currency}
    weights = pd.concat([inputs.weights, pd.Series(cash, dtype=float) / inputs.value])
    if unpriced := listing(weights.index[weights.isna()]):
        raise DataError(f"{path}: the data has no price for {unpriced}")
    return weights[weights != 0], inputs.value


def _weights(job: Job, path: Path, market_values: pd.Series, market: MarketData) -> pd.Series:
    """The positions in a file, checked against the data before anything is fitted."""
    weights, assets = job.weights_in(path), market_values.index.append(currency_returns(market).columns)
    # Without a base currency there are no exchange rates, and a named currency is taken for the assets' own.
    own_cash = [
        n for n in weights.index.difference(assets) if n.startswith(f"{CASH}.{market.base_currency or ''}")
    ]
    weights = weights.rename(dict.fromkeys(own_cash, CASH)).groupby(level=0, sort=False).sum()
    if CASH in weights and CASH not in assets:
        total = (weights * market_values.reindex(weights.index, fill_value=1.0)).sum()
        if abs(total - 1) > 0.005:
            raise DataError(f"{path}: with {CASH}, the weights add up to {total:.2%} and not to 100%")
        weights = weights.drop(CASH)
    weights = weights[weights != 0]
    _require_known(path, weights.index, assets)
    return weights


def _require_known(path: Path, held: pd.Index, assets: pd.Index) -> None:
    if len(unknown := held.difference(assets)):
        raise DataError(f"{path}: the data has no {listing(unknown)}; {suggestion(unknown[0], assets)}")
