import numpy as np
import pandas as pd
import pytest

from portopt.data import DataSource, MarketData


@pytest.fixture
def walks():
    moves = np.random.default_rng(1).normal(0, 0.01, (600, 40))
    names = [f"S{number:02}" for number in range(40)]
    return pd.DataFrame(50 * np.exp(moves.cumsum(axis=0)), pd.bdate_range("2020-01-01", periods=600), names)


def test_old_faults_of_the_sample_are_left_out(root):
    market = DataSource(root / "data" / "us_stocks.csv").load()
    assert market.warnings_since("1980-01-01") == market.warnings != ()
    assert market.warnings_since("1995-01-01") == ()


def test_a_recent_stale_run_shows_beside_an_older_and_longer_one(walks):
    walks.iloc[10:100, 0] = walks.iloc[10, 0]
    walks.iloc[500:513, 0] = walks.iloc[500, 0]
    market = MarketData.from_prices(walks)
    assert "12 periods" in market.warnings[0] and "89 periods" in market.warnings[0]
    (recent,) = market.warnings_since(walks.index[300])
    assert "12 periods" in recent and "89 periods" not in recent
    assert market.warnings_since(walks.index[513]) == (recent,)
    assert market.warnings_since(walks.index[514]) == ()


@pytest.mark.parametrize("fault", [50.0, "split"])
def test_a_recent_fault_shows_behind_many_old_ones(walks, fault):
    for row, columns in [(10, slice(0, 39)), (500, 39)]:
        if fault == "split":
            walks.iloc[:row, columns] *= 4
        else:
            walks.iloc[row : row + 20, columns] = fault
    market = MarketData.from_prices(walks)
    recent = " ".join(market.warnings_since(walks.index[300]))
    assert [name for name in walks if name in recent] == ["S39"]
    assert "S39" in market.warnings[0]


def test_a_hole_counts_until_its_end_and_a_delisting_for_ever(walks):
    walks.iloc[50:, 1] = np.nan
    market = MarketData.from_prices(walks.drop(walks.index[100:130]))
    assert len(market.warnings_since(walks.index[130])) == 2
    (left,) = market.warnings_since(walks.index[131])
    assert "stop early for S01" in left


def test_a_fault_counts_for_the_whole_resampled_period(walks, tmp_path):
    walks.loc[:"2021-03-02", "S00"] *= 2
    walks.to_csv(tmp_path / "prices.csv")
    market = DataSource(tmp_path / "prices.csv", frequency="monthly").load()
    assert "2-for-1" in market.warnings_since("2021-03-31")[0]
    assert market.warnings_since("2021-04-01") == ()
