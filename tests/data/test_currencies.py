"""Prices in several currencies, files of exchange rates, and the closes that trade."""

import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import portopt as po

pytestmark = pytest.mark.filterwarnings("error::portopt.errors.PortoptWarning")

PRICES = "Date,KO,SAP,VOD\n2024-03-14,60,170,70\n2024-03-15,61,171,71\n2024-03-18,62,,72\n"
CURRENCIES = {"KO": "USD", "SAP": "EUR", "VOD": "GBp"}
# Newest first, with no rates on the 15th; those of the 19th must never be used.
ECB = """Date,USD,JPY,CYP,GBP,
2024-03-19,9.9,999,N/A,9.9,
2024-03-18,1.2,162,N/A,0.8,
2024-03-14,1.1,161,N/A,0.88,
"""
IN_DOLLARS = [[60, 187, 0.875], [61, 188.1, 0.8875], [62, np.nan, 1.08]]


@pytest.fixture
def source(write):
    def source(prices=PRICES, rates=ECB, **options):
        defaults = {"base_currency": "USD", "currencies": CURRENCIES, "fx": write(rates, "rates.csv")}
        return po.DataSource(write(prices, "prices.csv"), **defaults | options)

    return source


def test_prices_and_returns_are_in_the_base_currency(source):
    market = source().load()
    np.testing.assert_allclose(market.prices, IN_DOLLARS)
    assert market.returns["VOD"].iloc[-1] == pytest.approx(1.08 / 0.8875 - 1)
    assert (market.base_currency, market.currencies) == ("USD", CURRENCIES)
    assert market.closes["VOD"].tolist() == [70, 71, 72]
    expected = {"USD": 1, "EUR": 1.2, "JPY": 1.2 / 162, "GBP": 1.5, "GBp": 0.015}
    assert market.fx_rates.iloc[-1].to_dict() == pytest.approx(expected)
    assert market.describe()["currencies"] == CURRENCIES
    assert not market.warnings


def test_a_cut_equals_an_earlier_reading(source):
    cut, earlier = source().load().until("2024-03-15"), source().load(as_of="2024-03-15")
    for name in ("prices", "closes", "fx_rates"):
        assert_frame_equal(getattr(cut, name), getattr(earlier, name))
    assert cut.fingerprint == earlier.fingerprint == pickle.loads(pickle.dumps(cut)).fingerprint


@pytest.mark.parametrize(
    ("header", "first", "second", "options"),
    [
        ("EURUSD,GBPUSD", (1.1, 1.25), (1.2, 1.5), {}),
        ("EUR/USD,EUR/GBP", (1.1, 0.88), (1.2, 0.8), {}),
        ("EURUSD=X,GBP=X", (1.1, 0.8), (1.2, 1 / 1.5), {}),
        ("DEXUSEU,DEXUSUK", (1.1, 1.25), (1.2, 1.5), {}),
        ("USD per EUR,gbpusd Curncy", (1.1, 1.25), (1.2, 1.5), {}),
        ("EUR,GBP", (1.1, 1.25), (1.2, 1.5), {"fx_quote": "in USD"}),
        ("USD,GBP", (1.1, 0.88), (1.2, 0.8), {"fx_quote": "per EUR"}),
    ],
)
def test_headings_of_rates(source, header, first, second, options):
    rates = "Date,{}\n2024-03-14,{},{}\n2024-03-18,{},{}\n".format(header, *first, *second)
    np.testing.assert_allclose(source(rates=rates, **options).load().prices, IN_DOLLARS)


def test_a_zip_and_a_folder_of_pairs_beside_a_configuration(write, tmp_path):
    write(PRICES, "prices.csv")
    with zipfile.ZipFile(tmp_path / "eurofxref-hist.zip", "w") as archive:
        archive.writestr("eurofxref-hist.csv", ECB)
    write("Date,Open,Close\n2024-03-14,1,1.1\n2024-03-18,1,1.2\n", "fx/EURUSD=X.csv")
    write("Date,Price,Open\n2024-03-14,1.25,1\n2024-03-18,1.5,1\n", "fx/GBP_USD Historical Data.csv")
    for fx in ("eurofxref-hist.zip", "fx", "[fx/E*, fx/G*]"):
        data = f"path: prices.csv, base_currency: usd, currencies: {{SAP: EUR, VOD: GBX}}, fx: {fx}"
        config = po.load_config(write(f"data: {{{data}}}", "config.yaml"))
        np.testing.assert_allclose(config.load_data().prices, IN_DOLLARS)
        assert po.DataSource.from_dict(config.data.to_dict()) == config.data


