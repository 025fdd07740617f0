"""Dated inputs: each decision is that of a plain strategy holding the row picked out by hand."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import portopt as po

ASSETS = ["A", "B", "C", "D"]
DATES = pd.bdate_range("2021-01-01", periods=260)
RANDOM = np.random.default_rng(5)
RETURNS = pd.DataFrame(RANDOM.normal(3e-4, 0.01, (260, 4)), DATES, ASSETS)
WEEKS = DATES[::5]
SIGNALS = pd.DataFrame(RANDOM.normal(0, 1e-3, (52, 4)), WEEKS, ASSETS).round(6)
CAPS = pd.DataFrame(RANDOM.uniform(0.35, 0.6, (52, 4)), WEEKS, ASSETS).round(3)
BENCHMARK = CAPS.div(CAPS.sum(axis=1), axis=0)
LIMITS = pd.Series(RANDOM.uniform(0.05, 0.2, 52), WEEKS).round(3)
MEMBERS = pd.DataFrame(True, WEEKS, ASSETS)
MEMBERS.loc["2021-09-20":, "B"] = False
DAY = "2021-10-06"
OPTIONS = po.BacktestOptions(start="2021-08-01", compare=[], lag=0)


def strategy(pick=lambda table: table, **changes):
    return po.Strategy(
        120,
        po.Historical(expected_returns=pick(SIGNALS)),
        objective=po.MaxUtility(po.Relative(po.Variance(), pick(BENCHMARK)), aversion=5),
        constraints=[po.Bounds(upper=pick(CAPS)), po.Turnover(pick(LIMITS))],
        costs=po.Costs(pick(10 * CAPS)),
    ).replace(**changes)


def plain(**options):
    return po.Strategy(120, options.pop("model", po.Historical()), **options)


def row_of(day):
    return lambda table: table.loc[:day].iloc[-1]


@pytest.mark.parametrize("day", [DAY, "2021-10-08"])
def test_a_decision_sees_the_last_row_on_or_before_its_date(day):
    dated, by_hand = (each.decide(RETURNS, 0.25, as_of=day) for each in (strategy(), strategy(row_of(day))))
    assert dated.weights.equals(by_hand.weights)
    assert np.allclose(dated.outlook.scenarios.expected_returns, row_of(day)(SIGNALS))


@pytest.mark.parametrize(("day", "known"), [("2021-09-29", "2021-08"), ("2021-09-30", "2021-09")])
def test_the_row_of_a_period_is_known_only_on_its_last_day(day, known):
    monthly = SIGNALS.groupby(WEEKS.to_period("M")).mean()
    scenarios = plain(model=po.Historical(expected_returns=monthly)).outlook(RETURNS, as_of=day).scenarios
    assert np.allclose(scenarios.expected_returns, monthly.loc[known])


def test_a_backtest_decides_pays_and_forecasts_by_the_rows_of_each_date():
    result = po.backtest(RETURNS, strategy(), OPTIONS, workers=1)
    for day, trades in result.trades.set_index("asset").groupby("date"):
        before = result.holdings.loc[day].copy()
        before.update(trades["weight_before"])
        by_hand = strategy(row_of(day)).decide(RETURNS, before, as_of=day)
        assert np.allclose(result.holdings.loc[day], by_hand.weights, atol=1e-6)
        assert np.allclose(trades["cost"], trades["trade"].abs() * row_of(day)(CAPS)[trades.index] / 1000)
    forecasts = result.forecasts.query("confidence == 0.95").set_index("date")["cvar"].shift(-1)
    for day in ("2021-10-07", "2021-10-08"):
        scenarios = strategy(row_of(day)).outlook(RETURNS, as_of=day).scenarios
        assert forecasts[day] == pytest.approx(po.evaluate(scenarios, result.holdings.loc[day]).cvar)


def test_the_optimiser_and_a_model_alone_use_the_last_date_of_their_returns():
    past, row = RETURNS[:DAY], row_of(DAY)
    dated, by_hand = (
        po.optimize(
            past, po.MinRisk(po.Relative(po.CVaR(), pick(BENCHMARK))), [po.Bounds(0, pick(CAPS / 1.4))]
        )
        for pick in (lambda table: table, row)
    )
    assert dated.weights.equals(by_hand.weights)
    assert (
        po.optimize(past, po.MaxReturn(), expected_returns=SIGNALS).weights.idxmax() == row(SIGNALS).idxmax()
    )
    fitted = po.MultivariateNormal(expected_returns=SIGNALS).fit(past[:-20]).update(past[-20:])
    for model in (fitted, po.models.model_from_json(fitted.to_json())):
        assert np.allclose(model.simulate(100).expected_returns, row(SIGNALS))
    with pytest.raises(po.ConfigError, match=r"needs a date.*Strategy.decide"):
        po.optimize(fitted.simulate(100), constraints=[po.Bounds(upper=CAPS)])


def test_a_series_by_date_is_still_a_benchmarks_return():
    measure = po.Relative(po.Variance(), RETURNS["C"])
    assert po.optimize(RETURNS, po.MinRisk(measure)).weights["C"] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    "form",
    [
        lambda table: table[::-1],
        lambda table: table.stack(),
        lambda table: table.tz_localize("Asia/Tokyo"),
        lambda table: table.set_axis(table.index.strftime("%Y-%m-%d")),
        lambda table: table[ASSETS[::-1]],
        lambda table: pl.DataFrame({"date": list(table.index.date), **table.to_dict("list")}),
    ],
)
def test_tables_come_in_many_forms(form):
    outlook = plain(model=po.Historical(expected_returns=form(SIGNALS))).outlook(RETURNS, as_of=DAY)
    assert np.allclose(outlook.scenarios.expected_returns, row_of(DAY)(SIGNALS))


@pytest.mark.parametrize(
    ("caps", "message"),
    [
        (CAPS["2021-11":], "constraints.0.upper.*no row on or before 2021-10-06.*starts on 2021-11-05"),
        (CAPS[:"2021-08"], "stale on 2021-10-06.*2021-08-27.*max_age"),
        (po.Dated(CAPS, max_age=2), "stale"),
        (
            CAPS.rename(columns={"A": "a"}),
            "row of 2021-10-01.*names a, not among the assets; did you mean 'A'",
        ),
        (CAPS.assign(C=np.nan), "row of 2021-10-01 in the table has no value for C"),
        (CAPS * np.nan, "is blank"),
        (-LIMITS, "constraints.0.upper: is -0.* below the lower bound"),
    ],
)
def test_a_bad_row_is_named(caps, message):
    with pytest.raises(po.DataError, match=message):
        plain(constraints=[po.Bounds(upper=caps)]).decide(RETURNS, as_of=DAY)


def test_a_bad_table_is_refused_at_once():
    with pytest.raises(po.ConfigError, match=r"upper: has several rows for 2021-01-01"):
        po.Bounds(upper=pd.concat([CAPS, CAPS]))
    with pytest.raises(po.ConfigError, match=r"indexed by date"):
        po.Bounds(upper=CAPS.reset_index(drop=True))
    with pytest.raises(po.ConfigError, match=r"lower: should be a number"):
        po.Bounds("low", CAPS)


def test_a_row_serves_for_the_whole_of_its_max_age():
    model = po.Historical(expected_returns=po.Dated(SIGNALS[:"2021-10-01"], max_age=4))
    scenarios = plain(model=model).outlook(RETURNS, as_of="2021-10-05").scenarios
    assert np.allclose(scenarios.expected_returns, SIGNALS.loc["2021-10-01"])
    with pytest.raises(po.DataError, match="stale on 2021-10-06"):
        plain(model=model).outlook(RETURNS, as_of="2021-10-06")


def test_rare_changes_stand_and_a_feed_that_stops_ends_a_backtest():
    for caps in (CAPS[:2], po.Dated(CAPS[:"2021-03"], max_age=400)):
        plain(constraints=[po.Bounds(upper=caps)]).decide(RETURNS)
    with pytest.raises(po.DataError, match=r"stale on 2021-11-01"):
        po.backtest(RETURNS, strategy(lambda table: table[:"2021-10-01"]), OPTIONS, workers=1)


def test_an_asset_that_leaves_the_universe_is_sold_whatever_the_turnover_limit():
    signals = SIGNALS.where(MEMBERS)
    chosen = plain(
        model=po.Historical(expected_returns=signals), constraints=[po.Turnover(0.02)], universe=MEMBERS
    )
    decision = chosen.decide(RETURNS, 0.25, as_of=DAY)
    assert decision.weights["B"] == 0
    assert decision.weights.sum() == pytest.approx(1)
    assert "B is not in the universe, so its position is closed." in decision.notes
    assert not chosen.decide(RETURNS, as_of=DAY).notes
    held = po.backtest(RETURNS, chosen, OPTIONS, workers=1).holdings["B"]
    assert (held[:"2021-09-30"] > 0).all()
    assert (held["2021-10-01":] == 0).all()


def test_an_asset_that_is_not_listed_yet_needs_no_cell():
    returns = RETURNS.assign(D=RETURNS["D"]["2021-11":])
    options = OPTIONS.replace(start="2021-09-01", end="2021-10-05")
    blank, filled = (
        po.backtest(returns, strategy(pick), options, workers=1)
        for pick in (lambda table: table if table.ndim == 1 else table.assign(D=np.nan), lambda table: table)
    )
    assert blank.returns.equals(filled.returns)


def test_a_list_is_a_universe_and_a_group_may_change_its_members():
    assert plain(universe=["A", "C"]).decide(RETURNS).portfolio.weights.index.tolist() == ["A", "C"]
    capped = plain(constraints=[po.Group(~MEMBERS, upper=0.01)])
    assert capped.decide(RETURNS, as_of="2021-09-01").weights["B"] > 0.1
    assert capped.decide(RETURNS, as_of=DAY).weights["B"] == pytest.approx(0.01)


CONFIG = """
data: {path: prices.csv}
window: 120
model: {type: historical, expected_returns: {file: research/signals.csv, column: alpha, unit: percent}}
objective:
  type: max_utility
  aversion: 5
  risk: {type: relative, risk: variance, benchmark: {file: research/benchmark.csv}}
