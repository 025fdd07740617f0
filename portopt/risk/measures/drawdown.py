"""Measures of drawdown: the fall of cumulative return from its running peak, which starts at zero.

Returns are summed, not compounded, as in Chekhlov, Uryasev and Zabarankin (2005). That keeps the measures
convex in the weights.
"""

from collections.abc import Callable

import numpy as np

from portopt.core.arrays import Array
from portopt.risk.measures.base import AtConfidence, RiskMeasure
from portopt.risk.measures.entropic import EVaR
from portopt.risk.measures.tail import CVaR, WorstLoss, cvar_at, with_ties


class Drawdown(RiskMeasure):
    """A measure of the drawdowns at every date. Called on returns, it takes them in the order given."""

    # A cost is paid once and not at each date, so it is added to the risk.
    degree, translation_equivariant = 1, True

    @property
    def tail(self) -> RiskMeasure:
        """The measure that is applied to the drawdowns."""
        raise NotImplementedError

    def of_losses(self, losses: Array, probabilities: Array) -> float:
        """The risk of one path of losses, or of a row per path, with a probability for each cell."""
        return self.tail.of_losses(_drawdowns(np.atleast_2d(losses)).ravel(), probabilities.ravel())

    def gradient(self, losses: Array, probabilities: Array) -> Array:
        return _through_peaks(self.tail.gradient, _drawdowns(np.atleast_2d(losses)), probabilities).reshape(
            losses.shape
        )

    def attribution(self, losses: Array, probabilities: Array) -> Array:
        if type(self).gradient is not Drawdown.gradient:
            return self.gradient(losses, probabilities)
        drawdowns = with_ties(_drawdowns(np.atleast_2d(losses)), 0.0)
        return _through_peaks(self.tail.attribution, drawdowns, probabilities).reshape(losses.shape)


def _through_peaks(
    gradient: Callable[[Array, Array], Array], drawdowns: Array, probabilities: Array
) -> Array:
    """Convert a gradient in the drawdowns to one in the losses. A loss counts until the next peak."""
    shares = gradient(drawdowns.ravel(), probabilities.ravel()).reshape(drawdowns.shape)
    from_here_on = np.cumsum(shares[:, ::-1], axis=1)
    from_next_peak = np.maximum.accumulate(np.where(drawdowns[:, ::-1] == 0, from_here_on, 0), axis=1)
    return (from_here_on - from_next_peak)[:, ::-1]


class CDaR(AtConfidence, Drawdown, kind="cdar"):
    """Conditional drawdown at risk: the CVaR of the drawdowns, over all dates and paths.

    The drawdown at t is the highest cumulative return so far, less that at t. Returns are summed.

    References
    ----------
    Chekhlov, A., Uryasev, S. and Zabarankin, M. (2005). Drawdown measure in portfolio optimization.
        International Journal of Theoretical and Applied Finance 8(1), 13-58.

    Examples
    --------
    >>> import portopt as po
    >>> round(po.CDaR(0.5)([0.02, -0.01, -0.03, 0.04]), 6)
    0.025
    """

    @property
    def tail(self) -> CVaR:
        return cvar_at(self.confidence)


class MaxDrawdown(Drawdown, kind="max_drawdown"):
    """The deepest drawdown at any date, on any path.

    References
    ----------
    Chekhlov, A., Uryasev, S. and Zabarankin, M. (2005). Drawdown measure in portfolio optimization.
        International Journal of Theoretical and Applied Finance 8(1), 13-58.

    Examples
    --------
    >>> import portopt as po
    >>> round(po.MaxDrawdown()([0.02, -0.01, -0.03, 0.04]), 6)
    0.04
    """

    @property
    def tail(self) -> WorstLoss:
        return WorstLoss()


class AverageDrawdown(Drawdown, kind="average_drawdown"):
    """The mean of the drawdowns, over all dates and paths.

    References
    ----------
    Chekhlov, A., Uryasev, S. and Zabarankin, M. (2005). Drawdown measure in portfolio optimization.
        International Journal of Theoretical and Applied Finance 8(1), 13-58.

    Examples
    --------
    >>> import portopt as po
    >>> round(po.AverageDrawdown()([0.02, -0.01, -0.03, 0.04]), 6)
    0.0125
    """

    @property
    def tail(self) -> RiskMeasure:
        return _Mean()


class UlcerIndex(Drawdown, kind="ulcer_index"):
    """The root of the mean squared drawdown, over all dates and paths.

    References
    ----------
    Martin, P. G. and McCann, B. B. (1989). The Investor's Guide to Fidelity Funds. Wiley.

    Examples
    --------
    >>> import portopt as po
    >>> round(po.UlcerIndex()([0.02, -0.01, -0.03, 0.04]), 6)
    0.020616
    """

    @property
    def tail(self) -> RiskMeasure:
        return _RootMeanSquare()


class EDaR(AtConfidence, Drawdown, kind="edar"):
    """Entropic drawdown at risk: the `EVaR` of the drawdowns. It lies between `CDaR` and `MaxDrawdown`.

    References
    ----------
    Cajas, D. (2021). Entropic portfolio optimization: a disciplined convex programming framework. SSRN
        3792520.

    Examples
    --------
    >>> import portopt as po
    >>> round(po.EDaR(0.75)([0.02, -0.01, -0.03, 0.04]), 6)
    0.04
    """

    @property
    def tail(self) -> EVaR:
        return EVaR(self.confidence, allow_low_confidence=True)


class _Mean(RiskMeasure):
    def of_losses(self, losses: Array, probabilities: Array) -> float:
        return float(probabilities @ losses)

    def gradient(self, losses: Array, probabilities: Array) -> Array:
        return probabilities


class _RootMeanSquare(RiskMeasure):
    def of_losses(self, losses: Array, probabilities: Array) -> float:
        return float(probabilities @ losses**2) ** 0.5

    def gradient(self, losses: Array, probabilities: Array) -> Array:
        return probabilities * losses / (self.of_losses(losses, probabilities) or 1.0)


def compounded_drawdowns(returns: Array) -> Array:
    """The drawdown of compounded wealth after each row of returns, as a fraction of its peak."""
    wealth = np.cumprod(np.maximum(1 + returns, 0), axis=0)
    return 1 - wealth / np.maximum(np.maximum.accumulate(wealth), 1)


def _drawdowns(losses: Array) -> Array:
    cumulative = np.cumsum(losses, axis=1)
    return cumulative - np.minimum(np.minimum.accumulate(cumulative, axis=1), 0)
