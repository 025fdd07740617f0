import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="module")
def year():
    draws = np.random.default_rng(0).normal([0.06, 0.02], [0.17, 0.05], (2000, 2))
    return pd.DataFrame(np.expm1(draws), columns=["stocks", "bonds"])
