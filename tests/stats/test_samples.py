import numpy as np
import pytest
from scipy import stats

from portopt.diagnostics import anderson_darling, compare_samples, kolmogorov_smirnov
from portopt.errors import DataError
from portopt.stats.samples import _limit_exceeds


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("test", [kolmogorov_smirnov, anderson_darling])
def test_size_and_power(test):
    samples = np.random.default_rng(0).standard_t(5, size=(300, 1_200))
    assert 0.02 < np.mean([test(x[:200], x[200:]).p_value < 0.05 for x in samples]) < 0.085
    assert np.mean([test(x[:200], 0.55 * x[200:]).p_value < 0.05 for x in samples[:40]]) > 0.9


@pytest.mark.parametrize(
    ("level", "below"),
    [(1.9329578327, 0.9), (2.4923671600, 0.95), (3.8781250216, 0.99), (9, 0.999960465989), (-1, 0), (1e4, 1)],
)
def test_the_limit_has_the_percentage_points_of_marsaglia_and_marsaglia(level, below):
    assert _limit_exceeds(level) == pytest.approx(1 - below, rel=1e-7)


@pytest.mark.parametrize("sizes", [(40, 60), (32, 400)])
def test_anderson_darling_p_values_are_those_of_a_permutation_test(sizes):
    size, total = sizes[0], sum(sizes)
    firsts = np.random.default_rng(0).permuted(np.tile(np.arange(total) < size, (20_000, 1)), axis=1)
    ranks = np.arange(1, total)
    pettitt = ((firsts.cumsum(axis=1)[:, :-1] - size * ranks / total) ** 2 / (ranks * (total - ranks))).sum(1)
    found = np.array(
        [anderson_darling(np.flatnonzero(row), np.flatnonzero(~row)).p_value for row in firsts[:60]]
    )
    np.testing.assert_allclose(found, (pettitt >= pettitt[:60, None]).mean(axis=1), atol=0.03)
    assert found.max() > 0.9 and stats.kstest(found, "uniform").pvalue > 0.05


def test_the_gap_between_two_small_samples():
    assert kolmogorov_smirnov([1, 2, 3, 4], [2.5, 3.5, 4.5, 5.5, 6.5]).statistic == pytest.approx(0.6)


def test_samples_are_compared_by_label(three_assets):
    history = three_assets.assign(CASH=0.0)
    table = compare_samples(history, history.assign(B=3 * history["B"]).iloc[:, ::-1])
    assert (table["anderson_darling_p"] < 0.05).to_dict() == {"A": False, "B": True, "C": False}
    assert table.at["B", "simulated_cvar"] == pytest.approx(3 * table.at["B", "cvar"])
    with pytest.raises(DataError, match="lack CASH"):
        compare_samples(history, three_assets)
