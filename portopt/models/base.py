"""`ScenarioModel`: the frozen specification of a model. Its `fit` returns a separate `FittedModel`."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import pandas as pd

from portopt.core.arrays import Array
from portopt.core.labels import flagged
from portopt.core.spec import Spec, kinds, parts
from portopt.core.threads import thread_count
from portopt.core.units import Clock
from portopt.errors import PortoptWarning, listing
from portopt.models.centring import Means
from portopt.models.checks.history import as_history, check_returns, is_constant, require_rows
from portopt.models.fitted import FittedModel as FittedModel
from portopt.models.means.estimators import ExpectedReturns
from portopt.models.storage.document import source_checksum


class ScenarioModel(Spec):
    """A way to turn a history of returns into scenarios.

    Parameters
    ----------
    expected_returns
        What the scenarios are centred on: the "shrunk" mean of Jorion, the "historical" mean, the "model"'s
        own forecast, "zero", any `MeanEstimator`, or a return per asset, which may be a table by date.
        A mean m is per period of the data, unless it is `Annual`. Over h periods it is (1 + m)^h - 1.
    """

    expected_returns: ExpectedReturns = dataclasses.field(default="shrunk", kw_only=True)

    by_date = ("expected_returns",)
    _needs_every_cell = True

    simulation_options: ClassVar[tuple[str, ...]] = ("expected_returns",)
    """The options that act only after the fit. A sweep over them shares one fit."""
    parts: ClassVar[Mapping[str, str | None]] = {}
    """The parts that can be refitted less often, each with its default period (None: at every fit).
    A part's name is a keyword of `fit` and an attribute of the result."""
    simulates: ClassVar[bool] = True
    """Whether the model draws new outcomes, and does not just repeat its window."""
    holds_draws: ClassVar[bool] = False
    """Whether decisions share one seed until the oldest part is refitted, so that draws can be reused."""
    slow_to_fit: ClassVar[bool] = True
    """Whether a backtest gains by storing its fits."""
    refit_period: ClassVar[str | None] = None
    """How often a strategy refits the model by default; None for every scheduled rebalance."""
    retired_options: ClassVar[tuple[str, ...]] = ()
    """Options that no longer exist. They are dropped from stored configurations and saved models."""

    def clock_of_options(self, clock: Clock) -> Clock:
        return dataclasses.replace(clock, each_period=True)

    @classmethod
    def from_dict(cls, options: Any) -> Self:
        """As `Spec.from_dict`, but options that no longer exist are dropped."""
        if isinstance(options, Mapping):
            retired = kinds(cls).get(str(options.get("type")), cls).retired_options
            options = {key: value for key, value in options.items() if key not in retired}
        return super().from_dict(options)

    def estimation(self) -> Self:
        """A copy with the `simulation_options` reset to their defaults. It identifies a cached fit."""
        return self.replace(**{name: getattr(type(self), name) for name in self.simulation_options})

    def cache_key(self) -> Any:
        """Plain values that identify the fit, apart from its data. None if fits are not to be stored.

        Only a class that defines `restore` itself is stored: a subclass may hold what its base cannot save.
        """
        if not (self.slow_to_fit and "restore" in vars(type(self))):
            return None
        classes = [type(part) for part in parts(self.estimation())]
        source = source_checksum(tuple(base for cls in classes for base in cls.__mro__))
        return source and [source, [cls.__qualname__ for cls in classes], self.estimation()]

    def other_inputs(self, history: pd.DataFrame) -> bytes:
        """Any other data that a fit to `history` reads, such as factor returns. It joins the cache's key."""
        return b""

    def fit(self, returns: pd.DataFrame | Array, *, threads: int | None = None) -> FittedModel:
        """Estimate the model, on all cores unless `threads` says otherwise. The result is the same."""
        raise NotImplementedError

    def restore(self, history: pd.DataFrame, notes: tuple[str, ...], saved: Mapping[str, Any]) -> FittedModel:
        """The fitted model whose `saved_estimates` were `saved`."""
        raise NotImplementedError

    def checked_history(
        self, returns: pd.DataFrame | Array, threads: int | None
    ) -> tuple[pd.DataFrame, tuple[str, ...]]:
        """The history to fit, and the notes on it."""
        thread_count(threads)
        history = as_history(returns)
        require_rows(len(history), 2, type(self).__name__)
        if not isinstance(self.expected_returns, str):
            Means(self, history, len(history)).per_period(1)  # Bad means are refused before a slow fit.
        notes = check_returns(history)
        for note in notes:
            warnings.warn(note, PortoptWarning, stacklevel=3)
        riskless = flagged(history.columns, is_constant(history.to_numpy()))
        if riskless:
            notes += (f"Treated as riskless, because the return never changes: {listing(riskless)}.",)
        return history, notes
