"""Choosing one asset's model among candidates, and falling back when none can be fitted."""

import dataclasses
import logging
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from portopt.core.notes import Note, as_note, distinct
from portopt.errors import DataError, FitError
from portopt.models.checks.history import as_history, is_constant, require_rows
from portopt.models.checks.thin_trading import StalePrices
from portopt.models.criteria import Criterion
from portopt.models.garch.fitted import FittedArmaGarch, Observed
from portopt.models.garch.form import GarchForm, parameter_names

_LEAST_ROWS = 30
_ROWS_PER_PARAMETER = 4
_STALE_PERIODS = 10
_NEGLIGIBLE_WEIGHT = 1e-6
_NOTABLE_DRIFT = 0.1
_LEAST_TRADES_FOR_GARCH = 100
_TREND = "trending_volatility"

logger = logging.getLogger(__name__)


class Selection(NamedTuple):
    """The candidates that could be fitted, and the position of the best."""

    fits: tuple[FittedArmaGarch, ...]
    chosen: int

    @property
    def best(self) -> FittedArmaGarch:
        return self.fits[self.chosen]


def fit_series(spec: GarchForm, returns: Any) -> FittedArmaGarch:
    """Fit one model to one asset's returns, after checking them."""
    table = as_history(returns)
    if table.shape[1] != 1:
        raise DataError(
            f"ArmaGarch fits one asset, and got {table.shape[1]}; give one column, or use VineGarch"
        )
    values = table.to_numpy()[:, 0].copy()
    require_rows(len(values), least_rows(spec), spec.label)
    if is_constant(values):
        raise DataError(
            f"the returns of {table.columns[0]} are constant, so there is no volatility to model; "
            "the scenario models treat such an asset as riskless"
        )
    return select([spec], Observed(table.columns[0], table.index, values, len(values)), "bic").best


def least_rows(spec: GarchForm) -> int:
    """The shortest history that a model is fitted on."""
    return max(_LEAST_ROWS, _ROWS_PER_PARAMETER * len(parameter_names(spec)))


def select_marginal(candidates: Sequence[GarchForm], observed: Observed, criterion: Criterion) -> Selection:
    """Choose one asset's model. A thinly traded asset is fitted on the periods with a trade."""
    stale = StalePrices.of(observed.returns)
    if not stale.is_thin(observed.returns):
        selection = select(candidates, observed, criterion)
        shape = selection.best._shape
        if not (shape and stale.is_thin(observed.returns, nu=shape[0])):
            return _without_trend(selection)
    moves = observed.returns[~stale.still(observed.returns)] - stale.level
    forms = [spec.replace(ar=0, ma=0) for spec in candidates]
    forms += [spec.replace(volatility="constant", p=1, q=1) for spec in forms]
    # If nearly all moves have one sign, they are interest that accrues a tick at a time.
    if len(moves) < _LEAST_TRADES_FOR_GARCH or abs(moves.mean()) > moves.std() / 2:
        forms = [forms[-1].replace(distribution="normal")]
    return _without_trend(select(distinct(forms), observed._replace(stale=stale), criterion))


def _without_trend(selection: Selection) -> Selection:
    """A constant variance replaces one that is only a trend in time, as long paths would continue it."""
    best = selection.best
    if not any(as_note(note).topic == _TREND for note in best.notes):
        return selection
    constant = select([best.spec.replace(volatility="constant", p=1, q=1)], best._observed, "bic").best
    others = tuple(fit for fit in selection.fits if fit.spec != constant.spec)
    return Selection((*others, constant), len(others))


