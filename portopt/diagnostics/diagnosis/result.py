"""`Diagnosis`, the result of `diagnose`."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from portopt.core.display import Displayable
from portopt.diagnostics.diagnosis.options import DiagnoseOptions
from portopt.models import FittedVineGarch
from portopt.models.vine import FittedVine, PairCopula
from portopt.stats.marginals import over_all_lags
from portopt.stats.series import ljung_box
from portopt.stats.wording import in_words

Pair = tuple[Hashable, Hashable]

_VINE_FIGURES = ["log_likelihood", "n_parameters", "aic", "bic"]
_TABLES = ("statistics", "ljung_box", "correlations", "candidates", "coefficients", "pairs", "simulation")
_MATERIAL_GAP = 0.15
_FINDINGS = {
    "residuals": (
        "The residuals of {} are still autocorrelated (Ljung-Box test)",
        "try an ARMA mean under model.overrides",
    ),
    "squared_residuals": (
        "The residuals of {} still show clusters of volatility (Ljung-Box test)",
        "try EGARCH, higher orders or a shorter window",
    ),
    "simulation": (
        "The simulated returns of {} differ from their history (Anderson-Darling test)",
        "look at the QQ plot, and try innovations: empirical",
    ),
}


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Displayable):
    """The tests of a history and of a model of it. The tables about pairs and vines may be empty.

    Attributes
    ----------
    options
        The options that were used, with the actual lags and rolling window.
    stress
        The first and last row of the stress period.
    fitted
        The marginals and the vine that were examined.
    statistics, rolling
        By asset, `describe_returns`; by date, `rolling_moments`.
    ljung_box
        By asset, series and lag: for the returns, the chosen model's residuals, and the squares of both.
    correlations
        By pair: `correlation_tests` of the whole history, and of the stress period.
    candidates, coefficients
        By asset and model: criteria and residual checks; and by parameter, estimates and p-values.
    pairs
        By pair, the most dependent first: `rank_dependence` of the residuals.
    families
        By pair, for those examined closely: `compare_families`, with each rotation.
    vines, vine_tests
        The fitted vine of each structure, and `compare_vines` of them.
    simulated, simulation
        One long path of the model, and by asset `compare_samples` of it and the history.
    model_warnings
        The model's notes on its fit, such as a fallback.
    notes
        What was assumed or left out.
    returns, periods_per_year
        The history that was tested, and its frequency.
    """

    returns: pd.DataFrame
    periods_per_year: float
    options: DiagnoseOptions
    stress: tuple[Any, Any]
    fitted: FittedVineGarch
    statistics: pd.DataFrame
    rolling: pd.DataFrame
    ljung_box: pd.DataFrame
    correlations: pd.DataFrame
    candidates: pd.DataFrame
    coefficients: pd.DataFrame
    pairs: pd.DataFrame
    families: Mapping[Pair, pd.DataFrame]
    vines: Mapping[str, FittedVine]
    vine_tests: pd.DataFrame
    simulated: pd.DataFrame
    simulation: pd.DataFrame
    model_warnings: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def marginals(self) -> pd.DataFrame:
        """By asset, the chosen model's row of `candidates`."""
        return self.candidates[self.candidates["chosen"]].drop(columns="chosen").reset_index("model")

    @property
    def vine_fits(self) -> pd.DataFrame:
        """By structure: whether the model uses it, its log-likelihood, parameters, AIC and BIC."""
        rows = [
            [vine is self.fitted.vine, *(getattr(vine, name) for name in _VINE_FIGURES)]
            for vine in self.vines.values()
        ]
        return pd.DataFrame(rows, pd.Index(self.vines, name="structure"), ["used", *_VINE_FIGURES])

    @property
    def failures(self) -> pd.DataFrame:
        """By asset, whether its residuals, their squares and its simulated returns fail their tests."""
        return self._checks < self.options.significance

    @property
    def worst_fitting(self) -> pd.Index:
        """The risky assets, from the one with the lowest p-value in any check."""
        return self._checks.min(axis=1).sort_values(kind="stable").index

    @property
    def warnings(self) -> tuple[str, ...]:
        """The failed tests that call for another model, each with a remedy."""
        return tuple(f"{finding}; {remedy}." for finding, remedy in self._findings(serious=True))

    @property
    def _lesser_notes(self) -> tuple[str, ...]:
        """The model's notes, and the failed tests that are not warnings."""
        remark = (
            "That can come from chance or a few extreme periods, or is too small to call for another model."
        )
        return (*self.model_warnings, *(f"{text}. {remark}" for text, _ in self._findings(serious=False)))

    def _findings(self, serious: bool) -> Iterator[tuple[str, str]]:
        for check, (finding, remedy) in _FINDINGS.items():
            failed = self._checks[check][self.failures[check]].sort_values().index
            if assets := [asset for asset in failed if self._is_serious(asset, check) == serious]:
                yield finding.format(in_words(assets)), remedy

    def _is_serious(self, asset: Hashable, check: str) -> bool:
        """Whether a failure survives Bonferroni's correction, and a second test confirms it.

        Ljung-Box is repeated on ranks, as two large losses in a row fail it by themselves. Anderson-Darling
        rejects too often when volatility clusters, so the CVaR must differ materially too.
        """
        level = self.options.significance / self._checks.count().sum()
        if not self._checks.at[asset, check] < level:
            return False
        if check == "simulation":
            past, simulated = self.simulation.loc[asset, ["cvar", "simulated_cvar"]]
            return abs(simulated - past) > _MATERIAL_GAP * abs(past)
        ranks = (self.fitted.marginals[asset].residuals ** (1 if check == "residuals" else 2)).rank()
        lags = [lag for lag in self.options.lags if lag < len(ranks)]
        return over_all_lags(ljung_box(ranks, lags)["p_value"]) < level

    def copula(self, pair: Pair) -> PairCopula:
        """The best copula, by BIC, of a pair that was examined closely."""
        best = self.families[pair].iloc[0]
        return PairCopula(best["family"], int(best["rotation"]), best["parameters"])

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table that has rows, by name, with its labels as columns and a plain value in each cell."""
        tables = {name: getattr(self, name).reset_index() for name in _TABLES}
        tables["rolling"] = self.rolling.rename_axis("date").stack("asset", future_stack=True).reset_index()
        if self.families:
            tables["families"] = pd.concat(self.families, names=["first", "second"]).reset_index([0, 1])
        if self.fitted.vine is not None:
            tables |= {"vines": self.vine_fits.reset_index(), "vine_tests": self.vine_tests}
            tables["vine_edges"] = self.fitted.vine.edges
        return {name: _flat(table) for name, table in tables.items() if len(table)}

    def summary(self) -> dict[str, Any]:
        """The main findings as plain values."""
        return {
            "start": self.returns.index[0],
            "end": self.returns.index[-1],
            "observations": len(self.returns),
            "stress": dict(zip(("start", "end"), self.stress, strict=True)),
            "statistics": self.statistics.to_dict("index"),
            "marginals": self.marginals.to_dict("index"),
            "vines": self.vine_fits.to_dict("index"),
            "vine_tests": self.vine_tests.to_dict("records"),
            "simulation": self.simulation.to_dict("index"),
            "failed": {check: failed.index[failed] for check, failed in self.failures.items()},
            "notes": (*self.notes, *self._lesser_notes),
        }

    @functools.cached_property
    def _checks(self) -> pd.DataFrame:
        checks = self.marginals[["residuals_p", "squared_residuals_p"]]
        checks = checks.assign(simulation=self.simulation["anderson_darling_p"])
        return checks.rename(columns=lambda name: name.removesuffix("_p"))

    def _overview(self) -> tuple[str, pd.DataFrame]:
        title = f"Diagnosis of {self.returns.shape[1]} assets over {len(self.returns):,} periods"
        return title, self.marginals[["model"]].join(self._checks.add_suffix("_p").round(3))


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    """Parameters get a column each, and conditioning assets are joined."""
    table = table.reset_index(drop=True).rename_axis(columns=None)
    if "given" in table:
        table = table.assign(given=["; ".join(map(str, assets)) for assets in table["given"]])
    if "parameters" in table:
        values = pd.DataFrame(table["parameters"].tolist(), dtype=float).reindex(columns=[0, 1])
        table = table.drop(columns="parameters").assign(parameter_1=values[0], parameter_2=values[1])
    return table
