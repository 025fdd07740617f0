"""Limits on the exposures to the factors of a factor model."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Annotated

from pydantic import BeforeValidator, Field, WithJsonSchema

from portopt.core.labels import PerAsset
from portopt.errors import ConfigError, suggestion
from portopt.optimizer.constraints.base import Constraint
from portopt.optimizer.constraints.positions import require_range
from portopt.optimizer.solving.programme.conditions import Condition, between
from portopt.optimizer.terms import Terms

FactorNames = Annotated[
    tuple[str | int, ...],
    Field(min_length=1),
    BeforeValidator(lambda names: [names] if isinstance(names, str) else names),
    WithJsonSchema(
        {"anyOf": [{"type": "string"}, {"items": {"type": ["string", "integer"]}, "type": "array"}]}
    ),
]


class FactorExposure(Constraint, kind="factor_exposure"):
    """lower <= sum of loading x weight <= upper, for each of some factors of a `FactorModel`.

    Parameters
    ----------
    factors
        One name or several; by default, all. Statistical factors are named PC1, PC2 and so on.
    lower, upper
        The limits; at least one is needed.
    benchmark
        Weights by label. The limits are then on the exposure in excess of theirs.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> returns = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> scenarios = po.Scenarios(returns, loadings=pd.DataFrame({"market": {"stocks": 1.2, "bonds": 0.2}}))
    >>> best = po.optimize(scenarios, po.MaxReturn(), [po.FactorExposure("market", upper=0.7)])
    >>> best.weights.round(3).to_dict()
    {'stocks': 0.5, 'bonds': 0.5}
    """

    factors: FactorNames | None = None
    lower: float | None = None
    upper: float | None = None
    benchmark: PerAsset | None = None

    needs_loadings = True

    def _validate(self) -> None:
        require_range(self.lower, self.upper)

    def limits(self, problem: Terms) -> Iterable[Condition]:
        loadings = problem.scenarios.loadings
        if loadings is None:
            raise ConfigError(
                "FactorExposure needs scenarios with loadings; use the factor_model, or pass "
                "Scenarios(returns, loadings=table)"
            )
        what, active = "exposure", problem.weights
        if self.benchmark is not None:
            what, active = (
                "active exposure",
                active - problem.per_asset(self.benchmark, "benchmark", default=0.0),
            )
        for name in self.factors or loadings.columns:
            if name not in loadings.columns:
                raise ConfigError(
                    f"FactorExposure: {name} is not a factor; {suggestion(name, loadings.columns)}"
                )
            exposure = loadings[name].to_numpy() @ active
            yield from between(f"{what} to {name}", exposure, self.lower, self.upper, percent=False)
