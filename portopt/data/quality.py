"""Signs that well-formed data is wrong: splits, changes of unit and stale prices."""

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.data.remarks import Finding, Findings, by_asset
from portopt.data.returns import day, moves
from portopt.errors import listing

STALE_PERIODS = 10

_SPLITS = {1.5: "3-for-2", 2.0: "2-for-1", 2.5: "5-for-2"}
_DAYS_OWN_MOVE = 0.035
_LARGE_JUMP = 2.75
_UNIT_FACTORS = (100, 1000)
_USUAL_MOVES = 10
_MOST_OF_A_KIND = 10
_ASSETS_AT_ONCE = 16  # their returns then fit in the processor's cache


def suspicions(table: pd.DataFrame, kind: str) -> list[str | Findings]:
    """The things in some prices or returns that a person should look at."""
    values, assets = table.to_numpy(), table.columns.tolist()
    dates = table.index.to_numpy()[kind == "prices" :]

    def search(first: int) -> tuple[list[Finding], list[Finding]]:
        batch = slice(first, first + _ASSETS_AT_ONCE)
        returns = moves(values[:, batch]) if kind == "prices" else values[:, batch]
        return _jumps(returns, dates, assets[batch]), _stale_runs(returns, dates, assets[batch])

    results = list(map(search, range(0, len(assets), _ASSETS_AT_ONCE)))
    jumps, stale = ([finding for result in results for finding in result[part]] for part in (0, 1))
    found: list[str | Findings] = [Findings(jumps, _in_words), Findings(stale, _stale_runs_in_words)]
    if kind == "prices":
        found.append(Findings(_gross_returns(table), _in_words))
    return found


def runs(flags: np.ndarray, least: int = 1) -> np.ndarray:
    """A row with the start and the stop of each run of at least `least` true values."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return edges[edges[:, 1] - edges[:, 0] >= least]


def _in_words(found: list[Finding]) -> list[str]:
    sentences = [f"{finding.asset} {finding.detail}" for finding in found[:_MOST_OF_A_KIND]]
    if rest := found[_MOST_OF_A_KIND:]:
        assets = listing(by_asset(rest), most=25)
        sentences.append(f"The same is found in {assets} ({len(rest)} more in all).")
    return sentences


def _jumps(values: Array, dates: np.ndarray, assets: list[str]) -> list[Finding]:
    large = (values < -0.3) | (values > 0.9)
    found = []
    for column in np.flatnonzero(large.any(axis=0)):
        series = values[:, column]
        others = np.abs(series[~large[:, column] & ~np.isnan(series)])
        usual = float(np.median(others)) if len(others) else 0.0
        for row in np.flatnonzero(large[:, column] & (series > -1)):
            if cause := _cause(1 + series[row], usual):
                detail = f"moves by {series[row]:+.1%} on {day(dates[row])}, which looks like {cause}."
                found.append(Finding(assets[column], dates[row], detail=detail))
    return found


def _cause(ratio: float, usual_move: float) -> str | None:
    size = abs(np.log(ratio))
    for factor in _UNIT_FACTORS:
        if abs(size - np.log(factor)) < 0.25:
            return f"a {factor}-fold change of unit, as between pence and pounds; put its prices in one unit"
    if size < _USUAL_MOVES * usual_move:
        return None
    # Real falls of a third are not rare, so that ratio must be met closely, by an otherwise calm asset.
    slack = _DAYS_OWN_MOVE if size > 0.5 else 0.01 * (size > 3 * _USUAL_MOVES * usual_move)
    near = [name for split, name in _SPLITS.items() if abs(size - np.log(split)) < slack]
    if not near and size < np.log(_LARGE_JUMP):
        return None
    terms = near[0] if near else f"{np.exp(size):.0f}-for-1"
    split = f"{terms} split" if ratio < 1 else f"{'-'.join(terms.split('-')[::-1])} reverse split"
    return f"an unadjusted {split} or a wrong price; check it, and use adjusted prices"


def _stale_runs(values: Array, dates: np.ndarray, assets: list[str]) -> list[Finding]:
    found = []
    for column, is_still in enumerate((values == 0).T):
        if np.count_nonzero(is_still) < STALE_PERIODS:
            continue
        quoted = np.flatnonzero(~np.isnan(values[:, column]))
        for start, stop in runs(values[quoted, column] == 0, STALE_PERIODS):
            # The next return carries the whole run's move, so it is affected too.
            first, last, following = dates[quoted[[start, stop - 1, min(stop, len(quoted) - 1)]]]
            detail = f"{stop - start} periods from {day(first)} to {day(last)}"
            found.append(Finding(assets[column], following, stop - start, detail))
    return found


def _stale_runs_in_words(found: list[Finding]) -> list[str]:
    summaries = []
    for latest, *earlier in by_asset(found).values():
        detail = f"does not move for {latest.detail}"
        if earlier:
            longest = max(earlier, key=lambda run: run.periods).detail
            others = f"in {len(earlier)} earlier runs, the longest of" if earlier[1:] else "for"
            detail += f", nor {others} {longest}"
        advice = "stale prices make an asset look safe, so leave them blank unless it is cash"
        summaries.append(latest._replace(detail=f"{detail}; {advice}."))
    return _in_words(summaries)


def _gross_returns(prices: pd.DataFrame) -> list[Finding]:
    """The columns that seem to hold 1 + r: they stay near 1, and each move is undone by the next."""
    first = prices.iloc[:250]
    first = first.loc[:, (np.abs(first.to_numpy() - 1) < 0.5).any(axis=0)]
    near_one = first.columns[(first.median() - 1).abs() < 0.02]
    sentence = (
        "stays near 1 and reverts at once, like gross returns; if it is such, subtract 1 and set `kind`."
    )
    last = prices.index.to_numpy()[-1]
    suspects = [asset for asset in near_one if _reverts(moves(prices[[asset]].dropna().to_numpy())[:, 0])]
    return [Finding(asset, last, detail=sentence) for asset in suspects]


def _reverts(returns: Array) -> bool:
    is_lively = len(returns) >= 50 and returns.std() > 0.003
    return bool(is_lively and returns[1:] @ returns[:-1] < -0.35 * returns @ returns)
