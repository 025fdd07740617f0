"""skfolio's walk-forward. It runs in skfolio's environment, and prints its time in seconds."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import ROOT, best_time
from benchmarks.models_peers import CONFIDENCE, SCENARIOS

START, WINDOW = "1995-01", 1000


def sample_returns() -> pd.DataFrame:
    prices = pd.read_csv(ROOT / "data" / "us_stocks.csv", index_col=0, parse_dates=True)
    return prices.loc["1991":].pct_change().iloc[1:]


class MonthlySplits:
    """portopt's dates as a cross-validator: fit up to each month's first close, and hold until the next."""

    def split(self, returns: pd.DataFrame, y: Any = None) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        months = returns.index.to_period("M")
        firsts = np.flatnonzero(~months.duplicated() & (months >= START)) + 1
        for start, stop in zip(firsts, [*firsts[1:], len(returns)], strict=True):
            yield np.arange(start - WINDOW, start), np.arange(start, stop)


def walk_forward(returns: pd.DataFrame) -> None:
    """One date on each core."""
    from skfolio import RiskMeasure
    from skfolio.distribution import VineCopula
    from skfolio.model_selection import WalkForward, cross_val_predict
    from skfolio.optimization import MeanRisk
    from skfolio.prior import SyntheticData

    class SameDates(MonthlySplits, WalkForward):
        pass

    prior = SyntheticData(VineCopula(log_transform=True, random_state=0), n_samples=SCENARIOS)
    model = MeanRisk(risk_measure=RiskMeasure.CVAR, cvar_beta=CONFIDENCE, prior_estimator=prior)
    cross_val_predict(model, returns, cv=SameDates(test_size=21, train_size=WINDOW), n_jobs=-1)


if __name__ == "__main__":
    history = sample_returns()
    print(best_time(lambda: walk_forward(history)))
