"""`Groups`, against one `Group` for each sector."""

import numpy as np
import pandas as pd
import pytest

import portopt as po

DATES = pd.bdate_range("2021-01-04", periods=120)
RETURNS = pd.DataFrame(np.random.default_rng(1).normal(0, 0.01, (120, 5)), DATES, list("ABCDE"))
MEMBERS = {"banks": ["A", "B"], "oil": ["C", "D"]}
SECTORS = {"A": "banks", "B": "banks", "C": "oil", "D": "oil", "E": None}
LONG_SHORT = [po.Bounds(-1, 1), po.Budget(0.5)]


def weights(*constraints):
    return po.optimize(RETURNS, po.MaxUtility(po.Variance(), 5), [*LONG_SHORT, *constraints]).weights


def test_it_is_one_group_for_each_sector():
    expected = weights(*(po.Group(assets, 0, 0) for assets in MEMBERS.values()))
    for groups in (SECTORS, pd.Series(SECTORS | {"unlisted": "gold"}), MEMBERS | {"E": None}):
        np.testing.assert_allclose(weights(po.Groups(groups, lower=0, upper=0)), expected, atol=1e-8)
    assert expected["E"] == pytest.approx(0.5)


def test_a_range_around_a_dated_benchmark():
    index = pd.DataFrame({"A": [0.9, 0.1], "B": [0, 0.2], "C": [0.1, 0.7]}, DATES[[0, 100]])
    found = weights(po.Groups(SECTORS, -0.02, 0.02, benchmark=index))
    expected = weights(po.Group(["A", "B"], 0.28, 0.32), po.Group(["C", "D"], 0.68, 0.72))
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_the_groups_come_from_a_file_beside_the_configuration(tmp_path):
    (tmp_path / "sectors.csv").write_text("ticker,sector\nA,banks\nB,banks\nC,oil\nD,oil\nE,\n")
    (tmp_path / "fund.yaml").write_text(
        "data: {path: prices.csv}\nconstraints: [{type: groups, groups: {file: sectors.csv}, upper: 30%}]"
    )
    [groups] = po.load_config(tmp_path / "fund.yaml").constraints
    assert groups == po.Groups(SECTORS, upper=0.3) == po.Groups.from_dict(groups.to_dict())


def test_an_asset_that_is_not_listed_yet_leaves_its_group():
    neutral = [*LONG_SHORT, po.Groups(SECTORS, 0, 0)]
    strategy = po.Strategy(60, po.Historical(), objective=po.MaxReturn(), constraints=neutral)
    assert strategy.decide(RETURNS.assign(B=np.nan)).weights[["A", "B"]].tolist() == pytest.approx(
        [0, 0], abs=1e-9
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((MEMBERS, 0), "no group for E"),
        ((SECTORS,), "give a lower limit"),
        ((SECTORS, 0.2, 0.1), "below the lower limit"),
        (({"banks": ["A"], "oil": ["A"]}, 0), "A is in both banks and oil"),
        (("sectors.csv", 0), "file: sectors.csv"),
    ],
)
def test_bad_groups_name_their_cause(arguments, cause):
    with pytest.raises(po.ConfigError, match=cause):
        weights(po.Groups(*arguments))


def test_a_conflict_names_the_group():
    with pytest.raises(po.InfeasibleError, match="weight of oil"):
        weights(po.Groups(SECTORS, lower=0.1), po.Bounds(-1, 0, assets=["C", "D"]))
