import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.data import complete_rows, periods_per_year


@pytest.mark.parametrize(("period", "count"), [("D", 252), ("W", 52), ("M", 12), ("Q", 4), ("Y", 1)])
def test_every_span_of_one_real_calendar_keeps_its_convention(sample_prices, period, count):
    dates = sample_prices.index[~sample_prices.index.to_period(period).duplicated(keep="last")]
    for first in np.random.default_rng(0).integers(0, len(dates) - 20, 10):
        assert periods_per_year(dates[first:]) == count


def test_long_holidays_and_odd_saturday_sessions_are_still_one_calendar():
    dates = pd.bdate_range("2022-12-01", "2023-12-31")
    shut = pd.bdate_range("2023-01-18", "2023-01-27").union(pd.bdate_range("2023-09-29", "2023-10-06"))
    dates = dates.difference(shut).union(pd.to_datetime(["2023-02-04", "2023-02-18"]))
    assert periods_per_year(dates) == 252


@pytest.mark.parametrize(
    "parts",
    [
        [("2010", "2019-12", "B"), ("2019-12-06", "2020-02", "W-FRI")],
        [("2010", "2019-12", "W-FRI"), ("2019-12-02", "2019-12-31", "B")],
        [("2010", "2019-12", "D"), ("2019-12-02", "2020-02", "B")],
        [("2010", "2019-12", "B"), ("2019-12-02", "2020-02", "D")],
        [("2010", "2015", "ME"), ("2015", "2016", "QE")],
        [("2010", "2015", "ME"), ("2010", "2015", "MS")],
        [("2010", "2012", "B"), ("2013", "2015", "B")],
        [("2010", "2012", f"W-{day}") for day in ("MON", "TUE", "WED", "THU")],
    ],
)
def test_any_other_spacing_is_counted_by_the_clock(parts):
    dates = pd.DatetimeIndex(
        np.unique(np.concatenate([pd.date_range(a, b, freq=step) for a, b, step in parts]))
    )
    assert periods_per_year(dates) == pytest.approx((len(dates) - 1) / (dates[-1] - dates[0]).days * 365.25)


def closes(zone, time, spacing="B"):
    dates = pd.date_range("2024-03-01", periods=40, freq=spacing) + pd.Timedelta(time)
    return pd.Series(np.linspace(100, 120, 40), dates.tz_localize(zone))


@pytest.mark.parametrize("spacing", ["B", "W-FRI"])
@pytest.mark.parametrize(
    ("zone", "time"), [("Europe/London", "16h"), ("Europe/London", "0h"), ("Asia/Tokyo", "0h")]
)
def test_series_joined_on_their_time_stamps_are_refused_with_advice_that_works(zone, time, spacing):
    both = {"NY": closes("America/New_York", time, spacing), "far": closes(zone, time, spacing)}
    joined = pd.concat(both, axis=1, sort=True)
    returns = pd.concat({name: po.to_returns(each) for name, each in both.items()}, axis=1, sort=True)
    for refuses, table in [
        (po.to_returns, joined),
        (po.to_returns, joined.set_axis(joined.index.astype(str))),
        (po.MarketData.from_prices, joined.tz_localize(None)),
        (complete_rows, returns),
        (po.backtest, returns),
    ]:
        with pytest.raises(po.DataError, match=r"different time stamps \(far at 2024-0.*; NY at 2024-03-0"):
            refuses(table)
    local = pd.concat({name: each.set_axis(each.index.date) for name, each in both.items()}, axis=1)
    assert po.MarketData.from_prices(local).returns.count().tolist() == [39, 39]


def test_intraday_prices_still_give_returns():
    prices = pd.DataFrame(
        {"A": [1, np.nan] * 20, "B": [np.nan, 2] * 20}, pd.date_range("2024", periods=40, freq="h")
    )
    assert po.to_returns(prices).count().tolist() == [19, 19]


@pytest.mark.parametrize("build", [po.MarketData.from_prices, po.MarketData.from_returns])
def test_market_data_keeps_its_own_copy(build):
    values = np.full((5, 2), 0.5)
    market = build(pd.DataFrame(values, pd.bdate_range("2024", periods=5), copy=False))
    values[:] = 0.25
    assert ((market.returns if market.prices is None else market.prices) == 0.5).all(axis=None)
