"""`FitRequest`: all that one fit depends on, so that it can be made anywhere and stored under its hash."""

import functools
import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import pandas as pd

import portopt
from portopt.core.files import json_text
from portopt.models.base import FittedModel, ScenarioModel
from portopt.models.gaps.fill import filled


@dataclass(frozen=True, eq=False)
class FitRequest:
    """A model, the rows to fit it to, and for each part that it keeps, the earlier fit that has it."""

    model: ScenarioModel
    window: pd.DataFrame
    kept: Mapping[str, "FitRequest"] = field(default_factory=dict)

    @functools.cached_property
    def history(self) -> pd.DataFrame:
        """The window with its gaps filled. That is slow, and planning a backtest does not need it."""
        return filled(self.window)

    @functools.cached_property
    def key(self) -> str:
        """A hash of all that the fit depends on."""
        window, earlier = self.window, {name: request.key for name, request in self.kept.items()}
        model = self.model.cache_key() or self.model.estimation()
        digest = hashlib.sha256(
            json_text([portopt.__version__, model, repr(list(window.columns)), earlier]).encode()
        )
        digest.update(window.index.as_unit("s").asi8.tobytes())
        digest.update(window.to_numpy().tobytes())
        digest.update(self.model.other_inputs(window))
        return digest.hexdigest()

    @property
    def oldest_part(self) -> "FitRequest":
        """The earliest of the fits whose parts it keeps, or itself if it keeps none."""
        return min(self.kept.values(), key=lambda request: tuple(request.window.index[-1:]), default=self)

    @property
    def oldest_date(self) -> pd.Timestamp:
        """The last date that `oldest_part` saw."""
        return self.oldest_part.window.index[-1]

    def fit(self, fitter: "Fitter | None" = None, threads: int | None = None) -> FittedModel:
        """Fit the model. The earlier fits come from `fitter`, or else are made too."""
        earlier = fitter or functools.partial(FitRequest.fit, threads=threads)
        parts = {name: earlier(request).part(name) for name, request in self.kept.items()}
        return self.model.fit(self.history, threads=threads, **parts)


Fitter = Callable[[FitRequest], FittedModel]
