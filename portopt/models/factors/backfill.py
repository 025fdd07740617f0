"""The returns that an asset would have had before it listed, or while it was halted.

As in Stambaugh (1997), a short history is regressed on longer ones. What the regression leaves is drawn at
random, so that the filled rows are as risky as the real ones.
"""

import math

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.notes import Note
from portopt.errors import DataError, listing
from portopt.models.checks.history import is_constant
from portopt.models.factors.loadings import loadings_on, principal_portfolios, standardised

_LEAST_RETURNS = 5
_NEARLY_WHOLE = 0.9
# Before an asset's own returns are seen, half its variance counts as specific, with the weight of two rows.
_PRIOR_SPECIFIC, _PRIOR_ROWS = 0.5, 2
_LARGEST_RESIDUAL = 3.0


def backfilled(history: pd.DataFrame, factors: Array | int) -> pd.DataFrame:
    """`history` without gaps, from the returns of `factors` or from that many statistical ones."""
    quoted = history.notna().to_numpy()
    if quoted.all():
        return history
    counts = quoted.sum(axis=0)
    _require_returns(history.columns[counts < min(_LEAST_RETURNS, len(history))])
    values = np.where(quoted, history, np.nanmean(history, axis=0))
    counted = np.where(is_constant(values), 0, counts)
    longest = counted >= np.median(counted[counted >= _NEARLY_WHOLE * counted.max()])
    if isinstance(factors, int):
        factors = values[:, longest] @ principal_portfolios(values[:, longest], factors)
    filler = _Filler(values, quoted, factors, longest)
    for column in np.argsort(-counts, kind="stable"):
        if 0 < counted[column] < len(values):
            values[~quoted[:, column], column] = filler.missing_returns(column)
    return pd.DataFrame(values, history.index, history.columns)


def gap_notes(history: pd.DataFrame) -> tuple[str, ...]:
    """What a user should know of the gaps that `backfilled` fills."""
    counts = history.count().sort_values(kind="stable")
    short = counts.index[counts < len(history)]
    if short.empty:
        return ()
    text = (
        f"The missing returns of {listing(short)} are filled in from the factors; {short[0]} has "
        f"{counts.iloc[0]:,} of the {len(history):,}."
    )
    return (Note(text, "backfilled"),)


def _require_returns(too_short: pd.Index) -> None:
    if len(too_short):
        raise DataError(
            f"{listing(too_short)} has fewer than {_LEAST_RETURNS} returns, too few for a factor model; "
            f"leave it out, or set min_history to {2 * _LEAST_RETURNS} or more"
        )


class _Filler:
    """Fills assets in turn, each of which can then lend its residuals to those that follow."""

    def __init__(self, values: Array, quoted: np.ndarray, factors: Array, longest: np.ndarray) -> None:
        self.values, self.quoted, self.factors = values, quoted, standardised(factors)[0]
        self.factor_means = factors.mean(axis=0) / standardised(factors)[1]
        moves = standardised(values)[0]
        slopes = loadings_on(self.factors, moves)
        self.prior_mean = slopes[longest].mean(axis=0)
        self.prior_variance = slopes[longest].var(axis=0) + 1 / longest.sum()
        whole = quoted.all(axis=0)
        residuals = np.where(whole, moves - self.factors @ slopes.T, 0.0)
        self.residuals = np.ascontiguousarray(standardised(residuals)[0].T)
        self.clipped = np.clip(self.residuals, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
        self.donors = np.flatnonzero(self.residuals.any(axis=1))
        self.random = np.random.default_rng(0)

    def missing_returns(self, column: int) -> Array:
        seen = self.quoted[:, column]
        own = self.values[seen, column]
        moves = (own - own.mean()) / own.std()
        factors = self.factors - self.factors[seen].mean(axis=0)
        slopes, variance = self._posterior(factors[seen], moves)
        residuals = np.zeros(len(seen))
        residuals[seen] = moves - factors[seen] @ slopes
        residuals[~seen] = math.sqrt(variance) * self._imagined(residuals, seen)
        self.residuals[column] = residuals / math.sqrt(variance)
        self.clipped[column] = np.clip(self.residuals[column], -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
        # A short history's alpha is mostly luck, so only what exceeds two standard errors is carried back.
        alpha = own.mean() / own.std() - (self.factors[seen].mean(axis=0) + self.factor_means) @ slopes
        error = 2 * math.sqrt(variance / len(own))
        filled = factors[~seen] @ slopes + residuals[~seen] - np.clip(alpha, -error, error)
        return np.maximum(own.mean() + own.std() * filled, -1.0)

    def _posterior(self, factors: Array, moves: Array) -> tuple[Array, float]:
        """Slopes drawn towards those of the long histories, and the variance of what they will miss."""
        products, variance = factors.T @ factors, _PRIOR_SPECIFIC
        for _ in range(3):
            doubt = np.linalg.inv(products / variance + np.diag(1 / self.prior_variance))
            slopes = doubt @ (factors.T @ moves / variance + self.prior_mean / self.prior_variance)
            freedom = max(len(moves) - 1 - np.sum(doubt * products) / variance, 0.0)
            squares = np.sum((moves - factors @ slopes) ** 2)
            variance = (squares + _PRIOR_ROWS * _PRIOR_SPECIFIC) / (freedom + _PRIOR_ROWS)
        return slopes, variance + np.trace(doubt)

    def _imagined(self, residuals: Array, seen: np.ndarray) -> Array:
        """Unit residuals for the missing rows. They follow a peer's, if the tie is beyond chance."""
        rows = np.flatnonzero(~seen)
        if len(self.donors):
            noise = self.residuals[self.random.choice(self.donors, len(rows)), rows]
        else:
            noise = self.random.choice(residuals[seen], len(rows))
        noise *= self.random.choice([-1.0, 1.0], len(rows))
        noise = standardised(noise[:, None])[0][:, 0]
        bound, known = _LARGEST_RESIDUAL * residuals[seen].std(), self.clipped[:, seen]
        own = np.clip(residuals[seen], -bound, bound)
        sizes = np.sqrt(np.einsum("at,at->a", known, known) * (own @ own))
        ties = known @ own / np.where(sizes > 0, sizes, np.inf)
        peer = np.abs(ties).argmax()
        if ties[peer] ** 2 * len(own) < 2 * math.log(len(ties)) + 8:
            return noise
        return ties[peer] * self.residuals[peer, rows] + math.sqrt(max(1 - ties[peer] ** 2, 0.0)) * noise
