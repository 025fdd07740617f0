"""A file of interest rates, as fractions a year."""

import dataclasses
from typing import Any, Literal

import pandas as pd

from portopt.core.limits import DEFAULT_LIMITS, Limits
from portopt.data.options import HistoryOptions, Paths, Patterns
from portopt.data.parsing.reader import read_history
from portopt.data.parsing.values import headings
from portopt.data.remarks import Remarks
from portopt.data.year_count import periods_per_year
from portopt.errors import DataError, listing


class RateSource(HistoryOptions):
    """Where an interest rate is, and how to read it.

    Parameters
    ----------
    path
        A file, a folder, a glob or a list of them.
    per
        Whether the file has a rate for a ``"year"``, or the return of each ``"period"`` between its dates.
        By default a year, except that ``RF`` in a file of factors is a period's return.
    """

    path: Patterns
    _: dataclasses.KW_ONLY
    per: Literal["year", "period"] | None = None

    def load(self, limits: Limits = DEFAULT_LIMITS) -> pd.Series:
        """The rate as a fraction a year, on the dates on which it is quoted."""
        options, remarks = self.replace(limits=self.limits.unless_given(limits)), Remarks()
        history = read_history(self.path, "rates", options, remarks)
        table, reading = history.table, history.readings[0]
        name, names = (
            reading.table.grid.name,
            [heading for heading in table if headings.word(heading) == "rf"],
        )
        names = names if names and reading.holds_factors else list(table)
        if len(names) > 1:
            raise DataError(
                f"{name} holds several rates; set `column` to one of {listing(names)}", option="column"
            )
        heading = reading.layout.field or names[0]
        may_be_return = headings.word(heading) in ("rf", *headings.RETURNS)
        if may_be_return and not (self.per or reading.holds_factors):
            raise DataError(
                f"{name}: {heading} may be a yearly rate or a period's return; set `per` to year or period",
                option="per",
            )
        rates = table[names[0]].dropna().rename(self.column or names[0])
        if self.per == "period" or (may_be_return and not self.per):
            rates = (1 + rates) ** periods_per_year(rates.index) - 1
            remarks.notes.append(f"{name}: {heading} is each period's return, and was compounded to a year.")
        remarks.announce(depth=2)
        return rates


def read_rates(source: Paths, *, limits: Limits = DEFAULT_LIMITS, **options: Any) -> pd.Series:
    """An annual interest rate as a fraction, on the dates on which it is quoted.

    Parameters
    ----------
    source
        A file, a folder, a glob or a list of them.
    limits
        Ceilings on the size of the job.
    options
        `column` chooses among several rates. `per` is ``"year"``, or ``"period"`` if the file has each
        period's return. `unit`, `start`, `end` and the options of a file's format are as in `DataSource`.
    """
    return RateSource(limits=limits, **{**options, "path": source}).load()