def select(candidates: Sequence[GarchForm], observed: Observed, criterion: Criterion) -> Selection:
    """Fit every candidate and choose by `criterion`. If none can be fitted, take the first simpler model."""
    from portopt.models.garch.estimation import estimate

    fits: list[FittedArmaGarch] = []
    failures: dict[GarchForm, str] = {}
    for position, spec in enumerate(_with_fallbacks(candidates)):
        if spec not in failures:
            try:
                params, log_likelihood = estimate(spec, observed.modelled())
                fits.append(FittedArmaGarch(spec, log_likelihood, params, observed))
            except FitError as error:
                logger.debug("%s: %s failed: %s", observed.asset, spec.label, error)
                failures[spec] = str(error)
        if fits and position + 1 >= len(candidates):
            break
    else:
        raise FitError(f"no model could be fitted to {observed.asset}; check its returns, or drop it")
    chosen = min(range(len(fits)), key=lambda place: getattr(fits[place], criterion))
    fits[chosen] = dataclasses.replace(fits[chosen], notes=_notes(fits[chosen], failures))
    return Selection(tuple(fits), chosen)


def _with_fallbacks(candidates: Sequence[GarchForm]) -> Iterator[GarchForm]:
    yield from candidates
    spec = candidates[0].replace(ar=0, ma=0, p=1, q=1)
    if spec.volatility != "constant":
        yield spec
        yield spec.replace(volatility="garch")
        yield spec.replace(volatility="garch", distribution="normal")
    yield spec.replace(volatility="constant", distribution="normal")


def _notes(fit: FittedArmaGarch, failures: dict[GarchForm, str]) -> tuple[str, ...]:
    from portopt.models.garch.estimation import LEAST_NU

    asset = fit._observed.asset
    notes: list[str] = []
    if stale := fit._observed.stale:
        notes.append(_thin_note(fit, stale))
    if failures:
        failed = ", ".join(spec.label for spec in failures)
        reasons = "; ".join(distinct(failures.values()))
        notes.append(f"{asset}: fell back to {fit.label}, because {failed} failed: {reasons}.")
    if not stale and fit._shape and fit._shape[0] < LEAST_NU + 1e-6:
        notes.append(
            f"{asset}: the tails are too heavy for a finite variance, so nu is held at {LEAST_NU} "
            "and the volatility is only a scale; look for stale prices or outliers."
        )
    if is_constant(fit._sample[-_STALE_PERIODS:]):
        notes.append(
            f"{asset}: its last {_STALE_PERIODS} returns are equal, so its volatility may be understated; "
            "check that it still trades."
        )
    return (*notes, *_boundary_notes(fit))


def _thin_note(fit: FittedArmaGarch, stale: StalePrices) -> Note:
    asset, share = fit._observed.asset, stale.still(fit._sample).mean()
    future = (
        "it now trades regularly" if stale.resumed else "its true risk may be higher than its prices show"
    )
    return Note(
        f"{asset}: its price stands still in {share:.0%} of the periods, so its volatility is estimated on "
        f"the other periods ({fit.label}) and its innovations are its own residuals; {future}.",
        "thin_trading",
        asset,
    )


def _boundary_notes(fit: FittedArmaGarch) -> Iterator[str]:
    """Notes for a fit whose alpha is on its bound, as happens when volatility does not cluster."""
    from portopt.models.garch.kernels.recursion import SIGN, SIZE

    if fit.spec.volatility == "constant":
        return
    asset, weights = fit._observed.asset, fit._filtered.recursion.weights
    if fit.spec.volatility == "egarch" and weights[SIZE].sum() < _NEGLIGIBLE_WEIGHT:
        yield f"{asset}: alpha is held at 0, below which EGARCH amplifies its own errors; consider 'gjr'."
    if np.abs(weights[[SIZE, SIGN]]).max() < _NEGLIGIBLE_WEIGHT:
        shares = fit._expectation(fit.observations)[1] / fit._sample.std(ddof=1)
        if np.abs(shares - 1).max() > _NOTABLE_DRIFT:
            yield Note(
                f"{asset}: its fitted volatility does not react to returns. It is {shares[0]:.0%} of the "
                f"sample volatility now, and {shares[-1]:.0%} after {fit.observations:,} periods; use "
                "volatility 'constant' for long horizons.",
                _TREND,
                asset,
            )
