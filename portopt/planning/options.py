"""The options of a plan, for Python and YAML, and the checks of its inputs."""

from dataclasses import KW_ONLY
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from portopt.core.arrays import Array
from portopt.core.labels import align
from portopt.core.spec import Count, NonNegative, Spec, Whole, located
from portopt.core.units import Unit
from portopt.data.clock import calendar_of
from portopt.data.frequency import PERIODS_PER_YEAR
from portopt.errors import ConfigError, DataError
from portopt.optimizer import Constraint, frontier
from portopt.planning.objectives import PlanObjective
from portopt.scenarios import Scenarios

Rate = Annotated[float, Field(gt=-0.5, lt=0.5), Unit.YEARLY]
_MOST_MIXES = 500
# Over a month or less, no asset earns this mean, and few have this volatility.
_YEARLY_MEAN, _YEARLY_VOLATILITY = 0.03, 0.1


class Flow(Spec):
    """Money that is paid in or taken out at the start of some steps. Step 0 starts today.

    Parameters
    ----------
    amount
        In today's money, at each of those steps. A withdrawal is negative.
    first, last
        The first and the last step. By default it is paid once.
    """

    amount: float
    first: Whole
    last: Whole | None = None


def _listed(value: Any) -> Any:
    value = value.sort_index() if isinstance(value, pd.Series) else value
    return value.tolist() if hasattr(value, "tolist") else value


def _pair(value: Any) -> Any:
    return value if value is None or isinstance(value := _listed(value), list | tuple) else (value, value)


def _rows(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        if value.index.has_duplicates or value.columns.has_duplicates:
            raise ConfigError("each mix and each asset needs a label of its own")
        return value.to_dict("index")
    return dict(enumerate(value)) if isinstance(value := _listed(value), list | tuple) else value


Amounts = Annotated[NonNegative | tuple[NonNegative, ...], BeforeValidator(_listed)]
Mixes = Annotated[
    dict[Any, dict[Any, float] | tuple[float, ...]], Field(min_length=1, max_length=_MOST_MIXES)
]


class PlanOptions(Spec):
    """A plan's starting wealth, cash flows and objective. Every amount is in today's money.

    Parameters
    ----------
    wealth
        Today's wealth, before today's flow and spending.
    steps
        How many steps the plan lasts. A step is a year, unless `steps_per_year` says otherwise.
    objective
        `ReachGoal`, `LeastRuin` or `MeanCVaR`.
    mixes
        The menu to choose from, with a row of weights for each mix. By default, 20 points of the frontier.
    constraints
        The limits on that frontier.
    flows
        Paid in at the start of each step, or taken out if negative: one number, one for each step, or a
        list of ``{amount, first, last}``.
    spending
        Taken out at the start of each step: a fixed amount, or (least, most) for the plan to choose
        between. Each of the two is one number, or one for each step.
    inflation
        The yearly rise in prices. Leave it at 0 if the returns are already real.
    fee
        The share of wealth that is charged each year.
    steps_per_year
        12 for monthly steps, for example.
    """

    _: KW_ONLY
    wealth: NonNegative
    steps: Annotated[int, Field(ge=1, le=1200)]
    objective: PlanObjective
    mixes: Annotated[Mixes | None, BeforeValidator(_rows)] = None
    constraints: tuple[Constraint, ...] = ()
    flows: Annotated[float | tuple[float, ...] | tuple[Flow, ...], BeforeValidator(_listed)] = 0.0
    spending: Annotated[tuple[Amounts, Amounts] | None, BeforeValidator(_pair)] = None
    inflation: Rate = 0.0
    fee: Annotated[float, Field(ge=0, lt=0.2), Unit.YEARLY] = 0.0
    steps_per_year: Count | None = None

    def _validate(self) -> None:
        flows, least, most = self.schedule()
        if (least > most).any():
            step = (least > most).argmax()
            reason = f"the floor of {least[step]:,g} is above the ceiling of {most[step]:,g}"
            raise ConfigError(f"{reason}; give (least, most)", ("spending",))
        if not (self.wealth or (flows > 0).any()):
            raise ConfigError("there is nothing to invest; give some wealth, or flows in", ("wealth",))
        if self.mixes and self.constraints:
            raise ConfigError(
                "constraints only shape the default menu; give either mixes or constraints", ("constraints",)
            )

    @property
    def per_year(self) -> int:
        return self.steps_per_year or 1

    def schedule(self) -> tuple[Array, Array, Array]:
        """The flow, the least spending and the most spending of each step."""
        least, most = (self._by_step(each, "spending") for each in self.spending or (0.0, 0.0))
        return self._by_step(self.flows, "flows"), least, most

    def _by_step(self, given: Any, key: str) -> Array:
        if not isinstance(given, tuple):
            return np.full(self.steps, given)
        if given and isinstance(given[0], Flow):
            total = np.zeros(self.steps)
            for at, flow in enumerate(given):
                last = flow.first if flow.last is None else flow.last
                if not flow.first <= last < self.steps:
                    raise ConfigError(f"needs first <= last <= {self.steps - 1}, the last step", (key, at))
                total[flow.first : last + 1] += flow.amount
            return total
        if len(given) != self.steps:
            raise ConfigError(f"{len(given)} values for {self.steps} steps; give one, or one a step", (key,))
        return np.array(given)

    def real_growth(self, returns: Array) -> Array:
        """What one unit grows to in a step, after the fee and inflation. It is never negative."""
        drag = ((1 - self.fee) / (1 + self.inflation)) ** (1 / self.per_year)
        return np.maximum(1 + returns, 0) * drag

    def menu(self, scenarios: Scenarios) -> pd.DataFrame:
        """The mixes, from the lowest expected return to the highest."""
        if self.mixes is None:
            table = frontier(scenarios, constraints=self.constraints).weights.round(9) + 0.0
        else:
            with located("mixes"):
                rows = [align(row, scenarios.assets, f"mix {name}", 0.0) for name, row in self.mixes.items()]
            table = pd.DataFrame(rows, list(self.mixes), scenarios.assets)
        for name, total in table.sum(axis=1).items():
            if abs(total - 1) > 0.002:
                raise ConfigError(f"mix {name} adds up to {total:.1%}, not 100%; make any cash an asset")
        return table.iloc[np.argsort(table.to_numpy() @ scenarios.expected_returns.to_numpy(), kind="stable")]

    def require_one_step(self, scenarios: Scenarios) -> None:
        """Refuse scenarios that do not span one step. With no calendar, the size of the returns decides."""
        periods = scenarios.horizon * self.per_year
        if count := scenarios.periods_per_year or calendar_of(scenarios.returns):
            if not 0.8 < periods / count < 1.25:
                raise DataError(
                    f"the scenarios do not span one step: {count / scenarios.horizon:.3g} of them make a "
                    f"year, but steps_per_year is {self.per_year}; change that, or simulate a whole step, "
                    "such as horizon='1y'"
                )
        elif not (self.steps_per_year or _may_be_yearly(scenarios)):
            raise DataError(
                "the scenarios have no dates, and look as if they do not span one step, which is a year; "
                "set steps_per_year to 12 if they are monthly, or to 1 if they are yearly"
            )


def _may_be_yearly(scenarios: Scenarios) -> bool:
    if scenarios.horizon > 1:
        return any(abs(scenarios.horizon / each - 1) < 0.05 for each in (*PERIODS_PER_YEAR.values(), 2, 365))
    volatility = scenarios.returns.std().where(lambda each: each > 1e-9).median()
    return not (scenarios.expected_returns.abs().max() < _YEARLY_MEAN and volatility < _YEARLY_VOLATILITY)
