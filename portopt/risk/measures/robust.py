"""CVaR at its worst over the distributions that are near the scenarios."""

from portopt.core.arrays import Array
from portopt.core.spec import NonNegative
from portopt.risk.measures.base import AtConfidence
from portopt.risk.measures.tail import cvar_at


class RobustCVaR(AtConfidence, kind="robust_cvar"):
    """The worst CVaR over a Wasserstein ball around the scenarios, with the 1-norm on the assets' returns::

        CVaR + radius x max |weight| / (1 - confidence)

    The worst case moves only the largest position's returns in the tail, so a larger radius leads towards
    equal weights. One series of returns is treated as a single asset; use `evaluate` for a portfolio.

    Parameters
    ----------
    radius
        How far the scenarios may be moved on average, as the sum of the absolute changes in the returns.

    References
    ----------
    Mohajerin Esfahani, P. and Kuhn, D. (2018). Data-driven distributionally robust optimization using the
        Wasserstein metric: performance guarantees and tractable reformulations. Mathematical Programming.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> po.optimize(scenarios, po.MinRisk(po.RobustCVaR(0.75, radius=0.02))).weights.round(3).to_dict()
    {'stocks': 0.5, 'bonds': 0.5}
    """

    radius: NonNegative = 0.001

    degree = 1  # in the weights, with which the premium grows

    @property
    def premium(self) -> float:
        """What the worst case adds to the CVaR, for each unit of the largest position."""
        return self.radius / (1 - self.confidence)

    def of_losses(self, losses: Array, probabilities: Array) -> float:
        return cvar_at(self.confidence).of_losses(losses, probabilities) + self.premium

    def gradient(self, losses: Array, probabilities: Array) -> Array:
        return cvar_at(self.confidence).gradient(losses, probabilities)
