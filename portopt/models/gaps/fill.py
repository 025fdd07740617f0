"""The returns that an asset would have had before it listed, or while it was halted.

As in Stambaugh (1997), a short history is regressed on longer ones. The regression's residuals are
resampled, so that the filled rows are as risky as the real ones.
"""

import math

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.memo import remembered
from portopt.core.notes import Note
from portopt.errors import DataError, listing
from portopt.models.checks.history import is_constant
from portopt.models.factors.loadings import loadings_on, principal_portfolios, standardised

LEAST_RETURNS = 5

_MOST_FACTORS, _ASSETS_PER_FACTOR = 20, 3
_LEAST_SPECIFIC = 1e-6
# Before an asset's own returns are seen, half its variance counts as specific, with the weight of two rows.
_PRIOR_SPECIFIC, _PRIOR_ROWS = 0.5, 2
_LARGEST_RESIDUAL = 3.0


def filled(history: pd.DataFrame, factors: Array | None = None, *, noise: bool = True) -> pd.DataFrame:
    """`history` without gaps, from the returns of `factors` or from those of the longest histories.

    Without `noise`, an asset moves by its betas alone.
    """
    quoted = history.notna().to_numpy()
    if quoted.all():
        return history
    counts = quoted.sum(axis=0)
    if too_short := listing(history.columns[counts < min(LEAST_RETURNS, (len(history) + 1) // 2)]):
        raise DataError(
            f"{too_short} has fewer than {LEAST_RETURNS} returns, too few to model its risk; leave it out, "
            "or give it a longer history"
        )
    values = history.to_numpy(dtype=float, copy=True)
    values[~quoted] = _missing_returns(values, factors, noise)
    return pd.DataFrame(values, history.index, history.columns, copy=False)


@remembered(128)
def _missing_returns(history: Array, factors: Array | None, noise: bool) -> Array:
    """The returns for the gaps of `history`, row by row."""
    quoted = ~np.isnan(history)
    counts, values = quoted.sum(axis=0), np.where(quoted, history, np.nanmean(history, axis=0))
    counted = np.where(is_constant(values), 0, counts)
    # The regressors are the complete histories, or the longest ones if few are complete.
    longest = counted >= np.quantile(counted[counted >= 0.9 * counted.max()], 0.75, method="higher")
    if factors is None:
        count = min(max(longest.sum() // _ASSETS_PER_FACTOR, 1), _MOST_FACTORS)
        factors = values[:, longest] @ principal_portfolios(values[:, longest], count)
    filler = _Filler(values, quoted, factors, longest, noise)
    for column in np.argsort(-counts, kind="stable"):
        if 0 < counted[column] < len(values):
            values[~quoted[:, column], column] = filler.missing_returns(column)
    return values[~quoted]


def filled_after(window: Array, later: pd.DataFrame, skipped: int = 0) -> pd.DataFrame:
    """The `later` rows with their gaps filled. They begin `skipped` rows after a complete `window`.

    A missing return is taken from a random row of the window. It is then adjusted, by its betas, for how the
    quoted assets differ from that row. No row depends on a later one.
    """
    gaps = later.isna().to_numpy()
    if not gaps.any():
        return later
    window = np.ascontiguousarray(window)
    moves, units = standardised(window)
    factors = standardised(window @ principal_portfolios(window, _MOST_FACTORS))[0]
    loadings = loadings_on(factors, moves)
    precisions = 1 / np.maximum((moves - factors @ loadings.T).var(axis=0), _LEAST_SPECIFIC)
    spreads = window.std(axis=0)
    values, donors = np.array(later, order="C"), np.random.default_rng(0).permutation(len(window))
    for row in np.flatnonzero(gaps.any(axis=1)):
        donor, seen = window[donors[(skipped + row) % len(donors)]], ~gaps[row]
        weighted = loadings[seen].T * precisions[seen]
        surprises = weighted @ ((values[row] - donor) / units)[seen]
        implied = np.linalg.solve(np.eye(len(weighted)) + weighted @ loadings[seen], surprises)
        values[row, ~seen] = np.maximum(donor + spreads * (loadings @ implied), -1.0)[~seen]
    return pd.DataFrame(values, later.index, later.columns)


def gap_notes(history: pd.DataFrame) -> tuple[str, ...]:
    """A note that names the assets whose gaps are filled."""
    gaps = np.isnan(history.to_numpy()).sum(axis=0)
    short = history.columns[np.argsort(-gaps, kind="stable")[: np.count_nonzero(gaps)]]
    if short.empty:
        return ()
    text = (
        f"The missing returns of {listing(short)} are filled in from the other assets; {short[0]} has "
        f"{len(history) - gaps.max():,} of the {len(history):,}."
    )
    return (Note(text, "backfilled"),)


class _Filler:
    """Fills the assets in turn. A filled asset can be the peer of a later one."""

    def __init__(
        self, values: Array, quoted: np.ndarray, factors: Array, longest: np.ndarray, noise: bool
    ) -> None:
        self.noise = noise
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
        # Residuals are larger on turbulent days. A prior worth three assets shrinks that scale to 1.
        self.turbulence = np.sqrt(((self.clipped**2).sum(axis=0) + 3) / (self.clipped.any(axis=1).sum() + 3))
        random = np.random.default_rng(0)
        self.order, self.signs = random.permutation(len(values)), random.choice([-1.0, 1.0], len(values))

    def missing_returns(self, column: int) -> Array:
        seen = self.quoted[:, column]
        own = self.values[seen, column]
        moves = (own - own.mean()) / own.std()
        factors = self.factors - self.factors[seen].mean(axis=0)
        slopes, variance = self._posterior(factors[seen], moves)
        residuals = np.zeros(len(seen))
        residuals[seen] = moves - factors[seen] @ slopes
        residuals[~seen] = math.sqrt(variance) * self._imputed(residuals, seen)
        self.residuals[column] = residuals / math.sqrt(variance)
        self.clipped[column] = np.clip(self.residuals[column], -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
        # A short history's alpha is mostly luck, so only what exceeds two standard errors is carried back.
        alpha = own.mean() / own.std() - (self.factors[seen].mean(axis=0) + self.factor_means) @ slopes
        error = 2 * math.sqrt(variance / len(own))
        filled = factors[~seen] @ slopes + residuals[~seen] - np.clip(alpha, -error, error)
        return np.maximum(own.mean() + own.std() * filled, -1.0)

    def _posterior(self, factors: Array, moves: Array) -> tuple[Array, float]:
        """Slopes shrunk towards those of the long histories, and the variance of their forecast errors."""
        products, variance = factors.T @ factors, _PRIOR_SPECIFIC
        for _ in range(3):
            uncertainty = np.linalg.inv(products / variance + np.diag(1 / self.prior_variance))
            slopes = uncertainty @ (factors.T @ moves / variance + self.prior_mean / self.prior_variance)
            freedom = max(len(moves) - 1 - np.sum(uncertainty * products) / variance, 0.0)
            squares = np.sum((moves - factors @ slopes) ** 2)
            variance = (squares + _PRIOR_ROWS * _PRIOR_SPECIFIC) / (freedom + _PRIOR_ROWS)
        return slopes, variance + np.trace(uncertainty)

    def _imputed(self, residuals: Array, seen: np.ndarray) -> Array:
        """Standardised residuals for the gaps. They follow the most correlated asset, if significant."""
        bound, known = _LARGEST_RESIDUAL * residuals[seen].std(), self.clipped[:, seen]
        own = np.clip(residuals[seen], -bound, bound)
        sizes = np.sqrt(np.einsum("at,at->a", known, known) * (own @ own))
        rhos = known @ own / np.where(sizes > 0, sizes, np.inf)
        peer = np.abs(rhos).argmax()
        rho = rhos[peer] if rhos[peer] ** 2 * len(own) >= 2 * math.log(len(rhos)) + 8 else 0.0
        rest = standardised(residuals[seen] / self.turbulence[seen])[0]
        rest = rest - rho * standardised(self.residuals[peer, seen] / self.turbulence[seen])[0]
        noise = self._resampled(standardised(rest)[0], seen) * self.turbulence[~seen] * self.noise
        return rho * self.residuals[peer, ~seen] + math.sqrt(max(1 - rho**2, 0.0)) * noise

    def _resampled(self, residuals: Array, seen: np.ndarray) -> Array:
        """Each missing row takes the next quoted one in a fixed random order, with a random sign.

        Assets with the same gap take the same rows, so their residuals keep their correlation.
        """
        shuffled = np.argsort(self.order[seen])
        following = np.searchsorted(self.order[seen][shuffled], self.order[~seen]) % len(shuffled)
        return residuals[shuffled[following]] * self.signs[~seen]
