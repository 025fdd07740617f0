"""polars and Arrow give what pandas gives, wherever a table is taken; and prices do not pass for returns."""

import warnings
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import portopt as po
from portopt import diagnostics, report, risk
from portopt.core.spec import plain
from portopt.core.tables import as_pandas

DATES = pd.bdate_range("2020-01-01", periods=260, name="date", unit="us")
# Stored by column, as converted tables are, so that sums agree to the last bit.
VALUES = np.asfortranarray(np.random.default_rng(0).normal(0.001, 0.01, (260, 3)))
RETURNS = pd.DataFrame(VALUES, DATES, ["KO", "PG", "XOM"])
PRICES = 50 * (1 + RETURNS).cumprod()
UNIFORMS = RETURNS.rank() / 261
STRATEGY = po.Strategy(window=200, model=po.Historical())
FITTED = po.Historical().fit(RETURNS[:200])
VAR = pd.Series(0.015, DATES, name="var")


def in_polars(data):
    return pl.Series(data.name, data.to_numpy()) if data.ndim == 1 else pl.from_pandas(data.reset_index())


def in_arrow(data):
    return pa.array(data.to_numpy()) if data.ndim == 1 else pa.Table.from_pandas(data)


def drawn(figure):
    axes = figure.axes[0]
    lines = [(line.get_label(), line.get_xydata()) for line in axes.lines]
    return lines, axes.dataLim.bounds, [label.get_text() for label in axes.get_yticklabels()]


CALLS = {
    "optimize": lambda t: po.optimize(t(RETURNS), expected_returns=t(RETURNS.mean())).to_dict(),
    "frontier": lambda t: po.frontier(t(RETURNS), points=2).evaluate(t(RETURNS), po.CVaR()).weights,
    "markowitz": lambda t: po.markowitz(t(RETURNS), RETURNS.mean().mean()).weights,
    "evaluate": lambda t: po.evaluate(t(RETURNS), t(pd.Series([0.5, 0.3, 0.2], RETURNS.columns))).to_dict(),
    "violations": lambda t: po.violations({"KO": 1}, [po.Bounds(0, 0.5)], t(RETURNS)),
    "drawdown": lambda t: po.optimize(t(RETURNS), po.MinRisk(po.MaxDrawdown())).weights,
    "Scenarios": lambda t: po.Scenarios(t(RETURNS), t(UNIFORMS.KO / 130)).expected_returns,
    "reweight": lambda t: po.reweight(t(RETURNS), [po.MeanView("KO", 0.0)]).probabilities,
    "to_returns": lambda t: (po.to_returns(t(PRICES)), po.to_returns(t(PRICES.KO)).to_numpy()),
    "complete_rows": lambda t: po.complete_rows(t(RETURNS.mask(RETURNS > 0.02))),
    "MarketData": lambda t: po.MarketData.from_prices(t(PRICES)).describe(),
    "decide": lambda t: STRATEGY.decide(t(RETURNS), as_of="2020-11-02").weights,
    "backtest": lambda t: po.backtest(t(RETURNS), STRATEGY, workers=1).returns,
    "fit": lambda t: po.MultivariateNormal().fit(t(RETURNS)).history,
    "update": lambda t: FITTED.update(t(RETURNS.iloc[200:, ::-1])).history,
    "forecast": lambda t: FITTED.forecast_portfolio(t(RETURNS[200:202]), t(UNIFORMS.iloc[:3, ::-1]), 9, 0),
    "ArmaGarch": lambda t: po.ArmaGarch().fit(t(RETURNS.KO[:250])).update(t(RETURNS.KO[250:])).params,
    "Vine": lambda t: po.Vine(families=["gaussian"]).fit(t(UNIFORMS)).log_density(t(UNIFORMS.iloc[:, ::-1])),
    "Replay": lambda t: po.Replay("2020-02-03", "2020-02-28").scenarios(t(RETURNS)).returns,
    "measure": lambda t: (po.CVaR()(t(RETURNS.KO)), po.CDaR()(t(RETURNS[["KO"]]))),
    "Relative": lambda t: po.Relative(po.CVaR(), t(RETURNS[["PG"]]) if t is not same else RETURNS.PG)(
        RETURNS.KO
    ),
    "interval": lambda t: risk.risk_interval(t(RETURNS.KO), po.CVaR()).upper,
    "crossing": lambda t: risk.crossing_probability(t(RETURNS), 0.01).upper,
    "worst_model": lambda t: risk.worst_model([t(RETURNS)], {"KO": 1, "PG": 0, "XOM": 0}).table,
    "describe": lambda t: diagnostics.describe_returns(t(RETURNS), 252),
    "rolling": lambda t: diagnostics.rolling_correlation(t(RETURNS), 250),
    "rank_dependence": lambda t: diagnostics.rank_dependence(t(RETURNS)),
    "compare_samples": lambda t: diagnostics.compare_samples(t(RETURNS), t(RETURNS.iloc[:99, ::-1])),
    "ljung_box": lambda t: diagnostics.ljung_box(t(RETURNS.KO)),
    "by position": lambda t: diagnostics.fissler_ziegel(RETURNS.KO, t(VAR), t(2 * VAR)),
    "by date": lambda t: diagnostics.independence_test(t(RETURNS[["KO"]]), t(RETURNS[["PG"]][::-1])),
    "plot_wealth": lambda t: drawn(report.plot_wealth(t(RETURNS))),
    "plot_drawdown": lambda t: drawn(report.plot_drawdown(t(RETURNS))),
    "plot_rolling": lambda t: drawn(report.plot_rolling(t(RETURNS))),
    "plot_breaches": lambda t: drawn(report.plot_breaches(t(RETURNS[["KO"]]), t(VAR))),
    "plot_weight_history": lambda t: drawn(report.plot_weight_history(t(UNIFORMS))),
    "plot_weights": lambda t: drawn(report.plot_weights(t(UNIFORMS[:2].T.set_axis(["a", "b"], axis=1)))),
    "plot_correlations": lambda t: drawn(report.plot_correlations(t(RETURNS.corr()))),
}


