"""Checks for data that reads correctly but looks wrong. Splits are checked in `splits`."""

import numpy as np
import pandas as pd

from portopt.data.gaps import report_gaps
from portopt.data.parsing.layouts.bars import find_bars
from portopt.data.remarks import Remarks
from portopt.errors import DataError, listing

_FROZEN_PERIODS = 10
_ROWS_FOR_GROSS_RETURNS = range(50, 250)


def inspect(table: pd.DataFrame, kind: str, is_stated: bool, max_gap: int, remarks: Remarks) -> None:
    """Report gaps, frozen prices and gross returns. `is_stated` says that the user gave the `kind`."""
    report_gaps(table, kind, max_gap, remarks)
    _report_frozen(table, kind, remarks)
    if kind == "prices":
        _check_for_gross_returns(table, is_stated, remarks)


def _report_frozen(table: pd.DataFrame, kind: str, remarks: Remarks) -> None:
    """Warn of prices that have stopped moving. An asset that never moved is cash."""
    values, count = table.to_numpy(), _FROZEN_PERIODS + (kind == "prices")
    still = values[-1] if kind == "prices" else np.zeros(table.shape[1])
    suspects = np.flatnonzero((values[-count:] == still).all(axis=0))
    if frozen := [table.columns[at] for at in suspects if (np.abs(values[:, at] - still[at]) > 0).any()]:
        remarks.warnings.append(
            f"The price of {listing(frozen)} has not moved for {_FROZEN_PERIODS} periods or more; update the "
            "data, or leave the price blank if the asset does not trade."
        )


def _check_for_gross_returns(prices: pd.DataFrame, is_stated: bool, remarks: Remarks) -> None:
    """Report gross returns, 1 + r, given as prices. They stay near 1 and reverse each move."""
    first = prices.iloc[: _ROWS_FOR_GROSS_RETURNS.stop]
    first = first.loc[:, (np.abs(first.to_numpy() - 1) < 0.02).any(axis=0)]
    if len(first) < _ROWS_FOR_GROSS_RETURNS.start or first.empty:
        return
    steps = first.diff()
    reverts = (steps * steps.shift()).sum() < -0.35 * (steps**2).sum()
    if not len(gross := first.columns[reverts & (steps.std() > 0.003) & ((first.median() - 1).abs() < 0.02)]):
        return
    fault = f"The values of {listing(gross)} look like gross returns, 1 + r; if they are, subtract 1"
    if not is_stated and len(gross) == prices.shape[1]:
        raise DataError(f"{fault} and set `kind` to returns, or else set it to prices", option="kind")
    remarks.warnings.append(f"{fault} and read them as returns.")


def refuse_bars(prices: pd.DataFrame) -> None:
    """Refuse a table whose columns are the open, high, low and close of one asset."""
    bars = find_bars(dict(enumerate(np.log(prices.to_numpy()[-120:, :6]).T)))
    if bars and bars.certain:
        names = listing(prices.columns[sorted(bars.columns)])
        raise DataError(f"{names} are the open, high, low and close of one asset; keep only the close")
