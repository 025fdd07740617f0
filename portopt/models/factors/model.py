"""`FactorModel`, and how it is estimated."""

from __future__ import annotations

import dataclasses
import numbers
import re
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import PlainValidator, WithJsonSchema

from portopt.core.arrays import Array
from portopt.core.notes import Note, as_note
from portopt.core.spec import Whole
from portopt.errors import ConfigError, DataError
from portopt.models.base import ScenarioModel
from portopt.models.checks.history import as_history, require_rows
from portopt.models.factors.fitted import FittedFactorModel
from portopt.models.factors.given import FactorReturns, digest
from portopt.models.factors.loadings import loadings_on, principal_portfolios, standardised
from portopt.models.factors.regression import Regression, with_latest_implied
from portopt.models.factors.residuals import Dependence
from portopt.models.gaps.fill import filled, gap_notes
from portopt.models.gaps.rows import periods_of, without_frozen_prices
from portopt.models.garch.arma_garch import ArmaGarch
from portopt.models.generators.vine_garch import VineGarch, VineModel
from portopt.models.means.estimators import require_uncentred
from portopt.models.storage.document import unpack, unpack_table
from portopt.models.storage.loading import restored

_LEAST_ROWS = 32
_ROUNDING = 1e-7


def _number_or_returns(value: Any) -> int | FactorReturns:
    if re.fullmatch(r"[-+]?\d+", str(value) if isinstance(value, str | numbers.Integral) else ""):
        if int(value) < 1:
            raise ConfigError(f"should be at least 1, got {value}")
        return int(value)
    return value if isinstance(value, FactorReturns) else FactorReturns.of(value)


_FILE = {"type": "object", "properties": {"file": {"type": "string"}}, "required": ["file"]}
Factors = Annotated[
    Any,
    PlainValidator(_number_or_returns),
    WithJsonSchema({"anyOf": [{"type": "integer", "minimum": 1}, _FILE]}),
]


