import numpy as np
import pytest

from portopt.diagnostics import anderson_darling, compare_samples, kolmogorov_smirnov
from portopt.errors import DataError


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("test", [kolmogorov_smirnov, anderson_darling])
def test_size_and_power(test):
    samples = np.random.default_rng(0).standard_t(5, size=(300, 1_200))
    assert 0.02 < np.mean([test(x[:200], x[200:]).p_value < 0.05 for x in samples]) < 0.085
    assert np.mean([test(x[:200], 0.55 * x[200:]).p_value < 0.05 for x in samples[:40]]) > 0.9


def test_the_gap_between_two_small_samples():
    assert kolmogorov_smirnov([1, 2, 3, 4], [2.5, 3.5, 4.5, 5.5, 6.5]).statistic == pytest.approx(0.6)


def test_samples_are_compared_by_label(three_assets):
    history = three_assets.assign(CASH=0.0)
    table = compare_samples(history, history.assign(B=3 * history["B"]).iloc[:, ::-1])
    assert (table["anderson_darling_p"] < 0.05).to_dict() == {"A": False, "B": True, "C": False}
    assert table.at["B", "simulated_cvar"] == pytest.approx(3 * table.at["B", "cvar"])
    with pytest.raises(DataError, match="lack CASH"):
        compare_samples(history, three_assets)