@pytest.mark.parametrize(
    ("rates", "options", "message", "option"),
    [
        (ECB, {"fx": None}, "SAP is in EUR.*`fx`", "fx"),
        (ECB, {"fx_max_age": 0}, "2024-03-15.*latest EUR/USD is of 2024-03-14", "fx_max_age"),
        ("Date,GBPEUR,EURUSD\n2024-03-01,1.2,1.1", {}, "between EUR and USD.*latest EUR/USD", "fx_max_age"),
        (ECB.replace("0.88", "N/A"), {}, "GBP and USD on or before 2024-03-14.*2024-03-18", "start"),
        (ECB, {"currencies": {"SAP": "CHF"}}, "no rate between CHF and USD", None),
        (ECB, {"currencies": {"SAPP": "EUR"}}, "did you mean 'SAP'", None),
        (ECB, {"base_currency": None}, "USD, EUR, GBP", "base_currency"),
        ("Date,EURUSD\n2025-01-02,1.1\n", {}, "no rate between EUR and USD", None),
        ("Date,EUR,GBP\n2024-03-14,1.1,1.25\n", {}, "which way", "fx_quote"),
        ("Date,JPY/USD\n2024-03-14,150\n", {}, "head it USDJPY", None),
        ("Date,EURUSD\n01/03/2024,1.1\n", {}, "ambiguous", "fx_format.dayfirst"),
    ],
)
def test_refusals(source, rates, options, message, option):
    with pytest.raises(po.DataError, match=message) as caught:
        source(rates=rates, **options).load()
    assert caught.value.option == option


@pytest.mark.parametrize(
    "prices",
    [
        "Date,KO,SAP\n2024-03-14,$60,€170\n2024-03-18,$62,172 EUR\n",
        "Date,KO (USD),SAP [€]\n2024-03-14,60,170\n2024-03-18,62,172\n",
        "Date,KO_USD,SAP_EUR\n2024-03-14,60,170\n2024-03-18,62,172\n",
        "Date,KO,SAP\n,USD,EUR\n2024-03-14,60,170\n2024-03-18,62,172\n",
        "Ticker,KO,SAP\nCurrency,USD,EUR\n2024-03-14,60,170\n2024-03-18,62,172\n",
        "Date,KO,Ccy,SAP,Ccy\n2024-03-14,60,USD,170,EUR\n2024-03-18,62,USD,172,EUR\n",
        "date,ticker,close,currency\n2024-03-14,KO,60,USD\n2024-03-14,SAP,170,EUR\n"
        "2024-03-18,KO,62,USD\n2024-03-18,SAP,172,EUR\n",
    ],
)
def test_a_file_that_shows_its_currencies(source, prices):
    np.testing.assert_allclose(source(prices, currencies=None).load().prices, [[60, 187], [62, 206.4]])
    with pytest.raises(po.DataError, match=r"mixed.*`base_currency`.*`fx`.*`currencies`"):
        po.read_prices(source(prices).path)


def test_the_options_are_checked_against_the_file(source):
    prices = "Date,VOD\n2024-03-14,{0}70\n2024-03-18,{0}72\n"
    with pytest.raises(po.DataError, match="shows VOD in £, but `currencies` says GBp"):
        source(prices.format("£")).load()
    assert "was used" in source(prices.format("GBP ")).load().notes[0]
    with pytest.raises(po.DataError, match="can be USD, CAD"):
        source(prices.format("$"), currencies=None, base_currency="CAD").load()
    with pytest.raises(po.DataError, match="several currencies"):
        source(prices.replace("{0}", "€", 1).format("£"), currencies=None).load()


def test_one_currency_changes_nothing(write):
    plain = po.DataSource(write(PRICES)).load()
    assert (plain.base_currency, plain.currencies, plain.fx_rates) == (None, {}, None)
    assert po.DataSource(write(PRICES), currencies="EUR").load().fingerprint == plain.fingerprint
    assert po.read_prices(write(PRICES), currencies="ZAc").iat[0, 0] == pytest.approx(0.6)
    assert po.read_prices(write(PRICES.replace("KO,SAP,VOD", "EUR,JPY,GBP"))).iat[0, 0] == 60


