import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import portopt as po
from portopt.data import DataSource, MarketData


@pytest.fixture
def load(tmp_path):
    def load(table, as_of=None, **options):
        table.to_csv(tmp_path / "table.csv")
        return DataSource(tmp_path / "table.csv", **options).load(as_of=as_of)

    return load


@pytest.fixture
def holed(prices):
    """A has a holiday, B lists late and C is delisted."""
    prices.iloc[20, 0] = prices.iloc[:10, 1] = prices.iloc[60:, 2] = np.nan
    return prices


def test_the_sample_is_read_as_pandas_reads_it(root, sample_prices):
    market = DataSource(root / "data" / "us_stocks.csv").load()
    assert_frame_equal(
        market.prices, sample_prices.set_axis(sample_prices.index.as_unit("us")), check_exact=True
    )
    assert not market.warnings


def test_describe(load, holed):
    market = load(holed)
    found = market.describe()
    assert (found["files"][0]["layout"], found["start"], found["end"]) == ("wide", "2023-01-02", "2023-04-12")
    assert (found["frequency"], found["periods_per_year"], found["rows"]) == ("daily", 252, 73)
    assert [tuple(gap.values()) for gap in found["gaps"]] == [
        ("A", "2023-01-02", "2023-04-12", 1, 1),
        ("B", "2023-01-16", "2023-04-12", 0, 0),
        ("C", "2023-01-02", "2023-03-24", 0, 0),
    ]
    assert "stop early for C (2023-03-24)" in market.warnings[0]
    assert not (market.returns == 0).any(axis=None)


def test_gap_policies(load, holed):
    assert_frame_equal(load(holed).prices, holed)
    assert_frame_equal(load(holed, gaps="drop", max_gap=2).prices, holed.drop(holed.index[[20, 60, 61]]))
    filled = load(holed, gaps="fill", max_gap=2)
    assert_frame_equal(filled.prices, holed.ffill(limit=2))
    assert "Filled 3 gaps in A, C" in filled.notes[-1]
    with pytest.raises(po.DataError, match="A has no quote on 2023-01-30"):
        load(holed, gaps="error")


def test_dropping_dates_from_returns_keeps_their_moves(load, holed):
    holed = holed[["A", "B"]]
    from_returns = load(po.to_returns(holed), kind="returns", gaps="drop")
    assert_frame_equal(from_returns.returns, load(holed, gaps="drop").returns)


@pytest.mark.parametrize("gaps", ["keep", "drop", "fill"])
@pytest.mark.parametrize("date", ["2023-01-30", "2023-03-28"])
def test_nothing_up_to_a_date_depends_on_later_rows(load, holed, gaps, date):
    whole = load(holed, gaps=gaps).until(date)
    holed[holed.index > date] *= -3
    cut = load(holed, gaps=gaps, as_of=date)
    assert_frame_equal(cut.returns, whole.returns)
    assert cut.fingerprint == whole.fingerprint


def test_the_fingerprint_follows_the_values_and_not_the_file(load, prices):
    market = MarketData.from_prices(prices)
    assert (
        load(prices[::-1]).fingerprint == market.fingerprint == pickle.loads(pickle.dumps(market)).fingerprint
    )
    prices.iloc[5, 1] += 1e-4
    assert MarketData.from_prices(prices).fingerprint != market.fingerprint
    assert market.prices.iat[5, 1] != prices.iat[5, 1]


def test_months_bear_their_last_real_date(load, prices):
    prices = prices.drop(pd.Timestamp("2023-03-31"))
    market = load(prices, frequency="monthly")
    assert_frame_equal(
        market.prices,
        prices.loc[pd.to_datetime(["2023-01-31", "2023-02-28", "2023-03-30"])],
        check_names=False,
    )
    assert (market.frequency, market.periods_per_year) == ("monthly", 12)
    assert "unfinished on 2023-04-12 and was dropped" in market.notes[-1]
    kept = load(prices, frequency="monthly", unfinished="keep")
    assert kept.prices.index[-1] == pd.Timestamp("2023-04-12")
    assert (kept.periods_per_year, "unfinished" in kept.notes[-1]) == (12, True)
    assert len(load(prices, frequency="monthly", as_of="2023-03-30").prices) == 2
    assert len(load(prices, frequency="monthly", as_of="2023-03-31").prices) == 3


def test_an_unfinished_period_does_not_change_the_frequency(load, prices):
    market = load(prices, frequency="monthly", unfinished="keep", as_of="2023-03-02")
    assert (market.frequency, market.periods_per_year) == ("monthly", 12)


def test_resampled_returns_agree_with_resampled_prices(load, prices):
    weekly = load(prices, frequency="weekly")
    assert set(weekly.prices.index.day_name()) == {"Friday"}
    compounded = load(po.to_returns(prices), kind="returns", frequency="weekly").returns
    assert_frame_equal(compounded.iloc[1:], weekly.returns)
    with pytest.raises(po.DataError, match="weekly and cannot be made daily"):
        load(weekly.prices, frequency="daily")


def test_seven_day_markets(load, prices):
    dates = pd.date_range("2023-01-02", "2023-04-07")
    coin = pd.DataFrame({"COIN": np.linspace(100, 120, len(dates))}, dates)
    assert load(coin).periods_per_year == 365
    assert load(coin, frequency="weekly").prices.index[-1] == pd.Timestamp("2023-04-02")
    mixed = load(coin.join(prices))
    assert (mixed.periods_per_year, "Weekends" in mixed.notes[-1]) == (252, True)
    assert mixed.returns.at["2023-01-09", "COIN"] == pytest.approx(coin.iat[7, 0] / coin.iat[4, 0] - 1)
    assert not mixed.warnings


@pytest.mark.filterwarnings("error")
def test_load_records_warnings_without_issuing_them(load, prices):
    assert not load(prices).warnings
    prices.iloc[-30:, 0] = 20.0
    prices["C"] = 1.0
    prices.iloc[30:40, 1] = np.nan
    market = load(prices.drop(prices.index[50:65]))
    found = " ".join(market.warnings)
    assert "price of A has not moved" in found
    assert "more than 5 periods in B (10)" in " ".join(market.notes)
    assert "no dates between 2023-03-10 and 2023-04-03" in found


def test_a_weekly_file_among_daily_ones_draws_a_warning(load, prices):
    prices.loc[prices.index.day_of_week != 4, "C"] = np.nan
    assert "set `frequency`" in load(prices).warnings[0]
    assert not load(prices, frequency="weekly").warnings


def test_bars_given_as_assets_are_refused(load, prices):
    close, start = prices["A"], prices["A"].shift().bfill()
    bars = pd.DataFrame(
        {"o": start, "h": np.maximum(start, close) + 0.1, "l": np.minimum(start, close), "c": close}
    )
    with pytest.raises(po.DataError, match="open, high, low and close"):
        po.MarketData.from_prices(bars)
    assert load(bars, column="c").prices.iloc[:, 0].tolist() == close.tolist()


def test_options_survive_a_round_trip():
    source = DataSource(["a.csv", "b.csv"], "returns", start="2020", end="2021-02", assets=["NO", "0700"])
    assert DataSource.from_dict(source.to_dict()) == source
    assert (str(source.start), str(source.end)) == ("2020-01-01", "2021-02-28")


@pytest.mark.parametrize(
    "options",
    [
        {"start": "01/02/2020"},
        {"start": "2021", "end": "2020"},
        {"assets": []},
        {"encoding": "x"},
        {"path": []},
    ],
)
def test_bad_options(options):
    with pytest.raises(po.ConfigError):
        DataSource(**{"path": "a.csv", **options})
