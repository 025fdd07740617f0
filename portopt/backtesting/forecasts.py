"""One-period VaR and CVaR forecasts of the portfolio held, and their recalibration."""

import math
from collections.abc import Sequence

import numpy as np

from portopt.backtesting.records import Event, Leg, Log
from portopt.core.arrays import Array
from portopt.errors import DataError, FitError
from portopt.strategy.calendar.timeline import Timeline
from portopt.strategy.risk_forecast import CONFIDENCES, forecast_risk

_LEAST_ERRORS = 250


def forecast_rows(
    leg: Leg, timeline: Timeline, held: Array, confidences: Sequence[float] = CONFIDENCES
) -> Log:
    """A (confidences, 2) table of VaR and CVaR for each row of a leg; NaN where there is no model."""
    log = Log()
    for rows in timeline.segments(leg.rows):
        weights = held[rows.start - leg.rows.start : rows.stop - leg.rows.start]
        if not np.nan_to_num(weights).any():
            log.risks.extend(np.zeros((len(rows), len(confidences), 2)))  # Cash needs no model.
            continue
        try:
            risks = forecast_risk(
                leg.run, timeline, rows, np.nan_to_num(weights), confidences, leg.fitter, threads=1
            )
        except (DataError, FitError) as error:
            risks = np.full((len(rows), len(confidences), 2), np.nan)
            log.events.append(
                Event(rows.start, "no_forecast", f"No risk forecast until the next fit: {error}", str(error))
            )
        log.risks.extend(risks)
    return log


def recalibrated(
    var: Array, cvar: Array, losses: Array, confidence: float, window: int
) -> tuple[Array, Array]:
    """Rescale the forecasts by the earlier errors in a rolling window. An error is the ratio loss / VaR.

    Of n errors the k-th smallest is taken, k = ceil((n + 1) x confidence): a further exchangeable error
    exceeds it with probability at most 1 - confidence. CVaR is the mean of the errors from that one up.
    The forecasts stay as they are until there are enough errors.
    """
    usable = np.flatnonzero((var > 0) & np.isfinite(losses))
    errors = losses[usable] / var[usable]
    new_var, new_cvar = var.copy(), cvar.copy()
    for count in range(min(_LEAST_ERRORS, window), len(usable)):
        past, period = errors[max(count - window, 0) : count], usable[count]
        rank = min(math.ceil(round((len(past) + 1) * confidence, 9)), len(past)) - 1
        tail = np.partition(past, rank)[rank:]
        new_var[period], new_cvar[period] = var[period] * tail[0], var[period] * tail.mean()
    return new_var, new_cvar
