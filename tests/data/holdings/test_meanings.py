"""Small files, each with one thing that could be misread."""

import re

import openpyxl
import pytest

import portopt as po
from portopt.data.holdings import HoldingsOptions, load_holdings

VALUED = "Symbol,Description,Quantity,Price,Value\nA,Alfa Inc,40,61.20,2448.00\n"
BOND = VALUED + "T1,Treasury 4% 2030,10000,98.50,9850.00"
FUND = VALUED + "QQMXX,Example Money Market Fund,500,1.00,500.00"
FOREIGN = "Symbol,Type,Ccy,Quantity,Price,Value (EUR)\n"
SHORTS = "\nShort positions\nSymbol,Description,Quantity,Price,Value\nB,Bravo Inc,12,10,120\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Symbol,Side,Quantity\nA,Long,40\nB,Short,12\nC,short,-3", {"B": -12, "C": -3}),
        ("Symbol,Position,Quantity\nA,Long,40\nB,Short,12", {"B": -12}),
        ("Code;Quantité;Sens\nA;40;Longue\nB;12;Courte", {"B": -12}),
        ("Ticker;Cantidad;Posición\nA;40;Larga\nB;12;Corta", {"B": -12}),
        ("銘柄コード,数量,売買\nA,40,買建\nB,12,売建", {"B": -12}),
        ("asset,shares\nA,40\nCash (Example Bank),500", {"CASH": 500}),
        ("Symbol,Name,Shares,Cost\nA,Alfa,40,55\nCASH,US Dollar,500,500", {"CASH": 500}),
        ("Symbol,Position\nA,40\nCASH,12.50", {"CASH": 12.5}),
        ("Symbol,Term,Quantity\nA,Long,40\nB,Short,12", {"B": 12}),
        ("Symbol,Type,Quantity\nA,Margin,40\nB,Short,12", {"B": -12}),
        ("Symbol,Long Quantity,Short Quantity\nA,40,0\nB,0,12", {"B": -12}),
        ("Symbol,Position ($),Units\nA,2448.00,40", {}),
        ("Symbol,Position,Units held,Price,Value\nA,2448.00,40,61.20,2448.00", {}),
        ("Symbol,Nosaukums,Daudzums,Price,Value\nA,Alfa,40,61.20,2448.00", {}),
        ("Symbol,Quantity\nA,40 shares\nB,12-\nC,(3)", {"B": -12, "C": -3}),
        (VALUED + "B,,5", {"B": 5}),
        (VALUED + ",Bravo rights,5,2,10", {"Bravo rights": 5}),
        ("Symbol,Price,Trade Date,Purchase Price,Quantity\nA,6,20240312,5,40\nB,7,,,", {}),
        (VALUED + "B,Bravo,5,2,10\nYour money at work,,,,2458.00", {"B": 5}),
        (VALUED + "B,Bravo,5,2,10\nEverything,,45,,2458.00", {"B": 5}),
        ("종목코드,종목명,보유수량\nA,알파,40\n005930,브라보,5", {"005930": 5}),
        ("股票代號,股票名稱,庫存股數\nA,甲,40\n0050,乙,5", {"0050": 5}),
        ("Symbol,Quantity\nA,40\n7203.0,5\n\uff11\uff10\uff10\uff11,6", {"7203": 5, "1001": 6}),
        ("Name,Shares,Value\nA,40,80\nBravo (ADR),5,10", {"Bravo (ADR)": 5}),
        ("500,Cash\nasset,shares\nA,40", {"CASH": 500}),
        ("Buying power,0.00\nMargin balance,0.00\n" + VALUED, {}),
        ("Margin balance,500\n" + VALUED + "Cash,,,,-500", {"CASH": -500}),
        ("Name,A Holder\nBranch,12\n" + VALUED + "\nCash is insured by the scheme up to $250,000.00", {}),
        (VALUED + "\nSymbol,Currency,Dividend\nA,USD,0.25", {}),
        (VALUED + "QQMXX,Example Money Market Fund,0,1.00,0.00", {}),
        ("asset,shares\nA,40\nSUM,1\nUSD,2\nCash Converters,3\nTotal SE,4\nCASH.TO,5",
         {"SUM": 1, "USD": 2, "Cash Converters": 3, "Total SE": 4, "CASH.TO": 5}),
        ("asset,shares\nA,40\nCash:,500", {"CASH": 500}),
        ("asset,shares\nA,40\nCash balance: $1200.50", {"CASH": 1200.5}),
        ("Cash,500\nasset,shares\nA,40", {"CASH": 500}),
        ("asset,shares\nA,40\nTotal cash,500", {"CASH": 500}),
        ("asset,shares\nA,40\nEUR cash,500", {"CASH": 500}),
        (VALUED + "TOTAL,Total Example SE,10,50,500", {"TOTAL": 10}),
        (VALUED + "B,Cash Cows ETF,10,50,500", {"B": 10}),
        (VALUED + "CASH,,1,500,500", {"CASH": 500}),
        (VALUED + "CASH,,0,,500", {"CASH": 500}),
        (VALUED + "USD,US Dollar,500,1,500", {"CASH": 500}),
        ("Symbol,Side,Quantity\nA,Long,40\nCASH,Short,500", {"CASH": -500}),
        (VALUED + "Cash,,,,500\n" + SHORTS, {"B": -12, "CASH": 500}),
        (VALUED + SHORTS + "Cash,,,,-500", {"B": -12, "CASH": -500}),
        (VALUED + "CASH,,,,(500.00)\nTotal,,,,1948.00", {"CASH": -500}),
        (VALUED + "Total,,,,2448.00\nCASH,,500,,", {"CASH": 500}),
        (VALUED + "CASH,,,,500\nTotal cash,,,,500\nTotal,,,,2948", {"CASH": 500}),
        (VALUED + "Total cash,,,,500\nTotal,,,,2948", {"CASH": 500}),
        (VALUED + "Accrued interest,,,,52.00\nTotal,,,,2500.00", {}),
        (VALUED + "B,Bravo,5,2,10\nB,Bravo,5,2,10\nTotal,,,,2468.00", {"B": 10}),
        (VALUED + "B.L,Bravo,1000,250,2500", {"B.L": 1000}),
        (VALUED + "B,Bravo,1000,250p,£2500", {"B": 1000}),
        (VALUED + "CASH,,,,500\nCash available to trade,,,,9000", {"CASH": 500}),
        ("Symbol,Quantity,Price,Change,Value\nA,40,2,0.1,80\nPending Activity,,,-100.00,", {"CASH": -100}),
        ("Symbol,Type,Quantity\nA,S,40\nB,F,12", {"B": 12}),
        ("Symbol,Quantity,Market Value,Settlement Date\nA,40,2448,2025-01-02", {}),
        ("Symbol,Quantity,Price\nA,40,2\nB,5,3\nTotal,45,5", {"B": 5}),
        ("Symbol,Quantity,Price\n,pcs,USD\nA,40,2", {}),
        (VALUED + "Futures Cash,,,,0.00\nFutures Market Value,,,,0.00\nCash,,,,5", {"CASH": 5}),
        (VALUED + "Settled cash,,,,70\nUnsettled cash,,,,30", {"CASH": 100}),
        ("Symbol,Position,Price\nA,40,2\n\nCash Balances\nUSD,500\nTotal (in USD),500", {"CASH": 500}),
        (VALUED + "B,Bravo,1000,250 GBp,2500\nC,Charlie,100,250 ZAc,250", {"B": 1000, "C": 100}),
        ("Symbol,Currency,Quantity,Price,Value\nA,GBX,40,250,10000\nB,GBX,10,250,25", {"B": 10}),
        (VALUED + "B,Worthless,1000,0.00,0.03", {"B": 1000}),
        ("Symbol,Quantity,Price,Value,Type\nA,40,1.00,40.00,Cash\nB,5,2,10,Margin", {"B": 5}),
        ("Symbol,Quantity,Price,Value\nStocks,,,2448.00\nA,40,61.20,2448.00", {}),
        ("Symbol;Anzahl;Kurs;Wert\nA;40;60;2.400\nB;1.000;2;2.000", {"B": 1000}),
        ("Symbol,Quantity,Price\nA,40,1\nSymbol,Quantity,Price\nB,5,2", {"B": 5}),
    ],
)  # fmt: skip
@pytest.mark.filterwarnings("error")
def test_meanings(write, text, expected):
    assert po.read_holdings(write(text)).to_dict() == {"A": 40, "CASH": 0} | expected


