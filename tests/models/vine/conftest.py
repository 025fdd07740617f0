import pytest

from tests.models.vine.helpers import ranks


@pytest.fixture(scope="session")
def stock_uniforms(sample_returns):
    """1,000 days of the sample stocks, divided by a running volatility and ranked."""
    volatility = (sample_returns**2).ewm(alpha=0.06).mean().shift() ** 0.5
    return ranks((sample_returns / volatility).iloc[-1000:])
