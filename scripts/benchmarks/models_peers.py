"""What the models benchmark compares with: the script that a user would write, and skfolio's vine prior.

``python -m benchmarks.models_peers`` runs in skfolio's environment, where portopt is not installed, and
prints skfolio's time in seconds.
"""

import os
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import ROOT, best_time

CONFIDENCE, SCENARIOS = 0.95, 10_000
STUDY_FAMILIES = (
    "indep",
    "gaussian",
    "student",
    "clayton",
    "gumbel",
    "frank",
    "joe",
    "bb1",
    "bb6",
    "bb7",
    "bb8",
)


def sample_window() -> pd.DataFrame:
    """The last 1,000 daily returns of the 20 sample stocks."""
    prices = pd.read_csv(ROOT / "data" / "us_stocks.csv", index_col=0, parse_dates=True)
    return prices.pct_change().iloc[-1000:]


def arch_fit(percent: np.ndarray, volatility: str, distribution: str, ar: int = 0) -> Any:
    from arch import arch_model

    process, asymmetry = "EGARCH" if volatility == "egarch" else "GARCH", int(volatility != "garch")
    mean = "AR" if ar else "Constant"
    model = arch_model(
        percent, mean=mean, lags=ar, vol=process, o=asymmetry, dist=distribution, rescale=False
    )
    # The same first variance as portopt's, which is arch's own for a constant mean.
    backcast = np.average((percent - percent.mean())[ar : ar + 75] ** 2, weights=0.94 ** np.arange(75))
    return model.fit(disp="off", show_warning=False, backcast=backcast)


def library_vine(uniforms: np.ndarray) -> Any:
    """An R-vine by maximum likelihood over the study's families, on all cores."""
    import pyvinecopulib as pv

    families = [getattr(pv.BicopFamily, name) for name in STUDY_FAMILIES]
    controls = pv.FitControlsVinecop(families, "mle", selection_criterion="bic", num_threads=os.cpu_count())
    return pv.Vinecop.from_data(np.asfortranarray(uniforms), controls=controls)


def users_script(returns: pd.DataFrame) -> np.ndarray:
    """arch with four candidates per asset, pyvinecopulib, and the plain cvxpy programme."""
    import cvxpy as cp

    candidates = [
        (volatility, distribution) for volatility in ("garch", "gjr") for distribution in ("normal", "t")
    ]
    fits = [
        min((arch_fit(percent, *form) for form in candidates), key=lambda fit: fit.bic)
        for percent in 100 * returns.to_numpy().T
    ]
    ranks = pd.DataFrame([fit.std_resid for fit in fits]).T.rank() / (len(returns) + 1)
    draws = library_vine(ranks.to_numpy()).sample(SCENARIOS, num_threads=os.cpu_count(), seeds=[1])
    columns = []
    for fit, uniforms in zip(fits, draws.T, strict=True):
        distribution, forecast = fit.model.distribution, fit.forecast()
        innovations = distribution.ppf(uniforms, fit.params[distribution.parameter_names()].to_numpy())
        columns.append(forecast.mean.iat[-1, 0] + forecast.variance.iat[-1, 0] ** 0.5 * innovations)
    weights, level = cp.Variable(len(fits), nonneg=True), cp.Variable()
    excess = cp.pos(-np.column_stack(columns) / 100 @ weights - level)
    cvar = level + cp.sum(excess) / (SCENARIOS * (1 - CONFIDENCE))
    cp.Problem(cp.Minimize(cvar), [cp.sum(weights) == 1]).solve()
    return weights.value


def skfolio(returns: pd.DataFrame) -> np.ndarray:
    from skfolio import RiskMeasure
    from skfolio.distribution import VineCopula
    from skfolio.optimization import MeanRisk
    from skfolio.prior import SyntheticData

    prior = SyntheticData(VineCopula(log_transform=True, n_jobs=-1, random_state=0), n_samples=SCENARIOS)
    return (
        MeanRisk(risk_measure=RiskMeasure.CVAR, cvar_beta=CONFIDENCE, prior_estimator=prior)
        .fit(returns)
        .weights_
    )


if __name__ == "__main__":
    window = sample_window()
    print(best_time(lambda: skfolio(window), repeats=2, seconds=40))
