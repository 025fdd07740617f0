"""The report of `diagnose`."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from portopt.core.text import level_text
from portopt.diagnostics import Diagnosis, correlation_tests, rolling_correlation
from portopt.report.figures.series import plot_autocorrelations, plot_correlations, plot_qq, plot_rolling
from portopt.report.formats import counted, day, formatted, number, p_value, percent, period_name, span
from portopt.report.page import Block, Chart, Details, KeyFigure, Page, Section, Table, named_table
from portopt.report.pages.diagnose_dependence import pairs_section, vine_name, vine_section, vine_verdict
from portopt.stats.marginals import over_all_lags

_MOST_IN_A_MAP = 20
_MOST_ROWS = 20
_MOMENTS = {
    "annual_mean": ("Mean a year", ".1%"),
    "annual_volatility": ("Volatility a year", ".1%"),
    "skewness": ("Skewness", ".2f"),
    "kurtosis": ("Kurtosis", ".1f"),
}
_CRITERIA = {"log_likelihood": ("Log-likelihood", ",.1f"), "aic": ("AIC", ",.1f"), "bic": ("BIC", ",.1f")}
_CHECKS = {"residuals_p": ("Residuals p", p_value), "squared_residuals_p": ("Squares p", p_value)}
_TESTS_OF_THE_MODEL = [*_CHECKS, "kolmogorov_smirnov_p", "anderson_darling_p"]


def diagnose_report(result: Diagnosis, *, warnings: Sequence[str] = (), notes: Sequence[str] = ()) -> Page:
    """The report of a diagnosis.

    Parameters
    ----------
    result
        The result of `diagnose`.
    warnings, notes
        Further warnings and notes, such as those about the data.
    """
    returns = result.returns
    dates = f"{day(returns.index[0])} to {day(returns.index[-1])}"
    facts = [dates, counted(returns.shape[1], "asset"), span(len(returns), result.periods_per_year)]
    return Page(
        "Model diagnostics",
        " · ".join([*facts, f"tests at the {level_text(result.options.significance)} level"]),
        answer=[*result.notes, *_answer(result)],
        warnings=[*warnings, *result.warnings],
        key_figures=_key_figures(result),
        sections=[
            _returns(result),
            _marginals(result),
            pairs_section(result),
            vine_section(result),
            _simulation(result),
        ],
        notes=[*result._lesser_notes, *notes],
    )


def _passes(result: Diagnosis) -> dict[str, tuple[int, int]]:
    """For each finding, the number of assets that it holds for and the number tested."""
    failures, normality = result.failures, result.statistics["jarque_bera_p"].dropna()
    holds = {
        "not normal": normality < result.options.significance,
        "clean": ~(failures["residuals"] | failures["squared_residuals"]),
        "alike": ~failures["simulation"],
    }
    return {finding: (int(assets.sum()), len(assets)) for finding, assets in holds.items()}


def _answer(result: Diagnosis) -> list[str]:
    def share(count: int, total: int) -> str:
        if total == 1:
            return "the one risky asset" if count else "no asset"
        if count == total:
            return "both assets" if total == 2 else f"all {total} assets"
        return f"{count or 'none'} of the {total} assets"

    passes = {finding: share(*counts) for finding, counts in _passes(result).items()}
    return [
        f"The residuals of the fitted models pass the Ljung-Box tests for {passes['clean']}.",
        f"Simulated returns match history for {passes['alike']}.",
        *vine_verdict(result),
    ]


def _key_figures(result: Diagnosis) -> list[KeyFigure]:
    passes = {finding: "{} of {}".format(*counts) for finding, counts in _passes(result).items()}
    figures = [
        KeyFigure("Not normal", passes["not normal"], "assets, by Jarque-Bera"),
        KeyFigure("Clean residuals", passes["clean"], "assets, by Ljung-Box"),
        KeyFigure("Simulation matches", passes["alike"], "assets, by Anderson-Darling"),
    ]
    if vine := result.fitted.vine:
        figures.append(
            KeyFigure("Dependence", vine_name(vine.structure), counted(vine.n_parameters, "parameter"))
        )
    return figures


def _worst_assets(result: Diagnosis) -> pd.Index:
    return result.worst_fitting[: result.options.top_assets]


def _by_asset(
    result: Diagnosis, table: pd.DataFrame, columns: Any, title: str, caption: str, rest: str
) -> Table:
    """A table with a row per asset, with the failed tests of the model marked."""
    if len(table) > _MOST_ROWS:
        table = table.loc[[*result.worst_fitting, *table.index.difference(result.worst_fitting, sort=False)]]
        caption += " The worst fits, by their residuals or their simulation, come first."
    failed = table.filter(_TESTS_OF_THE_MODEL) < result.options.significance
    return named_table(table, columns, title, caption, most_rows=_MOST_ROWS, marked=failed, rest=rest)


def _returns(result: Diagnosis) -> Section:
    memory = result.ljung_box["p_value"].groupby(["asset", "series"]).agg(over_all_lags).unstack()
    columns = _MOMENTS | {
        "worst": (f"Worst {period_name(result.periods_per_year)}", ".1%"),
        "jarque_bera_p": ("Jarque-Bera p", p_value),
        "returns": ("Returns p", p_value),
        "squared_returns": ("Squares p", p_value),
    }
    caption = (
        "A normal distribution has skewness 0 and kurtosis 3. A small Jarque-Bera p rejects normality. The "
        "last two columns are Ljung-Box tests. A small p for returns means that they are autocorrelated. A "
        "small p for their squares means that volatility comes in clusters."
    )
    table = _by_asset(result, result.statistics.join(memory), columns, "", caption, "statistics.csv")
    return Section("The returns", [table, *_correlations(result), *_rolling(result)])


def _correlations(result: Diagnosis) -> list[Block]:
    risky = result.returns[list(result.fitted.marginals)]
    if risky.shape[1] < 2:
        return []
    shown = risky.columns[risky.corr().abs().mean().rank(method="first", ascending=False) <= _MOST_IN_A_MAP]
    cut = f" The {len(shown)} most correlated assets are shown." if len(shown) < risky.shape[1] else ""
    first, last = result.stress
    periods = {"the whole history": risky, "the stress period": risky.loc[first:last]}
    charts: list[Block] = []
    for name, rows in periods.items():
        tests = correlation_tests(rows)
        significant = (tests["p_value"] < result.options.significance).sum()
        caption = (
            f"From {day(rows.index[0])} to {day(rows.index[-1])}: "
            f"the mean correlation is {number(tests['correlation'].mean())}. Correlation is significant in "
            f"{significant:,} of {counted(len(tests), 'pair')}.{cut}"
        )
        charts.append(Chart(plot_correlations(rows[shown].corr()), f"Correlations in {name}", caption))
    return charts


def _rolling(result: Diagnosis) -> list[Block]:
    size = result.options.rolling_window or 0
    window, assets = span(size, result.periods_per_year), _worst_assets(result)
    charts: list[Block] = []
    if len(result.fitted.marginals) > 1:
        figure = plot_rolling(
            rolling_correlation(result.returns, size), f"Over the last {window}", stress=result.stress
        )
        charts.append(Chart(figure, "Mean correlation of all pairs"))
    for moment, (title, form) in _MOMENTS.items() if len(assets) else ():
        values = result.rolling[moment][assets]
        figure = plot_rolling(values, f"Over the last {window}", percent="%" in form, stress=result.stress)
        charts.append(Chart(figure, title))
    lead = "The stress period is shaded. The assets drawn are those that the model fits worst."
    return [Details("Rolling correlation and moments", [lead, *charts] if charts else [])]


def _marginals(result: Diagnosis) -> Section:
    lags = ", ".join(map(str, result.options.lags))
    lead = (
        "Each asset has its own model of mean and volatility. A good model leaves no autocorrelation in its "
        "standardised residuals or in their squares. A marked cell is a failed test."
    )
    caption = f"Each p-value covers the Ljung-Box tests at lags {lags}, with the Bonferroni correction."
    columns = _CHECKS | {"model": ("Chosen model", "")} | _CRITERIA
    table = _by_asset(result, result.marginals, columns, "Tests of the residuals", caption, "candidates.csv")
    details = [
        Details(f"{asset}: candidates and coefficients", _asset(result, asset))
        for asset in _worst_assets(result)
    ]
    return Section("Each asset's model", [lead, table, *details])


def _asset(result: Diagnosis, asset: Hashable) -> list[Block]:
    fit, candidates = result.fitted.marginals[asset], result.candidates.loc[asset]
    rows = result.coefficients.loc[asset]
    cells = pd.Series(list(map(_estimate, rows["estimate"], rows["p_value"])), rows.index)
    # With sort=False, pandas 2 unstacks values under the wrong labels.
    order = rows.index.unique("parameter"), rows.index.unique("model")
    coefficients = cells.unstack("model").loc[order].rename_axis(index=None, columns=None)
    lags = max(result.options.lags)
    return [
        named_table(
            candidates,
            {"chosen": ("Chosen", "")} | _CRITERIA | _CHECKS,
            "Candidates",
            "A lower AIC or BIC is better.",
            marked=candidates[list(_CHECKS)] < result.options.significance,
        ),
        Table(coefficients, "Coefficients", "In the units of the data, each with its p-value in brackets."),
        Chart(plot_autocorrelations(result.returns[asset], lags), "Autocorrelation before the model"),
        Chart(
            plot_autocorrelations(fit.residuals, lags, name="Residuals"),
            "Autocorrelation after the model",
            "For white noise, 95% of the bars lie in the grey band.",
        ),
    ]


def _estimate(value: float, p: float) -> str | None:
    return None if pd.isna(value) else f"{formatted(value, '.3g')} ({p_value(p)})"


def _simulation(result: Diagnosis) -> Section:
    period = period_name(result.periods_per_year)
    lead = (
        f"History is compared with one simulated path of {counted(len(result.simulated), period)}, "
        "which includes calm and volatile periods. If a model's volatility has no stable long-run level, it "
        "drifts over such a path. That model can fail here and still forecast short horizons well."
    )
    columns = {
        "volatility": ("Volatility, history", percent),
        "simulated_volatility": ("Volatility, simulated", percent),
        "cvar": ("CVaR 95%, history", percent),
        "simulated_cvar": ("CVaR 95%, simulated", percent),
        "kolmogorov_smirnov_p": ("Kolmogorov-Smirnov p", p_value),
        "anderson_darling_p": ("Anderson-Darling p", p_value),
    }
    caption = f"Volatility and CVaR are over 1 {period}. A small p means that the two distributions differ."
    table = _by_asset(
        result, result.simulation, columns, "Tests of the simulation", caption, "simulation.csv"
    )
    charts = [
        Chart(plot_qq(result.returns[asset], result.simulated[asset], period=period), f"{asset}: QQ plot")
        for asset in _worst_assets(result)
    ]
    reading = "In a QQ plot, points under the line at the left are losses that the model underestimates."
    return Section("Simulation against history", [lead, table, reading if charts else None, *charts])
