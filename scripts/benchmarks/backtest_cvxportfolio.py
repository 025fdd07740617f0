"""A neutral fund's weekly backtest in cvxportfolio. It runs in that library's environment.

The argument is the fund's configuration. Its folder has prices, volumes, signal, betas and factors as CSV
files. The mandate, the costs and the aversion are read from it or repeat it. The risk model is a regression
on the same factors, made each quarter, or under the historical model the window's covariance. Unlike portopt,
this forecasts no daily risk and writes no report.
"""

import sys
import tempfile
from pathlib import Path

import cvxportfolio as cvx
import numpy as np
import pandas as pd
import yaml

WINDOW, DAYS, AVERSION, CAP, GROSS, SPREAD, SHORT_FEE_PERCENT, CAPITAL = 500, 5, 10, 0.02, 2, 2e-4, 0.5, 1e8


def risk_model(returns: pd.DataFrame, factors: pd.DataFrame, dates: pd.Index) -> cvx.FactorModelCovariance:
    """A week's covariance on each date, from the latest quarter's regression."""
    loadings, specific = {}, {}
    for _, quarter in dates.to_series().groupby(dates.to_period("Q")):
        past = returns[: quarter.iloc[0]].tail(WINDOW)
        drivers = factors.reindex(past.index).fillna(0.0)
        betas = np.linalg.lstsq(drivers - drivers.mean(), past - past.mean())[0]
        scaled = pd.DataFrame(np.linalg.cholesky(DAYS * drivers.cov()).T @ betas, columns=past.columns)
        loadings |= dict.fromkeys(quarter, scaled)
        specific |= dict.fromkeys(quarter, DAYS * (past - drivers.to_numpy() @ betas).var())
    return cvx.FactorModelCovariance(pd.concat(loadings), pd.DataFrame(specific).T)


def main(path: Path) -> None:
    config = yaml.load(path.read_text(), yaml.BaseLoader)
    prices, volumes, signal, betas, factors = (
        pd.read_csv(path.parent / f"{name}.csv", index_col=0, parse_dates=True)
        for name in ("prices", "volumes", "signal", "betas", "factors")
    )
    returns, start = prices.pct_change(), config["backtest"]["start"]
    weeks = prices.index[~prices.index.to_period("W").duplicated()]
    weeks = weeks[weeks >= volumes.index[0]]
    dates, volatility = weeks[weeks >= start], ((returns**2).rolling(60).mean() ** 0.5).loc[weeks]
    groups = [each["assets"] for each in config["constraints"] if each["type"] == "group"]
    sectors = pd.DataFrame({at: prices.columns.isin(each) for at, each in enumerate(groups)}, prices.columns)

    def costs(**forecasts: pd.DataFrame) -> list[cvx.costs.Cost]:
        trading = cvx.TransactionCost(a=SPREAD, b=1.0, sigma=volatility, **forecasts)
        return [trading, cvx.HoldingCost(short_fees=SHORT_FEE_PERCENT)]

    trading, holding = costs(volume_hat=volumes.loc[dates])
    if config["model"]["type"] == "historical":
        risk = cvx.FullCovariance(pd.concat({day: DAYS * returns[:day].tail(WINDOW).cov() for day in dates}))
    else:
        risk = risk_model(returns, factors, dates)
    utility = cvx.ReturnsForecast(DAYS * signal.loc[dates]) - AVERSION * risk
    limits = [cvx.MaxWeights(CAP), cvx.MinWeights(-CAP), cvx.LeverageLimit(GROSS), cvx.DollarNeutral()]
    limits += [cvx.FactorNeutral(betas.loc[dates]), cvx.FactorNeutral(sectors.astype(float))]
    policy = cvx.SinglePeriodOptimization(utility - trading - holding, limits, include_cash_return=False)
    ahead = prices.loc[weeks].pct_change().shift(-1).fillna(0.0).assign(cash=0.0)
    with tempfile.TemporaryDirectory() as folder:
        shared = {"cash_key": "cash", "base_location": Path(folder), "min_history": pd.Timedelta(0)}
        data = cvx.UserProvidedMarketData(ahead, volumes.loc[weeks], **shared)
        run = cvx.MarketSimulator(market_data=data, costs=costs(), **shared).backtest(
            policy, dates[0], initial_value=CAPITAL
        )
    print(f"{len(run.z.dropna())} decisions, mean gross exposure {run.leverage.mean():.2f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
