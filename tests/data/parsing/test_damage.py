"""Files that are easily misread give the right numbers, a warning or an error."""

import contextlib

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import portopt as po

HEADERS = {
    "wide": ("Date,A,B\n", "{day},{a},{b}\n"),
    "long": ("date,ticker,close,volume\n", "{day},A,{a},7\n{day},B,{b},7\n"),
    "one asset": ("Date,Open,Close,Adj Close,Volume\n", "{day},1.5,2.5,{a},7\n"),
    "levels": ("Ticker,A,A,B,B\nPrice,Open,Close,Open,Close\nDate,,,,\n", "{day},1.5,{a},1.5,{b}\n"),
    "blocks": ("A,,,B,\nDate,PX_LAST,,Date,PX_LAST\n", "{day},{a},,{day},{b}\n"),
}


@pytest.mark.parametrize("layout", HEADERS)
def test_one_damaged_byte_at_the_top_loses_no_value_silently(write, layout):
    header, row = HEADERS[layout]
    text = header + "".join(row.format(day=f"2024-01-{n}", a=f"10.{n}", b=f"20.{n}") for n in range(15, 19))

    def values(market):
        return sorted(market.prices.stack().dropna())

    expected = values(po.DataSource(write(text)).load())
    for position in range(len(header) + 11):
        for byte in ["", ",", "\n", "x"][position % 2 :: 2]:
            damaged = text[:position] + byte + text[position + 1 :]
            with contextlib.suppress(po.DataError):
                market = po.DataSource(write(damaged)).load()
                assert market.warnings or values(market) == expected, damaged


def test_a_last_row_with_a_damaged_date_draws_a_warning(write, prices):
    with pytest.warns(po.PortoptWarning, match="row 76: skipped a row that has numbers but no date"):
        po.read_prices(write(prices.to_csv() + "\n2O23-04-13,1.5,2.5,3.5\n"))


@pytest.mark.parametrize("spacer", [[], [None]])
@pytest.mark.parametrize("first_is_serial", [True, False])
def test_blocks_keep_their_own_unheaded_serial_dates(tmp_path, prices, spacer, first_is_serial):
    prices.iloc[:20, 1] = prices.iloc[30, 2] = np.nan
    blocks = []
    for asset, quotes in prices.items():
        is_serial = (asset == "A") == first_is_serial
        rows = [[asset, None], [None, "PX_LAST"]] + [
            [(day - pd.Timestamp("1899-12-30")).days if is_serial else day, price]
            for day, price in quotes.dropna().items()
        ]
        blocks.append(rows + [[None, None]] * (len(prices) + 2 - len(rows)))
    book = openpyxl.Workbook()
    for row in zip(*blocks, strict=True):
        book.active.append([cell for pair in row for cell in pair + spacer])
    book.save(tmp_path / "blocks.xlsx")
    assert_frame_equal(po.read_prices(tmp_path / "blocks.xlsx"), prices)


def test_rising_prices_as_large_as_serial_numbers_stay_prices(write, prices):
    prices["B"] = np.where(np.arange(len(prices)) < 5, np.nan, 45_000 + np.arange(len(prices)))
    assert_frame_equal(po.read_prices(write(prices.to_csv(float_format="%.10g"))), prices)


def test_dates_that_a_spreadsheet_half_converted_are_refused(write, prices):
    dates = [day.strftime("%Y-%d-%m" if day.day <= 12 else "%d/%m/%Y") for day in prices.index]
    with pytest.raises(po.DataError, match=r"row 2, column 1.*day and month swapped"):
        po.read_prices(write(prices.set_axis(dates).to_csv()))


def test_eastern_midnights_in_utc_draw_a_warning(write, prices):
    with pytest.warns(po.PortoptWarning, match="a day early"):
        po.read_prices(write(prices.tz_localize("Asia/Tokyo").tz_convert("UTC").to_csv()))


def test_a_column_of_formula_errors_draws_a_warning_and_one_of_remarks_does_not(write, prices):
    assert not po.DataSource(write(prices.assign(Remark="checked").to_csv())).load().warnings
    assert "C holds only" in po.DataSource(write(prices.assign(C="#NAME?").to_csv())).load().warnings[0]
