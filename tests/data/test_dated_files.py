"""Universes, weights, matrices and rates, in the forms in which people keep them."""

import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.core.resolving import on_date
from portopt.data.dated_files import with_files_read
from portopt.data.frequency import redated
from portopt.data.labels import read_labels
from portopt.data.matrices import read_matrix
from portopt.data.options import FileOptions

pytestmark = pytest.mark.filterwarnings("error::portopt.errors.PortoptWarning")

ASSETS = pd.Index(["A", "NO", "C", "0700"])
LISTS = "2021-01-04,A\n2021-01-04,NO\n2021-01-04,C\n2023-06-19,A\n2023-06-19,NO\n2023-06-19,0700\n"
CHANGES = "2021-01-04,A,{0}\n2021-01-04,NO,{0}\n2021-01-04,C,{0}\n2023-06-19,C,{1}\n2023-06-19,0700,{0}\n"
INTERVALS = "A,2015-01-02,{0}\nNO,2015-01-02,{0}\nC,2015-01-02,{1}\n0700,2023-06-19,{0}\n"

# In each, 0700 takes the place of C on 19 June 2023.
UNIVERSES = {
    "lists": "date,ticker\n" + LISTS,
    "title and blank rows": "Index members\nAs of,2023-06-30\n\ndate,ticker\n"
    + LISTS
    + ",\n,\nSource: a bank\n",
    "names and weights": "date,ticker,name,weight\n" + LISTS.replace("\n", ",Some Inc,33.3\n"),
    "lists with ones": "date,ticker,member\n" + LISTS.replace("\n", ",1\n"),
    "lists with a zero": "date,ticker,member\n" + LISTS.replace("\n", ",yes\n") + "2023-06-19,C,no\n",
    "row numbers": ",date,ticker\n" + "".join(f"{n},{row}\n" for n, row in enumerate(LISTS.split())),
    "unknown headings": "Datum,Aktie,Mitglied\n" + LISTS.replace("\n", ",1\n"),
    "lists with dates added": "as_of,ticker,date_added\n" + LISTS.replace("\n", ",2001-01-04\n"),
    "a row of units": "date,ticker,member\n,,-\n" + CHANGES.format(1, 0),
    "a list in a cell": 'date,tickers\n2021-01-04,"A,NO,C"\n2023-06-19,"A, NO, 0700"\n',
    "wide": "Members\n\n,A,NO,C,0700\n2021-01-04,True,True,True,False\n2023-06-19,True,True,False,True\n",
    "wide with blanks": "Datum;A;NO;C;0700\n04.01.2021;1;1;1;\n19.06.2023;1;1;;1\n",
    "ones and zeros": "date,ticker,member\n" + CHANGES.format(1, 0),
    "signs": "date,ticker,delta\n" + CHANGES.format("+1", -1),
    "words": "Effective Date,Symbol,Action\n" + CHANGES.format("Added", "Deleted"),
    "added and removed": 'date,added,removed\n2021-01-04,"A,NO,C",\n2023-06-19,0700,C\n',
    "intervals": "ticker,start_date,end_date\n" + INTERVALS.format("", "2023-06-19"),
    "last days": "permno,MbrStartDt,MbrEndDt\n" + INTERVALS.format("2023-12-29", "2023-06-18"),
    "far ends": "Symbol,From,Thru\n" + INTERVALS.format("9999-12-31", "2023-06-19"),
    "blank starts": "ticker,added,removed\nA,,\nNO,,\nC,,20230619\n0700,20230619,\n",
    "two spells": "ticker,start,end\nA,2001-01-02,2002-01-02\n" + INTERVALS.format("present", "2023-06-19"),
    "no header": LISTS,
    "intervals with no header": INTERVALS.format("2099-12-31", "2023-06-18"),
    "German": "Ticker,Von,Bis\n" + INTERVALS.format("", "2023-06-19"),
    "listings": "symbol,ipoDate,delistingDate,isActive,isADR\n"
    + INTERVALS.format("null,1,0", "2023-06-19,0,1"),
    "lists from a date": "Effective From,Ticker\n" + LISTS,
    "lists with listings": "date,ticker,listed,delisted\n" + LISTS.replace("\n", ",2001-01-04,2030-01-04\n"),
    "month ends": "Month End,Ticker,Date Added\n" + LISTS.replace("\n", ",2001-01-04\n"),
    "ticks": "date,A,NO,C,0700\n2021-01-04,✓,✓,✓,\n2023-06-19,✓,✓,,1\n",
    "removed beside added": "Ticker,Added,Removed\nA,2021-01-04,\nNO,2021-01-04,\nC,2021-01-04,\n"
    + "0700,2023-06-19,C\n",
    "a code for each removal": "ticker,start,end,Delisting Code\n"
    + INTERVALS.format(",100", "2023-06-19,231"),
    "an interval twice": "ticker,date,end\nA,2015-01-02,\n" + INTERVALS.format("", "2023-06-19"),
    "wide with a name": "date,Index Name,A,NO,C,0700\n2021-01-04,Top,1,1,1,0\n2023-06-19,Top,1,1,0,1\n",
    "merged dates": "date,ticker\n2021-01-04,A\n,NO\n,C\n2023-06-19,A\n,NO\n,0700\n",
    "lists along rows": "date,tickers\n2021-01-04,A,NO,C\n2023-06-19,A,NO,0700\n",
    "Python lists": "date,ticker\n2021-01-04,\"['A', 'NO', 'C']\"\n2023-06-19,\"['A', 'NO', '0700']\"\n",
    "the index's own code": "date,con_code,index_code\n" + LISTS.replace("\n", ",000300.SH\n"),
    "price changes": "date,ticker,change\n" + LISTS.replace("\n", ",0.5%\n"),
    "joiners": "Date,Constituent RIC,Change\n" + CHANGES.format("Joiner", "Leaver"),
    "announced": "Effective,Ticker,Action,Announced\n" + CHANGES.format("+,2020-12-01", "-,2023-06-01"),
    "last updated": "Ticker,Start,End,Last Updated\n"
    + INTERVALS.format(",2023-07-03", "2023-06-18,2023-07-03"),
    "a footer of words": "ticker,start,end\n"
    + INTERVALS.format("", "2023-06-19")
    + "\nNotes\nExported on,2023-07-03\nCount,4\n",
    "wide with a count": "date,A,NO,C,0700,Count\n2021-01-04,1,1,1,0,3\n2023-06-19,1,1,0,1,3\n",
    "two header rows": "Date,Added,,Removed,\n,Name,Ticker,Name,Ticker\n2023-06-19,T Ltd,0700,C Inc,C\n"
    + "".join(f"2021-01-04,{name} Inc,{name},,\n" for name in ("A", "NO", "C")),
}


