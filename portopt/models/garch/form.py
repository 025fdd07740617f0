"""The form of one asset's model: its orders, its parameters and its name."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from portopt.core.spec import Spec
from portopt.errors import ConfigError

Order = Annotated[int, Field(ge=0, le=10)]

_SHAPE_PARAMETERS = {"normal": (), "t": ("nu",), "skewt": ("nu", "lambda")}


class GarchForm(Spec):
    """The options of `ArmaGarch`, which describes them."""

    ar: Order = 0
    ma: Order = 0
    volatility: Literal["garch", "gjr", "egarch", "constant"] = "gjr"
    distribution: Literal["normal", "t", "skewt"] = "t"
    p: Order = 1
    q: Order = 1
    first_variance: Literal["backcast", "sample"] = "backcast"

    def _validate(self) -> None:
        if self.p == 0 and self.volatility != "constant":
            raise ConfigError("should be at least 1; for no ARCH effect, use volatility 'constant'", ("p",))

    @property
    def label(self) -> str:
        """A name for tables, such as ``ARMA(1,1)-GJR(1,1)-t``."""
        mean = f"ARMA({self.ar},{self.ma})-" if self.ar or self.ma else ""
        constant = self.volatility == "constant"
        variance = "constant" if constant else f"{self.volatility.upper()}({self.p},{self.q})"
        start = " (sample start)" if self.first_variance == "sample" else ""
        return f"{mean}{variance}-{self.distribution}{start}"


def lag_orders(spec: GarchForm) -> tuple[int, int, int, int, int]:
    """The number of ar, ma, alpha, gamma and beta parameters."""
    p, q = (0, 0) if spec.volatility == "constant" else (spec.p, spec.q)
    return spec.ar, spec.ma, p, 0 if spec.volatility == "garch" else p, q


def parameter_names(spec: GarchForm) -> list[str]:
    """The names of the parameters, in order."""
    ar, ma, alpha, gamma, beta = (
        [f"{name}{lag + 1}" for lag in range(order)]
        for name, order in zip(("ar", "ma", "alpha", "gamma", "beta"), lag_orders(spec), strict=True)
    )
    return ["mu", *ar, *ma, "omega", *alpha, *gamma, *beta, *_SHAPE_PARAMETERS[spec.distribution]]
