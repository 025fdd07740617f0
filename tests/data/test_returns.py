import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import portopt as po
from portopt.data import complete_rows, periods_per_year

nan = np.nan


def test_without_gaps_returns_are_those_of_pandas(prices):
    assert_frame_equal(po.to_returns(prices), prices.pct_change().iloc[1:])
    assert_series_equal(po.to_returns(prices["A"]), prices["A"].pct_change().iloc[1:])


@pytest.mark.parametrize(
    ("prices", "returns"),
    [
        ([10, 9, nan, nan], [-0.1, nan, nan]),
        ([nan, nan, 10, 11], [nan, nan, 0.1]),
        ([10, nan, nan, 12], [nan, nan, 0.2]),
    ],
)
def test_a_gap_is_never_a_zero(prices, returns):
    np.testing.assert_allclose(po.to_returns(np.array(prices)), returns)


def test_no_return_depends_on_a_later_price(prices):
    holed = prices.mask(np.random.default_rng(1).random(prices.shape) < 0.3)
    for cut in range(2, len(holed), 7):
        assert_frame_equal(po.to_returns(holed.iloc[:cut]), po.to_returns(holed).iloc[: cut - 1])


def test_what_cannot_be_prices(prices):
    with pytest.raises(po.DataError, match="A on 2023-01-03 is -1"):
        po.to_returns(pd.DataFrame({"A": [10, -1, 11, 12]}, prices.index[:4]))
    with pytest.raises(po.DataError, match="oldest to newest"):
        po.to_returns(prices[::-1])
    with pytest.raises(po.DataError, match="dates belong in the index"):
        po.to_returns(prices.reset_index())
    with pytest.raises(po.DataError, match="more than once"):
        po.to_returns(prices.iloc[[0, 1, 1]])


@pytest.mark.parametrize("seed", range(5))
def test_complete_rows_are_the_returns_between_shared_dates(prices, seed):
    holed = prices.mask(np.random.default_rng(seed).random(prices.shape) < 0.2)
    holed.iloc[:10, 2], holed.iloc[10:12, 2] = nan, 90.0
    sample = complete_rows(po.to_returns(holed))
    spans = np.diff(np.flatnonzero(holed.notna().all(axis=1)))
    expected = holed.dropna().pct_change().iloc[1:][spans <= 6]
    assert len(sample) >= len(expected) - 1
    assert_frame_equal(sample, expected.iloc[-len(sample) :])


def test_no_day_is_invented_over_a_halt(prices):
    returns = po.to_returns(prices.assign(A=prices["A"].drop(prices.index[20:50])))
    assert_frame_equal(complete_rows(returns), po.to_returns(prices).drop(prices.index[20:51]))


def test_assets_that_never_overlap():
    with pytest.raises(po.DataError, match="no date has a return for every asset"):
        complete_rows(pd.DataFrame({"A": [0.1, nan], "B": [nan, 0.1]}))


@pytest.mark.parametrize(
    ("spacing", "periods"),
    [
        ("B", 252),
        ("D", 365),
        ("W-FRI", 52),
        ("BME", 12),
        ("MS", 12),
        ("QE", 4),
        ("YE", 1),
        ("14D", 365.25 / 14),
    ],
)
def test_periods_per_year(spacing, periods):
    dates = pd.date_range("1990-01-01", periods=40, freq=spacing)
    assert periods_per_year(dates) == periods
    if spacing != "14D":
        assert periods_per_year(dates.delete([5, 6, 20])) == periods


def test_a_week_from_sunday_to_thursday_has_five_days():
    dates = pd.bdate_range("2023-01-01", periods=60, freq="C", weekmask="Sun Mon Tue Wed Thu")
    assert periods_per_year(dates) == 252
    with pytest.raises(po.DataError, match="indexed by date"):
        periods_per_year(pd.RangeIndex(60))