def on(spec, date):
    return on_date(with_files_read(spec), pd.Timestamp(date), ASSETS)


def members(path, date, **options):
    return set(on(po.Strategy(universe={"file": str(path), **options}), date).universe)


@pytest.mark.parametrize("form", UNIVERSES)
def test_forms_of_a_universe(write, form):
    path = write(UNIVERSES[form])
    assert members(path, "2023-06-18") == {"A", "NO", "C"}
    assert members(path, "2023-06-19") == members(path, "2023-12-29") == {"A", "NO", "0700"}


@pytest.mark.parametrize("heading", ["date_added", "Date first added", "since", "Start", "date"])
def test_dates_added(write, heading):
    path = write(
        f"Symbol,Security,{heading}\nA,A Inc,2015-01-02\nNO,No Inc,2018-03-01\n0700,T Ltd,2023-06-19\n"
    )
    assert members(path, "2023-06-18") == {"A", "NO"}
    assert members(path, "2023-12-29") == {"A", "NO", "0700"}


def test_tickers_that_read_like_headings(write):
    path = write("date,IN,OUT,NAME,Remarks\n2021-01-04,1,1,0,checked\n2022-01-04,1,0,1,\n")
    strategy = with_files_read(po.Strategy(universe={"file": str(path)}))
    assert on_date(strategy, pd.Timestamp("2022-01-04"), pd.Index(["IN", "OUT", "NAME"])).universe == (
        "IN",
        "NAME",
    )


def test_one_end_among_many_intervals_counts(write):
    rows = [f"T{number},2015-01-02," + "2020-01-02" * (number == 137) for number in range(300)]
    strategy = with_files_read(
        po.Strategy(universe={"file": str(write("\n".join(["ticker,start,end", *rows])))})
    )
    assets = pd.Index([f"T{number}" for number in range(300)])
    assert set(assets) - set(on_date(strategy, pd.Timestamp("2021-01-04"), assets).universe) == {"T137"}


def test_a_short_file_of_intervals_cannot_make_a_huge_table(write):
    rows = [f"T{n},{day:%F}," for n, day in enumerate(pd.bdate_range("2020", periods=100))]
    strategy = po.Strategy(universe={"file": str(write("\n".join(["ticker,start,end", *rows])))})
    with pytest.raises(po.ConfigError, match="size in bytes of the table"):
        with_files_read(strategy, po.Limits(file_bytes=10_000))


