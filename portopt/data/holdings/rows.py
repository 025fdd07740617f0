"""`Row`: one line of a table of positions, with its cells looked up by meaning."""

import dataclasses
import enum
import functools
import re
import unicodedata

from portopt.data.holdings import words
from portopt.data.holdings.columns import NOUNS, Layout
from portopt.data.holdings.money import (
    Money,
    currency_in,
    is_currency,
    most_specific,
    read_either,
    read_money,
)
from portopt.data.holdings.words import Meaning, is_blank, phrase
from portopt.data.parsing.files.tables import Line
from portopt.data.parsing.values.numbers import is_gap, is_number
from portopt.errors import DataError

_UNIT = re.compile(r"(?<=\d) ?(shares?|units?|shs|stk?\.?|stück|株)$", re.IGNORECASE)
_SHORT_TITLE = re.compile(r"short( (positions?|stocks?|equities|holdings))?")


class Role(enum.Enum):
    """What a row stands for."""

    POSITION = enum.auto()
    CASH = enum.auto()
    SWEEP = enum.auto()  # a fund that the broker spends like cash
    MONEY_FUND = enum.auto()  # a fund that may have to be sold first
    PENDING = enum.auto()
    ACCRUAL = enum.auto()  # income that totals include, though it is not yet paid
    LOT = enum.auto()
    WATCHED = enum.auto()  # an asset on a watch list
    TOTAL = enum.auto()
    TITLE = enum.auto()
    REMARK = enum.auto()


MONEY = (Role.CASH, Role.SWEEP, Role.MONEY_FUND, Role.PENDING)
HELD = (Role.POSITION, Role.ACCRUAL, *MONEY)


@dataclasses.dataclass(frozen=True, eq=False)
class Row:
    """A line of a table of positions. `title` is the last title above it."""

    layout: Layout
    line: Line
    decimal: str
    title: str = ""
    role: Role = Role.POSITION
    account: str = ""

    def error(self, message: str, column: int | None = None, option: str | None = None) -> DataError:
        """An error that names the row, or one of its cells."""
        return DataError(f"{self.place(column)}: {message}", option=option)

    def place(self, column: int | None = None) -> str:
        """The row or one of its cells, as messages name it."""
        return self.layout.table.grid.place(self.line.row, column)

    def texts(self, meaning: Meaning) -> list[str]:
        """The filled cells with a meaning, the likeliest first."""
        cells = (self.line.cells[column] for column in self.layout.columns[meaning])
        return [cell for cell in cells if not is_blank(cell)]

    def text(self, meaning: Meaning) -> str:
        """The likeliest cell with a meaning, or an empty string."""
        return next(iter(self.texts(meaning)), "")

    def amounts(self, *meanings: Meaning) -> list[Money]:
        """The amounts with some meanings. A currency may be in the cell, beside it or in the heading."""
        cells, layout, found = self.line.cells, self.layout, []
        for column in (column for meaning in meanings for column in layout.columns[meaning]):
            if money := read_either(cells[column], self.decimal):
                beside = cells[layout.currencies[column]] if column in layout.currencies else ""
                shown = map(currency_in, (beside, layout.table.header.cells[column]))
                found.append(money._replace(currency=most_specific(money.currency, *shown)))
        return found

    @functools.cached_property
    def symbol(self) -> str:
        """The cell in the column of names. A code may be in full-width digits, or written as 7203.0."""
        cell = self.line.cells[self.layout.name]
        code = re.sub(r"^(\d+)\.0$", r"\1", unicodedata.normalize("NFKC", cell))
        name = code if words.is_ticker(code) else self.layout.tickers.get(cell, cell)
        return "" if is_blank(name) else name

    @functools.cached_property
    def label(self) -> str:
        """The symbol, or else the identifier or the description."""
        return self.symbol or self.text(Meaning.IDENTIFIER) or self.text(Meaning.DESCRIPTION)

    @property
    def currency(self) -> str | None:
        """The currency in the row's column of currencies."""
        return currency_in(self.text(Meaning.CURRENCY))

    @functools.cached_property
    def price(self) -> Money | None:
        """The price as it is quoted."""
        return next(iter(self.amounts(Meaning.PRICE)), None)

    @functools.cached_property
    def value(self) -> Money | None:
        """The market value, in the account's currency if there is a choice."""
        return next(iter(self.amounts(Meaning.VALUE, Meaning.LOCAL_VALUE)), None)

    @property
    def number_text(self) -> str:
        """The cell of the shares or the weight."""
        return self.line.cells[self.layout.number]

    @functools.cached_property
    def number(self) -> Money | None:
        """The shares or the weight as written, or None if the cell is not a number."""
        return read_money(_UNIT.sub("", self.number_text), self.decimal)

    def required_number(self) -> Money:
        """The shares or the weight as written, or an error that says why there are none."""
        if self.number is not None:
            return self.number
        text = self.number_text
        if is_gap(text):
            fault = f"{self.label} has no {NOUNS[self.layout.sought]}; write the number"
            if self.value and not self.price and self.layout.sought is Meaning.QUANTITY:
                fault += ", or, if it is money, add it to the CASH row, with a minus sign for a debt"
            elif not re.search(r"\d", "".join(self.line.filled[1:])):
                fault += ", or 0 if none is held"
        elif is_number(text):
            fault = f"{text!r} does not fit the decimal mark, {self.decimal!r}; correct it"
        else:
            fault = f"{text[:40]!r} is not a number; correct it"
        raise self.error(fault, self.layout.number)

    @property
    def says_short(self) -> bool:
        """Whether the row's side column says that it is short."""
        return any(words.SHORT.fullmatch(phrase(text)) for text in self.texts(Meaning.SIDE))

    @property
    def is_short(self) -> bool:
        """Whether the row's side, or the title above it, says that it is sold short."""
        return self.says_short or bool(_SHORT_TITLE.fullmatch(phrase(self.title)))

    @functools.cached_property
    def signed(self) -> float:
        """The shares or the weight of a position, negative if it is short."""
        number, sides, columns = self.required_number(), self.texts(Meaning.SIDE), self.layout.columns
        if number.currency or (is_currency(self.text(Meaning.UNIT)) and not (self.price and self.value)):
            advice = f"give the {NOUNS[self.layout.sought]} of {self.label}"
            raise self.error(f"{self.number_text!r} is an amount of money; {advice}", self.layout.number)
        is_long = any(words.LONG.fullmatch(phrase(text)) for text in sides)
        has_side = any(
            not is_blank(self.line.cells[c]) for c in {*columns[Meaning.SIDE]} - {*columns[Meaning.KIND]}
        )
        is_known = is_long or self.is_short or phrase(self.text(Meaning.SIDE)) in ("cash", "margin")
        if (is_long and number.amount < 0) or (number.amount and has_side and not is_known):
            raise self.error(
                f"the side of {self.label}, {sides[0]!r}, does not tell the sign of {self.number_text}; "
                "write long with a positive number, or short"
            )
        sold_short = sum(abs(each.amount) for each in self.amounts(Meaning.SHORT_QUANTITY))
        return (-abs(number.amount) if self.is_short else number.amount) - sold_short
