import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.errors import ConfigError, DataError
from tests.instruments import oracle

TODAY = "2024-12-31"
PUT = {"strike": 550, "expiry": "2025-03-21", "volatility": 0.19}


def outlook_of(market, as_of=None, **instruments):
    return po.Strategy(250, po.Historical(), instruments=instruments).outlook(market, as_of=as_of)


def figures(outlook, name):
    return {"price": outlook.prices[name], **outlook.sensitivities.loc[name].dropna()}


@pytest.mark.parametrize("right", ["call", "put"])
@pytest.mark.parametrize("strike, expiry", [(550, "2025-03-21"), (580, "2025-01-02"), (900, "2029-06-15")])
@pytest.mark.parametrize("rate, dividends", [(0.04, 0.015), (-0.005, 0.0)])
def test_options_agree_with_quantlib(market, history, right, strike, expiry, rate, dividends):
    terms = {"strike": strike, "expiry": expiry, "rate": rate, "dividend_yield": dividends}
    outlook = outlook_of(market, it=po.Option("SPY", right, volatility=history["vix"], **terms))
    expected = oracle.option(right, 580, today=TODAY, volatility=history["vix"].iloc[-1], **terms)
    assert figures(outlook, "it") == pytest.approx(expected, rel=0, abs=1e-8)


@pytest.mark.parametrize("coupon, frequency", [(0.04, 2), (0.0, 2), (0.07, 1), (0.03, 12)])
@pytest.mark.parametrize("maturity", ["2034-11-15", "2025-02-28", "2027-06-30", "2031-08-30"])
@pytest.mark.parametrize("level", [0.045, 0.0, -0.004])
def test_bonds_agree_with_quantlib(market, history, coupon, frequency, maturity, level):
    yields = history["ten_year"] - history["ten_year"].iloc[-1] + level
    bond = po.Bond(coupon=coupon, maturity=maturity, yields=yields, frequency=frequency)
    expected = oracle.bond(coupon, maturity, TODAY, level, frequency)
    assert figures(outlook_of(market, it=bond), "it") == pytest.approx(expected, rel=0, abs=1e-6)


def test_a_rolled_option_is_struck_at_the_decision_and_on_its_skew(market):
    put = po.Option("SPY", "put", moneyness=0.95, tenor="3m", volatility=0.19, skew=-2)
    volatility = 0.19 * (1 - 2 * np.log(0.95))
    expected = oracle.option("put", 580, 551, TODAY, "2025-03-31", volatility)["price"]
    outlook = outlook_of(market, put=put)
    assert outlook.prices["put"] == pytest.approx(expected, abs=1e-8)
    assert "put is the contract with strike 551, expiry 2025-03-31" in outlook.notes[-1]


def test_an_option_with_its_own_rolls_keeps_its_contract(market, history):
    put = po.Option("SPY", "put", moneyness=1, tenor="6m", roll="quarterly", volatility=0.19)
    expected = oracle.option("put", 580, history.loc["2024-10-01", "SPY"], TODAY, "2025-04-01", 0.19)
    assert outlook_of(market, put=put).prices["put"] == pytest.approx(expected["price"], abs=1e-8)


def test_a_quoted_premium_is_the_price_and_sets_the_volatility(market):
    expected = oracle.option("put", 580, 550, TODAY, "2025-03-21", 0.31)
    outlook = outlook_of(market, put=po.Option("SPY", "put", **PUT, premium=expected["price"]))
    assert figures(outlook, "put") == pytest.approx(expected, abs=1e-8)


def test_strikes_go_with_unadjusted_closes_across_dividends_and_splits(history, tmp_path):
    adjusted, before = history["SPY"] * 0.9, history.index < "2024-12-16"
    table = pd.DataFrame({"Close": history["SPY"] * np.where(before, 4, 1), "Adj Close": adjusted})
    table.rename_axis("Date").to_csv(tmp_path / "SPY.csv")
    put = po.Option("SPY", "put", moneyness=1, tenor="3m", roll="monthly", volatility=0.19)
    found = outlook_of(po.DataSource(str(tmp_path / "SPY.csv")).load(), put=put).prices["put"]
    expected = oracle.option("put", 580, history.loc["2024-12-02", "SPY"], TODAY, "2025-03-02", 0.19)
    assert found == pytest.approx(expected["price"])


@pytest.mark.parametrize(
    "changes, words",
    [
        (lambda h: {"expiry": "2024-12-20"}, "instruments.hedge: expired on 2024-12-20"),
        (lambda h: {"underlying": "SPX"}, "instruments.hedge: underlying: SPX not among the assets"),
        (lambda h: {"volatility": 19}, "instruments.hedge.volatility: is 19 .* divide points by 100"),
        (lambda h: {"volatility": 100 * h["vix"]}, "instruments.hedge.volatility: .* divide points by 100"),
        (lambda h: {"rate": 4}, "instruments.hedge.rate: is 4"),
        (lambda h: {"volatility": h["vix"][-20:]}, "instruments.hedge.volatility: the history is too short"),
        (lambda h: {"volatility": h["vix"][-1:]}, "instruments.hedge.* too short"),
        (lambda h: {"volatility": h["vix"][:-20]}, "instruments.hedge.volatility: the table is stale"),
        (lambda h: {"volatility": h[["vix", "ten_year"]]}, "instruments.hedge.volatility: takes one series"),
        (lambda h: {"premium": 900}, "instruments.hedge.premium: no volatility gives 900"),
        (lambda h: {"moneyness": 0.9}, "either a strike and an expiry, or a moneyness and a tenor"),
    ],
)
def test_bad_input_names_the_instrument(market, history, changes, words):
    with pytest.raises((ConfigError, DataError), match=words):
        outlook_of(
            market, hedge=po.Option(**{"underlying": "SPY", "right": "put", **PUT, **changes(history)})
        )


def test_other_refusals(market, history):
    with pytest.raises(ConfigError, match="should be a history"):
        po.Bond(coupon=0.04, maturity="2034-11-15", yields=0.04)
    with pytest.raises(ConfigError, match=r"instruments\.bond\.yields: .* divide points by 100"):
        outlook_of(market, bond=po.Bond(maturity="2034-11-15", yields=4 + 100 * history["ten_year"]))
    with pytest.raises(ConfigError, match=r"instruments\.XYZ: the data has an asset of this name"):
        outlook_of(market, XYZ=po.Option("SPY", "put", **PUT))
    with pytest.raises(ConfigError, match=r"instruments\.put: a strike or a premium needs prices"):
        outlook_of(market.returns, put=po.Option("SPY", "put", **PUT))
