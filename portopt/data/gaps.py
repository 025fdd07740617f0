"""Dates on which an asset has no quote: what is done about them, and how they are reported.

Every rule looks only backwards, so a halt and a delisting are treated alike until the quotes resume.
"""

from typing import Any

import numpy as np
import pandas as pd

from portopt.data.quality import runs
from portopt.data.remarks import Finding, Findings, Remarks, by_asset
from portopt.data.returns import compound, day
from portopt.errors import DataError, listing

_HOLE_DAYS = 14
_HOLE_PERIODS = 1.8


def apply_policy(table: pd.DataFrame, kind: str, policy: str, max_gap: int, remarks: Remarks) -> pd.DataFrame:
    """Prices or returns with their short gaps kept, dropped, filled or refused."""
    if policy == "keep":
        return table
    short = table.isna() & table.ffill(limit=max_gap).notna()
    if not short.any(axis=None):
        return table
    if policy == "error":
        row, column = np.argwhere(short.to_numpy())[0]
        raise DataError(
            f"{table.columns[column]} has no quote on {day(table.index[row])}; add it, "
            "or set `gaps` to keep, "
            "drop or fill",
            option="gaps",
        )
    if policy == "fill":
        filled = _gaps(table, short.to_numpy())
        remarks.warnings.append(Findings(filled, _filled_in_words))
        return table.ffill(limit=max_gap) if kind == "prices" else table.mask(short, 0.0)
    assets, dropped = listing(table.columns[short.any()]), short.any(axis=1).to_numpy()
    remarks.notes.append(f"Dropped {dropped.sum():,} dates on which there is no quote for one of {assets}.")
    return without_dates(table, kind, dropped)


def without_dates(table: pd.DataFrame, kind: str, dropped: np.ndarray) -> pd.DataFrame:
    """The table less some dates, whose moves pass to the next date that is kept."""
    if kind == "prices":
        return table[~dropped]
    kept = table.index[~dropped]
    return compound(table, kept.searchsorted(table.index)).iloc[: len(kept)].set_axis(kept)


def describe_gaps(table: pd.DataFrame) -> list[dict[str, Any]]:
    """For each asset that lacks any quote: its first and last dates, and the gaps between them."""
    absent = np.isnan(table.to_numpy())
    dates, found = table.index.to_numpy(), []
    for column in np.flatnonzero(absent.any(axis=0)):
        quoted = np.flatnonzero(~absent[:, column])
        inside = absent[quoted[0] : quoted[-1], column] if len(quoted) else absent[:, column]
        first, last = map(day, dates[quoted[[0, -1]]]) if len(quoted) else (None, None)
        counts = {"missing": int(inside.sum()), "longest": int(np.diff(runs(inside)).max(initial=0))}
        found.append({"asset": str(table.columns[column]), "first": first, "last": last, **counts})
    return found


def report_gaps(table: pd.DataFrame, kind: str, max_gap: int, remarks: Remarks) -> None:
    """Note late listings and gaps. Warn of quotes that stop, and of holes in the dates."""
    gaps = [gap for gap in describe_gaps(table) if gap["first"]]
    start, recently = day(table.index[0]), day(table.index[max(len(table) - 1 - max_gap, 0)])
    if late := [f"{gap['asset']} ({gap['first']})" for gap in gaps if gap["first"] > start]:
        remarks.notes.append(f"Quotes start late for {listing(late)}.")
    if short := [f"{gap['asset']} ({gap['missing']})" for gap in gaps if gap["missing"]]:
        remarks.notes.append(f"Some dates have no quote, and so no return, for {listing(short)}.")
    if ended := [f"{gap['asset']} ({gap['last']})" for gap in gaps if gap["last"] < recently]:
        remarks.warnings.append(
            f"Quotes stop early for {listing(ended)}; if that is no delisting, update the data."
        )
    if long := [f"{gap['asset']} ({gap['longest']})" for gap in gaps if gap["longest"] > max_gap]:
        effect = "carries the whole move" if kind == "prices" else "is taken to cover the whole gap"
        remarks.notes.append(
            f"There are gaps of more than {max_gap} periods in {listing(long)}; the next return {effect}."
        )
    remarks.warnings.append(Findings(_holes(table.index.to_numpy()), _holes_in_words))


def _gaps(table: pd.DataFrame, absent: np.ndarray) -> list[Finding]:
    """Each run of absent quotes, dated by the next quote, whose return it affects."""
    dates = table.index.to_numpy()
    found = []
    for column in np.flatnonzero(absent.any(axis=0)):
        resumes = np.append(np.flatnonzero(table.iloc[:, column].notna()), len(dates) - 1)
        for start, stop in runs(absent[:, column]):
            following = resumes[resumes.searchsorted(start)]
            found.append(Finding(table.columns[column], dates[following], stop - start))
    return found


def _filled_in_words(found: list[Finding]) -> list[str]:
    count, assets = sum(gap.periods for gap in found), listing(sorted(by_asset(found)))
    return [f"Filled {count:,} gaps in {assets} with the last price; their zero returns understate risk."]


def report_mixed_frequencies(table: pd.DataFrame, remarks: Remarks) -> None:
    """Warn of assets that are quoted much less often than the others."""
    quoted = ~np.isnan(table.to_numpy())
    count = np.array([np.count_nonzero(column) for column in quoted.T])
    listed = len(table) - quoted.argmax(axis=0) - quoted[::-1].argmax(axis=0)
    if sparse := list(table.columns[(count > 5) & (count < 0.55 * listed)]):
        remarks.warnings.append(
            f"About half or more of the dates have no quote for {listing(sparse)}; "
            "if the files differ in frequency or in "
            "how they date a period, set `frequency` to the lowest."
        )


def _holes(dates: np.ndarray) -> list[Finding]:
    days = np.diff(dates) / np.timedelta64(1, "D")
    if not len(days):
        return []
    rows = np.flatnonzero(days > max(_HOLE_DAYS, _HOLE_PERIODS * np.median(days)))
    return [
        Finding("", dates[row + 1], detail=f"{day(dates[row])} and {day(dates[row + 1])}") for row in rows
    ]


def _holes_in_words(found: list[Finding]) -> list[str]:
    spans = listing((hole.detail for hole in found), most=3)
    return [f"There are no dates between {spans}; each such stretch counts as one period."]
