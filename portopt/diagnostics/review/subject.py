"""The portfolio under review, with the model and the history that all parts of the review share."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.notes import as_note
from portopt.diagnostics.review.options import RiskReviewOptions
from portopt.instruments.repricing import Repricing
from portopt.models.base import FittedModel
from portopt.models.gaps.fill import filled
from portopt.models.gaps.rows import periods_of
from portopt.models.views import View, scenarios_under
from portopt.risk import CVaR, VaR
from portopt.scenarios import Scenarios

_DRAWS_FOR_SHOCKS = 10_000


@dataclass(frozen=True, eq=False)
class Subject:
    """The inputs of a review. `weights` follow `repricing.assets`, and `history` ends on its date."""

    model: FittedModel
    repricing: Repricing
    weights: pd.Series
    history: pd.DataFrame
    options: RiskReviewOptions
    scenarios: int
    horizon: int
    seed: int
    periods_per_year: float

    @property
    def cvar(self) -> CVaR:
        """The headline measure."""
        return CVaR(self.options.confidences[0])

    @property
    def simulates(self) -> bool:
        """Whether the model draws new scenarios, rather than repeating its window."""
        return self.model.spec.simulates

    @property
    def fall_horizon(self) -> int:
        """The periods within which falls are counted."""
        return self.options.fall_horizon or max(round(self.periods_per_year), 1)

    @functools.cached_property
    def held(self) -> pd.Series:
        return self.weights[self.weights.abs() > 1e-9]

    @functools.cached_property
    def held_repricing(self) -> Repricing:
        return self.repricing.only(self.held.index)

    @functools.cached_property
    def held_history(self) -> pd.DataFrame:
        """The filled returns that drive the positions, over their common history or a longer window."""
        periods, drivers = periods_of(self.history), self.held_repricing.modelled
        listed = periods[drivers].notna().cummax().all(axis=1).to_numpy().argmax()
        rows = periods.iloc[min(listed, max(len(periods) - len(self.model.history), 0)) :]
        held = rows[drivers]
        return held if held.notna().all(axis=None) else filled(rows)[drivers]

    @functools.cached_property
    def past_returns(self) -> pd.Series:
        """The portfolio's historical returns, rebalanced every period."""
        return self.held_repricing(Scenarios(self.held_history)).returns @ self.held

    @functools.cached_property
    def next_period(self) -> Scenarios:
        """Draws of the assets' next returns, from which the default shocks are sized."""
        return self.model.simulate(_DRAWS_FOR_SHOCKS, 1, self.stream(4))

    @property
    def model_cautions(self) -> tuple[str, ...]:
        """The notes on the assets' own models, at each horizon that the review simulates."""
        fits = self.model.asset_models.values()
        horizons = sorted({self.horizon, self.fall_horizon if self.options.falls else self.horizon})
        ahead = [note for horizon in horizons for note in self.model.horizon_notes(horizon)]
        return (*(note for fit in fits for note in fit.notes), *ahead)

    def is_affected_by(self, note: str) -> bool:
        """Whether a note on the model applies. A note about an asset that is not held does not."""
        asset = as_note(note).asset
        is_unused = asset in self.model.assets and asset not in self.held_repricing.modelled
        return not is_unused and self.repricing.matters(note)

    def draw(self, views: Sequence[View], horizon: int, paths: bool = False) -> Scenarios:
        """Fresh scenarios of the assets and instruments."""
        along = paths or self.repricing.needs_paths(horizon)
        drawn = scenarios_under(
            self.model, views, self.history, self.scenarios, horizon, self.seed, paths=along
        )
        return self.repricing(drawn, self.seed, paths=paths)

    def losses(self, scenarios: Scenarios) -> tuple[Array, Array]:
        """The portfolio's losses, and their probabilities."""
        return -scenarios.returns.to_numpy() @ self.weights.to_numpy(), scenarios.probabilities.to_numpy()

    def var_and_cvar(self, losses: Array, probabilities: Array) -> list[float]:
        return [each.of_losses(losses, probabilities) for each in (VaR(self.cvar.confidence), self.cvar)]

    def stream(self, *purpose: int) -> int:
        """The seed of an independent random stream."""
        return int(np.random.SeedSequence([self.seed, *purpose]).generate_state(1)[0])
