"""Reading whole columns with pandas agrees with reading each cell alone."""

import csv
import io
import random

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import portopt as po
from portopt.data.parsing.files import delimited
from portopt.data.parsing.files.delimited import split_text
from portopt.data.parsing.files.grid import trim
from portopt.data.parsing.values.number_columns import read_numbers
from portopt.data.parsing.values.numbers import is_gap, parse_number

PIECES = [
    *"0123456789" * 3,
    *".,.,-+()$%' e",
    "000",
    "123",
    "4567890123",
    "€",
    "EUR",
    "\u2212",
    "\uff15",
    "NA",
]


def read_column(texts, decimal):
    cells = split_text("".join(f"{text}\n" for text in texts).encode(), "file", "utf-8", "|", po.Limits())
    return read_numbers(cells, np.arange(len(texts)), {0: "A"}, decimal).values[:, 0]


@pytest.mark.parametrize("decimal", ".,")
def test_random_cells_are_read_or_refused_as_the_grammar_says(decimal):
    chance = random.Random(decimal)
    texts = ["".join(chance.choices(PIECES, k=chance.randint(0, 7))) for _ in range(200)]
    texts += [
        "0,123",
        "0.123",
        "01,234.5",
        "1,23,456.5",
        "1,23.4",
        "9" * 60,
        "1e999",
        "inf",
        "True",
        "Rs.5",
        "$1e-2",
    ]
    good = {}
    for text in texts:
        number = parse_number(trim(text), decimal)
        if number is None and not is_gap(trim(text)):
            with pytest.raises(po.DataError, match="row 2, column 1"):
                read_column(["1", text], decimal)
        else:
            good.setdefault("%" in text, {})[text] = np.nan if number is None else number
    for numbers in good.values():
        np.testing.assert_array_equal(read_column(list(numbers), decimal), list(numbers.values()))


def test_floats_come_back_to_the_last_bit():
    numbers = np.exp(np.random.default_rng(0).normal(0, 8, 20_000))
    texts = [f"{number:.{1 + position % 21}g}" for position, number in enumerate(numbers)]
    np.testing.assert_array_equal(read_column(texts, "."), list(map(float, texts)))


def test_quotes_are_taken_off_as_the_csv_module_does(as_if_large):
    chance = random.Random(0)
    for _ in range(100):
        cells = chance.choices(['"a,b"', '""', "c", "", '"d""e"', 'f"g', ' "h,i"', '"j"k', '"l\nm"'], k=3)
        text = "x,y,z\n" + ",".join(cells) + "\n"
        expected = list(csv.reader(io.StringIO(text), skipinitialspace=True))[1]
        grid = split_text(text.encode(), "file", "utf-8", ",", po.Limits())
        codes, texts = grid.texts(np.array([1]), [0, 1, 2])
        assert grid.row(1) == [trim(cell.replace("\n", " ")) for cell in expected]
        assert grid.row(1) == [texts[code] for code in codes[0]]


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(delimited, "MANY_ROWS", 0)
    monkeypatch.setattr("portopt.data.parsing.files.grid.MANY_ROWS", 0)
    monkeypatch.setattr(delimited, "_MANY_COLUMNS", 0)
    monkeypatch.setattr(delimited, "_PIECE_BYTES", 20)


@pytest.mark.parametrize("is_long", [False, True])
def test_a_large_file_gives_the_same_table(write, prices, as_if_large, is_long):
    cells = prices.map("${:,.4f}".format)
    if is_long:
        cells = cells.rename_axis(columns="ticker").stack().rename("close")
    assert_frame_equal(po.read_prices(write(cells.to_csv())), prices)


@pytest.mark.parametrize("gap", ["", " ", "NA", "nil"])
@pytest.mark.parametrize(("delimiter", "decimal"), [",.", ";,", "\t."])
def test_gaps_in_a_large_file(write, prices, as_if_large, gap, delimiter, decimal):
    prices.iloc[:9, 0] = prices.iloc[5:30:3, 2] = np.nan
    path = write(prices.to_csv(sep=delimiter, decimal=decimal, na_rep=gap).encode())
    assert_frame_equal(po.DataSource(path).load().prices, prices)


def test_rows_without_their_last_empty_cells(write, prices, as_if_large):
    prices.iloc[5:30:3, 2] = prices.iloc[8:12, 1:] = np.nan
    lines = [line.rstrip(",") for line in prices.to_csv().splitlines()]
    assert_frame_equal(
        po.DataSource(write("\n\n".join(lines))).load().prices, prices[prices.notna().any(axis=1)]
    )


def test_the_first_bad_cell_of_a_large_file_is_named(write, prices, as_if_large):
    cells = prices.astype(object)
    cells.iloc[40, 1] = cells.iloc[70, 0] = "1.2.3"
    with pytest.raises(po.DataError, match=r"row 42, column 3 \(B\)"):
        po.read_prices(write(cells.to_csv()))


def test_each_file_of_a_folder_has_its_own_order_of_day_and_month(write, prices):
    write(prices[["A"]].to_csv(date_format="%d/%m/%Y"), "each/A.csv")
    path = write(prices[["B"]].to_csv(date_format="%m/%d/%Y"), "each/B.csv")
    assert_frame_equal(po.read_prices(path.parent), prices[["A", "B"]])


@pytest.mark.parametrize("marked_day", [None, 11, 15, 19])
def test_a_large_table_is_read_in_pieces(write, monkeypatch, marked_day):
    monkeypatch.setattr("portopt.data.parsing.values.number_columns._PIECE_CELLS", 4)
    rows = [f"2024-03-{day},{day}.25,{'$' * (day == marked_day)}3.5" for day in range(11, 20)]
    prices = po.read_prices(write("\n".join(["Date,A,B", *rows])))
    assert prices.to_dict("list") == {"A": [day + 0.25 for day in range(11, 20)], "B": [3.5] * 9}


def test_files_that_share_most_dates_keep_their_own(tmp_path):
    dates = pd.bdate_range("2020", periods=700, name="Date")
    prices = pd.DataFrame({name: np.arange(700) + 500.5 for name in "ABC"}, dates)
    prices.iloc[:200, 0] = prices.iloc[300:303, 2] = np.nan
    for name, closes in prices.items():
        closes.dropna().rename("Close").to_csv(tmp_path / f"{name}.csv")
    np.testing.assert_array_equal(po.read_prices(tmp_path), prices)
