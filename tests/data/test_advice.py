"""Every option that a refusal suggests settles the file."""

import ast
import functools
import re
import traceback
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import portopt as po
from portopt.core.dated import table_of
from portopt.core.resolving import dated_inputs
from portopt.core.spec import option_names
from portopt.data.dated_files import on_last_date, with_files_read
from portopt.data.labels import read_labels

OPTIONS = {*option_names(po.DataSource), "per"}
DATA = Path(po.data.__file__).parent
SOURCES = [path for path in sorted(DATA.rglob("*.py")) if "holdings" not in str(path.relative_to(DATA))]


def rows(header, *values, dates="2024-03-{}"):
    return "\n".join([header, *(f"{dates.format(day)},{value}" for day, value in enumerate(values, 13))])


PLAIN = rows("Date,A", 1.5, 1.6, 1.7)
EURO = {"base_currency": "USD", "currencies": "EUR"}
RATES = rows("Date,EURUSD", 1.1, 1.1, 1.1)
SUNDAYS = "Date,Open,Price\n2024-03-03,1,1.5\n2024-03-10,1,1.6\n2024-03-17,1,1.7"
GROSS = pd.DataFrame({"A": [1.01, 0.99] * 30}, pd.bdate_range("2024-01-01", periods=60)).to_csv()
PRICES, RETURNS, RATE = {"kind": "prices"}, {"kind": "returns"}, {"kind": "rates"}

# A file, the options under which it is refused, and values for those that the message suggests.
CASES = [
    (PLAIN, {"assets": ["B"]}, {"assets": ["A"]}),
    ("Date,A\n01/02/2024,1.5\n01/03/2024,1.6", {}, {"dayfirst": True}),
    ("Date,A\n13/01/2024,1.5\n14/01/2024,1.6", {"dayfirst": False}, {"dayfirst": True}),
    (rows("Date,A", 1.5, 1.6, dates="24-01-{}"), {}, {"date_format": "%y-%m-%d"}),
    (rows("Date,A", 1.5, 1.6, dates="{}032024"), {}, {"date_format": "%d%m%Y"}),
    (PLAIN, {"date_format": "%d.%m.%Y"}, {"date_format": "%Y-%m-%d"}),
    (PLAIN.replace(",", "~"), {}, {"delimiter": "~"}),
    (rows("Date,A", '"1,234"', '"1,250"'), {}, {"decimal": "."}),
    (PLAIN, {"decimal": ","}, {"decimal": "."}),
    (PLAIN.replace("A", "é").encode("cp1252"), {"encoding": "utf-8"}, {"encoding": "cp1252"}),
    (PLAIN, {"column": "B"}, {"column": "A"}),
    (rows("Date,Close", 1.5, 1.6), {"column": "Clse"}, {"column": "Close"}),
    (rows("Date,Open,High,Low", "1,1,1", "1,1,1"), {}, {"column": "Open"}),
    (rows("Date,Ticker,Close,close", "A,1.5,2", "A,1.6,2"), {}, {"column": "Close"}),
    (rows(",A,A,B\nDate,Close,Adj Close,Close", "1.5,1.4,2", "1.6,1.5,2"), {}, {"column": "Close"}),
    (rows("Date,Ticker,Close", "A,1.5", "A,1.6"), {"asset_column": "Tickr"}, {"asset_column": "Ticker"}),
    (rows("Date,A,B", "1.5,2", "1.6,2"), RATE, {"column": "A"}),
    (rows("Date,A", 0.5, 0.6), RATE, {"unit": "percent"}),
    (rows("Date,A", 0.01, -0.02), {}, RETURNS),
    (rows("Date,A", "1%", "2%"), {}, RETURNS),
    (rows("Date,Close", 1.5, 1.6), RETURNS, PRICES),
    (PLAIN, RETURNS, PRICES | {"unit": "percent"}),
    (rows("Date,A", 1.5, -2.5), RETURNS, {"unit": "percent"}),
    (rows("Date,A", 1.5, -2.5), RETURNS | {"unit": "fraction"}, {"unit": "percent"}),
    (rows("Date,A", 0.017, 0.018, 0.016, 0.017), RETURNS, {"unit": "percent"}),
    (PLAIN, {"start": 2030}, {"start": 2024}),
    (PLAIN, {"frequency": "monthly"}, {"frequency": "daily"}),
    ("Date,A\n2024-01,1.5\n2024-02,1.6", {"frequency": "weekly"}, {"frequency": "monthly"}),
    (rows("Date,A,B", "1.5,2", "1.6,", "1.7,2"), {"gaps": "error"}, {"gaps": "fill"}),
    (None, {"sheet": "Shet"}, {"sheet": "Sheet"}),
    (rows("Date,A,B", "$1,€2", "$1,€2"), {"+": {"fx": RATES}}, {"base_currency": "USD"}),
    (rows("Date,A,B", "$1,€2", "$1,€2"), {"fx": RATES}, {"base_currency": "USD"}),
    (rows("Date,A", "€1", "€2"), {"currencies": "USD"}, {"currencies": "EUR"}),
    (rows("Date,A", "1 kr", "2 kr"), {"base_currency": "SEK"}, {"currencies": "SEK"}),
    (PLAIN, EURO, {"fx": RATES}),
    (PLAIN, EURO | {"fx": RATES.replace("EURUSD", "EUR")}, {"fx_quote": "in USD"}),
    (PLAIN, EURO | {"fx": rows("Date,EUR,JPY", "0.9,150"), "fx_quote": "in USD"}, {"fx_quote": "per USD"}),
    (PLAIN, EURO | {"fx": "Date,EURUSD\n2024-03-01,1.1"}, {"fx_max_age": 14}),
    (PLAIN, EURO | {"fx": "Date,EURUSD\n2024-03-14,1.1"}, {"start": "2024-03-14"}),
    (PLAIN, EURO | {"fx": "Date,EURUSD\n12/03/2024,1.1"}, {"fx_format": {"dayfirst": True}}),
    ("Date,A\n01/02/2024,0.5\n01/03/2024,0.6", {"kind": "dated"}, {"dayfirst": True}),
    (rows("Date,A,B", "50,30"), {"kind": "weights"}, {"unit": "percent"}),
    (rows("Date,Ticker", "B", "A"), {"kind": "members"}, {"layout": "lists"}),
    (rows("Date,Ticker,Big,Cheap", "A,1,0"), {"kind": "members"}, {"column": "Big"}),
    ("asset,sector,country\nA,energy,NO", {"kind": "labels"}, {"column": "sector"}),
    (rows("Date,RF", 0.4, 0.4), RATE | {"unit": "percent"}, {"per": "year"}),
    ("Date,A\n100000000,1.5\n100086400,1.6\n99913600,1.7", {}, {"date_format": "%s"}),
    (rows("Date,A", 100, 101, 99, 100), {"splits": {"A": {"2024-03-15": 1.05}}}, {"adjusted": True}),
    (rows("Date,A", 100, 101, 50, 50.5), {}, {"splits": {"A": {"2024-03-15": 2}}}),
    (GROSS, {}, PRICES),
    (rows("Date,A,Volume", "1.5,900", "1.6,700"), {}, {"column": "A", "layout": "wide"}),
    (rows("Date,Permno,Ticker,Close", "1,A,1.5", "2,A,1.6"), {"assets": ["A"]}, {"asset_column": "Ticker"}),
    (SUNDAYS, EURO | {"fx": "Date,EURUSD\n2024-03-01,1.1", "fx_max_age": 30}, {"dated_at": "start"}),
]


