"""Checks of any model's scenarios against the history that it was fitted to.

A model may follow recent data, so a figure is implausible only when it lies far outside the range of those
of the whole history and of its latest rows. docs/models.md gives the limits.
"""

import math
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.notes import Note
from portopt.models.checks.history import is_constant
from portopt.models.covariance.matrices import split

PLAUSIBILITY_TOPICS = (
    "implausible_risk",
    "implausible_diversification",
    "implausible_hedge",
    "implausible_correlation",
    "invented_losses",
    "exploding_paths",
)
"""The topics of the notes that put a simulation in doubt."""

_LEAST_ROWS, _LEAST_SCENARIOS, _MOST_SCENARIOS = 30, 200, 2500
_MOST_ASSETS_AT_ONCE = 500
_RECENT_SPANS = (20, 60, 250)
_LEAST_SPANS = 10
_SHOCK_SPAN, _JUMP_SHARE = 5, 0.14
_RISK_BAND = (0.5, 2.5)
_HEDGE_BAND = (0.6, 1.3)
_NEAR_HEDGE = 0.99
_CORRELATION_SPAN, _CORRELATION_PARTS = 60, 4
_CORRELATION_GAP, _GAP_PER_LOG_HORIZON = 0.25, 0.04
_TAIL = 0.05
# The next two are in units of an asset's volatility.
_NEGLIGIBLE_RISK = 2e-3
_OUTLIER = 4.0
_ROUNDING = 1e-12
_ADVICE = "Check the prices, and compare another model before relying on this one."


class _Samples(NamedTuple):
    """Simulated and past returns, demeaned, scaled to one period and divided by the past volatility."""

    simulated: Array
    past: Array
    horizon: int

    def each(self, function: Callable[[Array], Array]) -> "_Samples":
        return _Samples(function(self.simulated), function(self.past), self.horizon)

    @property
    def sampling_error(self) -> float:
        return 1 / math.sqrt(min(len(self.simulated), len(self.past)))


def implausible_risks(growth: Array, factors: Array, horizon: int, history: pd.DataFrame) -> tuple[str, ...]:
    """Notes on gross returns over `horizon` periods, centred by `factors`, that contradict the history."""
    if len(history) < _LEAST_ROWS or len(growth) < _LEAST_SCENARIOS:
        return ()
    returns = history.to_numpy()
    risky = np.flatnonzero(~is_constant(returns))
    gross = growth[:: math.ceil(len(growth) / _MOST_SCENARIOS)] * factors
    notes: list[Note] = []
    for start in range(0, len(risky), _MOST_ASSETS_AT_ONCE):
        columns = risky[start : start + _MOST_ASSETS_AT_ONCE]
        simulated, past, names = gross[:, columns], returns[:, columns], history.columns[columns].tolist()
        samples = _standardised(simulated, 1 + past, horizon)
        notes += _invented_losses(simulated, past, names)
        risks = [Note(f"{names[i]}: {text}", "implausible_risk", names[i]) for i, text in _strays(samples)]
        notes += risks
        if len(columns) > 1:
            notes += _correlation_notes(samples, names)
            notes += _hedge_notes(samples, names)
            notes += () if risks else _diversification_notes(samples)
    return tuple(notes)


def _standardised(simulated: Array, past: Array, horizon: int) -> _Samples:
    """Single precision is ample for these wide limits, and halves the time of the checks."""
    samples = _Samples(simulated, past, horizon)
    if horizon > 1:  # it is log returns whose variances add up
        samples = samples.each(lambda gross: np.log(np.maximum(gross, 1e-3)))
    simulated, past, _ = samples.each(lambda values: values - values.mean(axis=0))
    unit = np.maximum(_volatility(past), _ROUNDING)
    samples = _Samples(simulated / (unit * math.sqrt(horizon)), past / unit, horizon)
    return samples.each(lambda values: values.astype(np.float32))


def _invented_losses(gross: Array, past: Array, names: list[Hashable]) -> Iterator[Note]:
    for column in np.flatnonzero(past.min(axis=0) >= -_ROUNDING):
        simulated = gross[:, column] - 1
        share = (simulated < -_ROUNDING).mean()
        # The rule of three: what never happened in n rows has a probability below 3 / n.
        if share > 3 / len(past):
            yield Note(
                f"{names[column]} never fell in {len(past):,} periods, yet loses in {share:.0%} of the "
                f"scenarios, by up to about {-100 * simulated.min():.2g}%; "
                "if it is cash, give it a constant return.",
                "invented_losses",
                names[column],
            )


