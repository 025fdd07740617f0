import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from scipy import stats

from portopt.diagnostics import clarke, compare_families, compare_vines, information_criteria, vuong
from portopt.errors import ConfigError
from portopt.models.vine import FAMILIES, PairCopula, Vine
from tests.models.vine.helpers import library_draws


def test_the_published_criteria():
    assert information_criteria(49.12565, 1, 136) == pytest.approx((-96.2513, -93.3386), abs=1e-4)


@pytest.mark.parametrize(("correction", "statistic"), [("none", -0.9266), ("aic", -1.3451), ("bic", -1.9545)])
def test_the_published_vuong_statistics(correction, statistic):
    total = 290.179 - 299.0366
    spread = stats.zscore(np.arange(136), ddof=1) * total / (-0.9266 * np.sqrt(136))
    result = vuong(total / 136 + spread, np.zeros(136), (15, 11), correction)
    assert result.statistic == pytest.approx(statistic, abs=2e-4)
    assert result.p_value == pytest.approx(
        0.3541 if correction == "none" else 2 * stats.norm.cdf(statistic), abs=1e-4
    )


@pytest.mark.parametrize(
    ("correction", "count", "p_value"), [("none", 64, 0.5485), ("aic", 62, 0.3455), ("bic", 60, 0.1981)]
)
def test_the_published_clarke_counts(correction, count, p_value):
    # For 4 more parameters the corrections take off 0.029 and 0.072.
    gaps = np.repeat([1, 0.05, 0.01, -1], [60, 2, 2, 72])
    assert clarke(gaps, np.zeros(136), (15, 11), correction) == pytest.approx((count, p_value), abs=1e-4)


@pytest.mark.parametrize("test", [vuong, clarke])
def test_size_and_power(test):
    samples = np.random.default_rng(0).normal(size=(400, 300))

    def rejected(samples, first_mean):
        densities = [(-((x - first_mean) ** 2) / 2, -((x + 0.7) ** 2) / 2) for x in samples]
        return np.mean([test(*pair).p_value < 0.05 for pair in densities])

    assert 0.02 < rejected(samples, 0.7) < 0.08
    assert rejected(samples[:50], 0.0) > 0.9


def test_two_fits_of_one_model_tie():
    density = np.random.default_rng(1).normal(size=100)
    assert vuong(density + 1e-9, density) == (0, 1)
    assert clarke(density + 1e-9, density) == (50, 1)


def test_an_unknown_correction_is_refused():
    with pytest.raises(ConfigError, match="did you mean 'bic'"):
        vuong([1, 2], [2, 1], correction="BIC")


def test_the_true_family_heads_the_table():
    u, v = library_draws(PairCopula("clayton", 0, (2.0,)), 800, seed=2).T
    table = compare_families(stats.norm.ppf(u), v, ["independence", "gaussian", "frank", "clayton"])
    assert table["family"].iloc[[0, -1]].tolist() == ["clayton", "independence"]
    assert table.at[0, "parameters"] == pytest.approx((2,), abs=0.25)
    for score in ("vuong_score", "clarke_score"):
        assert table[score].iloc[[0, -1]].tolist() == [3, -3]
        assert table[score].sum() == 0
    assert set(compare_families(u[:60], v[:60])["family"]) == set(FAMILIES)


@pytest.mark.parametrize(("rotation", "turns"), [(180, (0, 180)), (90, (90, 270)), (270, (90, 270))])
def test_seventeen_copulas_are_scored_against_each_other(rotation, turns):
    sample = library_draws(PairCopula("gumbel", rotation, (2.0,)), 300, seed=2)
    table = compare_families(*sample.T, FAMILIES[1:], each_rotation=True)
    plain = ("gaussian", "student", "frank")
    wanted = [(name, turn) for name in FAMILIES[1:] for turn in ((0,) if name in plain else turns)]
    found = list(zip(table["family"], table["rotation"], strict=True))
    assert len(found) == 17 and set(found) == set(wanted)
    uniforms = np.asfortranarray(stats.rankdata(sample, axis=0) / 301)
    fits = [pv.Bicop(family=getattr(pv.BicopFamily, name), rotation=turn) for name, turn in found]
    for fit in fits:
        fit.fit(uniforms)
    densities = np.log([fit.pdf(uniforms) for fit in fits])
    np.testing.assert_allclose(table["log_likelihood"], densities.sum(axis=1), atol=1e-2)
    for row, own in zip(table.itertuples(), densities, strict=True):
        gaps = [gap for gap in own - densities if np.abs(gap).max() > 1e-5]
        means = [
            np.sign(gap.mean()) for gap in gaps if stats.ttest_1samp(gap, 0).statistic ** 2 > 1.959964**2
        ]
        wins = [int((gap > 0).sum()) for gap in gaps]
        counts = [np.sign(each - 150) for each in wins if stats.binomtest(each, 300).pvalue < 0.05]
        assert (row.vuong_score, row.clarke_score) == (sum(means), sum(counts)), row


def test_a_c_vine_wins_on_data_with_a_pivot():
    rng = np.random.default_rng(3)
    pivot = rng.normal(size=(500, 1))
    uniforms = pd.DataFrame(np.hstack([pivot, pivot + rng.normal(size=(500, 4))])).rank() / 501
    vines = {name: Vine(structure=name, families=["gaussian"], truncation=1).fit(uniforms) for name in "cd"}
    tests = compare_vines(vines, uniforms)
    assert tests["correction"].tolist() == ["none", "aic", "bic"]
    assert (tests["vuong"] > 3).all() and (tests["clarke"] > 250).all() and (tests["clarke_p"] < 0.01).all()


@pytest.mark.parametrize("rho", [0.99, -0.99, 0.9999])
def test_families_are_compared_on_near_twins(rho):
    x, y = np.random.default_rng(0).multivariate_normal([0, 0], [[1, rho], [rho, 1]], 1000).T
    table = compare_families(x, y)
    assert np.isfinite(table["log_likelihood"]).all() and table["family"][0] in ("gaussian", "student")
    assert table["log_likelihood"][0] == pytest.approx(-500 * np.log(1 - rho**2), rel=0.1)