def read(folder, content, options):
    path, options = folder / "A.csv", {name: value for name, value in options.items() if name != "+"}
    if content is None:
        book = openpyxl.Workbook()
        for line in PLAIN.splitlines():
            book.active.append(line.split(","))
        book.save(path)
    else:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    if "fx" in options:
        (folder / "fx.csv").write_text(options["fx"])
        options["fx"] = folder / "fx.csv"
    if options.get("kind") == "rates":
        return po.read_rates(path, **{name: value for name, value in options.items() if name != "kind"})
    if options.get("kind") == "labels":
        return read_labels(path, column=options.get("column"))
    if options.get("kind") in ("weights", "members"):
        make = po.TargetWeights if options.pop("kind") == "weights" else functools.partial(po.Group, upper=1)
        [(_, dated)] = dated_inputs(with_files_read(make({"file": str(path), **options})))
        return table_of(dated)
    if options.get("kind") == "dated":
        del options["kind"]
        caps = po.Bounds(upper={"file": str(path), **options})
        return on_last_date(caps, pd.DataFrame({"A": [0.0]}, [pd.Timestamp("2024-03-01")])).upper
    market = po.DataSource(path, **options).load()
    market.require_adjusted()
    return market.returns


def suggested(text):
    return OPTIONS.intersection(re.findall(r"`(\w+)`", text))


@pytest.mark.parametrize(("content", "options", "remedies"), CASES)
def test_each_suggested_option_settles_the_file(tmp_path, content, options, remedies):
    with pytest.raises(po.DataError) as caught:
        read(tmp_path, content, options)
    needed = options.get("+", {})
    assert caught.value.option.split(".")[0] in remedies
    if "fx_format" not in remedies and not needed:
        assert suggested(str(caught.value)) <= set(remedies)
    for name, value in remedies.items():
        assert len(read(tmp_path, content, options | needed | {name: value}))


def refusals():
    """Each place where a `DataError` is made: its file, its lines, its text, and whether it has an option."""
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("DataError", "NoTableError"):
                has_option = any(keyword.arg == "option" for keyword in node.keywords)
                yield path, range(node.lineno, node.end_lineno + 1), ast.unparse(node), has_option


def test_every_refusal_that_names_an_option_carries_it_and_has_a_case(tmp_path, monkeypatch):
    reached, original = set(), po.DataError.__init__

    def record(error, *message, option=None):
        caller = traceback.extract_stack(limit=2)[0]
        reached.add((Path(caller.filename), caller.lineno) if option else None)
        original(error, *message, option=option)

    monkeypatch.setattr(po.DataError, "__init__", record)
    for content, options, _ in CASES:
        with pytest.raises(po.DataError):
            read(tmp_path, content, options)
    places = list(refusals())
    assert not [text for _, _, text, has_option in places if suggested(text) and not has_option]
    untried = [text for path, lines, text, has in places if has and not reached & {(path, n) for n in lines}]
    assert not untried
