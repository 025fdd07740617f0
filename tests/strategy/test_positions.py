"""What is given by position refers to the columns of the data, whichever assets a date leaves out."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import portopt as po

RETURNS = pd.DataFrame(
    np.random.default_rng(0).normal(0.001, [0.01, 0.004, 0.01, 0.012], (150, 4)),
    pd.bdate_range("2020-01-01", periods=150),
    list("ABCD"),
)
RETURNS.iloc[:140, 0] = np.nan
LISTED = RETURNS[list("BCD")]
HELD = {"C": 0.5, "D": 0.5}


def decide(returns, **options):
    return po.Strategy(window=100, **{"model": po.Historical(), **options}).decide(returns, HELD)


def rule(build):
    return {"constraints": [po.CvxpyConstraint(build)]}


@pytest.mark.parametrize(
    ("build", "same"),
    [
        (lambda w: w[1] <= 0.05, po.Bounds(0, 0.05, ["B"])),
        (lambda w: w[-1] >= 0.5, po.Bounds(0.5, None, ["D"])),
        (lambda w: np.array([9, 2, 1, 0]) @ w <= 1, po.Linear({"B": 2, "C": 1}, upper=1)),
        (lambda w: w >= 0.3, po.Bounds(0.3)),
        (
            lambda w: cp.abs(w - np.array([0.4, 0.2, 0.3, 0.5])) <= 0.1,
            po.Bounds([0.1, 0.2, 0.4], [0.3, 0.4, 0.6]),
        ),
        (lambda w: np.eye(4)[[1, 0, 2, 3]] @ w <= [0.05, 1, 1, 1], po.Bounds(0, 0.05, ["B"])),
    ],
)
def test_a_cvxpy_vector_has_an_entry_per_column(build, same):
    expected = decide(LISTED, constraints=[same]).weights.tolist()
    assert decide(RETURNS, **rule(build)).weights.tolist() == pytest.approx([0, *expected], abs=1e-6)


def test_a_floor_on_an_absent_asset_lands_on_no_other():
    with pytest.raises(po.InfeasibleError, match="left out on this date: A"):
        decide(RETURNS, **rule(lambda w: w[0] >= 0.1))


@pytest.mark.parametrize(
    ("options", "values"),
    [
        (lambda v: {"constraints": [po.Bounds(0, v)]}, [0.9, 0.05, 0.5, 0.8]),
        (lambda v: {"constraints": [po.Linear(v, upper=1)]}, [0, 3, 1, 0]),
        (lambda v: {"constraints": [po.TradingCosts(v)]}, [0, 500, 1, 2]),
        (lambda v: {"constraints": [po.Turnover(0.1, v)]}, [0, 0.1, 0.2, 0.7]),
        (lambda v: {"objective": po.RiskParity(po.Variance(), v)}, [1, 2, 3, 4]),
        (lambda v: {"objective": po.MinRisk(po.Relative(po.Variance(), v))}, [0, 0.1, 0.2, 0.7]),
        (
            lambda v: {"objective": po.MaxReturn(), "model": po.Historical(expected_returns=v)},
            [0.004, 0.001, 0.003, 0.002],
        ),
    ],
)
def test_a_list_has_a_value_per_column(options, values):
    expected = decide(LISTED, **options(values[1:])).weights.tolist()
    assert decide(RETURNS, **options(np.array(values))).weights.tolist() == pytest.approx([0, *expected])
    with pytest.raises(po.ConfigError, match="3 values for 4 assets"):
        decide(RETURNS, **options(values[1:]))


def test_bounds_on_some_assets_follow_their_order():
    weights = decide(RETURNS, constraints=[po.Bounds(0, [0.1, 0.9, 0.2], ["D", "A", "B"])]).weights
    assert weights.tolist() == pytest.approx([0, 0.2, 0.7, 0.1])
