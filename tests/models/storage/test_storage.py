import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.errors import DataError
from portopt.models import ArmaGarch, Historical, VineGarch, load_model, model_from_json
from portopt.models.storage.document import sealed

VERSION_1 = Path(__file__).parent / "version_1"
RELEASE_2 = Path(__file__).parent / "release_2"


@pytest.fixture
def text(three_assets):
    return VineGarch(marginals=ArmaGarch()).fit(three_assets).to_json()


@pytest.mark.parametrize(
    "kind",
    [
        "vine_garch",
        "filtered_historical",
        "historical",
        "block_bootstrap",
        "multivariate_normal",
        "multivariate_t",
    ],
)
def test_version_1_files_still_open(kind):
    """These files are never regenerated: they stand for those that users keep."""
    model = load_model(VERSION_1 / f"{kind}.json")
    expected = json.loads((VERSION_1 / "quantiles.json").read_text())[kind]
    assert model.spec.kind == kind and list(model.assets) == ["JPM", "BAC", "KO", "cash"]
    returns = model.simulate(50_000, horizon=2).returns
    np.testing.assert_allclose(
        returns.assign(spread=returns["JPM"] - returns["BAC"]).quantile(0.1), expected, rtol=0.03
    )


@pytest.mark.parametrize(
    "name, expected",
    [
        ("factor_model", [-0.02909, -0.03217, -0.01839, 0.0002, -0.01366]),
        ("factor_model_given", [-0.0291, -0.0333, -0.01822, 0.0002, -0.01316]),
        ("dynamic_vine", [-0.02602, -0.03072, -0.01803, 0.0002, -0.01659]),
        ("rescaled", [-0.02679, -0.02754, -0.01991, 0.0002, -0.00954]),
    ],
)
def test_version_1_later_models_still_open_and_carry_on(name, expected, sample_returns):
    model = load_model(VERSION_1 / f"{name}.json").update(sample_returns[-5:].assign(cash=1e-4))
    returns = model.simulate(50_000, horizon=2).returns
    np.testing.assert_allclose(
        returns.assign(spread=returns["JPM"] - returns["BAC"]).quantile(0.1), expected, rtol=tolerance(name)
    )


def tolerance(name):
    """A stored DynamicVine keeps its estimates, but its level of volatility comes from another filter."""
    return 0.3 if "dynamic_vine" in name else 0.03


@pytest.mark.parametrize("name, expected", json.loads((RELEASE_2 / "quantiles.json").read_text()).items())
def test_files_of_the_second_release_still_open(name, expected):
    returns = load_model(RELEASE_2 / f"{name}.json").simulate(50_000, horizon=2).returns
    found = returns.assign(spread=returns["JPM"] - returns["BAC"]).quantile(0.1)
    np.testing.assert_allclose(found, expected, rtol=tolerance(name))


def test_a_configuration_may_still_name_a_retired_option():
    old = {"type": "dynamic_vine", "volatility_shrinkage": 0.5, "level_uncertainty": 0.3}
    model = po.DynamicVine(level_uncertainty=0.3)
    assert po.Strategy.from_dict({"model": old}).model == model
    assert po.FactorModel(dynamics=old).dynamics == po.Rescaled(old).model == model
    assert (
        po.Strategy(model={"type": "vine_garch", "volatility_shrinkage": 0.5}).model.volatility_shrinkage
        == 0.5
    )


@pytest.mark.parametrize("labels", [[7, 3, 5], [("a", 1), ("a", 2), ("b", 1)]])
def test_labels_keep_their_types_within_an_estimator(three_assets, labels):
    means = po.BlackLitterman(
        dict.fromkeys(labels, 1), [po.MeanView(labels[:1], equals=0, versus=labels[2:])]
    )
    fitted = po.Rescaled(expected_returns=means).fit(three_assets.set_axis(pd.Index(labels), axis="columns"))
    assert model_from_json(fitted.to_json()).simulate().returns.equals(fitted.simulate().returns)


@pytest.mark.parametrize("labels", [[7, 3, 5], ["7", 7, "é"], [("a", 1), ("a", 2), ("b", 1)]])
def test_labels_keep_their_types(three_assets, labels, tmp_path):
    returns = three_assets.set_axis(pd.Index(labels), axis="columns")
    options = {"overrides": {labels[2]: ArmaGarch(ar=1)}, "structure": "c", "order": labels[::-1]}
    if "7" not in labels:
        options["expected_returns"] = dict.fromkeys(labels, 0.001)
    fitted = VineGarch(**options).fit(returns)
    fitted.save(tmp_path / "model.json")
    loaded = load_model(tmp_path / "model.json")
    assert loaded.spec == fitted.spec and list(loaded.vine.assets) == labels
    assert loaded.simulate(50).returns.equals(fitted.simulate(50).returns)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-01-01", periods=250, tz="America/New_York"),
        pd.date_range("2020-01-01", periods=250, unit="s"),
        pd.period_range("2000-01", periods=250, freq="M"),
        pd.RangeIndex(5, 255),
    ],
)
def test_dates_survive(three_assets, index):
    loaded = model_from_json(Historical().fit(three_assets.set_axis(index)).to_json())
    assert loaded.history.index.equals(index) and loaded.history.index.dtype == index.dtype


def test_a_reformatted_file_opens(text):
    reformatted = json.dumps(json.loads(text), indent=2, sort_keys=True).replace(": 0.0,", ": 0,")
    assert (
        model_from_json(reformatted).simulate(10).returns.equals(model_from_json(text).simulate(10).returns)
    )


def test_a_newer_file_is_refused(text):
    with pytest.raises(DataError, match=r"version 2.*upgrade"):
        model_from_json(text.replace('"format_version": 1', '"format_version": 2', 1))


def test_damaged_files_are_refused(text, tmp_path):
    edited, incomplete = json.loads(text), json.loads(text)
    edited["estimates"]["marginals"][0]["candidates"][0]["params"]["beta1"] += 0.01
    del incomplete["estimates"]["marginals"], incomplete["checksum"]
    contents = [text[:-100], json.dumps(edited), sealed(incomplete), "", "[1]", "{}", "[" * 100_000]
    for content in [*map(str.encode, contents), b"\x80\x04\xff"]:
        (tmp_path / "model.json").write_bytes(content)
        with pytest.raises(DataError, match=r"model\.json: "):
            load_model(tmp_path / "model.json")
    with pytest.raises(DataError, match="cannot read"):
        load_model(tmp_path / "absent.json")