def test_changes_never_go_stale_but_lists_do(write):
    days = pd.bdate_range("2021-01-04", periods=9).strftime("%Y-%m-%d")
    rows = "date,ticker,member\n" + "".join(f"{day},A,{1 - n % 2}\n" for n, day in enumerate(days))
    assert members(write(rows + "2021-01-04,C,1\n"), "2023-12-29") == {"A", "C"}
    with pytest.raises(po.DataError, match="stale"):
        members(write("date,ticker\n" + "".join(f"{day},A\n" for day in days)), "2023-12-29")


def test_a_list_that_never_repeats_a_name_is_ambiguous(write):
    path = write("date,ticker\n2021-01-04,A\n2021-01-04,C\n2023-06-19,NO\n")
    with pytest.raises(po.DataError, match="`layout` to lists or changes"):
        members(path, "2023-12-29")
    assert members(path, "2023-12-29", layout="lists") == {"NO"}
    assert members(path, "2023-12-29", layout="changes") == {"A", "C", "NO"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "date,ticker\n" + LISTS.replace("2023-06-19,NO", "soon,NO"),
            "row 6, column 1: 'soon' is not a date",
        ),
        ("date,ticker\n" + LISTS.replace(",NO", ",", 1), "row 3 lacks its asset"),
        ("date,ticker,member\n" + CHANGES.format(1, 0) + "2023-06-19,C,1\n", "row 7 contradicts"),
        ("date,ticker,Ereignis\n" + CHANGES.format("Aufnahme", "Streichung"), "'Aufnahme' is not a flag"),
        ("date,ticker,action\n2021-01-04,A,add\n2023-06-19,C,remove\n", "C leaves but never joined"),
        ("ticker,alku,loppu\n" + INTERVALS.format("", "2023-06-19"), "several columns of dates"),
        ("ticker,start,end\n" + INTERVALS.format("", "2013-06-19"), "row 4: the end is before the start"),
        ("date,ticker\n" + LISTS.replace(",NO", ",no", 1), "'NO' and 'no' never share a date"),
        ("date,ticker,name,ADR\n" + CHANGES.format("X Inc,no", "X Inc,yes"), "ADR may mark the members"),
        ("ticker,removed\nA,\nC,2023-06-19\n", "dates of removal only"),
        ("date,A,C\n2021-01-04,1,ok\n", "'ok' is not a flag"),
        ("ticker\nA\nC\n", "no dated rows"),
    ],
)
def test_a_universe_that_cannot_be_read_is_refused(write, text, message):
    with pytest.raises(po.DataError, match=f"universe: .*{message}"):
        members(write(text), "2023-12-29")


@pytest.mark.parametrize(
    "text",
    [
        "date,A,C\n2023-06-30,60,40\n",
        "date,A,C\n2023-06-30,0.6,0.4\n",
        "date,A,C\n2023-06-30,60%,40%\n",
        "date,A,C\n2023-05-31,50,30\n2023-06-30,60,40\n",
        "date,ticker,shares,weight\n2023-06-30,A,7,60\n2023-06-30,C,9,40\n",
        "date,ticker,price,index weight\n2023-06-30,A,0.7,60\n2023-06-30,C,0.9,40\n",
        "date,A,C,Total\n2023-06-30,60,40,100\n",
    ],
)
def test_weights_that_add_up_to_100_are_in_percent(write, text):
    weights = on(po.TargetWeights({"file": str(write(text))}), "2023-12-29").weights
    assert dict(weights) == {"A": 0.6, "C": 0.4}


def test_weights_must_add_up_to_their_total(write):
    with pytest.raises(po.DataError, match="do not add up to their Total"):
        on(po.TargetWeights({"file": str(write("date,A,C,Total\n2023-06-30,60,30,100\n"))}), "2023-12-29")


@pytest.mark.parametrize("other", ["close", "ret", "weight"])
def test_a_price_or_return_beside_a_signal_is_not_read_in_its_place(write, other):
    def upper(heading):
        path = write(f"date,ticker,{other},{heading}\n2023-06-30,A,0.9,0.1\n2023-06-30,C,0.8,0.2\n")
        return dict(on(po.Bounds(upper={"file": str(path)}), "2023-06-30").upper)

    assert upper("signal").items() >= {"A": 0.1, "C": 0.2}.items()
    with pytest.raises(po.DataError, match="set `column`"):
        upper("mom12")


def test_a_date_in_columns_of_year_and_month(write):
    returns = po.read_returns(write("year,month,R_MKT\n2023,12,0.04\n2024,1,-0.01\n"))
    assert returns.rename(index="{:%F}".format).to_dict() == {
        "R_MKT": {"2023-12-31": 0.04, "2024-01-31": -0.01}
    }


def test_weights_of_mixed_units_are_refused(write):
    path = write("date,A,C\n2023-05-31,0.6,0.4\n2023-06-30,60,40\n")
    with pytest.raises(po.DataError, match=r"2023-06-30 add up to 100.*`unit`"):
        on(po.TargetWeights({"file": str(path)}), "2023-12-29")


