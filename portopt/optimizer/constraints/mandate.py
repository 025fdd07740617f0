"""The bounds and the budget that every problem has, `Books`, and `Mandate`, which supplies the defaults."""

from collections.abc import Iterable, Mapping
from dataclasses import field
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.labels import AssetNames, PerAsset, align, options_by_label, require_known
from portopt.core.spec import NonNegative, located
from portopt.core.units import Return
from portopt.errors import ConfigError, InfeasibleError
from portopt.optimizer.constraints.base import Constraint
from portopt.optimizer.solving.integer.choices import Sides
from portopt.optimizer.solving.programme.conditions import Condition, between
from portopt.optimizer.terms import Terms

Kind = TypeVar("Kind", bound=Constraint)
WITH_COSTS = "sum of the weights and costs"


class Bounds(Constraint, kind="bounds"):
    """lower <= weight <= upper. An asset that no `Bounds` covers is long-only; where several do, all hold.

    Parameters
    ----------
    lower, upper
        One number for all, or one for each asset by label. None leaves that side open.
    assets
        The assets that the bounds are for; all by default.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> po.optimize(scenarios, constraints=[po.Bounds(0, 0.6)]).weights.round(3).to_dict()
    {'stocks': 0.4, 'bonds': 0.6}
    """

    lower: PerAsset | None = 0.0
    upper: PerAsset | None = None
    assets: AssetNames | None = None

    _needs_every_cell = True

    def _validate(self) -> None:
        if isinstance(self.lower, float) and isinstance(self.upper, float) and self.lower > self.upper:
            raise ConfigError(f"is {self.upper:g}, below the lower bound of {self.lower:g}", ("upper",))

    def _by_label(self, columns: pd.Index) -> "Bounds":
        return options_by_label(self, columns if self.assets is None else pd.Index(list(self.assets)))

    def on(self, assets: pd.Index) -> tuple[np.ndarray, Array, Array]:
        """The positions of the assets that are covered, and their lower and upper bounds."""
        require_known(self.assets or (), assets, "Bounds")
        covered = assets if self.assets is None else pd.Index(list(self.assets))
        lower = align(-np.inf if self.lower is None else self.lower, covered, "lower bounds")
        upper = align(np.inf if self.upper is None else self.upper, covered, "upper bounds")
        if (lower == np.inf).any() or (upper == -np.inf).any():
            raise ConfigError("Bounds: a lower bound cannot be inf, nor an upper bound -inf")
        return np.arange(len(assets)) if self.assets is None else assets.get_indexer(covered), lower, upper


class Budget(Constraint, kind="budget"):
    """The sum of the weights, with any `Derivatives` at their market values. The rest, 1 - sum, is cash.

    Parameters
    ----------
    total
        A number, or a range such as ``(0.8, 1)``.
    cash_return
        What cash earns, and what borrowing costs, over the scenarios' horizon.
    pays_costs
        Whether the costs among the constraints come out of it, so that weights and costs add up to `total`.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> round(po.optimize(scenarios, constraints=[po.Budget(0.9)]).cash, 3)
    0.1
    """

    total: float | tuple[float, float] = 1.0
    cash_return: Return = field(default=0.0, kw_only=True)
    pays_costs: bool = field(default=False, kw_only=True)

    def _validate(self) -> None:
        if self.range[0] > self.range[1]:
            raise ConfigError(f"should be a range from low to high, got {self.total}", ("total",))

    @property
    def range(self) -> tuple[float, float]:
        """The least and the greatest sum."""
        return self.total if isinstance(self.total, tuple) else (self.total, self.total)

    def limits(self, problem: Terms) -> Iterable[Condition]:
        invested = problem.market_values @ problem.weights
        if self.pays_costs:
            return between(WITH_COSTS, invested + problem.costs, *self.range)
        return between("sum of the weights", invested, *self.range)


class Derivatives(Constraint, kind="derivatives"):
    """Columns that hold the profit and loss of one unit of exposure, which has a market value of its own.

    Their weights are exposures: they count in full towards every limit but the budget, of which they use
    weight x market value. These columns are never taken for prices.

    Parameters
    ----------
    market_values
        By label, per unit of exposure: 0 for a future or a swap, and premium / notional for an option. An
        asset that is left out has 1.

    References
    ----------
    Vorobets, A. (2022). Portfolio management framework for derivative instruments. Working paper.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "future": [0.05, 0.02, 0, -0.04]})
    >>> hedge = [po.Derivatives({"future": 0}), po.Bounds(-1, 0, assets=["future"])]
    >>> po.optimize(scenarios, constraints=hedge).weights.round(3).to_dict()
    {'stocks': 1.0, 'future': -1.0}
    """

    market_values: PerAsset

    def on(self, assets: pd.Index) -> Array:
        """The market values, with NaN for the assets that are not derivatives."""
        values = align(self.market_values, assets, "market_values", default=np.nan)
        if np.isinf(values).any():
            raise ConfigError("market_values: should be finite")
        return values


