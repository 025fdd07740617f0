"""The base classes of the risk measures. Risk is positive when money is lost."""

import functools
import math
from dataclasses import field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.return_checks import warn_of_prices
from portopt.core.spec import Confidence, Spec
from portopt.core.text import level_text
from portopt.errors import ConfigError, DataError
from portopt.risk.cautions import warn
from portopt.scenarios import as_probabilities, as_table, is_chronological, require_finite

# A fixed, skewed sample of losses, on which a measure's properties are tested.
_TRIAL_LOSSES = 0.02 * np.sin(np.arange(40) * 2.4) + 0.01 * np.cos(np.arange(40) * 0.7) ** 4
_TRIAL_PROBABILITIES = np.full(40, 1 / 40)
_LOW_CONFIDENCE = 0.1


class RiskMeasure(Spec):
    """A map from the distribution of a portfolio's return to a number."""

    convex: ClassVar[bool] = True

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "of_losses" in vars(cls):  # a new formula need not have the properties of its parent
            for name in {"degree", "translation_equivariant"} - vars(cls).keys():
                setattr(cls, name, vars(RiskMeasure)[name])

    @property
    def degree(self) -> float | None:
        """Doubling the losses multiplies the risk by 2^degree; None if there is no such rule.

        Unless a class states it, it is measured from `of_losses`.
        """
        return _measured_degree(self)

    @property
    def translation_equivariant(self) -> bool | None:
        """True if a fixed loss adds itself to the risk, False if it has no effect, and otherwise None.

        Unless a class states it, it is measured from `of_losses`.
        """
        return _measured_equivariance(self)

    def __call__(self, returns: Any, probabilities: Any = None) -> float:
        """The risk of one portfolio's returns, a value per scenario; equally likely by default."""
        losses, weights = as_losses(returns, probabilities)
        warn(self.cautions(losses, weights))
        return self.of_losses(losses, weights)

    def of_losses(self, losses: Array, probabilities: Array) -> float:
        """The risk of losses (minus returns) that are already checked and aligned."""
        raise NotImplementedError

    def gradient(self, losses: Array, probabilities: Array) -> Array:
        """A subgradient of `of_losses` in the losses. For a coherent measure, the worst probabilities."""
        raise ConfigError(f"{self.label} cannot be optimised or split by asset; give it a `gradient` method")

    def attribution(self, losses: Array, probabilities: Array) -> Array:
        """The gradient for risk contributions. Losses that tie to within rounding share their weight."""
        return self.gradient(losses, probabilities)

    def cautions(self, losses: Array, probabilities: Array) -> tuple[str, ...]:
        """Reasons why this sample's figure may be far from the true one. A call gives each as a warning."""
        return ()

    @property
    def label(self) -> str:
        """A short name for tables and messages."""
        level = getattr(self, "confidence", None)
        return type(self).__name__ + ("" if level is None else f" {level_text(level)}")


class AtConfidence(RiskMeasure):
    """A measure of the tail beyond a level of confidence.

    Parameters
    ----------
    confidence
        The level: at 0.95, the tail is the worst 5% of the outcomes.
    allow_low_confidence
        Accept a level of 0.1 or less. By default it is refused, as it is probably the tail probability.
    """

    confidence: Confidence = 0.95
    allow_low_confidence: bool = field(default=False, kw_only=True, repr=False, compare=False)

    def _validate(self) -> None:
        level = self.confidence
        if level <= _LOW_CONFIDENCE and not self.allow_low_confidence:
            raise ConfigError(
                f"is {level:g}, which puts {100 * (1 - level):g}% of the outcomes in the tail; for the worst "
                f"{100 * level:g}%, write {1 - level:g}. If {level:g} is meant, set allow_low_confidence",
                ("confidence",),
            )
        super()._validate()

    def to_dict(self) -> dict[str, Any]:
        options = super().to_dict()
        return {name: value for name, value in options.items() if name != "allow_low_confidence" or value}


def _trial(measure: RiskMeasure, multiple: float = 1.0, shift: float = 0.0) -> float:
    with np.errstate(all="ignore"):
        return float(measure.of_losses(multiple * _TRIAL_LOSSES + shift, _TRIAL_PROBABILITIES.copy()))


@functools.lru_cache(maxsize=256)
def _measured_degree(measure: RiskMeasure) -> float | None:
    risk = _trial(measure)
    if not risk or not 1 < (growth := _trial(measure, 2.0) / risk) < math.inf:
        return None
    degree = round(math.log2(growth), 9)
    holds = all(math.isclose(_trial(measure, k), k**degree * risk, rel_tol=1e-7) for k in (0.05, 50.0))
    return degree if holds else None


@functools.lru_cache(maxsize=256)
def _measured_equivariance(measure: RiskMeasure) -> bool | None:
    risk = _trial(measure)
    slopes = [(_trial(measure, shift=shift) - risk) / shift for shift in (-1.0, 0.005, 1.0)]
    return next((slope for slope in (True, False) if np.allclose(slopes, slope, rtol=0, atol=1e-9)), None)


def require_gradient(measure: RiskMeasure) -> None:
    """Refuse a measure whose `gradient` does not match its `of_losses`, as an inherited one may not."""
    risk = _trial(measure)
    slope = float(measure.gradient(_TRIAL_LOSSES.copy(), _TRIAL_PROBABILITIES.copy()) @ _TRIAL_LOSSES)
    if any(_trial(measure, 1 + step) < risk + step * slope - 1e-6 * abs(slope) for step in (-0.01, 0.01)):
        raise ConfigError(
            f"{measure.label} cannot be optimised: its `gradient` is not a subgradient of its `of_losses`. "
            "Define both methods, for a convex measure"
        )


def as_losses(returns: Any, probabilities: Any = None) -> tuple[Array, Array]:
    """One portfolio's returns as checked losses and probabilities, in the order of the returns."""
    table = as_table(returns)
    if table.shape[1] != 1:
        raise DataError(
            f"a risk measure takes one portfolio's returns, not {table.shape[1]} columns; "
            "pass returns @ weights"
        )
    require_finite(table)
    if is_chronological(table.index):  # undated outcomes may be sums of money
        warn_of_prices(table)
    if not isinstance(returns, pd.Series | pd.DataFrame) and isinstance(probabilities, pd.Series):
        probabilities = probabilities.to_numpy()
    return np.negative(table.to_numpy()[:, 0]), as_probabilities(probabilities, table.index)
