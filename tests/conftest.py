import gc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parent.parent

# By default Python would search the thousands of collected tests for garbage again and again.
gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def sample_prices():
    return pd.read_csv(ROOT / "data" / "us_stocks.csv", index_col=0, parse_dates=True)


@pytest.fixture(scope="session")
def sample_returns(sample_prices):
    return sample_prices.pct_change().iloc[1:]


@pytest.fixture
def three_assets():
    """250 days of Student-t(5) returns of about 1% for A, B and C."""
    values = 0.01 * np.random.default_rng(0).standard_t(5, size=(250, 3))
    return pd.DataFrame(values, columns=list("ABC"), index=pd.bdate_range("2020-01-01", periods=250))