class Books(Constraint, kind="books"):
    """Long positions that add up to `long` and short ones that add up to `short`, with no asset in both.

    The budget is long - short unless a `Budget` is given, and without any `Bounds` every asset may be on
    either side. If smaller books would give a better objective, the problem is not convex. The sides
    then come from a local search, followed by a mixed-integer search if at most 10 assets can take either
    side. `optimal` says whether the result is proved.

    Parameters
    ----------
    long, short
        The size of each book: 1.3 and 0.3 for a 130/30 fund, or 1 and 1 for a dollar-neutral one.
    exact
        Run the mixed-integer search, within the solver's time limit, however many assets there are.

    References
    ----------
    Jacobs, B. I., Levy, K. N. and Markowitz, H. M. (2006). Trimability and fast optimization of long-short
        portfolios. Financial Analysts Journal 62(2), 36-46.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> po.optimize(scenarios, constraints=[po.Books(long=1.3, short=0.3)]).weights.round(3).to_dict()
    {'stocks': -0.3, 'bonds': 1.3}
    """

    long: NonNegative
    short: NonNegative
    exact: bool = field(default=False, kw_only=True)

    def _validate(self) -> None:
        if not (self.long or self.short):
            raise ConfigError("both books are empty; give one of them a size")

    def limits(self, problem: Terms) -> Iterable[Condition]:
        sizes = problem.programme.add(Sides(self.long, self.short, *problem.bounds, self.exact))
        return [
            *between("long book", sizes[:1], self.long, self.long),
            *between("short book", sizes[1:], self.short, self.short),
        ]


_default_budget = lru_cache(maxsize=16)(Budget)


class Mandate:
    """A user's constraints, with the default bounds and budget where they state none."""

    def __init__(self, constraints: Any, assets: pd.Index) -> None:
        self.assets = assets
        self.given = as_constraints(constraints)
        budget, books = self._only(Budget), self._only(Books)
        self.budget = budget or _default_budget(round(books.long - books.short, 12) if books else 1.0)
        self.capital = max(*map(abs, self.budget.range), 1.0)
        derivatives = self._only(Derivatives)
        stated = derivatives.on(assets) if derivatives else np.full(len(assets), np.nan)
        self.is_derivative = np.isfinite(stated)
        self.market_values = np.where(self.is_derivative, stated, 1.0)
        others = (constraint for constraint in self.given if not isinstance(constraint, Bounds | Budget))
        self.constraints = tuple(others) if books and not budget else (self.budget, *others)
        self.lower, self.upper = np.full(len(assets), -np.inf), np.full(len(assets), np.inf)
        uncovered = np.ones(len(assets), dtype=bool)
        for covered, lower, upper in (c.on(assets) for c in self.given if isinstance(c, Bounds)):
            self.lower[covered] = np.maximum(self.lower[covered], lower)
            self.upper[covered] = np.minimum(self.upper[covered], upper)
            uncovered[covered] = False
        if not books or any(isinstance(constraint, Bounds) for constraint in self.given):
            self.lower[uncovered] = 0.0

    def invested(self, weights: Array) -> float:
        """How much of the budget some weights use."""
        return float((self.market_values * weights).sum())

    def _only(self, kind: type[Kind]) -> Kind | None:
        found = [constraint for constraint in self.given if isinstance(constraint, kind)]
        if len(found) > 1:
            raise ConfigError(f"there is more than one {kind.__name__}; keep one", ("constraints",))
        return found[0] if found else None

    def plain_conflict(self) -> InfeasibleError | None:
        """The error for bounds that contradict each other or the budget, if they do."""
        for at in np.flatnonzero(self.lower > self.upper):
            floor, cap = (f"{100 * side[at]:.6g}%" for side in (self.lower, self.upper))
            name = f"weight of {self.assets[at]}"
            return InfeasibleError(
                f"the {name} has a floor of {floor} and a cap of {cap}; change one of them",
                (f"{name} >= {floor}", f"{name} <= {cap}"),
            )
        return None


def as_constraints(constraints: Any) -> tuple[Constraint, ...]:
    """One constraint or several, or their mappings, as a tuple."""
    if constraints is None:
        return ()
    several = isinstance(constraints, Iterable) and not isinstance(constraints, Mapping | str)
    checked = []
    for position, constraint in enumerate(constraints if several else [constraints]):
        with located("constraints", position):
            checked.append(Constraint.from_dict(constraint))
    return tuple(checked)
