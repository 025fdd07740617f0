"""Constraints on what a portfolio holds and on the risk that it runs."""

from collections.abc import Iterable
from typing import Annotated

import numpy as np
from pydantic import Field

from portopt.core.arrays import Array
from portopt.core.labels import AssetNames, PerAsset, require_known
from portopt.core.spec import Count, NonNegative, Positive
from portopt.core.units import Unit
from portopt.errors import ConfigError
from portopt.optimizer.constraints.base import Constraint
from portopt.optimizer.solving.integer.choices import Counted
from portopt.optimizer.solving.programme.affine import Affine
from portopt.optimizer.solving.programme.atoms import Norm
from portopt.optimizer.solving.programme.conditions import (
    TOLERANCE,
    Binding,
    Condition,
    LinearCondition,
    between,
)
from portopt.optimizer.solving.programme.model import Square
from portopt.optimizer.solving.programme.symmetric import Symmetric
from portopt.optimizer.terms import Terms
from portopt.risk.measures.base import RiskMeasure


def require_range(lower: float | None, upper: float | None) -> None:
    if lower is None and upper is None:
        raise ConfigError("give a lower limit, an upper limit or both")
    if lower is not None and upper is not None and lower > upper:
        raise ConfigError(f"is {upper:g}, below the lower limit of {lower:g}", ("upper",))


class Group(Constraint, kind="group"):
    """lower <= the total weight of some assets <= upper.

    Parameters
    ----------
    assets
        The members.
    lower, upper
        The limits; at least one is needed.
    name
        What results and messages call it.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> po.optimize(scenarios, constraints=[po.Group(["stocks"], lower=0.5)]).weights.round(3).to_dict()
    {'stocks': 0.5, 'bonds': 0.5}
    """

    assets: AssetNames
    lower: float | None = None
    upper: float | None = None
    name: str | None = None

    def _validate(self) -> None:
        require_range(self.lower, self.upper)

    def limits(self, problem: Terms) -> Iterable[Condition]:
        names = [str(asset) for asset in self.assets]
        name = self.name or " + ".join(names if len(names) <= 6 else [*names[:5], "..."]) or "an empty group"
        require_known(self.assets, problem.assets, f"Group {name}")
        total = problem.weights[np.unique([*map(problem.assets.get_loc, self.assets)]).astype(int)].sum()
        return between(f"weight of {name}", total, self.lower, self.upper)


class Linear(Constraint, kind="linear"):
    """lower <= sum of coefficient x weight <= upper, such as a factor exposure or a duration.

    Parameters
    ----------
    coefficients
        By label; 0 for an asset that is left out.
    lower, upper
        The limits; at least one is needed.
    name
        What results and messages call it.
    """

    coefficients: PerAsset
    lower: float | None = None
    upper: float | None = None
    name: str = "linear exposure"

    def _validate(self) -> None:
        require_range(self.lower, self.upper)

    def limits(self, problem: Terms) -> Iterable[Condition]:
        exposure = problem.per_asset(self.coefficients, self.name, default=0.0) @ problem.weights
        return between(self.name, exposure, self.lower, self.upper, percent=False)


class Leverage(Constraint, kind="leverage"):
    """Gross exposure, or leverage: sum of |weight| <= limit. Short sales also need `Bounds`.

    Parameters
    ----------
    limit
        1.6 for a 130/30 fund.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> best = po.optimize(scenarios, po.MaxReturn(), [po.Bounds(-1, 2), po.Leverage(1.6)])
    >>> best.weights.round(3).to_dict()
    {'stocks': 1.3, 'bonds': -0.3}
    """

    limit: Positive

    def limits(self, problem: Terms) -> Iterable[Condition]:
        return between("gross leverage", _sizes(problem).sum(), upper=self.limit)


class ShortSales(Constraint, kind="short_sales"):
    """sum of max(-weight, 0) <= limit. Short sales also need `Bounds`.

    Parameters
    ----------
    limit
        0.3 for a 130/30 fund.
    """

    limit: NonNegative

    def limits(self, problem: Terms) -> Iterable[Condition]:
        return between(
            "total short position", 0.5 * (_sizes(problem) - problem.weights).sum(), upper=self.limit
        )


class RiskCap(Constraint, kind="risk_cap"):
    """risk <= limit. Several may be given, such as CVaR at several levels.

    Parameters
    ----------
    risk
        Any convex measure.
    limit
        In the measure's units. For a cap on volatility, use `Volatility` and not `Variance`.
    """

    risk: RiskMeasure
    limit: Annotated[float, Unit.RISK]

    def limits(self, problem: Terms) -> Iterable[Condition]:
        return [problem.risk_cap(self.risk, self.limit)]


class Concentration(Constraint, kind="concentration"):
    """A penalty of strength x sum of weight^2, which favours even weights.

    Parameters
    ----------
    strength
        In the units of the objective.
    """

    strength: NonNegative

    def penalty(self, problem: Terms) -> Affine:
        ones = np.ones(len(problem.assets))
        return self.strength * problem.programme.add(Norm(Square(Symmetric.diagonal(ones), 0 * ones), True))


class MaxHoldings(Constraint, kind="max_holdings"):
    """A cardinality constraint: at most `count` weights other than 0. It makes the problem mixed-integer.

    Parameters
    ----------
    count
        The most assets that may be held.

    References
    ----------
    Bienstock, D. (1996). Computational study of a family of mixed-integer quadratic programming problems.
        Mathematical Programming 74(2), 121-140.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> po.optimize(scenarios, constraints=[po.MaxHoldings(1)]).weights.round(3).to_dict()
    {'stocks': 0.0, 'bonds': 1.0}
    """

    count: Count

    def limits(self, problem: Terms) -> Iterable[Condition]:
        return between("number of holdings", problem.positions[0].sum(), upper=self.count, percent=False)


class MinHoldings(Constraint, kind="min_holdings"):
    """At least `count` positions, long or short. Where it binds, it makes the problem mixed-integer.

    Parameters
    ----------
    count
        The fewest assets that may be held.
    size
        The smallest position that counts as a holding.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> po.optimize(scenarios, po.MaxReturn(), [po.MinHoldings(2, size=0.05)]).weights.round(3).to_dict()
    {'stocks': 0.95, 'bonds': 0.05}
    """

    count: Count
    size: Annotated[float, Field(ge=1e-5)] = 0.001

    def limits(self, problem: Terms) -> Iterable[Condition]:
        counted = problem.programme.add(Counted(len(problem.assets), self.size, self.count))
        subject = f"number of holdings of {100 * self.size:.6g}% or more"
        return between(subject, counted, lower=self.count, percent=False)


class MinPosition(Constraint, kind="min_position"):
    """Each weight is 0 or at least a given size. It makes the problem mixed-integer.

    Parameters
    ----------
    size
        The smallest position, long or short.
    """

    size: Positive

    def limits(self, problem: Terms) -> Iterable[Condition]:
        held, sizes = problem.positions
        level = np.full(len(held), self.size)
        return [_IfHeld("position", sizes + self.size * (1 - held), ">=", level, problem.assets.tolist())]


class _IfHeld(LinearCondition):
    """A floor on the size of each position. It does not apply to an asset that is not held."""

    def binding(self, point: Array, multipliers: Array) -> list[Binding]:
        weights = dict(zip(self.members or (), point, strict=False))
        return [each for each in super().binding(point, multipliers) if abs(weights[each.asset]) > TOLERANCE]

    def __str__(self) -> str:
        return f"each position held >= {self.show(self.level[0])}"


def _sizes(problem: Terms) -> Affine:
    return problem.distances(np.zeros(len(problem.assets)))