def _volatility(deviations: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->j", deviations, deviations) / len(deviations))


def _recent_volatility(deviations: Array, span: int) -> Array:
    """The volatility of the last rows without their largest move, as one jump is not a new regime."""
    return np.sqrt(np.sort(deviations[-span:] ** 2, axis=0)[:-1].mean(axis=0))


def _span_volatility(deviations: Array, horizon: int) -> Array:
    """The volatility per period of overlapping sums over the horizon, or over a tenth of the history."""
    span = min(horizon, len(deviations) // _LEAST_SPANS)
    totals = np.cumsum(deviations, axis=0)
    return _volatility(totals[span:] - totals[:-span]) / math.sqrt(span)


def _cvar(deviations: Array) -> Array:
    count = math.ceil(_TAIL * len(deviations))
    return -np.partition(deviations, count, axis=0)[:count].mean(axis=0)


def _strays(samples: _Samples, band: tuple[float, float] = _RISK_BAND) -> Iterator[tuple[int, str]]:
    """The columns whose simulated volatility or CVaR lies outside the `band` around the history's regimes."""
    simulated, past, _ = samples.each(lambda x: np.maximum([_volatility(x), _cvar(x)], _NEGLIGIBLE_RISK))
    ratios, slack = simulated / past, 1 + 3 * samples.sampling_error
    if band[0] / slack <= ratios.min() and ratios.max() <= band[1] * slack:
        return  # The regimes only widen the band.
    recent = [_recent_volatility(samples.past, span) for span in _RECENT_SPANS]
    regimes = np.array([*recent, _span_volatility(samples.past, samples.horizon)]) / past[0]
    jump = _JUMP_SHARE * np.abs(samples.past[-_SHOCK_SPAN:]).max(axis=0)
    shock = np.maximum(_recent_volatility(samples.past, _SHOCK_SPAN), jump) / past[0]
    # Very calm recent rows may be a halt, so they lower the limit only so far.
    lowest = band[0] / slack * np.clip(regimes.min(axis=0), 0.3, 1)
    highest = band[1] * slack * np.maximum(regimes.max(axis=0), shock).clip(min=1)
    for column in np.flatnonzero(((ratios < lowest) | (ratios > highest)).any(axis=0)).tolist():
        volatility, cvar = ratios[:, column]
        yield (
            column,
            f"the simulated volatility is {volatility:.2f} times the history's, and the CVaR {cvar:.2f} "
            f"times, which recent returns do not explain. {_ADVICE}",
        )


def _correlations(values: Array) -> Array:
    deviations = values - values.mean(axis=0)
    return split(deviations.T @ deviations)[1]


def _without_outliers(values: Array) -> Array:
    bound = _OUTLIER * _volatility(values)
    return np.clip(values, -bound, bound)


def _correlation_notes(samples: _Samples, names: list[Hashable]) -> Iterator[Note]:
    simulated, past, horizon = samples.each(_without_outliers)
    found, whole = _correlations(simulated), _correlations(past)
    # Correlations over long spans differ from those of single periods, so the allowance grows.
    allowed = _CORRELATION_GAP + _GAP_PER_LOG_HORIZON * math.log(horizon)
    # Among many pairs, the largest sampling error is larger.
    allowed += 2 * math.sqrt(max(math.log(len(names)), 1)) * samples.sampling_error
    if np.abs(found - whole).max() <= allowed:
        return
    parts = np.array_split(past, np.clip(len(past) // _CORRELATION_SPAN, 1, _CORRELATION_PARTS))
    regimes = np.array([whole, *map(_correlations, [*parts, past[-_CORRELATION_SPAN:]])])
    gaps = np.triu(np.maximum(regimes.min(axis=0) - found, found - regimes.max(axis=0)), 1)
    count = np.count_nonzero(gaps > allowed)
    if count:
        first, second = np.unravel_index(gaps.argmax(), gaps.shape)
        others = f" ({count:,} pairs are far apart)" if count > 1 else ""
        yield Note(
            f"{names[first]} and {names[second]}: the simulated correlation is {found[first, second]:.2f}, "
            f"against {whole[first, second]:.2f} in the history{others}. {_ADVICE}",
            "implausible_correlation",
        )


def _hedge_notes(samples: _Samples, names: list[Hashable]) -> Iterator[Note]:
    """Near a correlation of 1 or -1, a tiny error in it is a large one in the risk of the hedge."""
    correlations = np.tril(_correlations(samples.past), -1)
    partners = np.abs(correlations).argmax(axis=1)
    closest = correlations[np.arange(len(names)), partners]
    hedged = np.flatnonzero(np.abs(closest) > _NEAR_HEDGE)
    if len(hedged):
        spreads = samples.each(
            lambda values: values[:, hedged] - closest[hedged] * values[:, partners[hedged]]
        )
        for place, text in _strays(spreads, _HEDGE_BAND):
            name, partner = names[hedged[place]], names[partners[hedged[place]]]
            yield Note(f"{name} hedged with {partner}: {text}", "implausible_hedge", name)


def _diversification_notes(samples: _Samples) -> Iterator[Note]:
    """Small errors in many correlations add up in a broad portfolio."""
    for _, text in _strays(samples.each(lambda values: values.mean(axis=1, keepdims=True))):
        yield Note(f"A mix of all the assets at equal risk: {text}", "implausible_diversification")
