"""Random tables, written in random dialects, come back as they were; damaged ones never crash the reader."""

import contextlib
import csv
import gzip
import io
import random

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import portopt as po
from portopt.data.parsing.files import delimited

pytestmark = pytest.mark.filterwarnings("ignore::portopt.errors.PortoptWarning")

NAMES = [
    "KO",
    "NA",
    "NO",
    "0700",
    "7203",
    "BRK.B",
    "LOW",
    "Nestlé",
    "A, Inc",
    "x;y",
    "^GSPC",
    'The "B"',
    "null",
]
DATE_FORMS = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%d-%b-%y"]
DATE_FORMS += ["%b %d, %Y", "%d %B %Y", "%Y-%m-%d 00:00:00+09:00", "%a %d %b %Y", "serial"]


@pytest.fixture(autouse=True)
def half_as_if_large(monkeypatch, seed):
    if seed % 2:
        monkeypatch.setattr(delimited, "MANY_ROWS", 0)
        monkeypatch.setattr("portopt.data.parsing.files.grid.MANY_ROWS", 0)
        monkeypatch.setattr(delimited, "_MANY_COLUMNS", 0)


def random_table(chance, kind):
    numbers = np.random.default_rng(chance.getrandbits(32))
    names = chance.sample(NAMES, chance.randint(2, 5))
    start = pd.Timestamp("1990-01-01") + pd.Timedelta(days=chance.randrange(12_000))
    dates = pd.DatetimeIndex(
        list(pd.bdate_range(start, periods=chance.randint(25, 60))), name="date"
    ).as_unit("us")
    values = numbers.normal(0, 0.02, (len(dates), len(names)))
    if kind == "prices":
        values = np.exp(values.cumsum(axis=0)) * 10 ** numbers.uniform(0, 6, len(names))
    values[:, 1:][numbers.random((len(dates), len(names) - 1)) < 0.1] = np.nan
    return pd.DataFrame(values, dates, names).round(4)


def cell_writers(chance, kind):
    decimal, group = chance.choice([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")])
    gap = chance.choice(["", "NA", "null", "#N/A N/A", ".", "-", "n/a"])
    dress = chance.choice(["{}", "{}", " {} ", *(["${}", "{} €"] if kind == "prices" else ["{}%"])])
    form = chance.choice(DATE_FORMS)

    def number(value):
        text = f"{100 * value:.2f}" if "%" in dress else f"{value:,.4f}"
        return gap if np.isnan(value) else dress.format(text.translate({44: group, 46: decimal}))

    def date(day):
        return str((day - pd.Timestamp("1899-12-30")).days) if form == "serial" else day.strftime(form)

    return number, date


def lay_out(chance, table, kind):
    number, date = cell_writers(chance, kind)
    field = chance.choice(["Close", "PX_LAST", "adj_close"]) if kind == "prices" else "Return"
    rows = [
        [date(day), *map(number, values)] for day, values in zip(table.index, table.to_numpy(), strict=True)
    ]
    rows = chance.choice([rows, rows[::-1], chance.sample(rows, len(rows)), [*rows, rows[3]]])
    layout = chance.choice(["wide", "long", "levels", "blocks"])
    if layout == "wide":
        return [[chance.choice(["Date", "", "Datum"]), *table], *rows]
    if layout == "long":
        cells = [[row[0], name, cell, "7"] for row in rows for name, cell in zip(table, row[1:], strict=True)]
        order = chance.sample(range(4), 4)
        return [[row[i] for i in order] for row in [["date", "ticker", field, "volume"], *cells]]
    count = table.shape[1]
    if layout == "levels":
        levels = [["Price", *[field] * count, *["Volume"] * count], ["Ticker", *table, *table]]
        return [
            *chance.sample(levels, 2),
            ["Date", *[""] * 2 * count],
            *(row + ["7"] * count for row in rows),
        ]
    names = [cell for name in table for cell in (name, "", "")]
    return [
        names,
        ["Date", field, ""] * count,
        *([c for v in row[1:] for c in (row[0], v, "")] for row in rows),
    ]


def random_file(chance, table, kind):
    rows = lay_out(chance, table, kind)
    rows.insert(chance.randrange(4, len(rows)), [])
    rows = (
        chance.choice([[], [["Desk report, 2024"], []]])
        + rows
        + chance.choice([[], [[], ["Source: a bank"]]])
    )
    left, right = chance.choice([(0, 0), (0, 0), (1, 0), (0, 2)])
    width = max(map(len, rows)) if left or right else 0
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=chance.choice(",;\t|"),
        quoting=chance.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        lineterminator=chance.choice(["\n", "\r\n", "\r"]),
    ).writerows([""] * left + row + [""] * (width - len(row) + right) for row in rows)
    return text.getvalue().encode(chance.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


@pytest.mark.parametrize("seed", range(60))
def test_a_random_dialect_reads_back(write, seed):
    chance = random.Random(seed)
    kind = chance.choice(["prices", "returns"])
    table = random_table(chance, kind)
    content = random_file(chance, table, kind)
    path = write(gzip.compress(content) if chance.random() < 0.1 else content)
    read = po.read_prices if kind == "prices" else po.read_returns
    assert_frame_equal(read(path), table, rtol=1e-14, atol=0)


@pytest.mark.parametrize("seed", range(24))
def test_a_damaged_file_gives_usable_prices_or_a_data_error(write, seed):
    chance = random.Random(seed)
    content = bytearray(random_file(chance, random_table(chance, "prices"), "prices"))
    for _ in range(chance.randint(1, 3)):
        position = chance.randrange(chance.choice([60, len(content)]))
        content[position : position + chance.choice([0, 1, 30])] = chance.choices(b'\n",;\t 0-x.', k=2)
    with contextlib.suppress(po.DataError):
        prices = po.read_prices(write(bytes(content)))
        assert prices.index.is_monotonic_increasing
        assert prices.min(axis=None) > 0
