"""European calls and puts, priced by Black, Scholes and Merton."""

import datetime
import math
from dataclasses import KW_ONLY
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from portopt.core.arrays import Array
from portopt.core.spec import Positive
from portopt.core.units import Span, Yearly, span_parts
from portopt.errors import ConfigError
from portopt.instruments.base import Instrument, Levels, timed
from portopt.instruments.days import as_date, days_after, months_after

_MONTHS = {"w": 0, "m": 1, "y": 12}
_SKEW_RANGE = (0.6, 1.7)
_MOST_SCALE = 50.0
_BISECTIONS = 60


class Option(Instrument, kind="option"):
    """A European call or put, settled in cash. Its price is the premium for one share.

    Give a `strike` and an `expiry` for one contract, or a `moneyness` and a `tenor` for a rolled one.
    `volatility`, `rate`, `dividend_yield`, `skew` and `premium` are each a number or a history by date.

    Parameters
    ----------
    underlying, right
        An asset of the data, and ``call`` or ``put``.
    strike, expiry
        The terms of a single contract. The strike is compared with the underlying's unadjusted close.
    moneyness, tenor
        Each new contract's strike divided by the close, and its life, such as ``3m``.
    roll
        Replace the contract on the first date of each such period, and at its expiry. By default it is
        replaced at each scheduled rebalance, and `Strategy.decide` strikes a new one.
    volatility
        The implied volatility at the money, as a fraction a year. A history is modelled jointly with the
        assets. A single number is today's level. In the scenarios it rises when the underlying falls, with
        noise.
    skew
        The volatility is multiplied by 1 + skew x ln(strike / spot), within 0.6 to 1.7.
    rate, dividend_yield
        Fractions a year, compounded continuously.
    premium
        A quoted price. The volatility is scaled so that the option has this price.

    References
    ----------
    Merton, R. C. (1973). Theory of rational option pricing. Bell Journal of Economics and Management
        Science 4(1), 141-183.

    Examples
    --------
    >>> import numpy as np, pandas as pd, portopt as po
    >>> draws = np.random.default_rng(0).normal(0, 0.01, (500, 1))
    >>> returns = pd.DataFrame(draws, pd.bdate_range("2022-01-03", periods=500), ["SPY"])
    >>> put = po.Option("SPY", "put", moneyness=0.95, tenor="3m", volatility=0.19)
    >>> po.Strategy(instruments={"put": put}).outlook(returns).scenarios.assets.tolist()
    ['SPY', 'put']
    """

    underlying: Annotated[str, Field(coerce_numbers_to_str=True)]
    right: Literal["call", "put"]
    _: KW_ONLY
    strike: Positive | None = None
    expiry: datetime.date | None = None
    moneyness: Annotated[float, Field(ge=0.1, le=5)] | None = None
    tenor: Span | None = None
    roll: Literal["weekly", "monthly", "quarterly", "yearly"] | None = None
    volatility: Yearly | None = None
    skew: float = 0.0
    rate: Yearly = 0.0
    dividend_yield: Yearly = 0.0
    premium: Positive | None = None
    contract_size: Positive = 100.0

    by_date = ("volatility", "skew", "rate", "dividend_yield", "premium")

    def _validate(self) -> None:
        given = {name for name in ("strike", "expiry", "moneyness", "tenor", "roll") if getattr(self, name)}
        if given != {"strike", "expiry"} and given - {"roll"} != {"moneyness", "tenor"}:
            raise ConfigError("give either a strike and an expiry, or a moneyness and a tenor")
        if isinstance(self.tenor, str) and not span_parts(self.tenor)[0] >= 0.1:
            raise ConfigError("is too short; write it in weeks, or in periods of the data", ("tenor",))
        if self.volatility is None:
            if self.premium is None:
                raise ConfigError("give the implied volatility, or a quoted premium", ("volatility",))
            object.__setattr__(self, "volatility", 0.2)  # where the calibration starts

    def value(self, at: Levels) -> Array:
        from scipy.special import ndtr

        sign, (forward, strike, d1, deviation) = self._sign, _black_terms(at)
        return sign * (forward * ndtr(sign * d1) - strike * ndtr(sign * (d1 - deviation)))

    def sensitivities(self, at: Levels) -> dict[str, Array]:
        """The Black-Scholes greeks, with the option's volatility held fixed. Theta is per year."""
        from scipy.special import ndtr

        sign, (forward, strike, d1, deviation), years = self._sign, _black_terms(at), at["years"]
        shares, loan = sign * forward * ndtr(sign * d1), sign * strike * ndtr(sign * (d1 - deviation))
        density = forward * np.exp(-(d1**2) / 2) / math.sqrt(2 * math.pi)
        return {
            "delta": shares / at["spot"],
            "gamma": density / (at["spot"] ** 2 * deviation),
            "vega": density * np.sqrt(years),
            "theta": at["dividend_yield"] * shares - at["rate"] * loan - density * deviation / (2 * years),
            "rho": years * loan,
        }

    def terms(self, history: Levels, rolls: np.ndarray) -> dict[str, Array]:
        if self.moneyness is None:
            terms = {**super().terms(history, rolls), "strike": np.full(len(rolls), self.strike)}
        else:
            expiries = self._expiries(history["day"], history["day"])
            struck = _rows_struck(history["day"], expiries, rolls)
            terms = {"expiry": expiries[struck], "strike": self.moneyness * history["spot"][struck]}
        return {**terms, "scale": self._scales(timed({**history, **terms}))}

    def successor(self, at: Levels, calendar: Array) -> Levels:
        if self.moneyness is None:
            return {}
        return {"strike": self.moneyness * at["spot"], "expiry": self._expiries(at["day"], calendar)}

    @property
    def _sign(self) -> int:
        return 1 if self.right == "call" else -1

    def _expiries(self, days: Array, calendar: Array) -> Array:
        """The expiry of a contract that is struck on each day."""
        if not isinstance(self.tenor, str):
            return days_after(days, self.tenor, calendar)
        count, unit = span_parts(self.tenor)
        months, rest = divmod(count * _MONTHS[unit], 1)
        return months_after(days, int(months)) + round(7 * count if unit == "w" else 30 * rest)

    def _scales(self, history: Levels) -> Array:
        """The volatility multiplier that reproduces each quoted premium. It applies until the next quote."""
        is_quoted = np.isfinite(history.get("premium", np.nan)) & (history["years"] > 0)
        if not is_quoted.any():
            return np.ones(len(is_quoted))
        at = {name: level[is_quoted] for name, level in history.items()}
        logs = np.zeros(is_quoted.sum())
        for step in math.log(_MOST_SCALE) / 2 ** np.arange(1, _BISECTIONS):
            logs += step * np.sign(at["premium"] - self.value({**at, "scale": np.exp(logs)}))
        for row in np.flatnonzero(~np.isclose(self.value({**at, "scale": np.exp(logs)}), at["premium"])):
            raise ConfigError(
                f"no volatility gives {at['premium'][row]:g} on {as_date(at['day'][row])}, at a close of "
                f"{at['spot'][row]:g} and a strike of {at['strike'][row]:g}; give the premium for one share",
                ("premium",),
            )
        return np.exp(logs)[np.maximum(is_quoted.cumsum() - 1, 0)]


