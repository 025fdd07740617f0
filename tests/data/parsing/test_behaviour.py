"""Files whose headings say little: the values must show what they are."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import portopt as po

pytestmark = pytest.mark.filterwarnings("error::portopt.errors.PortoptWarning")

FILES = Path(__file__).parent / "files"
RISING = [20.40, 20.85, 21.05, 21.45]
FINNISH = ["Avaus", "Ylin", "Alin", "Päätös", "Vaihto"]


def bars(seed, rows=80, names=FINNISH):
    """Open, high, low, close and volume from a random walk that also moves overnight."""
    rng = np.random.default_rng(seed)
    steps = rng.normal(0, 0.003, (rows, 17)) * np.r_[2, np.ones(16)]
    path = 50 * np.exp(steps.cumsum().reshape(rows, -1))
    columns = [path[:, 0], path.max(axis=1), path.min(axis=1), path[:, -1], rng.lognormal(12, 0.4, rows) // 1]
    dates = pd.DatetimeIndex(list(pd.bdate_range("2023-01-16", periods=rows)), name="date").as_unit("us")
    return pd.DataFrame(dict(zip(names, columns, strict=False)), dates).round(2)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("crsp_ticker_reuse.csv", {"10001": [20.4, 20.6, 20.8, 20.7], "10002": [25, 25.1, 25.2, 25.3]}),
        ("metatrader4_no_header.csv", [[1.4144, 1.4181, 1.4126, 1.4159]]),
        ("tradingview_two_MA.csv", [RISING]),
        ("investing_ru.csv", [[204, 208.5, 210.5, 214.5]]),
        ("csmar_long.csv", {"600901": RISING[:3], "000902": [7.15, 7.05, 7.22]}),
        ("msci_danish_months.csv", [[1100.25, 1085.125, 1120.5, 1131.75]]),
        ("coinmarketcap", [[410.25, 410.75, 410.5, 411], [12.75, 13.25, 13, 13.5]]),
        ("akshare_false_warning.csv", [RISING[:3]]),
        ("twse_big5.csv", [[102.06, 99.49, 99.9, 99.34, 98.89, 98.68]]),
        ("nikkei_sjis.csv", [[102.06, 99.49, 99.9, 99.34]]),
        ("tradingview_before_1970.csv", [[*RISING, 21.3]]),
        ("csmar_one_stock.csv", {"600901": RISING[:3]}),
        ("ticker_YEAR.csv", {"ALFA": RISING, "YEAR": [50, 51, 50, 52]}),
    ],
)
def test_vendors_layouts(name, expected):
    found = po.read_prices(FILES / name).to_dict("list")
    assert (found if isinstance(expected, dict) else list(found.values())) == expected


def test_other_vendors_files():
    assert list(po.read_prices(FILES / "tickers_like_fields.csv")) == ["LOW", "OPEN", "NAV"]
    returns = po.read_returns(FILES / "crsp_compustat_gvkey.csv")
    np.testing.assert_array_equal(returns.T, [[0.021, -0.013, 0.034], [np.nan, 0.042, -0.008]])
    assert po.read_returns(FILES / "crsp_ticker_reuse.csv").iat[0, 0] == 0.01
    with pytest.raises(po.DataError, match=r"BILL.*`unit` to percent"):
        po.read_returns(FILES / "calm_percent.csv")
    assert po.read_returns(FILES / "calm_percent.csv", unit="percent").iat[0, 0] == pytest.approx(0.00017)
    with pytest.raises(po.DataError, match="several currencies"):
        po.read_prices(FILES / "mixed_currencies.csv")


def test_a_live_quote_without_a_date_at_either_end(write):
    header, *rows, stray = (FILES / "bloomberg_dateless_last_row.csv").read_text().splitlines()
    for lines in ([header, *rows, stray], [header, stray, *rows]):
        with pytest.warns(po.PortoptWarning, match="numbers but no date"):
            assert po.read_prices(write("\n".join(lines)))["KO"].tolist() == RISING


@pytest.mark.parametrize("header", [True, False, list("OHLCV")])
@pytest.mark.parametrize("order", ["01234", "30124", "43210", "0123", "1234"])
def test_the_close_is_found_in_any_order_and_language(write, order, header):
    table = bars(len(order), names=header if isinstance(header, list) else FINNISH)
    chosen = table.iloc[::-1, list(map(int, order))]
    found = po.read_prices(write(chosen.to_csv(header=bool(header), sep=";", decimal=",")))
    assert_frame_equal(found, table.iloc[:, [3]].set_axis(["KO"], axis=1))


@pytest.mark.parametrize("form", ["long", "long without a header", "asset first", "field first"])
def test_bars_of_several_assets(write, form):
    table = pd.concat({"NOKIA": bars(1), "KNEBV": bars(2)}, axis=1, names=["Tunnus", "Kenttä"])
    text = {
        "long": table.stack(0).to_csv(),
        "long without a header": table.stack(0)
        .swaplevel()
        .sort_index(ascending=False)
        .to_csv(header=False, date_format="%Y%m%d"),
        "asset first": table.to_csv(),
        "field first": table.swaplevel(axis=1).sort_index(axis=1).to_csv(),
    }[form]
    expected = table.xs("Päätös", axis=1, level=1).rename_axis(columns=None)
    assert_frame_equal(po.read_prices(write(text)), expected, check_like=True)


@pytest.mark.parametrize("close", ["Päätös", "Cierre"])
def test_an_adjusted_close_is_preferred_whatever_it_is_called(write, close):
    table = bars(3).rename(columns={"Päätös": close})
    table["Markkina-arvo"] = table[close] * np.where(np.arange(80) < 50, 1e6, 1.1e6)
    table["Oikaistu"] = (table[close] * np.where(np.arange(80) < 30, 0.98, 1)).round(4)
    market = po.DataSource(write(table.to_csv())).load()
    assert market.prices["KO"].tolist() == table["Oikaistu"].tolist()
    assert market.closes["KO"].tolist() == table[close].tolist()
    assert not market.warnings


@pytest.mark.parametrize("rows", [5, 25, 150])
@pytest.mark.parametrize("count", [2, 4, 9])
def test_assets_rebased_to_100_stay_assets(write, rows, count):
    rng = np.random.default_rng([rows, count])
    for own in (0.01, 0.003, 0.0003):
        moves = rng.normal(0, 0.01, (rows, 1)) + rng.normal(0, own, (rows, count))
        levels = 100 * np.exp(moves.cumsum(axis=0) - moves[0])
        table = pd.DataFrame(levels.round(2), bars(0, rows).index).add_prefix("Fund ")
        assert_frame_equal(po.read_prices(write(table.to_csv())), table)


def test_a_column_of_years_is_still_no_asset(write, prices):
    table = prices.assign(YEAR=prices.index.year, MONTH=prices.index.month, DAY=prices.index.day)
    assert_frame_equal(po.read_prices(write(table.to_csv())), prices)


def test_tickers_give_way_only_where_they_fail(write):
    reused = FILES / "crsp_ticker_reuse.csv"
    assert list(po.read_prices(reused, assets=[10002])) == ["10002"]
    assert list(po.read_prices(reused, asset_column="Ticker")) == ["ALFA", "ALFB", "OLDB"]
    with pytest.raises(po.DataError, match=r"ALFA.*join two companies"):
        po.read_prices(reused, assets=["ALFA"])
    text = "date,isin,ticker,close\n2024-03-14,X1,FB,1.5\n2024-03-{},X1,META,1.6\n"
    assert list(po.read_prices(write(text.format(15)))) == ["X1"]
    assert list(po.read_prices(write(text.format(14)))) == ["FB", "META"]  # two listings


@pytest.mark.parametrize("scale", [1, 100])
def test_total_returns_adjust_the_prices_across_files(tmp_path, prices, scale):
    earned = prices["B"].pct_change()
    traded = (
        prices["B"] * np.select([prices.index < "2023-02", prices.index < "2023-03"], [2.04, 2], 1)
    ).round(2)
    table = pd.DataFrame({"permno": 1, "prc": traded, "ret": (earned * scale).round(6)})
    table[:30].to_csv(tmp_path / "early.csv")
    table[30:].to_csv(tmp_path / "late.csv")
    market = po.DataSource(tmp_path).load()
    np.testing.assert_allclose(market.returns["1"], earned[1:], atol=2e-5)
    assert (
        market.closes["1"].tolist()
        == traded.tolist()
        == po.DataSource(tmp_path, column="prc").load().prices["1"].tolist()
    )
    dividend = po.DataSource(FILES / "crsp_price_and_return.csv").load()
    np.testing.assert_allclose(dividend.returns["ALFA"], [0.01, 0, 0.01], atol=1e-12)


def test_returns_worked_out_from_the_prices_change_nothing(write, prices):
    close = prices["A"]
    for returns in (close.pct_change().round(3), np.log(close).diff(), (100 * close.pct_change()).round(2)):
        path = write(pd.DataFrame({"Close": close, "Return": returns}).to_csv())
        assert po.read_prices(path)["KO"].tolist() == close.tolist()
    with pytest.warns(po.PortoptWarning, match="do not match"):
        po.read_prices(write(pd.DataFrame({"Close": close, "Return": close.pct_change().shift(-1)}).to_csv()))


def test_an_open_is_not_taken_for_a_missing_close(write):
    with pytest.raises(po.DataError, match="cannot tell the close"):
        po.read_prices(write(bars(4).drop(columns="Päätös").to_csv()))


@pytest.mark.parametrize("ratio", [2, 0.1])
def test_a_split_shows_which_close_is_adjusted(write, ratio):
    adjusted = bars(6)["Päätös"]
    traded = (adjusted * np.where(np.arange(80) < 30, ratio, 1)).round(3)
    for table in ({"Close": traded, "Toinen": adjusted}, {"Close": adjusted, "Toinen": traded}):
        market = po.DataSource(write(pd.DataFrame(table).to_csv())).load()
        assert market.prices["KO"].tolist() == adjusted.tolist()


def test_a_volume_is_no_asset(write):
    table = bars(5).iloc[:, 3:]
    with pytest.raises(po.DataError, match=r"volume or an asset.*`column`.*`layout`"):
        po.read_prices(path := write(table.to_csv()))
    assert po.read_prices(path, column="Päätös").to_dict("list") == {"KO": table["Päätös"].tolist()}
    assert list(po.read_prices(path, layout="wide")) == list(table)


@pytest.mark.parametrize("noise", [0, 0.003])
def test_a_series_that_follows_another_by_a_day_is_an_asset_of_its_own(write, noise):
    first = bars(8, 300)["Päätös"]
    second = first.shift() * np.random.default_rng(0).normal(1, noise, len(first))
    table = pd.DataFrame({"Global fund": first, "Feeder fund": second}).dropna().round(4)
    assert_frame_equal(po.read_prices(write(table.to_csv())), table)


def test_a_name_spelt_in_two_ways(write):
    with pytest.raises(po.DataError, match=r"'BRK.B' and 'brk-b'"):
        po.read_prices(write("date,ticker,close\n2024-03-14,BRK.B,1.5\n2024-03-15,brk-b,1.6\n"))


@pytest.mark.parametrize(
    "rows",
    [
        ["100,100,100,100", "100.5,101.2,99.1,100.9", "100.8,102,98.7,101.1", "101.2,102.4,99,101.9"],
        ["101.1,102.5,99,101.8,38474", "101.6,102.9,99.9,101.2,38444", "101,103.4,100.1,102.1,38572"],
    ],
    ids=["rebased", "beside an index in whole points"],
)
def test_a_few_rows_of_assets_that_enclose_each_other_stay_assets(write, rows):
    values = [list(map(float, row.split(","))) for row in rows]
    table = pd.DataFrame(values, bars(0, len(rows)).index).add_prefix("Fund ")
    assert_frame_equal(po.read_prices(write(table.to_csv(float_format="%g"))), table)


def test_three_rows_leave_the_close_in_doubt(write):
    rows = [
        [20.1, 20.4, 20.55, 20, 15000],
        [20.9, 20.2, 20.95, 20.1, 9000],
        [20.45, 20.88, 21.2, 20.4, 31000],
    ]
    table = pd.DataFrame(rows, bars(0, 3).index, ["Avaus", "Päätös", "Ylin", "Alin", "Vaihto"])
    with pytest.raises(po.DataError, match="cannot tell the close from the open"):
        po.read_prices(write(table.to_csv()))


def test_a_few_bars_that_hardly_move_are_one_asset(write):
    rows = [
        [20.4, 20.7, 20.1, 20.41, 15000],
        [20.41, 20.8, 20.2, 20.43, 9000],
        [20.43, 20.7, 20, 20.4, 31000],
    ]
    table = pd.DataFrame(rows, bars(0, 3).index, FINNISH)
    assert po.read_prices(write(table.to_csv())).to_dict("list") == {"KO": [20.41, 20.43, 20.4]}


@pytest.mark.parametrize("key", ["permno", "permaticker"])
def test_a_later_change_of_ticker_renames_nothing(write, key):
    rows = [f"2024-03-{day},7,{'OLD' if day < 15 else 'NEW'},{day}.5" for day in (12, 13, 14, 15)]
    path = write("\n".join([f"date,{key},ticker,close", *rows]))
    assert po.read_prices(path, end="2024-03-14").to_dict("list") == {"OLD": [12.5, 13.5, 14.5]}
    assert po.read_prices(path).to_dict("list") == {"7": [12.5, 13.5, 14.5, 15.5]}


def test_files_with_one_header_name_their_assets_alike(write):
    header = "date,permno,ticker,close\n"
    early = write(header + "2024-03-12,7,OLD,12.5\n2024-03-13,7,OLD,13.5", "early.csv")
    late = write(header + "2024-03-14,7,OLD,14.5\n2024-03-15,7,NEW,15.5", "late.csv")
    assert po.read_prices([early, late]).to_dict("list") == {"7": [12.5, 13.5, 14.5, 15.5]}


def test_a_dividend_after_a_gap_is_earned(write):
    text = "date,prc,ret\n20250113,100,\n20250114,101,0.01\n20250115,,\n20250116,96,0\n20250117,96.96,0.01"
    other = write("date,B\n20250113,5\n20250114,5.1\n20250115,5.2\n20250116,5.1\n20250117,5", "B.csv")
    prices = po.DataSource([write(text), other]).load().prices["KO"]
    np.testing.assert_allclose(prices, [100, 101, np.nan, 101, 102.01])


def test_total_returns_beside_bars_with_unknown_headings(write):
    table = bars(7)
    earned = table["Päätös"].pct_change().round(6)
    table.iloc[40:, :4] /= 2
    market = po.DataSource(write(table.assign(Dretwd=earned).to_csv())).load()
    np.testing.assert_allclose(market.returns["KO"], earned[1:], atol=1e-6)
