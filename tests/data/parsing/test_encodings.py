"""Short files in the encodings that Windows and vendors use."""

import pandas as pd
import pytest

import portopt as po

WESTERN = ["Nestlé", "L'Oréal", "Münchener Rück", "Ørsted", "España", "Päätös", "Größe", "ÖMV", "Itaú"]
NAMES = [
    *((name, "cp1252") for name in WESTERN),
    *(("Nestlé", code) for code in ("utf-8", "utf-16-le", "utf-16-be")),
    *(("Nestlé 終値", code) for code in ("utf-8-sig", "utf-16", "utf-32")),
    ("Газпром", "cp1251"),
    ("トヨタ自動車", "cp932"),
    ("トヨタ自動車㈱", "cp932"),
    ("台積電", "big5"),
    ("贵州茅台", "gbk"),
    ("삼성전자", "euc_kr"),
]


@pytest.mark.parametrize(("name", "encoding"), NAMES)
def test_one_name_is_enough(write, name, encoding):
    path = write(f"Date;{name};KO\r\n13.03.2024;10,5;20\r\n".encode(encoding))
    assert po.read_prices(path).to_dict("list") == {name: [10.5], "KO": [20]}


@pytest.mark.parametrize(("sign", "currency"), [("£", "GBP"), ("€", "EUR")])
def test_a_sign_alone_is_western(write, sign, currency):
    path = write(f"Date,A\n2024-03-13,{sign}10.5\n2024-03-14,{sign}10.6\n".encode("cp1252"))
    assert po.DataSource(path).load().base_currency == currency


def test_a_long_column_of_pound_signs_is_western(write):
    prices = pd.Series(range(100, 400), pd.bdate_range("2020", periods=300, name="Date"), name="A")
    path = write(prices.map("£{}.50".format).to_csv().encode("cp1252"))
    assert po.read_prices(path)["A"].tolist() == (prices + 0.5).tolist()


def test_euros_after_a_no_break_space_are_western(write):
    text = "Date;A\n13/03/2024;1\xa0234,50\xa0€\n14/03/2024;1\xa0235,50\xa0€\n"
    assert po.read_prices(write(text.encode("cp1252")))["A"].tolist() == [1234.5, 1235.5]


def test_a_byte_order_mark_overrides_the_stated_encoding(write):
    path = write("Date,Nestlé\n2024-03-13,1.5\n".encode("utf-8-sig"))
    assert list(po.read_prices(path, encoding="cp1251")) == ["Nestlé"]


def test_the_first_accent_may_come_late(write):
    rows = [f"2024-03-13,T{number},1.5" for number in range(300)]
    path = write("\n".join(["date,ticker,close", *rows, "2024-03-13,Nestlé,1.5"]).encode("cp1252"))
    assert po.read_prices(path).columns[-1] == "Nestlé"


def test_a_stated_encoding_is_obeyed(write):
    path = write("Date,Najwyższy\n2024-03-13,1.5\n".encode("cp1250"))
    assert list(po.read_prices(path, encoding="cp1250")) == ["Najwyższy"]
    assert "set `encoding`" in po.DataSource(write(path.read_bytes() + b"2024-03-14,1.6")).load().notes[0]


def test_an_error_names_the_detected_encoding(write):
    with pytest.raises(po.DataError, match=r"\(read as windows-1252\), row 3"):
        po.read_prices(write("Date,Nestlé\n2024-03-13,1.5\n2024-03-14,1.x\n".encode("cp1252")))


def test_a_run_of_nul_characters_is_refused(write):
    with pytest.raises(po.DataError, match="NUL"):
        po.read_prices(write(b"Date,A\n2024-03-13,1\0\0\0\0.5\n"))
