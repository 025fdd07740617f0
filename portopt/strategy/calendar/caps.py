"""Caps on risk that hold until the next rebalance, and not just over the horizon.

Volatility reverts to its mean. Under a plain cap, a strategy would buy most just before it rises again.
"""

from typing import Any

from portopt.optimizer import MaxReturn, RiskCap
from portopt.strategy.problem import DecisionProblem


def has_caps(problem: DecisionProblem) -> bool:
    """Whether the objective or a constraint caps a risk that grows with the scenarios' volatility."""
    return any(_cap_of(each) for each in (problem.objective, *problem.constraints))


def with_room(problem: DecisionProblem, rise: float) -> DecisionProblem:
    """The problem whose caps still hold when every volatility is multiplied by `rise`."""

    def lowered(spec: Any) -> Any:
        option = _cap_of(spec)
        return spec.replace(**{option: getattr(spec, option) / rise**spec.risk.degree}) if option else spec

    return problem.replace(
        objective=lowered(problem.objective), constraints=tuple(map(lowered, problem.constraints))
    )


def _cap_of(spec: Any) -> str | None:
    """The option that holds the cap. A risk that comes from the user's own covariance does not move."""
    option = "max_risk" if isinstance(spec, MaxReturn) else "limit" if isinstance(spec, RiskCap) else None
    if option is None or (getattr(spec, option) or 0) <= 0 or spec.risk.degree is None:
        return None
    return option if isinstance(getattr(spec.risk, "covariance", None), str | None) else None
