"""Splits are planted in adjusted prices, which are then the right answer."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import portopt as po

DATE = "2023-02-15"


def planted(prices, ratio, date=DATE):
    return prices.assign(B=prices["B"].mask(prices.index < date, prices["B"] * ratio))


@pytest.fixture
def load(write):
    return lambda table, **options: po.DataSource(write(table.to_csv()), **options).load()


@pytest.mark.parametrize(
    ("ratio", "terms"), [(2, "2:1"), (2.5, "2.5:1"), (7, "7:1"), (0.1, "1:10"), (110, "100:1")]
)
def test_a_plain_split_is_read_but_refused_for_use(write, load, prices, ratio, terms):
    table = planted(prices, ratio).round(4)
    with pytest.warns(po.PortoptWarning, match=f"B jumps on {DATE}.*{terms}") as caught:
        assert_frame_equal(po.read_prices(write(table.to_csv())), table)
    assert caught[0].filename == __file__
    for market in (
        load(table),
        po.MarketData.from_prices(table),
        po.MarketData.from_returns(table.pct_change()),
    ):
        with pytest.raises(po.DataError, match=f"B jumps on {DATE}.*`splits`") as refusal:
            market.require_adjusted(DATE, DATE)
        assert refusal.value.option == "splits"
        market.require_adjusted(since="2023-02-16")
        market.require_adjusted(until="2023-02-14")
        market.require_adjusted(assets=["A", "C"])
        market.until("2023-02-14").require_adjusted()


@pytest.mark.parametrize(("stated", "ratio"), [(4, 4), ("3:2", 1.5), ("1-for-10", 0.1), ("5/4", 1.25)])
@pytest.mark.parametrize("is_adjusted", [False, True])
def test_a_stated_split_is_applied_once(load, prices, stated, ratio, is_adjusted):
    table, splits = prices if is_adjusted else planted(prices, ratio), {"B": {DATE: stated}}
    market = load(table, splits=splits)
    assert_frame_equal(market.closes, table)
    for each in (market, market.with_splits(splits), po.MarketData.from_prices(table, splits=splits)):
        assert_frame_equal(each.prices, prices)
        assert (len(each.splits), each.jumps, each.warnings) == (not is_adjusted, (), ())
    returns = po.MarketData.from_returns(po.to_returns(table), splits=splits).returns
    assert_frame_equal(returns, po.to_returns(prices))


def test_a_split_is_applied_before_resampling_and_on_the_next_quote(load, prices):
    prices.loc["2023-02-13", "B"] = np.nan
    market = load(planted(prices, 2, "2023-02-12"), splits={"B": {"2023-02-12": 2}}, frequency="monthly")
    assert_frame_equal(market.returns, load(prices, frequency="monthly").returns)


def test_splits_outside_the_dates_or_assets_change_nothing(load, prices):
    splits = {"B": {"2020-01-01": 1.05, "2023-01-02": 1.05, "2030-01-01": 2}, "C": {DATE: 1.05}}
    assert_frame_equal(load(prices, splits=splits, assets=["A", "B"]).prices, prices[["A", "B"]])
    with pytest.raises(po.DataError, match="splits: BB not in the data"):
        load(prices, splits={"BB": {DATE: 2}})


def test_a_real_move_stays(load, prices):
    market = load(planted(prices, 2), splits={"B": {DATE: "real"}})
    market.require_adjusted()
    assert_frame_equal(market.prices, planted(prices, 2))


@pytest.mark.parametrize(("ratio", "stated"), [(1.5, {"2023-02-17": 1.5}), (4, {DATE: 2})])
def test_a_wrong_date_or_ratio_is_refused(load, prices, ratio, stated):
    with pytest.raises(po.DataError, match=f"{DATE} like an unadjusted {ratio}:1"):
        load(planted(prices, ratio), splits={"B": stated}).require_adjusted()


def test_the_source_must_settle_a_split_that_a_day_could_hide(load, prices):
    splits = {"B": {DATE: "21:20"}}
    with pytest.raises(po.DataError, match="`adjusted`"):
        load(prices, splits=splits)
    assert_frame_equal(load(prices, splits=splits, adjusted=True).prices, prices)
    market = load(planted(prices, 1.05), splits=splits, adjusted=False)
    assert_frame_equal(market.with_splits(splits, adjusted=False).prices, prices)


@pytest.mark.parametrize("form", ["one asset", "long", "fields by asset"])
@pytest.mark.parametrize(
    ("heading", "ratio", "is_adjusted"),
    [
        ("split_coefficient", 4, False),
        ("split_coefficient", 4, True),
        ("splitFactor", 1.05, False),
        ("Stock Splits", 4, False),
        ("Stock Splits", 4, True),
        ("Stock Splits", 1.05, True),
        ("AJEXDI", 2, False),
    ],
)
def test_a_column_of_splits(write, prices, form, heading, ratio, is_adjusted):
    ratios = prices * 0 + (heading != "Stock Splits")
    ratios.loc[slice(None, "2023-02-14") if heading == "AJEXDI" else DATE, "B"] = ratio
    closes = prices if is_adjusted else planted(prices, ratio)
    table = pd.concat({"Close": closes, heading: ratios}, axis=1, names=["Price", "Ticker"])
    table = {"one asset": table.xs("B", axis=1, level=1), "long": table.stack()[::-1]}.get(form, table)
    for splits in (None, {"B": {DATE: ratio}}):
        market = po.DataSource(write(table.to_csv(), "B.csv"), splits=splits).load()
        assert_frame_equal(market.prices, prices[market.prices.columns])
        assert not market.warnings


@pytest.mark.parametrize("moves", [[-0.2, -0.5], [-0.5, 0.25], [-0.34], [-0.58], [0.6]])
def test_a_crash_is_no_split(prices, moves):
    returns = po.to_returns(prices)
    returns.iloc[40 : 40 + len(moves), 1] = moves
    assert not po.MarketData.from_returns(returns).warnings


def test_a_loss_across_a_halt_or_into_a_delisting_is_no_split(prices):
    halted, delisted = planted(prices, 5), planted(prices, 5)
    halted.loc["2023-01-20":"2023-02-14", "B"] = delisted.loc["2023-02-16":, "B"] = np.nan
    assert po.MarketData.from_prices(halted).jumps == po.MarketData.from_prices(delisted).jumps == ()


def test_one_wrong_price_is_refused(prices):
    prices.loc[DATE, "B"] *= 3.4
    with pytest.raises(po.DataError, match=f"wrong price.*B on {DATE}"):
        po.MarketData.from_prices(prices).require_adjusted()


def test_most_splits_planted_in_the_sample_are_found(sample_prices):
    rows = np.arange(100, len(sample_prices), 400)
    factors = 2.0 ** -(rows.searchsorted(np.arange(len(sample_prices)), side="right"))
    jumps = po.MarketData.from_prices(sample_prices.mul(factors, axis=0)).jumps
    assert {(jump.date, jump.ratio) for jump in jumps} == {(date, 2) for date in sample_prices.index[rows]}
    assert len(jumps) > 0.85 * len(rows) * sample_prices.shape[1]


def test_the_option():
    source = po.DataSource("a.csv", splits={7203: {pd.Timestamp(DATE).date(): "3:2", "2024-01-02": "real"}})
    assert source.to_dict()["splits"] == {"7203": {DATE: 1.5, "2024-01-02": 1}}
    assert po.DataSource.from_dict(source.to_dict()) == source
    for bad in ({"A": 4}, {"A": {DATE: 0}}, {"A": {DATE: "big"}}, {"A": {"soon": 2}}, [4]):
        with pytest.raises(po.ConfigError, match="splits"):
            po.DataSource("a.csv", splits=bad)
