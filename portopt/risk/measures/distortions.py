"""The named distortion measures. Each is coherent, and a mixture of CVaRs at different levels."""

from typing import Annotated

import numpy as np
from pydantic import Field

from portopt.core.arrays import Array
from portopt.core.spec import Confidence, NonNegative, Positive
from portopt.errors import ConfigError
from portopt.risk.measures.base import AtConfidence
from portopt.risk.measures.tail import CVaR, Distortion, cvar_at, value_at_risk, with_ties


class CVaRMixture(Distortion, kind="cvar_mixture"):
    """A weighted sum of CVaRs at several levels.

    Parameters
    ----------
    confidences
        The levels.
    weights
        One for each level, adding up to 1; equal by default.
    """

    confidences: Annotated[tuple[Confidence, ...], Field(min_length=1)] = (0.95, 0.99)
    weights: tuple[NonNegative, ...] | None = None

    def _validate(self) -> None:
        if self.weights is None:
            return
        if len(self.weights) != len(self.confidences):
            raise ConfigError(f"give one for each of the {len(self.confidences)} confidences", ("weights",))
        if abs(sum(self.weights) - 1) > 1e-6:
            raise ConfigError(f"should add up to 1, not {sum(self.weights):.9g}", ("weights",))

    @property
    def parts(self) -> tuple[tuple[float, CVaR], ...]:
        """Each weight with its CVaR."""
        weights = self.weights or (1.0,) * len(self.confidences)
        pairs = zip(weights, self.confidences, strict=True)
        return tuple((weight / sum(weights), cvar_at(level)) for weight, level in pairs)

    def distort(self, tail_probability: Array) -> Array:
        return np.sum([weight * cvar.distort(tail_probability) for weight, cvar in self.parts], axis=0)

    def attribution(self, losses: Array, probabilities: Array) -> Array:
        for _, cvar in self.parts:
            losses = with_ties(losses, value_at_risk(losses, probabilities, cvar.confidence))
        return self.gradient(losses, probabilities)

    def gradient(self, losses: Array, probabilities: Array) -> Array:
        return np.sum([weight * cvar.gradient(losses, probabilities) for weight, cvar in self.parts], axis=0)

    @property
    def label(self) -> str:
        return "CVaR " + "/".join(f"{100 * level:.10g}" for level in self.confidences) + "%"


class PowerTail(AtConfidence, Distortion, kind="power_tail"):
    """psi(u) = min(u / (1 - confidence), 1)^exponent: a CVaR that weighs its worst scenarios most.

    Parameters
    ----------
    exponent
        1 gives CVaR; the lower it is, the more the worst scenarios count.
    """

    exponent: Annotated[float, Field(gt=0, le=1)] = 0.5

    def distort(self, tail_probability: Array) -> Array:
        return np.minimum(tail_probability / (1 - self.confidence), 1.0) ** self.exponent

    @property
    def robustness_index(self) -> float:
        return self.exponent

    @property
    def label(self) -> str:
        return f"{super().label} ^{self.exponent:g}"


class ExponentialSpectrum(Distortion, kind="exponential_spectrum"):
    """psi(u) = (1 - exp(-aversion u)) / (1 - exp(-aversion)): weights that fall smoothly with the rank.

    Parameters
    ----------
    aversion
        The higher it is, the more of the weight lies on the worst losses.
    """

    aversion: Positive = 25.0

    def distort(self, tail_probability: Array) -> Array:
        return np.expm1(-self.aversion * tail_probability) / np.expm1(-self.aversion)

    @property
    def label(self) -> str:
        return f"ExponentialSpectrum {self.aversion:g}"


class _OfCopies(Distortion):
    """The distortions built from the worst, or the best, of several independent copies.

    Parameters
    ----------
    copies
        k, at least 1, and not necessarily whole. 1 gives the mean loss, and more is more cautious.
    """

    copies: Annotated[float, Field(ge=1)] = 2.0

    def _worst_of(self, tail_probability: Array) -> Array:
        with np.errstate(divide="ignore"):
            return -np.expm1(self.copies * np.log1p(-tail_probability))

    def _undo_best_of(self, tail_probability: Array) -> Array:
        return tail_probability ** (1 / self.copies)

    @property
    def robustness_index(self) -> float:
        return 1 / self.copies

    @property
    def label(self) -> str:
        return f"{type(self).__name__} {self.copies:g}"


class MinVar(_OfCopies, kind="minvar"):
    """psi(u) = 1 - (1 - u)^k: the mean loss of the worst of k `copies`. It has no link to variance."""

    def distort(self, tail_probability: Array) -> Array:
        return self._worst_of(tail_probability)

    @property
    def robustness_index(self) -> float:
        return 1.0


class MaxVar(_OfCopies, kind="maxvar"):
    """psi(u) = u^(1/k): the mean loss of the distribution whose best of k `copies` is the given one."""

    def distort(self, tail_probability: Array) -> Array:
        return self._undo_best_of(tail_probability)


class MaxMinVar(_OfCopies, kind="maxminvar"):
    """psi(u) = (1 - (1 - u)^k)^(1/k), for k `copies`: MaxVar after MinVar."""

    def distort(self, tail_probability: Array) -> Array:
        return self._undo_best_of(self._worst_of(tail_probability))


class MinMaxVar(_OfCopies, kind="minmaxvar"):
    """psi(u) = 1 - (1 - u^(1/k))^k, for k `copies`: MinVar after MaxVar."""

    def distort(self, tail_probability: Array) -> Array:
        return self._worst_of(self._undo_best_of(tail_probability))
