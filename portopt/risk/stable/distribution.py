"""Alpha-stable distributions of a return: exact VaR and CVaR, and conversions between parametrisations."""

import math
from statistics import NormalDist
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from portopt.core.arguments import require_positive, require_share
from portopt.core.spec import Positive, Spec
from portopt.errors import ConfigError, suggestion
from portopt.risk.stable import integrals

_ZOLOTAREV = {
    "A": ("alpha", "beta", "gamma", "lam"),
    "M": ("alpha", "beta", "gamma", "lam"),
    "B": ("alpha", "beta", "gamma", "lam"),
    "C": ("alpha", "theta", "lam"),
    "E": ("nu", "theta", "tau"),
}


class StableLaw(Spec):
    """Alpha-stable: log E exp(itX) = i location t - |scale t|^alpha (1 - i beta tan(pi alpha / 2) sign t).

    Parameters
    ----------
    alpha
        The tail index. At 2 the distribution is normal, with variance 2 scale^2.
    beta
        The skewness. Below 0 the loss tail is the thicker one.
    scale, location
        In the unit of the returns.
    parameterization
        ``"S1"``, as above and as in SciPy, where the location is the mean; or ``"S0"``, where it is
        beta scale tan(pi alpha / 2) more and lies near the mode.
    """

    alpha: Annotated[float, Field(gt=0, le=2)]
    beta: Annotated[float, Field(ge=-1, le=1)] = 0.0
    scale: Positive = 1.0
    location: float = 0.0
    parameterization: Literal["S1", "S0"] = "S1"

    def convert(self, parameterization: Literal["S1", "S0"]) -> Self:
        """The same distribution in the form S1 or S0."""
        if parameterization == self.parameterization:
            return self
        slope = 2 / math.pi * math.log(self.scale) if self.alpha == 1 else _tangent(self.alpha)
        shift = self.beta * self.scale * slope * (1 if parameterization == "S0" else -1)
        return self.replace(location=self.location + shift, parameterization=parameterization)

    @property
    def mean(self) -> float:
        """The expected return."""
        if self.alpha <= 1:
            raise ConfigError(
                f"the mean, VaR and CVaR assume alpha above 1, but it is {self.alpha:.3g}: "
                "so heavy a tail has no mean, and an infinite CVaR"
            )
        return self.convert("S1").location

    def cdf(self, value: float) -> float:
        """P(return <= value)."""
        standard = (value - self.mean) / self.scale
        if self.alpha == 2 or not math.isfinite(standard):
            return NormalDist(0, math.sqrt(2)).cdf(standard)
        return integrals.cdf(standard, self.alpha, self.beta)

    def var(self, confidence: float = 0.95) -> float:
        """The value at risk."""
        require_share(confidence=confidence)
        mean = self.mean
        if self.alpha == 2:
            return self.scale * math.sqrt(2) * NormalDist().inv_cdf(confidence) - mean
        return self.scale * integrals.value_at_risk(1 - confidence, self.alpha, self.beta) - mean

    def cvar(self, confidence: float = 0.95) -> float:
        """The conditional value at risk. It grows like 1 / (alpha - 1), so an error in alpha dominates."""
        require_share(confidence=confidence)
        mean, tail, normal = self.mean, 1 - confidence, NormalDist()
        if self.alpha == 2:
            return self.scale * math.sqrt(2) * normal.pdf(normal.inv_cdf(tail)) / tail - mean
        return self.scale * integrals.conditional_value_at_risk(tail, self.alpha, self.beta) - mean

    def over(self, periods: float) -> Self:
        """The distribution of the sum of independent periods. It does not hold where volatility clusters."""
        require_positive(periods=periods)
        distribution = self.convert("S1")
        return distribution.replace(
            scale=distribution.scale * periods ** (1 / distribution.alpha),
            location=distribution.location * periods,
        )

    @classmethod
    def from_zolotarev(cls, form: str, **parameters: float) -> Self:
        """A distribution given in one of Zolotarev's forms, whose parameters are those of `to_zolotarev`."""
        names = _names_of(form)
        if set(parameters) != set(names):
            raise ConfigError(f"form {form} takes {', '.join(names)}")
        if form == "E":
            require_positive(nu=parameters["nu"])
            alpha = parameters["nu"] ** -0.5
            lam = math.exp(alpha * (parameters["tau"] - np.euler_gamma * (1 / alpha - 1)))
            return cls.from_zolotarev("C", alpha=alpha, theta=parameters["theta"], lam=lam)
        alpha, lam = parameters["alpha"], parameters["lam"]
        require_positive(alpha=alpha, lam=lam)
        if form == "C":
            theta = parameters["theta"]
            if abs(theta) > min(1, 2 / alpha - 1) + 1e-12:
                raise ConfigError("should be at most min(1, 2 / alpha - 1) in size", ("theta",))
            return cls._from_phase(alpha, math.pi * alpha * theta / 2, lam, 0.0)
        beta, shift = cls(alpha, parameters["beta"]).beta, lam * parameters["gamma"]
        if alpha == 1:
            return cls(alpha, beta, lam * (math.pi / 2 if form == "B" else 1), shift)
        if form == "B":
            return cls._from_phase(alpha, beta * _largest_phase(alpha), lam, shift)
        return cls(alpha, beta, lam ** (1 / alpha), shift - (form == "M") * lam * beta * _tangent(alpha))

    @classmethod
    def _from_phase(cls, alpha: float, phase: float, lam: float, shift: float) -> Self:
        scale = (lam * math.cos(phase)) ** (1 / alpha)
        if alpha == 1:
            return cls(alpha, 0.0, scale, lam * math.sin(phase))
        beta = 0.0 if alpha == 2 else math.tan(phase) / _tangent(alpha)
        return cls(alpha, min(max(beta, -1), 1), scale, shift)

    def to_zolotarev(self, form: str) -> dict[str, float]:
        """The parameters in one of Zolotarev's forms.

        A, M and B have alpha, beta, gamma and lam. C has alpha, theta and lam, and E has nu, theta and tau;
        these two hold strictly stable distributions only.
        """
        names, distribution = _names_of(form), self.convert("S1")
        values = distribution._strict_form(form) if form in "CE" else distribution._shifted_form(form)
        return dict(zip(names, values, strict=True))

    def _shifted_form(self, form: str) -> tuple[float, ...]:
        alpha, beta, lam = self.alpha, self.beta, self.scale**self.alpha
        if form == "B" and alpha == 1:
            lam *= 2 / math.pi
        elif form == "B" and alpha < 2:
            phase = math.atan(beta * _tangent(alpha))
            beta, lam = phase / _largest_phase(alpha), lam / math.cos(phase)
        drift = beta * _tangent(alpha) if form == "M" and alpha != 1 else 0.0
        return alpha, beta, self.location / lam + drift, lam

    def _strict_form(self, form: str) -> tuple[float, ...]:
        alpha = self.alpha
        if abs(self.beta if alpha == 1 else self.location / self.scale) > 1e-12:
            raise ConfigError(
                f"form {form} assumes a strictly stable distribution: no S1 location, or no skew at alpha 1"
            )
        phase = math.atan(self.location / self.scale if alpha == 1 else self.beta * _tangent(alpha))
        theta, lam = 2 * phase / (math.pi * alpha), self.scale**alpha / math.cos(phase)
        if form == "C":
            return alpha, theta, lam
        return alpha**-2, theta, math.log(lam) / alpha + np.euler_gamma * (1 / alpha - 1)


def _names_of(form: str) -> tuple[str, ...]:
    if form not in _ZOLOTAREV:
        raise ConfigError(f"unknown form {form!r}; {suggestion(form, _ZOLOTAREV)}")
    return _ZOLOTAREV[form]


def _tangent(alpha: float) -> float:
    return 0.0 if alpha == 2 else math.tan(math.pi * alpha / 2)


def _largest_phase(alpha: float) -> float:
    return math.pi / 2 * (alpha - 2 if alpha > 1 else alpha)
