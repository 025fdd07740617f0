"""Fixed-coupon and zero-coupon bonds, priced from their yield to maturity."""

import datetime
from dataclasses import KW_ONLY
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from portopt.core.arrays import Array
from portopt.core.units import Unit
from portopt.errors import ConfigError
from portopt.instruments.base import Instrument, Levels
from portopt.instruments.days import DAYS_A_YEAR, as_days, months_after

_FACE = 100.0


class Bond(Instrument, kind="bond"):
    """A bond with no credit risk. Its price is for a face value of 100, and includes accrued interest.

    The conventions are those of US Treasuries: coupon dates run back from the maturity, days are counted
    Actual/Actual (ICMA), and the yield is compounded once for each coupon.

    Parameters
    ----------
    coupon
        The yearly coupon as a fraction of the face value; 0 for a zero-coupon bond.
    maturity
        The date of the last payment.
    yields
        The history of its yield to maturity, as fractions. A yield may be zero or negative.
    frequency
        The number of coupons a year.

    Examples
    --------
    >>> import numpy as np, pandas as pd, portopt as po
    >>> draws = np.random.default_rng(0).normal(0, 0.01, (500, 2))
    >>> returns = pd.DataFrame(draws[:, 0], pd.bdate_range("2022-01-03", periods=500), ["SPY"])
    >>> yields = pd.Series(0.04 + 0.05 * (draws[:, 1].cumsum() - draws[:, 1].sum()), returns.index)
    >>> bond = po.Bond(coupon=0.04, maturity="2033-12-01", yields=yields)
    >>> round(float(po.Strategy(instruments={"bond": bond}).outlook(returns).prices["bond"]), 6)
    100.0
    """

    _: KW_ONLY
    coupon: Annotated[float, Field(ge=0, le=0.4), Unit.YEARLY] = 0.0
    maturity: datetime.date
    yields: float
    frequency: Literal[1, 2, 4, 12] = 2

    by_date = ("yields",)

    def _validate(self) -> None:
        if isinstance(self.yields, float):
            reason = "should be a history by date, as a yield that never moves would make the bond riskless"
            raise ConfigError(reason, ("yields",))

    @property
    def last_date(self) -> datetime.date:
        return self.maturity

    def value(self, at: Levels) -> Array:
        count, wait = self._coupons_left(at["day"])
        rate = np.log1p(at["yields"] / self.frequency)
        rate = np.where(rate == 0, 1e-100, rate)  # the annuity's formula is 0 / 0 there
        annuity = np.expm1(-count * rate) / np.expm1(-rate)
        return np.exp(-wait * rate) * (self._payment * annuity + _FACE * np.exp((1 - count) * rate))

    def income(self, at: Levels) -> Array:
        return -self._payment * self._coupons_left(at["day"])[0]

    def sensitivities(self, at: Levels) -> dict[str, Array]:
        """The modified duration and the convexity, at one set of levels."""
        count, wait = self._coupons_left(at["day"])
        periods, growth = wait + np.arange(int(count)), 1 + at["yields"] / self.frequency
        values = (self._payment + _FACE * (periods == periods[-1])) / growth**periods
        shares, unit = values / values.sum(), self.frequency * growth
        return {
            "duration": shares @ periods / unit,
            "convexity": shares @ (periods * (periods + 1)) / unit**2,
        }

    @property
    def _payment(self) -> float:
        return _FACE * self.coupon / self.frequency

    def _coupons_left(self, day: Array) -> tuple[np.ndarray, Array]:
        """The number of coupons after a day, and the share of a period until the first of them."""
        count = int((as_days(self.maturity) - np.min(day)) / DAYS_A_YEAR * self.frequency) + 2
        # One extra date after the maturity gives the maturity itself a coupon period.
        months, is_month_end = np.arange(-count, 2), (self.maturity + datetime.timedelta(days=1)).day == 1
        dates = months_after(as_days(self.maturity), 12 // self.frequency * months, is_month_end)
        following = dates.searchsorted(day, side="right")
        return len(dates) - 1 - following, (dates[following] - day) / np.diff(dates)[following - 1]
