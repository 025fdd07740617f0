"""Lower partial moments: the shortfall from a target return."""

from typing import Annotated

import numpy as np
from pydantic import Field

from portopt.core.arrays import Array
from portopt.core.units import Return
from portopt.risk.measures.base import RiskMeasure


class LowerPartialMoment(RiskMeasure, kind="lower_partial_moment"):
    """E max(target - return, 0)^order.

    `MaxRatio` divides by its root of that order. With the target as `risk_free`, order 2 then gives the
    Sortino ratio, and order 1 the Omega ratio less 1.

    Parameters
    ----------
    order
        From 1 to 4. The risk is in that power of a return.
    target
        The least acceptable return over the scenarios' horizon, or an `Annual` one.

    References
    ----------
    Fishburn, P. C. (1977). Mean-risk analysis with risk associated with below-target returns. American
        Economic Review 67(2), 116-126.

    Examples
    --------
    >>> import portopt as po
    >>> round(po.LowerPartialMoment(order=1)([0.02, -0.01, -0.03, 0.04]), 6)
    0.01
    """

    order: Annotated[float, Field(ge=1, le=4)] = 2.0
    target: Return = 0.0

    @property
    def degree(self) -> float | None:
        return None if self.target else self.order

    def of_losses(self, losses: Array, probabilities: Array) -> float:
        return float(probabilities @ np.maximum(losses + self.target, 0) ** self.order)

    def gradient(self, losses: Array, probabilities: Array) -> Array:
        shortfalls = np.maximum(losses + self.target, 0)
        return self.order * probabilities * (shortfalls > 0) * shortfalls ** (self.order - 1)

    @property
    def label(self) -> str:
        below = f" below {100 * self.target:.6g}%" if self.target else ""
        return f"LowerPartialMoment {self.order:g}{below}"
