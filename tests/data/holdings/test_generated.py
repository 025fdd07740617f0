"""Exports built from known positions are read as those positions, and refused once they do not add up."""

import csv
import io
import random

import pytest

import portopt as po

HEADINGS = [
    ("Account", "Symbol", "Description", "Quantity", "Last Price", "Market Value", "Cost Basis", "Side"),
    ("Account #", "Ticker", "Name", "Shares", "Price ($)", "Value ($)", "Average cost", "Long/Short"),
    ("Depot", "ISIN", "Bezeichnung", "Stück", "Kurs", "Wert in EUR", "Kaufkurs", "Richtung"),
    ("Compte", "Symbole", "Libellé", "Quantité", "Cours", "Valorisation", "PRU", "Sens"),
]
TICKERS = ["ALFA", "NA", "MAX", "SUM", "0700", "BRK.B", "USD", "LOW", "CASH.TO", "IRA", "PLAN", "FUND"]


class Export:
    """Two accounts in a random layout. `held` has the truth, and `rows` the cells by heading."""

    def __init__(self, seed):
        self.random = choice = random.Random(seed)
        self.headings, self.marks = choice.choice(HEADINGS), choice.choice([",.", ".,", " ,", "'."])
        self.negative, self.has_sides = choice.choice(["-{}", "({})", "{}-"]), choice.random() < 0.4
        self.has_titles = choice.random() < 0.5
        self.columns = [*range(self.has_titles, 7 + self.has_sides)]
        choice.shuffle(self.columns)
        self.held, self.rows = {}, {}
        for account in ("Account 111", "Account 222"):
            self.held[account], self.rows[account] = self._account(account)

    def number(self, value, places=2):
        text = f"{abs(value):,.{places}f}".translate(str.maketrans(",.", self.marks))
        return self.negative.format(text) if value < 0 else text

    def _account(self, account):
        choice, held, rows, total = self.random, {}, [], 0.0
        for ticker in choice.sample(TICKERS, choice.randint(2, 5)):
            price, sign = choice.randint(5000, 90_000) / 100, choice.choice([1, 1, -1])
            for lot in choice.sample(range(80, 16_000), choice.choice([1, 1, 3])):
                shares, value = sign * lot / 8, round(sign * lot / 8 * price, 2)
                held[ticker], total = held.get(ticker, 0) + shares, total + value
                written = self.number(abs(shares) if self.has_sides else shares, 3)
                figures = map(self.number, (price, value, choice.uniform(5, 900)))
                rows.append(
                    [account, ticker, f"{ticker} Inc", written, *figures, ["Long", "Short"][sign < 0]]
                )
        if choice.random() < 0.5:
            rows.append(["", "Subtotal", "", "", "", self.number(total), "", ""])
        labels = choice.sample(["Cash", "QQMXX**", "Pending activity"], choice.randint(0, 3))
        amounts = [choice.randint(-100_000, 900_000) / 100 for _ in labels]
        rows += [
            [account, k, "", "--", "", self.number(v), "", ""] for k, v in zip(labels, amounts, strict=True)
        ]
        rows.append([account, "Total", "", "", "", self.number(total + sum(amounts)), "", ""])
        return held | {"CASH": sum(amounts)}, rows

    def text(self):
        stream = io.StringIO()
        writer = csv.writer(stream, delimiter=self.random.choice(",;\t"), quoting=self.random.choice([0, 1]))
        for position, (account, rows) in enumerate(self.rows.items()):
            if self.has_titles:
                writer.writerows([[], [account]])
            lines = [self.headings, *rows] if self.has_titles or not position else rows
            writer.writerows([line[column] for column in self.columns] for line in lines)
        writer.writerows([[], ["Prices are delayed by 15 minutes."]])
        return stream.getvalue().encode()


@pytest.mark.parametrize("seed", range(36))
def test_known_positions_come_back(write, seed):
    export = Export(seed)
    path = write(export.text())
    for account, held in export.held.items():
        assert po.read_holdings(path, account=account).to_dict() == pytest.approx(held)
    with pytest.raises(po.DataError) as raised:
        po.read_holdings(path)
    assert raised.value.option == "account"


@pytest.mark.parametrize("seed", range(36))
def test_a_lost_row_or_a_wrong_quantity_is_refused(write, seed):
    export = Export(seed)
    rows = export.rows["Account 222"]
    row = max(rows[:2], key=lambda cells: len(cells[5]))
    if seed % 2:
        rows.remove(row)
    else:
        row[3] = export.number(5000, 3)
    with pytest.raises(po.DataError, match=r"add up|negative value"):
        po.read_holdings(write(export.text()), account="222")
