import numpy as np
import pandas as pd
import pytest

import portopt as po


@pytest.fixture(scope="session")
def history():
    """Prices of two assets, with an implied volatility and a yield that move with the first."""
    random, dates = np.random.default_rng(0), pd.bdate_range(end="2024-12-31", periods=420)
    market, own, fear, rates = random.standard_normal((4, len(dates)))
    growth = np.exp(np.cumsum([0.01 * market, 0.01 * market + 0.01 * own], axis=1)).T
    table = pd.DataFrame([580, 90] * growth / growth[-1], dates, ["SPY", "XYZ"])
    shocks = pd.Series(0.03 * fear - 0.04 * market, dates)
    table["vix"] = 0.18 * np.exp(
        shocks.ewm(alpha=0.03, adjust=False).mean() / 0.03
        - shocks.iloc[0] / 0.03 * 0.97 ** np.arange(len(dates))
    )
    table["ten_year"] = 0.002 + np.cumsum(0.0005 * rates + 0.0002 * market)
    return table


@pytest.fixture(scope="session")
def market(history):
    return po.MarketData.from_prices(history[["SPY", "XYZ"]])
