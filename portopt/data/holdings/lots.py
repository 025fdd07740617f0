"""Rows that repeat an asset's name. They are lots, duplicates or different securities."""

import dataclasses
import math
from collections.abc import Collection

from portopt.data.holdings.rows import HELD, Role, Row
from portopt.data.holdings.words import Meaning
from portopt.data.remarks import Remarks
from portopt.errors import listing

_IDENTITY = (Meaning.DESCRIPTION, Meaning.IDENTIFIER, Meaning.EXCHANGE, Meaning.CURRENCY)


def without_summed_lots(rows: list[Row]) -> list[Row]:
    """Drop the lots under a summary row, after checking their sum. Other lots become positions."""
    summaries = {(row.account, row.label): row for row in rows if row.role is Role.POSITION}
    kept, sums = list[Row](), dict[Row, float]()
    for row in rows:
        above = kept[-1] if kept and kept[-1].role is Role.POSITION else None
        is_named = row.texts(Meaning.DETAIL) and row.label
        if row.role is not Role.LOT:
            kept.append(row)
        elif summary := summaries.get((row.account, row.label)) if is_named else above:
            sums[summary] = sums.get(summary, 0.0) + row.signed
        else:
            kept.append(dataclasses.replace(row, role=Role.POSITION))
    for row, shares in sums.items():
        if not math.isclose(shares, row.signed, rel_tol=1e-4):
            raise row.error(
                f"{row.label} has {row.signed:g} shares, but its lots add up to {shares:g}; export again"
            )
    return kept


def without_copies(rows: list[Row], remarks: Remarks) -> list[Row]:
    """Drop the held rows that are exact copies of an earlier row of the same account."""
    firsts: dict[object, Row] = {}
    for row in rows:
        if firsts.setdefault((row.account, *row.line.cells) if row.role in HELD else row, row) is not row:
            remarks.notes.append(f"{row.place()}: dropped a duplicate of {row.label}.")
    return list(firsts.values())


def require_one_date(rows: list[Row]) -> None:
    """Refuse a history of holdings. A column headed only ``Date`` may differ between assets."""
    dates: dict[tuple[str, str], str] = {}
    for row in rows:
        as_of = row.text(Meaning.AS_OF)
        date = as_of or row.text(Meaning.DATE)
        if date and date != (first := dates.setdefault((row.account, "" if as_of else row.label), date)):
            raise row.error(f"the date changes from {first} to {date}; give the holdings of one date only")


def by_security(rows: list[Row], confirmed: Collection[Row], remarks: Remarks) -> dict[str, list[Row]]:
    """The rows of each security. Two with one ticker are kept apart in weights, and refused in holdings."""
    groups: dict[str, list[Row]] = {}
    spellings: dict[str, Row] = {}
    for row in rows:
        groups.setdefault(row.label, []).append(row)
        other = spellings.setdefault(row.label.casefold().rstrip("."), row)
        if other.label != row.label and not _prices_differ([other, row]):
            raise row.error(f"{row.label} may be {other.label} again; spell each asset in one way")
    securities: dict[str, list[Row]] = {}
    for group in groups.values():
        securities |= _kept_apart(group, remarks)
    for name, own in securities.items():
        if len(own) > 1:
            _require_lots(own, confirmed)
            remarks.notes.append(f"{own[0].place()}: added up {len(own)} lots of {name}.")
    if unnamed := [row.label for row in rows if not row.symbol]:
        remarks.notes.append(f"Named by ISIN or description, for lack of a ticker: {listing(unnamed)}.")
    return securities


def _kept_apart(group: list[Row], remarks: Remarks) -> dict[str, list[Row]]:
    label, is_holding = group[0].label, group[0].layout.sought is Meaning.QUANTITY
    differing = [m for m in _IDENTITY if len({row.text(m).casefold() for row in group} - {""}) > 1]
    is_cross_listed = differing == [Meaning.EXCHANGE] and group[0].price and not _prices_differ(group)
    if not differing or (is_holding and is_cross_listed):
        return {label: group}
    names: dict[str, list[Row]] = {}
    for row in group:
        names.setdefault(row.text(differing[0]), []).append(row)
    problem = f"{label} is listed again, and stands for {' and for '.join(names)}"
    advice = "give each security the name that it has in your prices"
    if is_holding:
        raise group[1].error(f"{problem}; {advice}")
    remarks.warnings.append(f"{group[1].place()}: {problem}. They are kept apart; {advice}.")
    return {f"{label} ({name})": own for name, own in names.items()}


def _prices_differ(rows: list[Row]) -> bool:
    prices = [row.price.amount for row in rows if row.price]
    return bool(prices) and not math.isclose(min(prices), max(prices), rel_tol=0.01)


def _require_lots(group: list[Row], confirmed: Collection[Row]) -> None:
    """Refuse a repeated asset, unless its rows are lots: one price, and a total or different costs."""
    firsts, seen = dict[str, Row](), set[tuple[str, ...]]()
    for row in group:
        first, cells = firsts.setdefault(row.account, row), (row.account, *row.line.cells)
        if _prices_differ([first, row]):
            raise row.error(f"{row.label} is listed again, at another price; give each security its own name")
        shows_purchases = row.layout.columns[Meaning.LOT] or row.layout.columns[Meaning.COST]
        is_lot = row in confirmed or (shows_purchases and row.layout is first.layout and cells not in seen)
        if row is not first and not is_lot:
            advice = "set `duplicates` to add if it is another lot" + ", or to drop if it is a copy" * (
                cells in seen
            )
            raise row.error(f"{row.label} is listed again; {advice}", option="duplicates")
        seen.add(cells)
