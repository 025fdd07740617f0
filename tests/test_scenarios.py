import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.scenarios import borrowed


def test_probabilities_are_matched_by_label():
    returns = pd.DataFrame({"A": [0.1, -0.1]}, index=["boom", "bust"])
    scenarios = po.Scenarios(returns, pd.Series({"bust": 0.25, "boom": 0.75}))
    assert scenarios.probabilities.tolist() == [0.75, 0.25]
    assert scenarios.expected_returns["A"] == pytest.approx(0.05)


@pytest.mark.parametrize("wrap", [np.asarray, lambda values: pd.DataFrame(values, copy=False)])
def test_refilling_the_callers_array_changes_nothing(wrap):
    values = np.full((100, 3), 0.01)
    scenarios = po.Scenarios(wrap(values), paths=values[:, None])
    values[:] = 0.5
    assert (scenarios.returns.to_numpy() == 0.01).all()
    assert (scenarios.paths == 0.01).all()


def test_a_read_only_array_is_not_copied():
    values = np.zeros((100, 3))
    assert np.shares_memory(borrowed(values).returns.to_numpy(), values)
    values.flags.writeable = False
    first = po.Scenarios(values)
    assert np.shares_memory(po.Scenarios(first.returns).returns.to_numpy(), values)


@pytest.mark.parametrize(
    ("slip", "cause"),
    [
        (lambda r: 100 * r, "in percent"),
        (lambda r: r.assign(last=100 * r.iloc[:, 0]), "last often lose"),
        (lambda r: r.assign(row=np.arange(len(r))), "row holds row numbers"),
        (lambda r: r.assign(row=np.arange(len(r))).iloc[::-3], "row holds row numbers"),
        (lambda r: r.cov(), "from_moments"),
        (lambda r: r.iloc[:, :2].corr(), "from_moments"),
        (lambda r: pd.DataFrame(np.cov(r.T)), "from_moments"),
        (lambda r: 50 * (1 + r).cumprod(), "to_returns"),
    ],
)
def test_an_unmistakable_slip_is_refused_unless_it_is_meant(three_assets, slip, cause):
    table = slip(three_assets)
    for given in (table, po.Scenarios(table)):
        with pytest.raises(po.DataError, match=f"{cause}.*check_units=False"):
            po.optimize(given)
    assert po.optimize(po.Scenarios(table, check_units=False)).optimal


def test_sums_of_money_and_a_rare_ruin_are_no_slips(three_assets):
    weights = po.optimize(three_assets).weights
    np.testing.assert_allclose(po.optimize(1e6 * three_assets).weights, weights, atol=1e-8)
    assert po.optimize(np.vstack([three_assets, [-1.2, 0, 0]])).optimal


def test_scenarios_from_moments_have_exactly_those_moments():
    covariance = pd.DataFrame([[0.04, 0.01, 0], [0.01, 0.02, 0], [0, 0, 0]], [*"ABC"], [*"ABC"])
    normal = po.Scenarios.from_moments({"C": 0.01, "A": 0.07, "B": 0.03}, covariance.iloc[::-1], 50)
    np.testing.assert_allclose(normal.expected_returns[[*"ABC"]], [0.07, 0.03, 0.01], atol=1e-14)
    np.testing.assert_allclose(normal.returns.cov(ddof=0), covariance, atol=1e-14)
    with pytest.raises(po.ConfigError, match="not positive semidefinite"):
        po.Scenarios.from_moments(0.0, [[1, 2], [2, 1]])
    with pytest.raises(po.ConfigError, match="no value for C"):
        po.Scenarios.from_moments({"A": 0.07, "B": 0.03}, covariance)


def test_a_variance_objective_takes_the_exact_covariance(three_assets):
    exact = po.Scenarios(three_assets, exact_covariance=lambda: np.diag([1e-4, 2e-4, 2e-4]))
    best = po.optimize(exact, po.MinRisk(po.Variance()))
    assert [*best.weights, best.risk] == pytest.approx([0.5, 0.25, 0.25, 0.5e-4])


@pytest.mark.parametrize("columns", [["A"], ["A", "B"]])
@pytest.mark.parametrize("dtype", ["Float64", "Sparse[float64]", "float32"])
def test_any_type_of_float_becomes_float64(three_assets, columns, dtype):
    assert set(po.Scenarios(three_assets[columns].astype(dtype)).returns.dtypes) == {np.dtype("float64")}


def test_only_increasing_dates_count_as_ordered(three_assets):
    assert po.Scenarios(three_assets).ordered
    assert not po.Scenarios(three_assets.iloc[::-1]).ordered
    assert not po.Scenarios(three_assets.to_numpy()).ordered


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("probabilities", [None, [1, 0]])
def test_a_bad_cell_is_named(bad, probabilities):
    with pytest.raises(po.DataError, match="B in row 1"):
        po.Scenarios(pd.DataFrame({"A": [0.0, 0.0], "B": [0.0, bad]}), probabilities)


@pytest.mark.parametrize(
    ("probabilities", "cause"),
    [
        ([0.5, 0.6], "add up to 1.1"),
        ([1.5, -0.5], "negative"),
        ([1.0], "one for each"),
        ([np.nan, 1], "missing"),
    ],
)
def test_bad_probabilities_are_refused(probabilities, cause):
    with pytest.raises(po.DataError, match=cause):
        po.Scenarios(np.zeros((2, 2)), probabilities)


@pytest.mark.parametrize(
    ("returns", "cause"),
    [
        (pd.DataFrame(np.zeros((2, 2)), columns=["A", "A"]), "more than one column for A"),
        (pd.DataFrame({"date": ["2020-01-01"], "A": [0.1]}), "dates belong in the index"),
        (np.zeros((0, 2)), "at least one row"),
        (np.zeros((2, 2, 2)), "must be a table"),
    ],
)
def test_bad_tables_are_refused(returns, cause):
    with pytest.raises(po.DataError, match=cause):
        po.Scenarios(returns)