@pytest.mark.parametrize(
    "text",
    [
        "Daily covariance\n\n,A,7203\nA,0.04,0.01\n7203,0.01,0.09\n",
        "Model,sample\nDays,250\n\nasset,A,7203\nA,0.04,0.01\n\n7203,0.01,0.09\n,,\nSource: the desk\n",
        ";;;\n;asset;A;7203\n;A;0,04;0,01\n;7203;0,01;0,09\n",
        "asset,name,A,7203\nA,Alpha,0.04,0.01\n7203,Toyota,0.01,0.09\n",
        ",A,7203,Volatility\nA,0.04,0.01,0.2\n7203,0.01,0.09,0.3\n\nObservations,250\n",
        '"A" "7203"\n"A" 0.04 0.01\n"7203" 0.01 0.09\n',
        "Correlation\n,A,7203\nA,1,0.2\n7203,0.2,1\n\nCovariance\n,A,7203\nA,0.04,0.01\n7203,0.01,0.09\n",
    ],
)
def test_a_matrix_among_titles_and_other_columns(write, text):
    expected = {"A": {"A": 0.04, "7203": 0.01}, "7203": {"A": 0.01, "7203": 0.09}}
    assert read_matrix(write(text), FileOptions()).to_dict() == expected


@pytest.mark.parametrize(
    "text",
    [
        "A,energy\nNO,banks\n0700,\n",
        "Sectors\n\nName,Ticker,Sector\nAlpha,A,energy\n\nNord,NO,banks\nTen,0700,\n,Source: the desk,\n",
    ],
)
def test_labels(write, text):
    assert read_labels(write(text)) == {"A": "energy", "NO": "banks", "0700": None}


@pytest.mark.parametrize("rows", ["A,4,,\nB,1,5,\nC,2,3,6\n", "A,4,1,2\nB,,5,3\nC,,,6\n"])
def test_a_blank_triangle_mirrors_the_other(write, rows):
    matrix = read_matrix(write(",A,B,C\n" + rows), FileOptions())
    assert matrix.to_numpy().tolist() == [[4, 1, 2], [1, 5, 3], [2, 3, 6]]


def test_a_matrix_of_whole_numbers(write):
    assert read_matrix(write(",A,B\nA,2,1\nB,1,2\n"), FileOptions()).to_numpy().tolist() == [[2, 1], [1, 2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",A,B\nA,1,0.2\nB,0.2,1\n\n,A,B\nA,0.04,0.01\nB,0.01,0.09\n", "row 5: a second matrix"),
        ("A,B\n0.04,0.01\n0.01,0.09\n", "down the first column"),
        (",A,B,C\nA,0.04,0.01,0.01\nB,0.01,0.09,0.01\n", "2 rows under 3 names"),
    ],
)
def test_a_matrix_that_cannot_be_read_is_refused(write, text, message):
    with pytest.raises(po.DataError, match=message):
        read_matrix(write(text), FileOptions())


def test_an_asset_has_one_label(write):
    with pytest.raises(po.DataError, match="row 3: A already has the label energy"):
        read_labels(write("asset,sector\nA,energy\nA,banks\n"))
    with pytest.raises(po.DataError, match="energy, Energy differ only in spelling"):
        read_labels(write("asset,sector\nA,energy\nC,Energy\n"))


def test_the_rate_in_a_file_of_factors_is_a_periods_return(write):
    months = [f"2021{month:02}" for month in range(1, 7)]
    factors = write("A sample.\n\n,Mkt-RF,RF\n" + "".join(f"{month}, 4.19, 0.40\n" for month in months))
    alone = write("Date,RF\n" + "".join(f"{month},0.4\n" for month in months), "rf.csv")
    for path, options in [
        (factors, {}),
        (factors, {"column": "RF"}),
        (alone, {"unit": "percent", "per": "period"}),
    ]:
        np.testing.assert_allclose(po.read_rates(path, **options), 1.004**12 - 1)
    assert po.read_rates(alone, unit="percent", per="year").iloc[0] == 0.004


@pytest.mark.parametrize("dated", ["ME", "MS"])
def test_months_are_matched_however_they_are_dated(dated):
    table = pd.DataFrame({"SMB": np.arange(6.0)}, pd.date_range("2021-01-01", periods=6, freq=dated))
    closes = pd.date_range("2021-01-01", periods=6, freq="BME")
    assert redated(table, closes)["SMB"].to_dict() == dict(zip(closes, range(6), strict=True))
    unfinished = closes[:5].append(pd.DatetimeIndex(["2021-06-15"]))
    assert redated(table, unfinished).index[-1] == table.index[-1]
