"""The objective that takes its weights from elsewhere: a table, a file or a function."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY
from typing import Annotated, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import WithJsonSchema

from portopt.core.dated import NO_ROW, Dated, latest_rows
from portopt.core.labels import PerAsset
from portopt.core.text import label_text
from portopt.errors import ConfigError
from portopt.optimizer.constraints.mandate import Bounds
from portopt.optimizer.constraints.positions import Concentration
from portopt.optimizer.objectives.standard import Objective
from portopt.optimizer.problem import Problem
from portopt.optimizer.solving.programme.task import Solution
from portopt.risk import CVaR
from portopt.risk.measures.base import RiskMeasure

TargetFunction = Annotated[Callable[[pd.DataFrame, pd.Series], Any], WithJsonSchema({"not": {}})]


class TargetWeights(Objective, kind="target_weights"):
    """Your own weights. If they break a stated constraint, the nearest allowed weights are used.

    Parameters
    ----------
    weights
        By label; the rest is cash. A table by date is replayed: its dates take the place of the schedule.
    function
        In their place, ``function(history, holdings)``, which gives them from the returns up to the decision
        and the current weights. For YAML, a subclass with a `kind` overrides `targets`.
    risk
        The measure that is reported.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> mine = po.TargetWeights({"stocks": 0.8, "bonds": 0.2})
    >>> po.optimize(scenarios, mine, [po.Bounds(0, 0.7)]).weights.round(3).to_dict()
    {'stocks': 0.7, 'bonds': 0.3}
    """

    weights: PerAsset | None = None
    _: KW_ONLY
    risk: RiskMeasure = CVaR()
    function: TargetFunction | None = None

    def __post_init__(self) -> None:
        sources = (self.weights is not None) + (self.function is not None)
        if sources != 1 and type(self).targets is TargetWeights.targets:
            raise ConfigError("give either weights or a function")
        super().__post_init__()

    def targets(self, history: pd.DataFrame, holdings: pd.Series) -> Any:
        """The weights to hold after the last row of `history`."""
        return self.weights if self.function is None else self.function(history, holdings)

    def to_dict(self) -> dict[str, Any]:
        """A function is recorded by its name, because its address changes from run to run."""
        named = getattr(self.function, "func", self.function)
        return super().to_dict() | {
            "function": named and getattr(named, "__qualname__", type(named).__name__)
        }

    def given(self, history: pd.DataFrame, holdings: pd.Series | None) -> TargetWeights:
        held = pd.Series(0.0, history.columns) if holdings is None else holdings.copy()
        weights = self.targets(history.copy(), held)
        try:
            return TargetWeights(weights, risk=self.risk)
        except ConfigError as error:
            fault = "nothing" if weights is None else f"others ({error})"
            raise ConfigError(
                f"the function must give weights; on {label_text(history.index[-1])} it gave {fault}",
                ("objective",),
            ) from None

    def own_schedule(self, dates: pd.DatetimeIndex) -> NDArray[np.bool_] | None:
        if not isinstance(self.weights, Dated):
            return None
        return np.diff(latest_rows(self.weights, dates), prepend=NO_ROW) > 0

    def solve(self, problem: Problem) -> Solution:
        held = None if problem.holdings is None else pd.Series(problem.holdings, problem.assets)
        weights: Any = self.given(problem.scenarios.returns, held).weights
        target = problem.per_asset(weights, "target weights", 0.0)
        is_limited = any(
            isinstance(each, Bounds) or list(each.limits(problem)) for each in problem.mandate.given
        )
        if not (crossed := is_limited and problem.violations(target)):
            return Solution(target, "given")
        # |w - target|^2, less its constant.
        nearest = problem.minimise(Concentration(1.0).penalty(problem) - 2 * target @ problem.weights)
        return nearest.noting(f"The target weights were moved to the nearest allowed: {crossed[0]}.", "moved")
