"""What a plan aims for. Each objective is an expected utility of final wealth."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from portopt.core.arrays import Array
from portopt.core.spec import Confidence, NonNegative, Positive, Spec
from portopt.errors import ConfigError


class PlanObjective(Spec):
    """The base of a plan's objectives."""

    is_chance: ClassVar[bool] = False
    """Whether the utility is 1 for success and 0 for failure. A path that is ever ruined has then failed."""

    def utility(self, final: Array) -> Array:
        """The utility of each final wealth. The plan maximises its mean."""
        return final

    def score(self, final: Array, ruined: np.ndarray, spent: Array | None) -> Array:
        """A figure for each path, whose mean is the objective's value. `spent` is the total spending."""
        return self.utility(final) * ~ruined if self.is_chance else self.utility(final)


class ReachGoal(PlanObjective, kind="reach_goal"):
    """The greatest chance of ending with at least `goal`, without running out of money on the way.

    Parameters
    ----------
    goal
        The final wealth to reach, in today's money.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> year = pd.DataFrame({"stocks": [0.3, -0.1], "cash": 0.0})
    >>> round(po.plan(year, wealth=100, steps=2, objective=po.ReachGoal(160)).value, 2)
    0.25
    """

    goal: Positive
    is_chance = True

    def utility(self, final: Array) -> Array:
        # Compounding carries rounding, and a goal that is met exactly is reached.
        return (final >= self.goal * (1 - 1e-12)).astype(float)


class LeastRuin(PlanObjective, kind="least_ruin"):
    """The least chance that a withdrawal cannot be paid in full. The plan's value is that chance.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> year = pd.DataFrame({"stocks": [0.3, -0.1], "cash": 0.0})
    >>> round(po.plan(year, wealth=100, steps=2, objective=po.LeastRuin(), flows=-55).ruin, 2)
    0.5
    """

    is_chance = True

    def utility(self, final: Array) -> Array:
        return np.ones_like(final)

    def score(self, final: Array, ruined: np.ndarray, spent: Array | None) -> Array:
        return ruined.astype(float)


class MeanCVaR(PlanObjective, kind="mean_cvar"):
    """The greatest mean + `aversion` x the average final wealth in the worst cases.

    The mean is that of total spending if the plan has `spending`, and otherwise that of final wealth.

    Parameters
    ----------
    confidence
        At 0.95, the worst cases are the lowest 5% of final wealth.
    aversion
        The weight of the worst cases against the mean.
    nested
        Weigh the mean against the worst cases at every step, which is time consistent and far more
        cautious. Spending and final wealth then count alike.
    reserve
        Penalise any final wealth below this amount, even outside the worst cases. Give a retiree 0 or
        more. Otherwise, if the worst cases cannot avoid debt, the plan spends until most paths end in debt.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> year = pd.DataFrame({"stocks": [0.3, -0.1], "cash": 0.0})
    >>> round(po.plan(year, wealth=100, steps=1, objective=po.MeanCVaR(0.5, aversion=0.5)).value)
    155
    """

    confidence: Confidence = 0.95
    aversion: NonNegative = 1.0
    nested: bool = False
    reserve: NonNegative | None = None

    def _validate(self) -> None:
        if self.nested and self.reserve is not None:
            raise ConfigError("applies only to an objective that is not nested", ("reserve",))

    def tail_utility(self, final: Array, threshold: float) -> Array:
        """Rockafellar and Uryasev's form. At the best threshold, its mean is that of the worst cases."""
        return threshold + np.minimum(final - threshold, 0) / (1 - self.confidence)

    def tail(self, final: Array) -> Array:
        """`tail_utility` at the best threshold for these equally likely outcomes."""
        return self.tail_utility(final, float(np.quantile(final, 1 - self.confidence, method="inverted_cdf")))

    def score(self, final: Array, ruined: np.ndarray, spent: Array | None) -> Array:
        return (final if spent is None else spent) + self.aversion * self.tail(final)

    def tilted(self, outcomes: Array, probabilities: Array) -> Array:
        """Probabilities tilted towards the worst `outcomes`, so that their mean is one nested step."""
        order, tail = np.argsort(outcomes), np.empty_like(probabilities)
        tail[order] = np.diff(np.minimum(probabilities[order].cumsum() / (1 - self.confidence), 1), prepend=0)
        return (probabilities + self.aversion * tail) / (1 + self.aversion)
