"""The next period's VaR and CVaR of a portfolio, for backtests, risk triggers and the ledger."""

from collections.abc import Sequence

import numpy as np

from portopt.core.arrays import Array
from portopt.core.resolving import has_dates
from portopt.models.means.estimators import MeanEstimator
from portopt.risk.measures.tail import value_at_risk
from portopt.strategy.calendar.fits import FitRequest, Fitter
from portopt.strategy.calendar.schedule import seed_of
from portopt.strategy.calendar.timeline import Timeline
from portopt.strategy.decision import Strategy

CONFIDENCES = (0.95, 0.99)


def forecast_risk(
    strategy: Strategy,
    timeline: Timeline,
    rows: range,
    weights: Array,
    confidences: Sequence[float],
    fitter: Fitter = FitRequest.fit,
    threads: int | None = None,
) -> Array:
    """The next period's VaR and CVaR of the weights held at each of `rows`, a segment with one centre.

    The shape is (rows, confidences, 2). An asset that cannot be chosen has no model, and counts as cash.
    """
    sample = timeline.sample(rows[-1])
    model, later = fitter(sample.request).limited(strategy.limits), sample.since_fit
    if has_dates(timeline.model):
        # A daily signal makes each row a segment, which would otherwise go over all the rows since the fit.
        # An estimator's means would then depend on where the segment starts, so it stays at the fit.
        is_estimated = isinstance(timeline.model.expected_returns, MeanEstimator)
        past = (
            0 if is_estimated else later.index.searchsorted(timeline.returns.index[rows.start], side="right")
        )
        model, later = timeline.centred(model.update(later.iloc[:past]), rows[-1]), later.iloc[past:]
    # The draws last as long as the oldest part, so the forecasts do not jump with every refit.
    seed = seed_of(strategy.seed, sample.request.oldest_date, "forecast")
    known = later.index.searchsorted(timeline.returns.index[rows.start : rows.stop], side="right")
    # Dates with a missing quote add no complete row, so several dates can stand on the same one.
    repeat = np.arange(len(rows)) - np.searchsorted(known, known)
    risks = np.empty((len(rows), len(confidences), 2))
    for turn in range(repeat.max() + 1):
        chosen = np.flatnonzero(repeat == turn)
        held = np.zeros((len(later) + 1, len(model.assets)))
        held[known[chosen]] = weights[np.ix_(chosen, timeline.eligible[rows[-1]])]
        outcomes = model.forecast_portfolio(later, held, strategy.scenarios, seed, threads=threads)
        risks[chosen] = _tail_risks(-np.asarray(outcomes)[known[chosen]], confidences)
    return risks


def _tail_risks(losses: Array, confidences: Sequence[float]) -> Array:
    """VaR and CVaR at each level, for each row of equally likely losses."""
    count, risks = losses.shape[1], np.empty((len(losses), len(confidences), 2))
    ordered = np.sort(np.ascontiguousarray(losses), axis=1)
    for place, level in enumerate(confidences):
        rank = int(value_at_risk(np.arange(count, dtype=float), np.full(count, 1 / count), level))
        var = ordered[:, rank]
        excess = (ordered[:, rank:] - var[:, None]).sum(axis=1) / count
        risks[:, place] = np.column_stack([var, var + excess / (1 - level)])
    return risks