@pytest.mark.parametrize(
    ("text", "expected", "currency"),
    [
        ("asset,shares\nCASH.USD,5\nCASH.EUR,6", {"CASH.USD": 5, "CASH.EUR": 6}, None),
        ("asset,shares\nCASH,5\nCASH.EUR,6", {"CASH": 5, "CASH.EUR": 6}, None),
        ("asset,shares\nCASH.USD,5\nCASH.EUR,5", {"CASH.USD": 5, "CASH.EUR": 5}, None),
        ("asset,shares\nCASH.USD,0\nCASH.EUR,6", {"CASH.EUR": 6}, None),
        ("asset,shares\ncash.eur,6", {"CASH.EUR": 6}, None),
        ("asset,shares\nCash (GBP),5\nEUR cash,6", {"CASH.GBP": 5, "CASH.EUR": 6}, None),
        ("asset,shares\nCASH,0.1\nPending activity,$0.2", {"CASH": 0.3}, "$"),
        ("asset,shares\nCASH,£5\nCASH,€6", {"CASH.GBP": 5, "CASH.EUR": 6}, None),
        ("asset,shares,currency\nCASH,$5,CAD\nCASH,6,USD", {"CASH.CAD": 5, "CASH.USD": 6}, None),
        ("asset,shares,price,value (USD)\nEUR cash,100,1.1,110", {"CASH": 100}, "EUR"),
        ("asset,shares,value (USD)\nEUR cash,,110", {"CASH": 110}, "USD"),
    ],
)
def test_cash_by_currency(write, text, expected, currency):
    statement = load_holdings(write(text), HoldingsOptions())
    assert (statement.shares.to_dict(), statement.cash_currency) == (expected, currency)