class FactorModel(ScenarioModel, kind="factor_model"):
    """A few common factors and a residual for each asset, for hundreds to thousands of assets.

    A period's returns are::

        r = intercepts + loadings x f + s e

    The factors f follow a GARCH-vine. s is each asset's moving residual volatility, which rises when the
    factors move much. e is drawn from the asset's own past residuals, and so has their heavy tails. An
    asset may list late or be halted: its missing returns are filled in, and no other asset loses a row.

    Parameters
    ----------
    factors
        The number of statistical factors: principal components of the correlations, named PC1, PC2 and so
        on. Or the factors' returns: a table of dates x factors, or ``{"file": path}`` with any options of
        `read_returns`. A fit reads no row after its last date.
    dynamics
        The model of the factors: a `VineGarch` or a `DynamicVine`. By default GJR with skewed t innovations
        and half of each volatility forecast shrunk away, joined by an R-vine of five trees.
    max_lag_days
        The calendar days by which given factors may end before the assets' returns. The missing rows are
        inferred from the assets', with a note.

    Examples
    --------
    >>> import numpy as np, portopt as po
    >>> random = np.random.default_rng(0)
    >>> returns = 0.01 * (random.standard_t(5, (500, 1)) + random.standard_t(5, (500, 200)))
    >>> scenarios = po.FactorModel(factors=2).fit(returns).simulate(2_000)
    >>> exposures = po.evaluate(scenarios, 1 / 200).factors["exposure"]
    >>> round(float(exposures["PC1"]), 1)
    1.0

    References
    ----------
    Connor, G. and Korajczyk, R. A. (1986). Performance measurement with the arbitrage pricing theory: a new
        framework for analysis. Journal of Financial Economics 15(3), 373-394.
    Stambaugh, R. F. (1997). Analyzing investments whose histories differ in length. Journal of Financial
        Economics 45(3), 285-331.
    """

    factors: Factors = 20
    dynamics: VineModel = VineGarch(
        marginals=ArmaGarch(distribution="skewt"), volatility_shrinkage=0.5, structure="r", truncation=5
    )
    max_lag_days: Whole = dataclasses.field(default=7, kw_only=True)

    _of_other_series = ("dynamics",)

    def _validate(self) -> None:
        require_uncentred(self.dynamics, "dynamics")

    def cache_key(self) -> Any:
        """The factors' returns are left to `other_inputs`, so that adding later rows keeps stored fits."""
        own, inner = ScenarioModel.cache_key(self), self.dynamics.cache_key()
        if own and isinstance(self.factors, FactorReturns):
            own = ["given", ScenarioModel.cache_key(self.replace(factors=1))]
        return own and inner and [own, inner]

    def other_inputs(self, history: pd.DataFrame) -> bytes:
        unread = isinstance(self.factors, int) or len(history) < _LEAST_ROWS
        return b"" if unread else digest(self.factors.over(history.index, self.max_lag_days)).encode()

    def fit(self, returns: pd.DataFrame | Array, *, threads: int | None = None) -> FittedFactorModel:
        """Estimate the model, on all cores unless `threads` says otherwise.

        `returns` may be NaN before an asset lists, and while it has no quote.
        """
        quoted = periods_of(without_frozen_prices(as_history(returns, gaps=True)))
        require_rows(len(quoted), _LEAST_ROWS, type(self).__name__)
        statistical = isinstance(self.factors, int)
        given = None if statistical else self._given(quoted)
        complete = filled(quoted, None if given is None else given.to_numpy())
        history, notes = self.checked_history(complete, threads)
        values, source, notes = history.to_numpy(), self.factors, notes + gap_notes(quoted)
        if given is None:
            source = np.ascontiguousarray(principal_portfolios(values, self.factors))
            given = pd.DataFrame(values @ source, history.index).rename(columns=lambda at: f"PC{at + 1}")
            if given.shape[1] < self.factors:
                text = f"The returns allow only {given.shape[1]} of the {self.factors} factors asked for."
                notes += (Note(text, "fewer_factors"),)
        else:
            notes += self.factors.lag_notes(quoted.index)
        dynamics = self.dynamics.replace(expected_returns="model").fit(given, threads=threads)
        factors = dynamics.history.to_numpy()
        regression = Regression.of(values, factors, loadings_on(factors, values))
        dependence = Dependence.fit(regression.filtered(values, factors), factors)
        # Principal components have no correlation for a truncated vine to leave out.
        idle = vine.notes if statistical and (vine := dynamics.part("vine")) else ()
        notes += tuple(_of_factors(note) for note in dynamics.notes if note not in idle)
        return FittedFactorModel(self, history, len(history), notes, dynamics, regression, dependence, source)

    def _given(self, returns: pd.DataFrame) -> pd.DataFrame:
        factors = self.factors.over(returns.index, self.max_lag_days)
        _require_independent(factors.dropna())
        return with_latest_implied(factors, returns)

    def restore(
        self, history: pd.DataFrame, notes: tuple[str, ...], saved: Mapping[str, Any]
    ) -> FittedFactorModel:
        spec = self
        if saved["table"] and self.factors.is_description:
            spec = self.replace(factors=FactorReturns(self.factors.description, unpack_table(saved["table"])))
        return FittedFactorModel(
            spec,
            history,
            saved["observations"],
            notes,
            restored(saved["factors"], self.dynamics.replace(expected_returns="model")),
            Regression(**{name: unpack(values) for name, values in saved["regression"].items()}),
            Dependence(**saved["dependence"]),
            unpack(saved["portfolios"]) if saved["portfolios"] else spec.factors,
        )


def _of_factors(text: str) -> Note:
    note = as_note(text)
    return Note(f"In the model of the factors: {note}", f"factors: {note.topic}", note.asset)


def _require_independent(factors: pd.DataFrame) -> None:
    """Refuse a factor that is collinear with the others, as its loadings cannot be estimated."""
    require_rows(len(factors), 2 * factors.shape[1], f"a model of {factors.shape[1]} factors")
    moves = standardised(factors.to_numpy())[0]
    own = np.abs(np.diag(np.linalg.qr(moves, mode="r"))) / np.sqrt(len(moves))
    for name in factors.columns[own < _ROUNDING][:1]:
        raise DataError(f"factors: {name} is constant, or a mix of the factors before it; leave it out")
