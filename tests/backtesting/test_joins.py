"""Models, dated inputs, costs and comparisons, used together."""

import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.backtesting.runs import comparison_runs, main_run
from portopt.core.spec import with_option
from portopt.strategy.calendar.fits import FitRequest
from tests.backtesting.test_research import run
from tests.strategy.test_dated import ASSETS, DAY, MEMBERS, OPTIONS, RETURNS, SIGNALS, WEEKS, plain

DELISTED = RETURNS.assign(B=RETURNS["B"][:"2021-09-28"])


def test_an_asset_with_no_price_keeps_its_last_signal_volume_cap_and_fee():
    ones = DELISTED * 0 + 1

    def strategy(fill):
        impact, fees = po.MarketImpact(fill(1e8 * ones)), po.HoldingCosts(long_fee=fill(0.01 * ones))
        return plain(
            model=po.Historical(expected_returns=fill(DELISTED / 100)),
            constraints=[impact, fees, po.Bounds(0.1, fill(0.6 * ones))],
            costs=(impact, fees, po.Participation(fill(1e8 * ones))),
        )

    options = OPTIONS.replace(capital=1e6, lag=1, delisting_return=0)
    blank, by_hand = (
        run(strategy(fill), options, DELISTED) for fill in (pd.DataFrame.copy, pd.DataFrame.ffill)
    )
    assert blank.values.equals(by_hand.values)
    assert "delisting" in set(blank.events["event"])
    with pytest.raises(po.DataError, match="no value for B"):
        strategy(pd.DataFrame.copy).decide(RETURNS, as_of="2021-10-01", value=1e6)


def test_a_blank_target_is_0_even_with_no_price():
    targets = pd.DataFrame({"A": [0.5, 1], "B": [0.5, np.nan]}, pd.to_datetime(["2021-08-02", "2021-09-30"]))
    decision = plain(objective=po.TargetWeights(targets)).decide(DELISTED, as_of="2021-09-30")
    assert decision.weights.tolist() == [1, 0, 0, 0]


def test_a_former_member_counts_in_the_risk_forecast_while_its_sale_lags():
    leaving, staying = (run(plain(universe=each), OPTIONS.replace(lag=3)) for each in (MEMBERS, None))
    assert leaving.holdings.loc["2021-10-05", "B"] > 0 == leaving.holdings.loc["2021-10-06", "B"]
    assert leaving.forecasts.query("date <= '2021-10-06'").equals(
        staying.forecasts.query("date <= '2021-10-06'")
    )


def test_a_backtest_says_that_its_comparisons_ignore_factor_exposures():
    chosen = plain(model=po.FactorModel(1), scenarios=100, constraints=[po.FactorExposure(upper=2)])
    options = po.BacktestOptions("2021-12-20", compare=["min_variance"])
    assert any("factor exposures" in note for note in run(chosen, options).notes)
    notes = run(chosen, options.replace(compare=["equal_weight"])).notes
    assert not any("factor exposures" in note for note in notes)


def test_a_replayed_comparison_keeps_the_derivatives():
    future, desk = (
        po.Derivatives({"D": 0}),
        {"name": "desk", "objective": po.TargetWeights({"A": 1, "D": -1})},
    )
    main = main_run(plain(constraints=[future, po.Bounds(0, 0.5)]), OPTIONS.replace(compare=[desk]))
    assert comparison_runs(main)["desk"].decide(RETURNS).portfolio.cash == 0


def test_a_view_takes_a_dated_number_here_and_in_black_litterman():
    numbers = SIGNALS["A"]
    view, expected = po.MeanView("A", equals=numbers, confidence=1), numbers[:DAY].iloc[-1]
    blended = po.Historical(expected_returns=po.BlackLitterman(0.25, [view]))
    for chosen in (plain(views=[view]), plain(model=blended)):
        assert chosen.outlook(RETURNS, as_of=DAY).scenarios.expected_returns["A"] == pytest.approx(expected)
        assert not run(chosen).forecasts["var"].isna().any()


def test_a_black_litterman_view_lapses_with_a_note():
    means = po.BlackLitterman(0.25, [po.MeanView("A", equals=0.001, versus="B"), po.MeanView("C", equals=0)])
    chosen = plain(model=po.Historical(expected_returns=means), universe=MEMBERS)
    [note] = chosen.decide(RETURNS, as_of=DAY).notes
    assert "A less B is 0.1% is left out" in note
    assert not chosen.decide(RETURNS, as_of="2021-09-01").notes


