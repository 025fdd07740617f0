"""Each asset's ARMA-GARCH models as tables, and the checks of their standardised residuals."""

from collections.abc import Hashable, Mapping, Sequence

import pandas as pd

from portopt.models import FittedArmaGarch
from portopt.models.garch.form import lag_orders
from portopt.stats.series import ljung_box

Marginals = Mapping[Hashable, FittedArmaGarch]
Candidates = Mapping[Hashable, Sequence[FittedArmaGarch]]


def residual_tests(fit: FittedArmaGarch, lags: Sequence[int] = (1, 5, 10, 15, 20)) -> pd.DataFrame:
    """Ljung-Box tests of the standardised residuals and of their squares, by series and lag.

    The residuals lose a degree of freedom for each ARMA coefficient, and their squares lose p + q.

    Parameters
    ----------
    fit
        One asset's fitted model.
    lags
        The lags up to which to test.
    """
    ar, ma, p, _, q = lag_orders(fit.spec)
    tests = {
        "residuals": ljung_box(fit.residuals, lags, ar + ma),
        "squared_residuals": ljung_box(fit.residuals**2, lags, p + q),
    }
    return pd.concat(tests, names=["series"])


def over_all_lags(p_values: pd.Series) -> float:
    """One p-value from those at several lags: the smallest times their number (Bonferroni's correction)."""
    return min(p_values.min() * p_values.count(), 1.0)


def candidate_table(candidates: Candidates, chosen: Marginals, lags: Sequence[int]) -> pd.DataFrame:
    """A row per asset and candidate model: its criteria, and its residuals' p-values over all the lags."""
    rows = []
    for asset, fits in candidates.items():
        for fit in fits:
            tests = residual_tests(fit, [lag for lag in lags if 2 * lag <= fit.observations])["p_value"]
            checks = tests.groupby("series").agg(over_all_lags)
            is_chosen = fit.spec == chosen[asset].spec
            rows.append((asset, fit.label, is_chosen, fit.log_likelihood, fit.aic, fit.bic, *checks))
    names = ["asset", "model", "chosen", "log_likelihood", "aic", "bic", "residuals_p", "squared_residuals_p"]
    return pd.DataFrame(rows, columns=names).set_index(["asset", "model"])


def coefficient_table(candidates: Candidates) -> pd.DataFrame:
    """A row per asset, candidate model and parameter: the estimate, its standard error and its p-value."""
    tables = {
        (asset, fit.label): pd.DataFrame(
            {"estimate": fit.params, "std_error": fit.std_errors, "p_value": fit.p_values}
        )
        for asset, fits in candidates.items()
        for fit in fits
    }
    return pd.concat(tables, names=["asset", "model", "parameter"])
