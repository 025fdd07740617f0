"""A released import path; the code is in `conditions`."""

from portopt.optimizer.solving.programme.conditions import (
    Condition as Limit,
    LinearCondition as LinearLimit,
    between,
)

__all__ = ["Limit", "LinearLimit", "between"]