def test_expected_returns_a_year_are_refused_unless_they_say_so():
    def notes(**unit):
        means = po.BlackLitterman(0.25, [po.MeanView("A", equals=0.08)], **unit)
        return plain(model=po.Historical(expected_returns=means)).decide(RETURNS).notes

    with pytest.raises(po.ConfigError, match="8% a year"):
        notes()
    assert not notes(periods_per_year=252)


@pytest.mark.parametrize(
    "outer", [po.Rescaled, lambda inner: po.FactorModel(dynamics=inner)], ids=["model", "dynamics"]
)
def test_signals_on_an_inner_model_are_refused_and_not_ignored(outer):
    with pytest.raises(po.ConfigError, match=r"\.expected_returns: would not be used"):
        outer(po.VineGarch(expected_returns=SIGNALS))


def test_two_covariance_forecasts_of_ones_own_never_share_a_fit():
    class Quick(po.DCC): ...

    class Slow(po.DCC): ...

    for model in (po.DynamicVine, lambda covariance: po.Rescaled(po.VineGarch(), covariance)):
        assert len({FitRequest(model(covariance=own()), RETURNS).key for own in (Quick, Slow)}) == 2


def test_a_sweep_over_factor_files_keeps_their_options():
    model = with_option(po.FactorModel({"file": "a.csv", "assets": ["market"]}), "factors.file", "b.csv")
    assert model == po.FactorModel({"file": "b.csv", "assets": ["market"]})


def long_form(values):
    return values.rename(columns={"C": "TRUE", "D": "Y"}).stack().rename_axis(["date", "ticker"])


@pytest.mark.parametrize(
    "text",
    [
        long_form(MEMBERS).loc[lambda flags: flags].index.to_frame().to_csv(index=False),
        long_form(MEMBERS).map({True: "Yes", False: "no"}).rename("member").to_csv(),
        long_form(MEMBERS).rename("in_index").to_csv(sep=";"),
        long_form(MEMBERS).map({True: "Y", False: "N"}).unstack().to_csv(),
    ],
    ids=["list", "yes", "true", "wide"],
)
def test_a_file_of_members_comes_in_many_forms(text, tmp_path):
    (tmp_path / "members.csv").write_text(text)
    chosen = plain(universe={"file": tmp_path / "members.csv"})
    returns = RETURNS.set_axis([*ASSETS[:2], "TRUE", "Y"], axis=1)
    assert [list(chosen.outlook(returns, as_of=day).excluded) for day in (WEEKS[30], DAY)] == [[], ["B"]]


def test_a_bare_list_is_no_signal_and_a_stray_word_is_named(tmp_path):
    path = tmp_path / "members.csv"
    path.write_text("date,ticker\n2021-01-04,A\n2021-01-04,B\n")
    with pytest.raises(po.DataError, match="no row with a date and a number"):
        plain(model=po.Historical(expected_returns={"file": path})).decide(RETURNS)
    path.write_text("date,A,B\n2021-01-04,yes,yes\n2021-02-04,yes,maybe\n2021-03-04,yes,no\n")
    with pytest.raises(po.DataError, match=r"row 3.*maybe"):
        plain(universe={"file": path}).decide(RETURNS)


def test_a_limit_that_gives_way_keeps_its_restraint():
    class Restrained(po.Turnover):
        def turnover_penalty(self, problem):
            return po.TradingPenalty(5).turnover_penalty(problem)

    def weights(*trading):
        chosen = plain(constraints=[po.Bounds(0, 0.4), *trading], gives_way="trading_limits")
        chosen = chosen.replace(objective=po.MinRisk())
        return chosen.decide(RETURNS, {"A": 0.7, "B": 0.3}).weights

    together = weights(Restrained(0.1))
    assert np.allclose(together, weights(po.Turnover(0.1), po.TradingPenalty(5)), atol=1e-5)
    assert not np.allclose(together, weights(po.Turnover(0.1)), atol=1e-3)


def test_dated_market_weights_that_never_change_give_the_forecasts_of_plain_ones():
    """So the forecast of a date is the same in a backtest and in the live job, which makes only that one."""
    weights = pd.DataFrame(1 / len(ASSETS), RETURNS.index[::7], ASSETS)
    models = (po.Rescaled(expected_returns=po.BlackLitterman(each)) for each in (weights, weights.iloc[0]))
    dated, fixed = (run(plain(model=model), OPTIONS.replace(compare=[])).forecasts for model in models)
    pd.testing.assert_frame_equal(dated, fixed, rtol=1e-9)
