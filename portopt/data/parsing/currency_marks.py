"""The currencies that a file shows: in its cells, in a column of their own, or in the rows above."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from portopt.data.currencies import CODES, SIGNS, Mark
from portopt.data.parsing.quotes import Quotes
from portopt.data.parsing.units import ParsedFile
from portopt.data.parsing.values import headings
from portopt.data.parsing.values.headings import word
from portopt.data.parsing.values.numbers import UNITS, is_gap

_ANY = "|".join(map(re.escape, [*CODES, *SIGNS]))
_AS_UNIT = re.compile(rf"(?:[(\[](?:in )?|\bin )({_ANY})[)\]]?$")
_AS_SUFFIX = re.compile(rf"(.+?)[ _-]+({_ANY})")
_PENCE = re.compile(r"[(\[](?:p|pence)[)\]]$|\bin pence$", re.IGNORECASE)


def shown_currencies(readings: Sequence[ParsedFile]) -> dict[str, list[Mark]]:
    """Each asset's currency signs and codes. Only the rows that were read count."""
    shown: dict[str, dict[Mark, None]] = {}
    for reading in readings:
        for part in reading.parts:
            found = [*_in_cells(part), *_in_columns(reading, part), *_above(reading, part)]
            for asset, text, is_certain in found:
                shown.setdefault(asset, {})[Mark(text, part.grid.name, is_certain)] = None
    return {asset: list(marks) for asset, marks in shown.items()}


def _in_cells(part: Quotes) -> Iterator[tuple[str, str, bool]]:
    if part.units is not None:
        yield from _by_asset(part, part.units, ["" if unit == "%" else unit for unit in UNITS])
    for column in part.grid.shown_currencies.keys() & part.columns:
        formats = part.grid.shown_currencies[column]
        texts, codes = np.unique([formats.get(row, "") for row in part.rows.tolist()], return_inverse=True)
        found = _by_asset(part, np.equal(part.columns, column) * (codes[:, None] + 1), ["", *texts.tolist()])
        yield from ((asset, text, False) for asset, text, _ in found)  # a cell format is often out of date


def _by_asset(part: Quotes, codes: np.ndarray, texts: Sequence[str]) -> Iterator[tuple[str, str, bool]]:
    """The texts that go with each asset's values. `codes` broadcasts against the values."""
    pairs = np.broadcast_to(part.asset_codes.astype(np.int64) * len(texts) + codes, part.values.shape)
    for pair in np.flatnonzero(np.bincount(pairs.T[~np.isnan(part.values.T)])).tolist():
        owner, code = divmod(pair, len(texts))
        if texts[code]:
            yield part.assets[owner], texts[code], True


def _in_columns(reading: ParsedFile, part: Quotes) -> Iterator[tuple[str, str, bool]]:
    """The marks in columns of currencies: one column for all the assets, or one for each, in order."""
    columns, values = reading.layout.currencies, list(reading.layout.assets)
    for position, column in enumerate(columns if len(columns) in (1, len(values)) else ()):
        codes, texts = part.grid.column(part.rows, column)
        texts = [text if _is_currency(text) else "" for text in texts]
        served = [len(columns) == 1 or values[position] == other for other in part.columns]
        yield from _by_asset(part, np.where(served, codes[:, None], len(texts)), [*texts, ""])


def _is_currency(text: str) -> bool:
    return text in SIGNS or (bool(re.fullmatch("[A-Za-z]{3}", text)) and not is_gap(text))


def _above(reading: ParsedFile, part: Quotes) -> Iterator[tuple[str, str, bool]]:
    is_long = reading.layout.symbols is not None
    for row in reading.table.above:
        filled = [cell for cell in row if cell]
        is_labelled = word(filled[0]) in headings.CURRENCY
        if is_labelled and len(filled) == 2 and _is_currency(filled[1]):
            yield from ((asset, filled[1], len(reading.layout.assets) == 1) for asset in part.assets)
            continue
        for position, column in enumerate(part.columns):
            assets = part.assets if is_long else part.assets[position : position + 1]
            cell = row[column]
            if is_labelled and cell != filled[0] and _is_currency(cell) and cell not in assets:
                yield from ((asset, cell, True) for asset in assets)
            elif found := _in_heading(cell, is_name=cell in assets):
                yield from ((asset, *found) for asset in assets)


def _in_heading(heading: str, is_name: bool) -> tuple[str, bool] | None:
    """The currency in a heading, and whether it is certain. An asset named EUR is not in euros."""
    if heading in SIGNS or heading in CODES:
        return None if is_name else (heading, False)
    if unit := _AS_UNIT.search(heading):
        return unit[1], True
    if _PENCE.search(heading):
        return "GBp", True
    suffix = _AS_SUFFIX.fullmatch(heading)
    return (suffix[2], False) if suffix and suffix[1] not in CODES else None
