import pytest

from tests.rebalancing.helpers import Desk


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)
