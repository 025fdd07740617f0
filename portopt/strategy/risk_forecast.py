"""The next period's VaR and CVaR of a portfolio, for backtests, risk triggers and the ledger."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.resolving import has_dates
from portopt.data import MarketData
from portopt.data.holdings import CASH
from portopt.models.base import FittedModel
from portopt.models.means.estimators import MeanEstimator
from portopt.risk.measures.tail import value_at_risk
from portopt.strategy.calendar.fits import FitRequest, Fitter
from portopt.strategy.calendar.schedule import seed_of
from portopt.strategy.calendar.timeline import Timeline
from portopt.strategy.decision import Strategy, outlook_at

CONFIDENCES = (0.95, 0.99)


def currency_returns(market: MarketData) -> pd.DataFrame:
    """The returns of cash in each foreign currency, named as in ``CASH.USD``, on the dates of the returns."""
    dates = market.returns.index
    if market.fx_rates is None:
        return pd.DataFrame(index=dates)
    rates = market.fx_rates.drop(columns=market.base_currency, errors="ignore").ffill()
    rates = rates.reindex(dates, method="ffill")
    return (rates / rates.shift() - 1).add_prefix(f"{CASH}.")


def forecast_risk(
    strategy: Strategy,
    timeline: Timeline,
    rows: range,
    weights: Array,
    confidences: Sequence[float],
    fitter: Fitter = FitRequest.fit,
    threads: int | None = None,
) -> Array:
    """The next period's VaR and CVaR of the weights held at each of `rows`, from the model's scenarios.

    The shape is (rows, confidences, 2). The model covers whatever is held, even if it cannot be chosen.
    """
    outsiders = (weights != 0) & ~timeline.covered[rows.start : rows.stop]
    risks = np.empty((len(rows), len(confidences), 2))
    for _, group in itertools.groupby(rows, lambda row: outsiders[row - rows.start].tobytes()):
        run = list(group)
        covering = timeline.holding(outsiders[run[0] - rows.start])
        for segment in covering.segments(range(run[0], run[-1] + 1), one_centre=not _adds_means(timeline)):
            # Later rows decide whether a holiday is merged into them, so each holiday is forecast alone.
            holidays = covering.holidays(segment[-1])[segment.start :]
            batches = [np.array(segment)[~holidays], *np.array(segment)[holidays, None]]
            for batch in filter(len, batches):
                held = weights[np.ix_(batch - rows.start, covering.covered[segment.start])]
                outcomes = _outcomes(strategy, covering, batch, held, fitter, threads)
                risks[batch - rows.start] = _tail_risks(outcomes, confidences)
    return risks


def _outcomes(
    strategy: Strategy, timeline: Timeline, rows: np.ndarray, held: Array, fitter: Fitter, threads: int | None
) -> Array:
    """Equally likely next returns of the weights `held` at each of `rows`, which share one fit."""
    if timeline.assets(rows[0]).isin(timeline.instruments).any():
        unviewed = strategy.replace(horizon=1, views=())
        outlooks = (outlook_at(unviewed, timeline, row, fitter, threads) for row in rows)
        draws = (outlook.draw("decision").returns.to_numpy() for outlook in outlooks)
        return np.array([draw @ weights for draw, weights in zip(draws, held, strict=True)])
    sample, dates = timeline.sample(rows[-1]), timeline.returns.index[rows]
    model, later = fitter(sample.request).limited(strategy.limits), sample.since_fit
    # A daily signal can make each row a segment, which would otherwise go over all the rows since the fit.
    # An estimator's means would then depend on where the segment starts, so it stays at the fit.
    is_table = has_dates(timeline.model) and not isinstance(timeline.model.expected_returns, MeanEstimator)
    means = _dated_means(timeline, model, rows) if _adds_means(timeline) else None
    if (is_table and means is None) or timeline.holidays(rows[-1])[-1]:
        past = later.index.searchsorted(dates[0], side="right")
        model, later = model.update(later.iloc[:past]), later.iloc[past:]
    # The draws last as long as the oldest part, so the forecasts do not jump with every refit.
    seed = seed_of(
        strategy.seed, sample.request.oldest_date, "decision" if model.spec.holds_draws else "forecast"
    )
    known, weights = later.index.searchsorted(dates, side="right"), np.zeros((len(later) + 1, held.shape[1]))
    weights[known] = held
    if means is None:
        model = timeline.centred(model, rows[-1])
    else:
        model = model.with_model(model.spec.replace(expected_returns="zero"))
    outcomes = np.asarray(model.forecast_portfolio(later, weights, strategy.scenarios, seed, threads=threads))
    outcomes = outcomes if len(known) == len(outcomes) and outcomes.flags.writeable else outcomes[known]
    return outcomes if means is None else outcomes + (held * means).sum(axis=1, keepdims=True)


def _adds_means(timeline: Timeline) -> bool:
    """Whether one pass at zero means serves every date. The filtered models add means to their outcomes."""
    return (has_dates(timeline.model) or timeline.anticipates_listings) and timeline.model.slow_to_fit


def _dated_means(timeline: Timeline, fitted: FittedModel, rows: np.ndarray) -> Array:
    """The expected returns on each of `rows`."""
    pieces = timeline.segments(range(rows[0], rows[-1] + 1), one_centre=True)
    means = [timeline.centred(fitted, piece[-1])._expected_growth(1) - 1 for piece in pieces]
    return np.repeat(means, [len(piece) for piece in pieces], axis=0)[rows - rows[0]]


def _tail_risks(outcomes: Array, confidences: Sequence[float]) -> Array:
    """VaR and CVaR at each level, for each row of equally likely returns. It reorders the rows' values."""
    count, risks = outcomes.shape[1], np.empty((len(outcomes), len(confidences), 2))
    ranks = np.arange(count, dtype=float), np.full(count, 1 / count)
    sizes = [count - int(value_at_risk(*ranks, level)) for level in confidences]
    outcomes.partition(max(sizes) - 1, axis=1)
    losses = -np.sort(np.ascontiguousarray(outcomes[:, : max(sizes)]), axis=1)
    for place, (level, size) in enumerate(zip(confidences, sizes, strict=True)):
        var = losses[:, size - 1]
        excess = (losses[:, :size] - var[:, None]).sum(axis=1) / count
        risks[:, place] = np.column_stack([var, var + excess / (1 - level)])
    return risks
