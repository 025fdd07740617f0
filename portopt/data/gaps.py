"""Dates on which an asset has no quote: what is done about them, and how they are reported.

Every rule looks only backwards, so a halt and a delisting are treated alike until the quotes resume.
"""

from typing import Any

import numpy as np
import pandas as pd

from portopt.data.remarks import Remarks
from portopt.data.returns import compound, day
from portopt.errors import DataError, listing

_RECENT = pd.Timedelta(days=90)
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
            f"{table.columns[column]} has no quote on {day(table.index[row])}; add it, or set `gaps` to "
            "keep, drop or fill",
            option="gaps",
        )
    assets, dropped = listing(table.columns[short.any()]), short.any(axis=1).to_numpy()
    if policy == "fill":
        remarks.notes.append(f"Filled {short.sum().sum():,} gaps in {assets} with the last price.")
        return table.ffill(limit=max_gap) if kind == "prices" else table.mask(short, 0.0)
    remarks.notes.append(f"Dropped {dropped.sum():,} dates on which there is no quote for one of {assets}.")
    return without_dates(table, kind, dropped)


def without_dates(table: pd.DataFrame, kind: str, dropped: np.ndarray) -> pd.DataFrame:
    """Drop some dates. Their returns are compounded into the next date that is kept."""
    if kind == "prices":
        return table[~dropped]
    kept = table.index[~dropped]
    return compound(table, kept.searchsorted(table.index)).iloc[: len(kept)].set_axis(kept)


def describe_gaps(table: pd.DataFrame) -> list[dict[str, Any]]:
    """For each asset that lacks any quote: its first and last dates, and the gaps between them."""
    absent = np.isnan(table.to_numpy())
    dates, assets, found = table.index.to_numpy(), table.columns.tolist(), []
    for column in np.flatnonzero(absent.any(axis=0)):
        quoted = np.flatnonzero(~absent[:, column])
        lengths = np.diff(quoted) - 1 if len(quoted) else np.array([len(dates)])
        first, last = map(day, dates[quoted[[0, -1]]]) if len(quoted) else (None, None)
        counts = {"missing": int(lengths.sum()), "longest": int(lengths.max(initial=0))}
        found.append({"asset": str(assets[column]), "first": first, "last": last, **counts})
    return found


def report_gaps(table: pd.DataFrame, kind: str, max_gap: int, remarks: Remarks) -> None:
    """Note listings, delistings and gaps. Warn of quotes that stopped lately, and of holes in the dates."""
    gaps = [gap for gap in describe_gaps(table) if gap["first"]]
    start, recently = day(table.index[0]), day(table.index[max(len(table) - 1 - max_gap, 0)])
    if late := [f"{gap['asset']} ({gap['first']})" for gap in gaps if gap["first"] > start]:
        remarks.notes.append(f"Quotes start late for {listing(late)}.")
    if short := [f"{gap['asset']} ({gap['missing']})" for gap in gaps if gap["missing"]]:
        remarks.notes.append(f"Some dates have no quote, and so no return, for {listing(short)}.")
    if ended := {f"{gap['asset']} ({gap['last']})": gap["last"] for gap in gaps if gap["last"] < recently}:
        remarks.notes.append(f"Quotes stop early for {listing(ended)}.")
    if lately := [name for name, last in ended.items() if last > day(table.index[-1] - _RECENT)]:
        remarks.warnings.append(f"Quotes stop early for {listing(lately)}; unless delisted, update the data.")
    if long := [f"{gap['asset']} ({gap['longest']})" for gap in gaps if gap["longest"] > max_gap]:
        effect = "carries the whole move" if kind == "prices" else "is taken to cover the whole gap"
        remarks.notes.append(
            f"There are gaps of more than {max_gap} periods in {listing(long)}; the next return {effect}."
        )
    days = np.diff(table.index.to_numpy()) / np.timedelta64(1, "D")
    if len(days) and len(rows := np.flatnonzero(days > max(_HOLE_DAYS, _HOLE_PERIODS * np.median(days)))):
        holes = listing((" and ".join(map(day, table.index[row : row + 2])) for row in rows[::-1]), most=3)
        remarks.warn_until(
            table.index[rows[-1] + 1],
            f"There are no dates between {holes}; unless the market was closed, add them, or start later.",
        )


def report_mixed_frequencies(table: pd.DataFrame, remarks: Remarks) -> None:
    """Warn of assets that are quoted much less often than the others."""
    values = table.to_numpy()
    gappy = np.flatnonzero(np.isnan(values.sum(axis=0)))
    rows = {table.columns[column]: np.flatnonzero(~np.isnan(values[:, column])) for column in gappy}
    if sparse := [
        asset for asset, at in rows.items() if len(at) > 5 and len(at) < 0.55 * (at[-1] - at[0] + 1)
    ]:
        remarks.warnings.append(
            f"About half or more of the dates have no quote for {listing(sparse)}; if the files differ in "
            "frequency or in how they date a period, set `frequency` to the lowest."
        )
