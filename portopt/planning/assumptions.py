"""The ``plan`` section of a configuration, and the scenarios that its assumptions and the history give."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from portopt.core.arrays import Array
from portopt.core.labels import require_known
from portopt.core.spec import Spec, Whole
from portopt.core.units import Unit
from portopt.errors import ConfigError, DataError, suggestion
from portopt.models.base import FittedModel
from portopt.planning.options import PlanOptions, Rate
from portopt.scenarios import Scenarios

_LEAST_YEARS, _BURN_IN_YEARS, _KEPT_YEARS = 5, 2, 10
_CELLS_AT_ONCE = 10_000_000


class Assumption(Spec):
    """What you expect of one asset. What you leave out is estimated from its history.

    Parameters
    ----------
    expected_return
        The arithmetic mean of a year's return, before inflation and the fee.
    volatility
        The standard deviation of a year's return.
    history
        The columns of the data that represent the asset, equally weighted. By default, the column of
        the same name. An asset with no history is lognormal.
    """

    expected_return: Rate | None = None
    volatility: Annotated[float, Field(ge=0, le=1), Unit.YEARLY] | None = None
    history: tuple[str, ...] | None = None


class PlanSection(PlanOptions):
    """The options of ``portopt plan``. Every amount is in today's money.

    Parameters
    ----------
    assets
        What the plan may hold, each with your own yearly assumptions. By default, every asset of the data.
    correlations
        The correlations of assets with no history, as in ``{bonds: {stocks: 0.1}}``. The rest are 0.
    inflation_column
        A column of the data with each period's inflation, in place of a fixed `inflation`.
    age
        The client's age today, which then labels the report's years.
    currency
        The sign to write before amounts, such as ``$``.
    """

    _: KW_ONLY
    assets: dict[str, Assumption] = field(default_factory=dict)
    correlations: dict[str, dict[str, Annotated[float, Field(gt=-1, lt=1)]]] = field(default_factory=dict)
    inflation_column: str | None = None
    age: Whole | None = None
    currency: Annotated[str, Field(max_length=4)] = ""

    def _validate(self) -> None:
        super()._validate()
        if self.inflation and self.inflation_column:
            raise ConfigError("give either inflation or inflation_column", ("inflation",))


@dataclass(frozen=True, eq=False)
class Market:
    """A plan's assets, and the `history` of those that have one. A step is `periods` rows of it."""

    section: PlanSection
    history: pd.DataFrame
    periods: int

    def returns(self, growth: Array, means: pd.Series, seed: int) -> Scenarios:
        """One step's returns of all the assets, given the `growth` of those with a history.

        Each column is scaled to any stated volatility, and centred on the stated mean or else on `means`.
        """
        per_year, logs = self.section.per_year, pd.DataFrame(np.log(growth), None, self.history.columns)
        shapes = self._with_lognormal_assets((logs - logs.mean()) / logs.std().clip(lower=1e-12), seed)
        columns = {}
        for name, stated in self.section.assets.items():
            yearly = stated.expected_return
            mean = 1 + means[name] if yearly is None else (1 + yearly) ** (1 / per_year)
            if stated.volatility is None:
                column = np.exp(logs[name])
            else:
                variation = np.sqrt((1 + (stated.volatility / mean**per_year) ** 2) ** (1 / per_year) - 1)
                column = _with_variation(shapes[name], variation)
            columns[name] = column * mean / column.mean() - 1
        return Scenarios(pd.DataFrame(columns), periods_per_year=per_year, check_units=False)

    def _with_lognormal_assets(self, shapes: pd.DataFrame, seed: int) -> pd.DataFrame:
        """Standardised log returns, with normal ones of the stated correlations for the other assets."""
        known, key = shapes.shape[1], ("plan", "correlations")
        names = pd.Index([*shapes, *(name for name in self.section.assets if name not in shapes)])
        matrix = pd.DataFrame(np.eye(len(names)), names, names)
        for name, row in self.section.correlations.items():
            require_known([name, *row], names, "plan.correlations")
            for other, value in row.items():
                if name == other or (name in shapes and other in shapes):
                    raise ConfigError("comes from the history; remove it", (*key, name, other))
                matrix.loc[name, other] = matrix.loc[other, name] = value
        values, stated = shapes.to_numpy(), matrix.to_numpy()[:, known:]
        slopes = np.linalg.pinv(values.T @ values / len(values)) @ stated[:known]
        try:
            root = np.linalg.cholesky(stated[known:] - stated[:known].T @ slopes)
        except np.linalg.LinAlgError:
            raise ConfigError("these cannot all hold at once; move some towards 0", key) from None
        noise = np.random.default_rng([seed, 1]).standard_normal((len(values), len(root)))
        return pd.DataFrame(np.hstack([values, values @ slopes + noise @ root.T]), None, names)

    def long_run_growth(self, model: FittedModel, count: int, seed: int) -> Array:
        """Steps cut from long paths. The first years are dropped, since they reflect today's volatility."""
        if not model.spec.simulates:
            return self.historical_growth(count)
        per_year, assets = self.section.per_year, self.history.shape[1]
        skipped, kept = _BURN_IN_YEARS * per_year, _KEPT_YEARS * per_year
        horizon, needed = (skipped + kept) * self.periods, -(-count // kept)
        size, parts = min(needed, max(_CELLS_AT_ONCE // (horizon * assets), 20)), []
        for each in np.random.default_rng(seed).integers(2**31, size=-(-needed // size)):
            paths = np.asarray(model.simulate(size, horizon, int(each), paths=True).paths)
            growth = (1 + paths[:, skipped * self.periods :]).reshape(-1, self.periods, assets).prod(axis=1)
            parts.append(growth / growth.mean(axis=0))
        return np.concatenate(parts)[:count].clip(1e-9)

    def historical_growth(self, count: int) -> Array:
        """The step that starts at each row, wrapping round the end, repeated to at least `count` rows."""
        logs = np.log((1 + self.history.to_numpy()).clip(1e-9))
        steps = np.exp(sum(np.roll(logs, -lag, axis=0) for lag in range(self.periods)))
        return np.tile(steps, (-(-count // len(logs)), 1))


def _with_variation(shape: pd.Series, variation: float) -> pd.Series:
    """exp(scale x shape), with the scale at which its standard deviation is `variation` times its mean."""
    scale = variation
    for _ in range(20):
        growth = np.exp(scale * shape)
        scale *= np.sqrt(variation * growth.mean() / max(growth.std(), 1e-12))
    return growth


def market_of(section: PlanSection, returns: pd.DataFrame, periods_per_year: float) -> Market:
    """The plan's assets, with all the history that they have in common."""
    prices = section.inflation_column
    require_known(filter(None, [prices]), returns.columns, "plan.inflation_column")
    assets, columns = section.assets or {name: Assumption() for name in returns if name != prices}, {}
    if not assets:
        raise ConfigError("give each asset's assumptions here, or add a data section", ("plan", "assets"))
    for name, stated in assets.items():
        sources = ([name] if name in returns else []) if stated.history is None else list(stated.history)
        require_known(sources, returns.columns, f"plan.assets.{name}.history")
        if sources:
            columns[name] = returns[sources].mean(axis=1)
        elif stated.expected_return is None or stated.volatility is None:
            other = "add a data section" if returns.empty else f"name a column: {suggestion(name, returns)}"
            reason = f"it has no history, so give its expected_return and volatility, or {other}"
            raise ConfigError(reason, ("plan", "assets", name))
    history = pd.DataFrame(columns, returns.index)
    if prices:
        # Each period is deflated by its own inflation, and the plan takes the average back out.
        average = np.exp(np.log1p(returns[prices]).mean())
        history = (1 + history).div(1 + returns[prices], axis=0) * average - 1
        section = section.replace(inflation=average**periods_per_year - 1, inflation_column=None)
    history, periods = history.dropna(), periods_per_year / section.per_year
    if columns and len(history) < _LEAST_YEARS * periods_per_year:
        youngest = pd.DataFrame(columns).count().idxmin()
        raise DataError(
            f"the assets share {len(history) / periods_per_year:.1f} years of history, and a plan needs "
            f"{_LEAST_YEARS}; give {youngest} an older fund's `history`, or `history: []` and assumptions"
        )
    if columns and abs(round(periods) / periods - 1) > 0.05:
        raise ConfigError(f"a step would be {periods:.2f} rows of the data", ("plan", "steps_per_year"))
    return Market(section.replace(assets=assets, steps_per_year=section.per_year), history, round(periods))
