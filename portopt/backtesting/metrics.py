"""Performance figures of a series of returns, and intervals on their differences between strategies."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from portopt.backtesting.records import Close
from portopt.core.annualising import annual_deviation, compounded
from portopt.core.arrays import Array
from portopt.risk import CVaR, VaR
from portopt.risk.measures.drawdown import compounded_drawdowns

_VAR, _CVAR = VaR(0.95), CVaR(0.95)
_VAR_99, _CVAR_99 = VaR(0.99), CVaR(0.99)
REPLICATIONS = 1_000
_COVERAGE = 0.95
_ROUNDING = 1e-9
# A standard deviation below this is the solver's rounding error in a riskless portfolio.
LEAST_RISK = 1e-7
_NO_DIFFERENCES = pd.DataFrame(columns=["versus", "metric", "difference", "lower", "upper", "significant"])


def track_record(closes: Sequence[Close], years: Array) -> dict[str, Array]:
    """The figures of each period between consecutive closes. A trade counts in the period that follows it."""
    table = np.array(closes, dtype=float)
    opened, closed = (dict(zip(Close._fields, rows.T, strict=True)) for rows in (table[:-1], table[1:]))
    return {
        "return": closed["value"] / opened["value"] - 1,
        "cash_return": closed["cash_return"],
        "years": years,
        "costs": opened["trading_costs"] + closed["holding_fees"],
        **{
            name: opened[name]
            for name in ("turnover", "gross", "concentration", "rebalances", "failed_rebalances")
        },
    }


def figures(record: Mapping[str, Array]) -> dict[str, float]:
    """The metrics of a `track_record` that has no NaN."""
    years, concentration = record["years"].sum(), record["concentration"]
    invested = concentration > 0
    effective = record["gross"][invested] ** 2 / concentration[invested]
    return {
        **_performance(record["return"], record["cash_return"], len(concentration) / years),
        "annual_turnover": float(record["turnover"].sum() / years),
        "annual_costs": float(record["costs"].sum() / years),
        "concentration": float(concentration.mean()),
        "effective_assets": float(effective.mean()) if invested.any() else np.nan,
        "rebalances": int(record["rebalances"].sum()),
        "failed_rebalances": int(record["failed_rebalances"].sum()),
    }


def block_length(periods: int) -> int:
    """The bootstrap's mean block length. It is longer than usual, because volatility clusters for months."""
    return max(round(periods**0.5), 1)


def _performance(returns: Array, cash_returns: Array, periods_per_year: float) -> dict[str, float]:
    """Figures are per period unless their name says ``annual_``. Ratios are of returns in excess of cash."""
    excess, equal = returns - cash_returns, np.full(len(returns), 1 / len(returns))
    shortfall = np.sqrt(np.mean(np.minimum(excess, 0) ** 2))
    return {
        **_compared(returns, cash_returns, periods_per_year),
        "annual_sortino": annual_deviation(_ratio(excess.mean(), shortfall), periods_per_year),
        "max_drawdown": float(compounded_drawdowns(returns).max()),
        "mean_return": float(returns.mean()),
        "volatility": _deviation(returns),
        "var_95": _VAR.of_losses(-returns, equal),
        "var_99": _VAR_99.of_losses(-returns, equal),
        "cvar_99": _CVAR_99.of_losses(-returns, equal),
    }


def differences(
    returns: pd.DataFrame, cash_returns: pd.DataFrame, reference: str, periods_per_year: float
) -> pd.DataFrame:
    """The reference's figures less each other column's, with 95% intervals from a stationary bootstrap.

    All columns are resampled on the same dates. If a strategy is ruined, only its own comparison ends early.
    """
    shared = returns.drop(columns=reference)[returns[reference].notna()].count()
    tables = [
        _differences(returns[[reference, *rivals.index]].dropna(), cash_returns, periods_per_year)
        for _, rivals in shared[shared > 0].groupby(shared, sort=False)
    ]
    return pd.concat(tables, ignore_index=True) if tables else _NO_DIFFERENCES.copy()


def _differences(earned: pd.DataFrame, cash_returns: pd.DataFrame, periods_per_year: float) -> pd.DataFrame:
    from arch.bootstrap import StationaryBootstrap

    samples = np.ascontiguousarray([earned.T, cash_returns.loc[earned.index, earned.columns].T])

    def gaps(rows: np.ndarray) -> Array:
        pairs = zip(*samples.take(rows, axis=2), strict=True)
        table = np.array([list(_compared(own, cash, periods_per_year).values()) for own, cash in pairs])
        return np.ravel(table[0] - table[1:])

    metrics, rows = list(_compared(samples[0, 0], samples[1, 0], periods_per_year)), np.arange(len(earned))
    table = pd.MultiIndex.from_product([earned.columns[1:], metrics]).to_frame(False, ["versus", "metric"])
    draws = StationaryBootstrap(block_length(len(rows)), rows, seed=0).apply(gaps, REPLICATIONS)
    lower, upper = np.quantile(draws, [(1 - _COVERAGE) / 2, (1 + _COVERAGE) / 2], axis=0)
    significant = (lower > _ROUNDING) | (upper < -_ROUNDING)
    return table.assign(difference=gaps(rows), lower=lower, upper=upper, significant=significant)


def _compared(returns: Array, cash_returns: Array, periods_per_year: float) -> dict[str, float]:
    excess = returns - cash_returns
    growth = max(float(np.prod(1 + returns)), 0.0)
    return {
        "annual_return": float(compounded(growth - 1, periods_per_year / len(returns))),
        "annual_volatility": annual_deviation(_deviation(returns), periods_per_year),
        "annual_sharpe": annual_deviation(_ratio(excess.mean(), _deviation(excess)), periods_per_year),
        "cvar_95": _CVAR.of_losses(-returns, np.full(len(returns), 1 / len(returns))),
    }


def _deviation(values: Array) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else np.nan


def _ratio(numerator: float, denominator: float) -> float:
    return float(numerator / denominator) if denominator > LEAST_RISK else np.nan