constraints:
  - {type: bounds, upper: {file: research/caps.csv}}
  - {type: turnover, limit: {file: research/limits.csv}}
universe: {file: research/members.csv}
backtest: {start: 2021-08-01, compare: []}
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "research").mkdir()
    (1 + RETURNS).cumprod().mul(100).to_csv(tmp_path / "prices.csv")
    long = (100 * SIGNALS).round(4).stack().rename_axis(["date", "ticker"]).to_frame("alpha")
    tables = {"signals": long.assign(score=1), "benchmark": BENCHMARK, "limits": LIMITS, "members": MEMBERS}
    for name, table in tables.items():
        table.to_csv(tmp_path / "research" / f"{name}.csv")
    CAPS.to_csv(tmp_path / "research" / "caps.csv", sep=";", decimal=",", date_format="%d.%m.%Y")
    (tmp_path / "config.yaml").write_text(CONFIG)
    return tmp_path / "config.yaml"


def test_files_give_what_tables_give(config):
    tables = strategy(universe=MEMBERS, constraints=strategy().constraints[:2])
    read, given = (each.decide(RETURNS, 0.25, as_of=DAY) for each in (po.load_config(config), tables))
    assert np.allclose(read.weights, given.weights, atol=1e-7)
    assert read.weights["B"] == 0
    with pytest.raises(po.ConfigError, match=r"universe.shet: unknown key; did you mean 'sheet'"):
        po.load_config(config, ["universe.shet=1"])
    with pytest.raises(po.ConfigError, match=r"write \{file: signals.csv\}"):
        po.load_config(config, ["model.expected_returns=signals.csv"])
    with pytest.raises(po.DataError, match=r"universe: .*absent.csv does not exist"):
        po.load_config(config, ["universe.file=absent.csv"]).decide(RETURNS)
