"""From files to figures, where calendars, listings, halts and frequencies mix."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import portopt as po
from portopt.diagnostics import review_risk

EQUAL = po.Strategy(20, po.Historical(), objective=po.EqualWeight(), costs=po.Costs(0), min_history=4)
WEEKS = {
    "west": "Mon Tue Wed Thu Fri",
    "gulf": "Sun Mon Tue Wed Thu",
    "coin": "Mon Tue Wed Thu Fri Sat Sun",
    "weekly": "Fri",
}


def days(start, end, week="west"):
    return pd.bdate_range(start, end, freq="C", weekmask=WEEKS[week])


def growing(dates, rate=0.1):
    return pd.Series(100 * (1 + rate) ** ((dates - pd.Timestamp("2015")).days / 365.25), dates)


def wandering(dates, random):
    return pd.Series(100 * np.exp(random.normal(0, 0.02, len(dates)).cumsum()), dates)


def load(folder, files, as_of=None, **options):
    folder.mkdir(exist_ok=True)
    for name, values in files.items():
        values.rename(name).rename_axis("date").to_csv(folder / f"{name}.csv")
    return po.DataSource([folder / f"{name}.csv" for name in files], **options).load(as_of=as_of)


def run(market, start, end=None, strategy=EQUAL, lag=0, **options):
    return po.backtest(
        market, strategy, po.BacktestOptions(start, end, compare=(), lag=lag, **options), workers=1
    )


def random_calendar(random, start, end):
    """Some dates with holidays, and perhaps a late listing, a halt and a delisting."""
    dates = days(start, end, random.choice(list(WEEKS), p=[0.35, 0.2, 0.35, 0.1]))
    kept, (listing, halt, delisting) = random.random(len(dates)) > 0.03, random.random(3)
    position = np.linspace(0, 1, len(dates))
    kept &= (position >= 2 * listing - 1.2) & (position <= 0.5 + 2 * delisting)
    return dates[kept & (np.abs(position - 2 * halt) > 0.05)]


def random_case(seed):
    """Two histories that agree up to a date, and the options that read them."""
    random = np.random.default_rng(seed)
    frequency = random.choice([None, None, "weekly", "monthly"])
    start, cut = pd.Timestamp("2021-01-01") + pd.Timedelta(days=seed % 7), pd.Timestamp("2021-10-31")
    options = {"frequency": frequency, "gaps": random.choice(["keep", "keep", "drop", "fill"])}
    options["kind"] = random.choice(["prices", "returns"])
    past = {"A": days(start, cut, random.choice(["west", "gulf", "coin"]))}
    past |= {name: random_calendar(random, start, cut) for name in "BC"} | {"D": pd.DatetimeIndex([])}
    values = {name: wandering(dates, random) for name, dates in past.items()}
    histories = []
    for end in ("2022-01-31", "2024-06-30"):
        later = {name: wandering(random_calendar(random, "2021-11-01", end), random) for name in past}
        later["A"] = wandering(days("2021-11-01", end, random.choice(["west", "gulf", "coin"])), random)
        later["D"] = wandering(days("2021-11-08", end, random.choice(list(WEEKS))), random)
        history = {name: pd.concat([values[name], later[name]]) for name in past}
        as_returns = {name: prices.pct_change().iloc[1:].clip(-0.1, 0.1) for name, prices in history.items()}
        histories.append(history if options["kind"] == "prices" else as_returns)
    # The week that holds the cut is not over, so its last date is not known yet.
    return histories, cut - pd.Timedelta(days=8 * (frequency == "weekly")), options


@pytest.mark.parametrize("seed", range(10))
def test_later_rows_of_the_files_change_no_earlier_data(tmp_path, seed):
    histories, cut, options = random_case(seed)
    first, second = (load(tmp_path, history, **options).until(cut) for history in histories)
    live = load(tmp_path, histories[1], as_of="2021-10-31", assets=list("ABCD"), **options).until(cut)
    for other in (second, live):
        assert_frame_equal(first.returns, other.returns, check_exact=True)
        assert_frame_equal(first.quoted, other.quoted)
        assert (first.frequency, first.periods_per_year) == (other.frequency, other.periods_per_year)


@pytest.mark.parametrize("seed", range(6))
def test_later_rows_of_the_files_change_no_earlier_result(tmp_path, seed):
    histories, cut, options = random_case(seed)
    strategy = EQUAL.replace(objective=po.MinRisk(), constraints=[po.Budget(0.8)], costs=po.Costs(10))
    rules = {"strategy": strategy, "risk_free": 0.05, "lag": seed % 2, "delisting_return": -0.3}
    # Only later rows can tell a long halt from a delisting, so neither history has one here.
    rules["delist_after_days"] = 1000
    short, long = (load(tmp_path, history, **options) for history in histories)
    ended = run(short, "2021-06-15", cut.date(), **rules)
    went_on = run(long, "2021-06-15", "2021-12-15", **rules).between(end=cut)
    for name in ("returns", "cash_returns", "weights", "trades", "forecasts", "metrics"):
        assert_frame_equal(getattr(ended, name), getattr(went_on, name), check_exact=True)


def test_a_stock_that_lists_later_takes_no_weekends_from_the_coins(tmp_path):
    coin, stock = growing(days("2021", "2021-12-31", "coin")), growing(days("2021-09", "2021-12-31"))
    market = load(tmp_path, {"X": coin, "Y": 2 * coin, "S": stock})
    result = run(market, "2021-03-01", "2021-06-30")
    assert (len(result.returns), result.periods_per_year) == (121, pytest.approx(365.25))
    assert market.returns.loc["2021-09":].index.tolist() == stock.index.tolist()
    across = run(market, "2021-06-01")
    assert across.metrics.loc["strategy", "annual_return"] == pytest.approx(0.1, abs=1e-3)


def test_each_span_is_annualised_by_its_own_spacing(tmp_path):
    prices = growing(days("2018", "2019-12-31", "weekly").append(days("2020", "2021-12-31")))
    market = load(tmp_path, {"A": prices, "B": 2 * prices})
    strategy = EQUAL.replace(schedule="yearly", constraints=[po.Budget(0.5)])
    result = run(market, "2019-01-01", "2020-06-30", strategy, risk_free=0.1, splits=["2020-01-02"])
    assert [part.periods_per_year for part in result.periods.values()] == pytest.approx(
        [52.18, 260.9], rel=0.02
    )
    assert result.metrics.loc["strategy", "annual_return"] == pytest.approx(0.1, abs=2e-3)
    assert (1 + result.cash_returns["strategy"]).prod() == pytest.approx(1.1 ** (543 / 365.25), abs=3e-3)
    assert market.until("2019-12-31").frequency == "weekly"
    assert any("change their spacing" in note for note in market.notes)


def test_two_working_weeks_are_annualised_by_elapsed_time(tmp_path):
    market = load(tmp_path, {week: growing(days("2019", "2021-06-30", week)) for week in ("west", "gulf")})
    strategy = EQUAL.replace(window=300, schedule="yearly")
    result = run(market, "2020-06-01", strategy=strategy, risk_free=0.03)
    assert result.metrics.loc["strategy", "annual_return"] == pytest.approx(0.1, abs=1e-4)
    assert (1 + result.cash_returns["strategy"]).prod() == pytest.approx(1.03 ** (394 / 365.25), abs=1e-3)
    decision = strategy.decide(market)
    per_year = decision.outlook.sample.periods_per_year(market)
    assert decision.portfolio.annualised(per_year)[0] == pytest.approx(np.log(1.1), rel=0.01)
    review = review_risk(decision.outlook.model, decision.weights, market.returns)
    assert review.annual_expected_return == pytest.approx(np.log(1.1), rel=0.01)


def test_a_stated_number_of_periods_a_year_is_kept(three_assets):
    market = po.MarketData(None, three_assets, "daily", 260.0)
    result = run(market, "2020-11-01", risk_free=0.03)
    assert result.between("2020-12-01").periods_per_year == pytest.approx(260)
    assert market.until("2020-06-30").periods_per_year == 260
    assert result.cash_returns.iat[0, 0] == pytest.approx(1.03 ** (1 / 260) - 1)


@pytest.mark.parametrize("kind", ["prices", "returns"])
@pytest.mark.parametrize(
    "options", [{}, {"frequency": "weekly"}, {"frequency": "monthly"}, {"gaps": "fill", "max_gap": 20}]
)
def test_a_stock_that_is_never_quoted_again_is_never_sold(tmp_path, options, kind):
    steady = pd.Series(100.0, days("2020-09", "2021-09-30"))
    failing = steady[:"2021-06-23"].mask(steady[:"2021-06-23"].index == "2021-06-23", 60.0)
    assets = {"A": steady, "B": failing}
    assets = assets if kind == "prices" else {name: each.pct_change()[1:] for name, each in assets.items()}
    strategy = EQUAL.replace(schedule="weekly")
    result = run(
        load(tmp_path, assets, kind=kind, **options), "2021-05-15", None, strategy, delisting_return=-1
    )
    assert result.trades.query("asset == 'B' and date >= '2021-06-23'").empty
    assert (1 + result.returns["strategy"]).prod() == pytest.approx(0.5)


@pytest.mark.parametrize("frequency", ["weekly", "monthly"])
def test_a_period_that_ends_on_another_markets_day_is_no_halt(tmp_path, frequency):
    assets = {week: growing(days("2020", "2021-06-30", week)) for week in WEEKS}
    assets |= {"monthly": growing(pd.date_range("2019-10", "2021-06", freq="MS"))}
    market = load(tmp_path, assets, frequency=frequency)
    assert_frame_equal(market.quoted["2020-04":], market.returns["2020-04":].notna())
