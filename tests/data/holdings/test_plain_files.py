import pandas as pd
import pytest

import portopt as po

HOLDINGS = {"NA": 1200.0, "0700": -35.5, "MAX": 4.0, "CASH": 12345.67}


@pytest.mark.parametrize(
    "text",
    [
        "asset,shares\nNA,1200\n0700,-35.5\nMAX,4\nCASH,12345.67\n",
        "NA,1200\n0700,-35.5\nMAX,4\nCash,12345.67\n",
        "Stück;Name;Ticker\n1.200;Bank;NA\n-35,5;Games;0700\n4;Media;MAX\n12.345,67 €;;cash\n;;\n",
        "```\nticker\tcount\nNA\t1200\n'0700\t\u221235.5\nMAX\t4\nCASH\t12345.67\n```",
        """
        "Positions for account 123, as of 2024-03-08"

        "Symbol","Description","Quantity","Price","Market Value"
        "NA","Bank","1,200","$2.00","$2,400.00"
        "0700","Games","(35.5)","$1.00","($35.50)"
        "MAX","Media","4","$1.00","$4.00"
        "Cash & Cash Investments","--","--","--","$12,345.67"
        "Account Total","--","--","--","$14,714.17"

        "Prices are delayed by 15 minutes."
        """,
    ],
)
def test_holdings_as_people_save_them(write, text):
    assert po.read_holdings(write(text)).to_dict() == HOLDINGS


def test_holdings_in_a_workbook_or_parquet(tmp_path):
    table = pd.Series(HOLDINGS, name="shares").rename_axis("asset").to_frame()
    table.reset_index().to_excel(tmp_path / "h.xlsx")
    table.to_parquet(tmp_path / "h.parquet")
    assert po.read_holdings(tmp_path / "h.xlsx").to_dict() == HOLDINGS
    assert po.read_holdings(tmp_path / "h.parquet").to_dict() == HOLDINGS


def test_cash_is_always_there(write):
    assert po.read_holdings(write("asset,shares\n7203,5\n")).to_dict() == {"7203": 5, "CASH": 0}
    assert po.read_holdings(write("asset,shares\n")).to_dict() == {"CASH": 0}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("asset,shares\nA,5\nA,6", "row 3: A is listed again"),
        ("account,asset,shares\n1,A,5\n2,A,5", "row 3: another account"),
        ("asset,shares\nA,\nB,6", "row 2, column 2: A has no shares"),
        ("asset,shares\nA,5\nBank of X,", "row 3, column 2: Bank of X has no shares"),
        ("asset,shares\nA,five", "row 2, column 2.*not a number"),
        ("asset,shares\n,5", "row 2, column 1.*name is missing"),
        ("asset,shares\nA,1,200", "row 2: more cells"),
        ("asset,shares,note\nA,1,200,x\nB,1,y", "row 2: more cells"),
        ('asset,shares\nA,"1,200"', "ambiguous"),
        ("asset,weight\nA,0.5", "shares"),
        ("asset,value\nA,5000", "shares"),
        ("", "empty"),
        ("asset,shares\nA,50%", "percentages"),
    ],
)
def test_bad_holdings(write, text, message):
    with pytest.raises(po.DataError, match=message):
        po.read_holdings(write(text))


@pytest.mark.parametrize(
    "text",
    [
        "asset,weight\nNO,1.25\n0700,-0.25",
        "asset;weight\nNO;125 %\n0700;-25 %\nTotal;100 %",
        "Ticker,Shares,Weight (%)\nNO,1,125\n0700,1,-25",
        "NO,125\n0700,-25",
        ",0\nNO,1.25\n0700,-0.25",
    ],
)
def test_weights(write, text):
    assert po.read_weights(write(text)).to_dict() == {"NO": 1.25, "0700": -0.25}


def test_weights_of_unknown_unit(write):
    path = write("asset,weight\nA,30\nB,40")
    with pytest.raises(po.DataError, match=r"add up to 70.*`unit`"):
        po.read_weights(path)
    assert po.read_weights(path, unit="percent").tolist() == [0.3, 0.4]
