import numpy as np
import pandas as pd
import pytest

from portopt.data import DataSource, MarketData


@pytest.fixture
def walks():
    moves = np.random.default_rng(1).normal(0, 0.01, (600, 40))
    names = [f"S{number:02}" for number in range(40)]
    return pd.DataFrame(50 * np.exp(moves.cumsum(axis=0)), pd.bdate_range("2020-01-01", periods=600), names)


def test_a_recent_jump_shows_behind_many_old_ones(walks):
    walks.iloc[:10, :39] *= 4
    walks.iloc[:500, 39] *= 4
    market = MarketData.from_prices(walks)
    recent = " ".join(market.warnings_since(walks.index[300]))
    assert [name for name in walks if name in recent] == ["S39"]
    assert market.warnings[0].startswith("S39")


def test_a_hole_counts_until_its_end_and_a_recent_stop_for_ever(walks):
    walks.iloc[580:, 1] = walks.iloc[50:, 2] = np.nan
    market = MarketData.from_prices(walks.drop(walks.index[100:130]))
    assert len(market.warnings_since(walks.index[130])) == 2
    (left,) = market.warnings_since(walks.index[131])
    assert "stop early for S01" in left and "S02" not in left


def test_a_fault_counts_for_the_whole_resampled_period(walks, tmp_path):
    walks.loc[:"2021-03-02", "S00"] *= 2
    walks.to_csv(tmp_path / "prices.csv")
    market = DataSource(tmp_path / "prices.csv", frequency="monthly").load()
    assert "2:1" in market.warnings_since("2021-03-31")[0]
    assert market.warnings_since("2021-04-01") == ()