def same(data):
    return data


@pytest.mark.filterwarnings("ignore::portopt.PortoptWarning")
@pytest.mark.parametrize("name", CALLS)
def test_other_libraries_give_what_pandas_gives(name):
    def outcome(convert):
        return plain(CALLS[name](convert))

    assert outcome(in_polars) == outcome(in_arrow) == outcome(same)


DAY = pl.col("date")


@pytest.mark.parametrize(
    "dates", [DAY, DAY.dt.date(), DAY.dt.strftime("%F"), DAY.dt.strftime("%Y%m%d").cast(int)], ids=str
)
def test_dates_in_any_form_and_place_become_the_index(dates):
    table = in_polars(RETURNS).select("KO", dates, "PG", "XOM")
    for form in (table, table.lazy(), table.to_arrow(), table.to_arrow().to_batches()[0]):
        pd.testing.assert_frame_equal(as_pandas(form), RETURNS, check_freq=False)


def test_dates_keep_their_time_zone_and_blanks_become_gaps():
    table = in_polars(RETURNS[:2]).with_columns(
        DAY.dt.replace_time_zone("Asia/Tokyo"),
        KO=pl.Series([1, None]),
        PG=pl.Series([1, 2]).cast(pl.Decimal(9, 2)),
        XOM=None,
    )
    converted = as_pandas(table)
    assert converted.index.equals(DATES[:2].tz_localize(ZoneInfo("Asia/Tokyo")))
    np.testing.assert_array_equal(converted, [[1, 1, np.nan], [np.nan, 2, np.nan]])


def test_what_is_no_asset_is_never_bought():
    table = in_polars(RETURNS)
    for odd in ({"settled": DAY}, {"sector": pl.lit("x")}, {"date": DAY.dt.epoch()}, {"date": DAY.shift()}):
        with pytest.raises(po.DataError, match=next(iter(odd))):
            po.optimize(table.with_columns(**odd))
    assert list(as_pandas(in_arrow(RETURNS.set_axis(np.arange(260) ** 2)))) == ["KO", "PG", "XOM"]


def test_a_value_per_asset_is_matched_by_name():
    caps = po.Bounds(upper={"PG": 0.5, "KO": 0.25})
    assert po.Bounds(upper=pl.DataFrame({"PG": 0.5, "KO": 0.25})) == caps
    assert po.Bounds(upper=pa.table({"cap": [0.5, 0.25], "asset": ["PG", "KO"]})) == caps
    assert po.Group(pa.array(["KO"]), upper=1) == po.Group(["KO"], upper=1)
    with pytest.raises(po.ConfigError, match="does not give one value per asset"):
        po.Bounds(upper=pl.DataFrame({"PG": [1, 2], "KO": [3, 4]}))


@pytest.mark.parametrize("convert", [same, in_polars])
@pytest.mark.parametrize(
    "prices",
    [PRICES, PRICES / 200, 1 + RETURNS, RETURNS.assign(KO=PRICES.KO)],
    ids=["prices", "pennies", "gross", "one"],
)
def test_prices_are_refused_by_the_optimiser_and_models_and_warned_of_elsewhere(prices, convert):
    table = convert(prices)
    for call in (po.optimize, po.Historical().fit):
        with pytest.raises(po.DataError, match=r"KO.*to_returns"):
            call(table)
    for call in (diagnostics.correlation_tests, lambda _: po.CVaR()(convert(prices[["KO"]]))):
        with pytest.warns(po.PortoptWarning, match="as prices are"):
            call(table)
    assert any("as prices are" in warning for warning in po.MarketData.from_returns(table).warnings)


def test_returns_that_are_never_losses_are_no_prices():
    with warnings.catch_warnings(action="error"):
        assert not po.optimize(RETURNS.assign(cash=0.06, bond=0.3 + RETURNS.KO)).notes
        assert not po.optimize(0.3 + RETURNS).notes
