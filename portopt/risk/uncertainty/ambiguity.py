"""The worst case over several models, each discounted by how implausible it is."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from portopt.core.labels import PerAsset, align
from portopt.errors import ConfigError
from portopt.risk.measures.base import RiskMeasure
from portopt.scenarios import as_scenarios


@dataclass(frozen=True, eq=False)
class WorstModel:
    """The penalised worst case over several models.

    Attributes
    ----------
    risk, model
        The worst penalised risk, and the name of the model that gives it.
    table
        Every model's figures.
    """

    risk: float
    model: Hashable
    table: pd.DataFrame


def worst_model(
    models: Mapping[Any, Any] | Sequence[Any],
    weights: PerAsset,
    penalties: Mapping[Any, float] | Sequence[float] | None = None,
    measure: RiskMeasure | None = None,
) -> WorstModel:
    """The largest, over the models, of the portfolio's expected loss less the model's penalty.

    It is a convex risk measure, and with no penalties a coherent one.

    Parameters
    ----------
    models
        Scenarios for each model, by name or in a list. They may share returns and differ in probabilities.
    weights
        The portfolio.
    penalties
        One per model, in units of return. The smallest is subtracted from all, so that cash has no risk.
    measure
        A risk measure to take under each model, in place of the expected loss.
    """
    named = dict(models if isinstance(models, Mapping) else enumerate(models))
    if not named:
        raise ConfigError("give at least one model", ("models",))
    names = pd.Index(list(named), name="model")
    if isinstance(penalties, Mapping) and set(penalties) != set(named):
        raise ConfigError(f"give one for each of the models {list(named)}", ("penalties",))
    charges = align(0.0 if penalties is None else penalties, names, "penalties, one per model")
    if not np.isfinite(charges.min()):
        raise ConfigError("the smallest should be finite", ("penalties",))
    losses = []
    for scenarios in map(as_scenarios, named.values()):
        returns = scenarios.returns.to_numpy() @ align(weights, scenarios.assets, "weights")
        probabilities = scenarios.probabilities.to_numpy()
        losses.append(-probabilities @ returns if measure is None else measure(returns, probabilities))
    table = pd.DataFrame({"loss": losses, "penalty": charges - charges.min()}, index=names)
    table["risk"] = table["loss"] - table["penalty"]
    return WorstModel(float(table["risk"].max()), table["risk"].idxmax(), table)