def _black_terms(at: Levels) -> tuple[Array, Array, Array, Array]:
    """The present values of the share and the strike, d1, and the standard deviation of the log price."""
    years, rate, dividends = at["years"], at["rate"], at["dividend_yield"]
    distance = np.log(at["spot"] / at["strike"])
    smile = np.clip(1 - at["skew"] * distance, *_SKEW_RANGE) if np.any(at["skew"]) else 1.0
    # At expiry, a tiny standard deviation makes the formula give exactly the payoff.
    deviation = at["volatility"] * (smile * at["scale"] * np.sqrt(np.maximum(years, 1e-60)))
    d1 = (distance + (rate - dividends) * years) / deviation + deviation / 2
    return at["spot"] * np.exp(-dividends * years), at["strike"] * np.exp(-rate * years), d1, deviation


def _rows_struck(days: Array, expiries: Array, rolls: np.ndarray) -> np.ndarray:
    """For each row, the row on which the contract held after its close was struck."""
    starts = np.append(np.flatnonzero(rolls), len(days))
    next_rolls = starts[starts.searchsorted(np.arange(len(days)), side="right")]
    ends = np.minimum(next_rolls, days.searchsorted(expiries))
    struck, row = np.empty(len(days), dtype=int), 0
    while row < len(days):
        struck[row : ends[row]], row = row, ends[row]
    return struck
