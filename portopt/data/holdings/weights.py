"""Reading weights."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from portopt.core.limits import DEFAULT_LIMITS, Limits
from portopt.data.holdings import cash, lots
from portopt.data.holdings.contents import Contents, load
from portopt.data.holdings.money import added
from portopt.data.holdings.options import HoldingsOptions
from portopt.data.holdings.statement import Statement, by_asset
from portopt.data.holdings.words import CASH, Meaning, is_cash
from portopt.data.parsing.units import are_percent_weights, from_percent
from portopt.errors import DataError


def read_weights(
    path: str | os.PathLike[str], *, limits: Limits = DEFAULT_LIMITS, **options: Any
) -> pd.Series:
    """The weight of each asset as a fraction.

    Weights are in percent if they or their heading have a ``%`` sign, or if they add up to 100.

    Parameters
    ----------
    path
        A file with a row for each asset, typed or exported by a broker.
    limits
        Ceilings on the size of the job.
    options
        `account`, `duplicates` and `skip` are as in `read_holdings`. `column`, `unit`, `decimal`,
        `delimiter`, `encoding` and `sheet` are as in `DataSource`.
    """
    statement = load(Path(path), Meaning.WEIGHT, HoldingsOptions(limits=limits, **options), _weights)
    statement.remarks.announce()
    return statement.shares


def _weights(contents: Contents) -> Statement:
    file = contents.layout.table.grid.name
    if len({row.account for row in contents.held}) > 1:
        raise DataError(f"{file}: weights of several accounts cannot be added up; read one at a time")
    numbers: dict[str, float] = {}
    for name, rows in lots.by_security(contents.held, contents.confirmed, contents.remarks).items():
        key = CASH if is_cash(name) else name
        if cash.is_company(rows[0]):
            key = f"{name} ({rows[0].text(Meaning.DESCRIPTION)})"
            said = f"CASH stands for money, so this security is named {key}; name it so in your prices."
            contents.remarks.warnings.append(f"{rows[0].place()}: {said}")
        numbers[key] = numbers.get(key, 0.0) + added(row.signed for row in rows)
    if not numbers:
        raise DataError(f"{file} has no weights; add a row for each asset")
    weights = by_asset(numbers, "weight")
    weights[:] = from_percent(weights.to_numpy(), _is_percent(weights, contents))
    return Statement(weights, contents.remarks)


def _is_percent(weights: pd.Series, contents: Contents) -> bool:
    layout, unit = contents.layout, contents.options.unit
    rows = [row for row in contents.held if row.signed]
    signed, bare = ([row for row in rows if ("%" in row.number_text) is has] for has in (True, False))
    if signed and bare:
        odd = min(bare, signed, key=len)[0]
        raise odd.error(
            f"{odd.number_text!r} is in a column where only some numbers have a % sign; write all alike",
            layout.number,
        )
    if signed or layout.number in layout.table.grid.shown_as_percent or unit:
        return bool(signed) or (unit == "percent" and layout.number not in layout.table.grid.shown_as_percent)
    heading = layout.table.header.cells[layout.number]
    return are_percent_weights(weights.to_frame().T, heading, layout.table.grid.name)
