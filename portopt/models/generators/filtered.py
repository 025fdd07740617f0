"""Models that filter each asset by ARMA-GARCH and join the innovations by a copula: the shared options."""

import functools
from collections.abc import Hashable, Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field

from portopt.core.labels import ByAsset, require_known
from portopt.core.notes import distinct
from portopt.core.spec import Share
from portopt.core.threads import map_threads
from portopt.models.base import ScenarioModel
from portopt.models.checks.history import is_constant, require_rows
from portopt.models.checks.thin_trading import StalePrices
from portopt.models.garch.arma_garch import ArmaGarch
from portopt.models.garch.fitted import FittedArmaGarch, Observed
from portopt.models.garch.form import parameter_names
from portopt.models.garch.innovations import Innovations
from portopt.models.garch.selection import Selection, least_rows, select_marginal

Selections = dict[Hashable, Selection]


Candidates = ArmaGarch | Annotated[tuple[ArmaGarch, ...], Field(min_length=1)]

_DEFAULT_CANDIDATES = (
    {"volatility": "garch", "distribution": "normal"},
    {"volatility": "garch", "distribution": "t"},
    {"volatility": "gjr", "distribution": "normal"},
    {"volatility": "gjr", "distribution": "t"},
    {"volatility": "gjr", "distribution": "t", "ar": 1, "ma": 1},
)

# A backtest rebuilds the same few forms thousands of times.
_form = functools.lru_cache(maxsize=256)(ArmaGarch)


class MarginalOptions(ScenarioModel):
    """The options of a model that filters each asset by ARMA-GARCH.

    Parameters
    ----------
    marginals
        One `ArmaGarch`, or several from which each asset gets its best. By default, GARCH and GJR with
        normal and t innovations, and ARMA(1,1)-GJR-t.
    marginal_criterion
        What "best" means: the least "bic" or "aic".
    overrides
        The model or models of particular assets, in place of `marginals`.
    innovations
        The distribution of the innovations: the "fitted" one, the residuals' "empirical" one, or the
        empirical one with generalised "pareto" tails.
    uniforms
        How residuals become pseudo-observations: by their "ranks", or through the "fitted" distribution.
    """

    marginals: Candidates | None = None
    marginal_criterion: Literal["bic", "aic"] = "bic"
    overrides: Annotated[Mapping[Any, Candidates], AfterValidator(ByAsset)] | None = None
    innovations: Innovations = "fitted"
    uniforms: Literal["ranks", "fitted"] = "ranks"


class FilteredModel(MarginalOptions):
    """A model whose paths run through each asset's own recursion: `VineGarch` or `FilteredHistorical`.

    Parameters
    ----------
    volatility_shrinkage
        s in [0, 1]. Each period's volatility forecast f becomes f^(1 - s) x (the window's volatility)^s,
        while volatility still clusters along each path. 0 is the textbook model.
    """

    volatility_shrinkage: Share = 0.0

    simulation_options: ClassVar[tuple[str, ...]] = (
        "expected_returns",
        "innovations",
        "volatility_shrinkage",
    )

    def _select(self, history: pd.DataFrame, threads: int | None) -> Selections:
        """Each risky asset's fits."""
        overrides = self.overrides or {}
        require_known(overrides, history.columns, "overrides")
        shared = self.marginals or tuple(_form(**options) for options in _DEFAULT_CANDIDATES)
        candidates = {asset: _as_tuple(overrides.get(asset, shared)) for asset in history.columns}
        largest = max((spec for specs in {*candidates.values()} for spec in specs), key=least_rows)
        require_rows(len(history), least_rows(largest), type(self).__name__)
        risky = risky_series(history, len(history))
        selections = map_threads(
            lambda observed: select_marginal(candidates[observed.asset], observed, self.marginal_criterion),
            risky,
            threads,
        )
        return {observed.asset: selection for observed, selection in zip(risky, selections, strict=True)}


def _as_tuple(candidates: Candidates) -> tuple[ArmaGarch, ...]:
    return distinct(candidates) if isinstance(candidates, tuple) else (candidates,)


def risky_series(history: pd.DataFrame, observations: int) -> list[Observed]:
    """The returns of each asset that moved in the first `observations` rows."""
    values = history.to_numpy()
    risky = np.flatnonzero(~is_constant(values[:observations]))
    assets = history.columns.tolist()
    return [
        Observed(assets[column], history.index, values[:, column].copy(), observations) for column in risky
    ]


def marginal_notes(selections: Selections) -> tuple[str, ...]:
    return tuple(note for selection in selections.values() for note in selection.best.notes)


def pack_selections(selections: Selections) -> list[dict[str, Any]]:
    """The fits as plain values, in the order of the risky assets."""
    options = {
        spec: spec.to_dict() for spec in {fit.spec for each in selections.values() for fit in each.fits}
    }

    def pack_fit(fit: FittedArmaGarch) -> dict[str, Any]:
        params = dict(zip(parameter_names(fit.spec), fit._params.tolist(), strict=True))
        return {
            "model": options[fit.spec],
            "params": params,
            "log_likelihood": fit.log_likelihood,
            "notes": fit.notes,
        }

    return [
        {"chosen": each.chosen, "candidates": [pack_fit(fit) for fit in each.fits]}
        | ({"stillness": stale._asdict()} if (stale := each.best._observed.stale) else {})
        for each in selections.values()
    ]


def unpack_selections(saved: Mapping[str, Any], history: pd.DataFrame) -> Selections:
    """The inverse of `pack_selections`."""

    def unpack_fit(fit: Mapping[str, Any], observed: Observed) -> FittedArmaGarch:
        spec = _form(**fit["model"])
        params = np.array([fit["params"][name] for name in parameter_names(spec)], dtype=float)
        return FittedArmaGarch(spec, fit["log_likelihood"], params, observed, tuple(fit["notes"]))

    def unpack_selection(each: Mapping[str, Any], observed: Observed) -> Selection:
        if "stillness" in each:
            observed = observed._replace(stale=StalePrices(**each["stillness"]))
        return Selection(tuple(unpack_fit(fit, observed) for fit in each["candidates"]), each["chosen"])

    risky = risky_series(history, saved["observations"])
    return {
        observed.asset: unpack_selection(each, observed)
        for observed, each in zip(risky, saved["marginals"], strict=True)
    }