LOTS = "Symbol,Quantity,Price,Value,Cost\nA,20,61.20,1224,1100\nA,20,61.20,1224,1100"


@pytest.mark.parametrize(
    ("text", "cause", "options", "expected"),
    [
        (FUND, "money-market fund", {"money_funds": "cash"}, {"CASH": 500}),
        (FUND, "money-market fund", {"money_funds": "asset"}, {"QQMXX": 500}),
        ("Symbol,Size\nA,40", "not money", {"column": "Size"}, {}),
        ("Ticker,Daudzums\nA,40", "not money", {"column": "Daudzums"}, {}),
        ("asset,amount\nA,40", "not money", {"column": "amount"}, {}),
        ("Symbol,Position\nA,40.00", "shares or money", {"column": "Position"}, {}),
        (LOTS, "row 3.*another lot.*copy", {"duplicates": "add"}, {}),
        (LOTS, "row 3.*another lot.*copy", {"duplicates": "drop"}, {"A": 20}),
        ("asset,shares\nA,30\nA,10", "another lot$", {"duplicates": "add"}, {}),
        ("asset,shares\nA,40\nCASH,5\nCASH,5", "listed again", {"duplicates": "add"}, {"CASH": 10}),
        ("B,5\nasset,shares\nA,40", "'B' may be a position", {"skip": "B"}, {}),
        (VALUED + "\nFund name,Value\nExample plan,900", "a position", {"skip": ["example plan"]}, {}),
        ("Buying power,900.00\n" + VALUED, "may be the cash", {"skip": "Buying power"}, {}),
        ("Cash available 900.00\n" + VALUED, "may be the cash", {"skip": "Cash available"}, {}),
        ("Margin loan:,900\n" + VALUED + "Cash,,,,5", "may be a debt", {"skip": "Margin loan"}, {"CASH": 5}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_two_readings_are_refused_until_an_option_settles_them(write, text, cause, options, expected):
    with pytest.raises(po.DataError, match=cause) as raised:
        po.read_holdings(write(text))
    assert [raised.value.option] == list(options) == re.findall(r"`(\w+)`", str(raised.value))
    assert po.read_holdings(write(text), **options).to_dict() == {"A": 40, "CASH": 0} | expected


@pytest.mark.parametrize("rate", [0.004, 0.96, 1.01, 80, 100, 42_000])
def test_any_exchange_rate_is_read_if_the_rows_agree_on_it(write, rate):
    rows = {"A": (40, 61.2), "B": (12, 204.5), "USD cash": (500, 1)}
    lines = [f"{name},USD,{q},{p},{q * p * rate:.2f}" for name, (q, p) in rows.items()]
    text = "\n".join(["Symbol,Currency,Quantity,Price,Value (TRY)", *lines])
    statement = load_holdings(write(text), HoldingsOptions())
    assert statement.shares.to_dict() == {"A": 40, "B": 12, "CASH": 500}
    assert (statement.cash_currency, statement.value_currencies["A"]) == ("USD", "TRY")
    assert statement.values["A"] / (40 * statement.prices["A"]) == pytest.approx(rate, rel=1e-3)
    with pytest.raises(po.DataError, match="different exchange rates"):
        po.read_holdings(write(text.replace(",12,", ",15,")))


@pytest.mark.parametrize(
    ("options", "shares", "price"),
    [({"multipliers": "apply"}, 100, 98.5), ({"multipliers": "ignore"}, 10_000, 0.985)],
)
def test_a_bond_keeps_its_value_either_way(write, options, shares, price):
    statement = load_holdings(write(BOND), HoldingsOptions(**options))
    assert (statement.shares["T1"], statement.prices["T1"]) == pytest.approx((shares, price))


# The text, what the refusal says, and the option that settles it, if one does.
HOLDINGS_REFUSED = [
    ('Ticker,Balance\nA,"$2,448.00"\nB,"$2,556.25"', "shares", {}),
    ("A,$2448.00\nB,$2556.25", "amount of money", {}),
    ("asset,shares\nA,40\nB,€12", "row 3.*amount of money", {}),
    ("Symbol,Position ($)\nA,2448.00", "amounts of money", {}),
    ("Symbol,Holding in EUR\nA,2448", "amounts of money", {}),
    ("Symbol,Shares (000s)\nA,2", "scaled", {}),
    ("Symbol,Market value\nA,2448", "shares", {}),
    ("Symbol,Position\nA,2448.00\nB,2556.25", "shares or money", {"column": "Position"}),
    ("Ticker,Balance\nA,40\nB,12", "not money", {"column": "Balance"}),
    ("Ticker,Daudzums,Cena\nA,40,61.2", "not money", {"column": "Daudzums"}),
    ("asset,shares,shares\nA,1,2", "several columns", {}),
    ("x,y,shares\nA,B,2", "which column names", {}),
    ("Symbol,Flag,Quantity\nA,Long,40\nB,Short,12", "'side' or 'term'", {}),
    ("Symbol,Side,Quantity\nA,Long,-40", "sign", {}),
    ("Symbol,Side,Quantity\nA,B,40\nB,S,12", "sign", {}),
    ("asset,side,shares,price,value\nA,buy,40,1,40", "transactions or orders", {}),
    ("Activity Date,Instrument,Trans Code,Quantity,Price\n2/3/2025,A,Buy,4,1", "transactions", {}),
    ("Symbol,Quantity,Status\nA,40,Pending", "may not be held", {}),
    (VALUED + "CASH,Example Financial Inc,100,67.50,6750.00", "row 3.*security at 67.5", {}),
    ("Symbol,Name,Quantity\nCASH,Example Financial Inc,100", "security", {}),
    ("Symbol,Quantity,Price\nCASH,100,67.50", "security", {}),
    ("Symbol,Quantity,Price,Currency\nCASH,100,67.50,USD", "security", {}),
    (VALUED + "CASH,,100,,250", "differ", {}),
    (VALUED + "B,Bravo,12,204.50,-2454.00", "negative value", {}),
    (VALUED + "B,Bravo,24,204.50,2454.00", "row 3: B does not add up", {}),
    (VALUED + "B,Bravo,,204.50,2454.00", "B has no shares; write the number$", {}),
    ("Symbol;Quantity;Price;Value\nA;1,040;61,20;63,648.00", "does not add up", {}),
    (VALUED + "B,12,204.50,2454.00", "a cell may be missing", {}),
    ("Total cash,812\nCash (EUR),300\nCash (USD),500\n" + VALUED, "sum of the rest", {}),
    (VALUED + "Total,,,,2448\n" + VALUED.replace("A,", "B,"), "'table 2'", {"account": "table 2"}),
    ("Account,Symbol,Quantity\n1,A,40\n\nAccount,Cash\n2,500", "which account", {}),
    (VALUED + "Margin balance,,,,1000", "minus sign for a debt", {}),
    (VALUED + SHORTS + "Cash,,,,500", "held or owed", {}),
    (VALUED + "Cash dividends received,,,,77", "if it is money", {}),
    (VALUED + "Settled cash,,,,70\nCash,,,,100", "listed again", {"duplicates": "add"}),
    (VALUED + "Cash\nB,Bravo,5,2,10", "Cash has no shares", {}),
    ("Symbol,Qty,Book\nA,10,Core\nB,5,Short Sell", "short positions", {}),
    ("Symbol,Qty,Short\nA,10,0\nB,0,12", "short quantity", {}),
    ("Symbol,Long,Short\nA,10,0\nB,0,12", "is known as the shares", {}),
    ("Symbol,Qty,Sign\nA,10,1\nB,5,-1", "sign", {}),
    ("銘柄,金額\n7203,244800", "not money", {"column": "金額"}),
    ("Symbol,Shares,Value\nCASH,100,6750", "if it is a security", {}),
    ("Symbol,Qty,Flag\nA,10,L\nB,5,S", "short positions", {}),
    ("Symbol,Qty,Short\nA,10,no\nB,5,yes", "short positions", {}),
    ("Symbol,Activity,Shares\nA,Bought,10\nB,Sold,4", "transactions", {}),
    ("Ticker,position_usd\nA,2448", "money", {}),
    ("Ticker,Percent\nA,60\nB,40", "shares", {}),
    ("Ticker,Quantity,Unit\nA,2448,USD\nB,12,shares", "money", {}),
    (VALUED + "msft", "msft has no shares", {}),
    ("Symbol,Type,Class,Quantity\nA,Stock,Equity,\nB,Stock,Equity,5", "A has no shares", {}),
    ("Account,Symbol,Quantity\n1,A,40\n2,B,5\n,CASH,9", "in no account", {}),
    ("Ticker,Ending value\nA,2448", "shares", {}),
    (VALUED + "B,,,,", "B has no shares", {}),
    (VALUED + "B,Cash Cows ETF,,,2454.00", "B has no shares", {}),
    (VALUED + "Total,,,,2948.00", "total is 2,948.*2,448", {}),
    (VALUED + "CASH,,,,500\nTotal,,,,500.00\nAccount total,,,,9000", "total is 9,000", {}),
    ("Total value:,2948.00\n" + VALUED, "total is 2,948", {}),
    ("Cash:,400\n" + VALUED + "CASH,,,,500", "other rows give the cash as 500", {}),
    (VALUED + "Cash,,,,500\nBank sweep,,,,300\nQQMXX**,,,,200", "sums up other rows", {"duplicates": "add"}),
    ("asset,shares\nCASH,5\nCash balance,6", "listed again", {"duplicates": "add"}),
    ("asset,shares\nCASH,$5\nCASH,€6", "CASH.USD", {}),
    (VALUED + "A,Alfa Bank SA,5,2,10", "Alfa Inc and for Alfa Bank SA; give each", {}),
    ("Symbol,Quantity,Price,Cost\nA,40,61.2,5\nA,5,2.5,6", "listed again", {}),
    ("Date,Symbol,Quantity,Cost\n2025-01-31,A,40,5\n2025-02-28,A,45,5", "one date", {}),
    ("As of,Symbol,Quantity\n2025-01-31,A,40\n2025-02-28,B,45", "one date", {}),
    ("Symbol,Quantity,LevelOfDetail\nA,40,SUMMARY\nA,30,LOT", "lots add up to 30", {}),
    ("Symbol,Currency,Quantity,Price,Value (EUR)\nA,USD,10,100,960\nB,USD,10,100,480", "exchange rates", {}),
    (FOREIGN + "A,,USD,2,3.10,595.20\nB,,USD,10,100,960", "100 times", {"multipliers": "apply"}),
    (FOREIGN + "A,Option,USD,2,3.10,595.20", "unknown size", {"multipliers": "ignore"}),
    ("Symbol,Name,Shares\nA,Alfa,40\nCASH,Example Financial,100", "money or a security", {}),
    ("Symbol,Shares,Avg Cost\nA,40,55.2\nCASH,100,61.30", "money or a security", {}),
    (VALUED + "CASH,Example Financial Inc,,67.50,6750.00", "money or a security", {}),
    ("asset,shares,price,value (USD)\nEUR cash,1.1,110", "differ", {}),
    ("Net asset value,1448.00\n" + VALUED, "total is 1,448.*2,448", {}),
    ("asset,shares\nALFA,5\nalfa,6", "may be ALFA again", {}),
    ("asset,shares\n1.23457E+08,5", "formatted as a number", {}),
    (BOND, "0.01 times", {"multipliers": "ignore"}),
    ("Symbol,Name,Quantity,Price,Value (£)\nT,Gilt 2030,1000,98.5,985", "bond", {"multipliers": "apply"}),
    ("Symbol,Quantity,Multiplier\nESH5,2,50", "50 times", {"multipliers": "apply"}),
    ("Symbol,Quantity,Security Type\nA 250 C,2,Option", "unknown size", {"multipliers": "ignore"}),
    ("Account,Symbol,Quantity\n1,A,40\n2,B,5", "another account", {"account": "2"}),
    ("Account,Symbol,Quantity\n1,A,40\n,C,1\n2,A,5", "another account", {"account": ["1", "2"]}),
    ("Account,Symbol,Quantity\n1,A,40\n1,B,1\n2,A,5\n,CASH,9", "in no account", {}),
    ("Cash,5\nAccount,Symbol,Quantity\n1,A,40\n2,B,5", "which account", {}),
    ("Anna\n" + VALUED + "\nBen\n" + VALUED, "'Anna', 'Ben'", {"account": "Ben"}),
    (VALUED + "Roth IRA\nB,Bravo,5,2,10", "'unnamed', 'Roth IRA'", {"account": "unnamed"}),
    ('asset,shares\nA,"1,200"', "ambiguous", {"decimal": "."}),
    ("asset;shares\nA;1,5\nB;2.25", "decimal mark", {}),
]  # fmt: skip
WEIGHTS_REFUSED = [
    ("asset,weight\nA,30\nB,40", "add up to 70", {"unit": "percent"}),
    ("asset,weight\nA,30%\nB,40%\nTotal,100%", "total is 100", {}),
    ("Name,Weight\nA,100%\n\nAsset,Allocation\nTech,100%", "'table 2'$", {"account": "unnamed"}),
    ("asset,weight\nA,30%\nB,40", "only some", {}),
    ("asset,allocation\nA,$30\nB,$70", "money", {}),
    ("asset,weight\nA,0.3\nA,0.7", "listed again", {"duplicates": "add"}),
    ("asset,weight\nA,4.5\nB,3.2", "add up to 7.7", {"unit": "percent"}),
    ("asset,weight (%)\nA,0.6\nB,0.4", "add up to 1,", {"unit": "fraction"}),
    ("asset,low,mid\nA,0.3,0.4\nB,0.7,0.6", "set `column`", {"column": "mid"}),
    ("portfolio,asset,weight\nx,A,1\ny,B,1", "another account", {"account": "y"}),
]


@pytest.mark.parametrize(
    ("read", "text", "message", "options"),
    [(po.read_holdings, *case) for case in HOLDINGS_REFUSED]
    + [(po.read_weights, *case) for case in WEIGHTS_REFUSED],
)
def test_a_refusal_suggests_only_the_option_that_settles_it(write, read, text, message, options):
    path = write(text)
    with pytest.raises(po.DataError, match=message) as raised:
        read(path)
    said = str(raised.value).replace(str(path), "")
    assert set(re.findall(r"`(\w+)`", said)) == set(options) == {raised.value.option} - {None}
    assert not re.search("merge|remove|delete", said)
    if options:
        assert read(path, **options).abs().sum() > 0


def test_no_option_turns_money_into_shares(write):
    with pytest.raises(po.DataError, match="money"):
        po.read_holdings(write("Ticker,Balance\nA,$2448.00"), column="Balance")


def test_a_company_named_cash_is_no_cash_in_weights(write):
    with pytest.warns(po.PortoptWarning, match="stands for money"):
        weights = po.read_weights(
            write("Ticker,Name,Weight\nCASH,Example Financial Inc,0.4\nCash balance,,0.6")
        )
    assert weights.to_dict() == {"CASH (Example Financial Inc)": 0.4, "CASH": 0.6}


@pytest.mark.filterwarnings("error")
def test_the_sheets_of_a_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"

    def add(title, *rows):
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        book.save(path)

    add("Balances", ("Currency", "Cash", "Total Equity"), ("USD", 500, 900))
    add("Positions", ("Symbol", "Quantity"), ("A", 40))
    add("Notice", ("Prices are delayed.",))
    assert po.read_holdings(path).to_dict() == {"A": 40, "CASH": 500}
    add("More", ("Symbol", "Quantity"), ("B", 5))
    with pytest.raises(po.DataError, match=r"second sheet.*`sheet`"):
        po.read_holdings(path)
    assert po.read_holdings(path, sheet="More").to_dict() == {"B": 5, "CASH": 0}


@pytest.mark.parametrize("header", ["Emittententicker;Name;Gewichtung (%)", "Ticker;Holdings;% of fund"])
def test_a_funds_two_companies_with_one_ticker(write, header):
    with pytest.warns(po.PortoptWarning, match="kept apart"):
        weights = po.read_weights(write(f"{header}\nA;Alfa;50\nB;Bravo;30\nB;Banco;20"))
    assert weights.to_dict() == {"A": 0.5, "B (Bravo)": 0.3, "B (Banco)": 0.2}
