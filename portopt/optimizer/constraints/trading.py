"""A limit and a penalty on trading. Both measure from the current weights."""

from collections.abc import Iterable

import numpy as np

from portopt.core.labels import PerAsset
from portopt.core.spec import NonNegative
from portopt.optimizer.constraints.base import Constraint
from portopt.optimizer.solving.programme.affine import Affine
from portopt.optimizer.solving.programme.atoms import PositivePart
from portopt.optimizer.solving.programme.conditions import Condition, between
from portopt.optimizer.terms import Terms


class Turnover(Constraint, kind="turnover"):
    """One-way turnover <= limit: half the sum of |weight - holding|, with cash as one more asset.

    That is the larger of all purchases and all sales, in which a derivative counts at its exposure.

    Parameters
    ----------
    limit
        0.1 allows a tenth of the portfolio to be replaced.
    holdings
        The current weights, 0 for assets left out. By default, the `holdings` given to `optimize`.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> best = po.optimize(scenarios, constraints=[po.Turnover(0.1)], holdings={"stocks": 1})
    >>> best.weights.round(3).to_dict()
    {'stocks': 0.9, 'bonds': 0.1}
    """

    limit: NonNegative
    holdings: PerAsset | None = None

    @property
    def needs_holdings(self) -> bool:
        return self.holdings is None

    def limits(self, problem: Terms) -> Iterable[Condition]:
        current = problem.current(self.holdings, "Turnover")
        invested = (problem.weights - current).sum()
        cash_traded = 2 * problem.programme.add(PositivePart(invested)) - invested
        return between("turnover", 0.5 * (problem.distances(current).sum() + cash_traded), upper=self.limit)


class TradingPenalty(Constraint, kind="trading_penalty"):
    """A turnover penalty that needs no tuning to the market, the horizon or the measure of risk.

    A trade is made only if it improves the objective as much as a certain fall in the portfolio's
    volatility would. That fall is a small share of the trade's own volatility. The penalty is::

        strength x log2(assets) x sum of volatility x |weight - holding|

    The logarithm is there because more assets offer more gains that are only noise. No money is lost, so
    the penalty is in none of the portfolio's figures. Risk parity and equal weights ignore it.

    Parameters
    ----------
    strength
        Doubling it roughly halves the turnover.
    holdings
        The current weights, 0 for assets left out. By default, the `holdings` given to `optimize`.
    """

    strength: NonNegative = 0.006
    holdings: PerAsset | None = None

    @property
    def needs_holdings(self) -> bool:
        return self.holdings is None

    def turnover_penalty(self, problem: Terms) -> Affine:
        current = problem.current(self.holdings, "TradingPenalty")
        return self.strength * np.log2(len(current)) * problem.volatilities @ problem.distances(current)