def test_returns_convert_as_their_prices_do(source, prices):
    prices.iloc[:5, 1] = prices.iloc[20:22, 2] = np.nan
    rates = (prices[["A"]] / 20).set_axis(["EURUSD"], axis=1).to_csv()
    options = {"rates": rates, "currencies": "EUR"}
    expected = source(prices.to_csv(), **options).load().returns
    found = source(po.to_returns(prices).to_csv(), kind="returns", **options).load().returns
    assert_frame_equal(found, expected.iloc[1:])


@pytest.mark.parametrize("form", ["long", "fields by asset", "a file each"])
def test_closes_are_unadjusted_and_neither_resampled_nor_filled(tmp_path, prices, form):
    prices.iloc[10, 0] = np.nan
    table = pd.concat({"Close": prices * 2, "Adj Close": prices}, axis=1, names=["Price", "Ticker"])
    files = {
        "long": {"all": table.stack()},
        "fields by asset": {"all": table},
        "a file each": {asset: table.xs(asset, axis=1, level=1) for asset in prices},
    }
    for name, content in files[form].items():
        content.to_csv(tmp_path / f"{name}.csv")
    market = po.DataSource(tmp_path, frequency="monthly", gaps="fill").load()
    assert_frame_equal(market.closes, prices * 2)
    assert_frame_equal(market.prices, prices.loc[market.prices.index])


def test_a_bad_close_is_a_gap_and_stops_nobody(write):
    market = po.DataSource(write("Date,Close,Adj Close\n2024-03-14,x,9\n2024-03-15,11,10\n")).load()
    np.testing.assert_array_equal(market.closes["KO"], [np.nan, 11])


@pytest.fixture
def euro_fund(tmp_path):
    """The daily dollar price of a fund that is always worth 100 euros, and the file of rates."""
    days = pd.bdate_range("2021-01-01", "2021-12-15", name="Date")
    rates = pd.Series(1.1 * np.exp(np.random.default_rng(0).normal(0, 0.005, len(days)).cumsum()), days)
    rates.rename("EURUSD=X").to_csv(tmp_path / "fx.csv")
    return 100 * rates, {"base_currency": "EUR", "currencies": "USD", "fx": tmp_path / "fx.csv"}


@pytest.mark.parametrize("period", ["M", "W", "Q"])
@pytest.mark.parametrize("how", ["start", "end"])
def test_a_periods_close_takes_the_rate_of_its_end(tmp_path, euro_fund, period, how):
    dollars, options = euro_fund
    closes = dollars.groupby(dollars.index.to_period(period)).tail(1)
    if how == "start":
        closes.index = closes.index.to_period(period).start_time
    closes.rename("FUND").to_csv(tmp_path / "fund.csv")
    np.testing.assert_allclose(po.read_prices(tmp_path / "fund.csv", **options), 100)


def test_closes_and_rates_that_are_both_dated_at_the_start(tmp_path, euro_fund):
    dollars, options = euro_fund
    closes = dollars.resample("MS").last()
    closes.rename("FUND").to_csv(tmp_path / "fund.csv")
    (closes / 100).rename("EURUSD=X").to_csv(options["fx"])
    np.testing.assert_allclose(po.read_prices(tmp_path / "fund.csv", **options), 100)


def test_real_closes_of_mondays(tmp_path, euro_fund):
    dollars, options = euro_fund
    dollars[dollars.index.day_of_week == 0].rename("FUND").to_csv(tmp_path / "fund.csv")
    np.testing.assert_allclose(po.read_prices(tmp_path / "fund.csv", dated_at="end", **options), 100)


@pytest.mark.parametrize(
    ("heading", "currency", "dollars"),
    [
        ("USD2EUR", "EUR", 0.8),
        ("USDtoEUR", "EUR", 0.8),
        ("GBP=", "GBP", 1.25),
        ("GBP Curncy", "GBP", 1.25),
        ("GBP BGN Curncy", "GBP", 1.25),
        ("CAD=", "CAD", 0.8),
        ("CHF Curncy", "CHF", 0.8),
    ],
)
def test_more_headings_of_rates(write, heading, currency, dollars):
    fx = write(f"Date,{heading}\n2024-03-13,1.25\n", "fx.csv")
    prices = po.read_prices(write("Date,A\n2024-03-13,1\n"), base_currency="USD", currencies=currency, fx=fx)
    assert prices.iat[0, 0] == pytest.approx(dollars)
