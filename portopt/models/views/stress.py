"""Stresses, which bring scenarios of their own: a shock to named assets, or a replay of history."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from portopt.core.labels import PerAsset, require_known
from portopt.core.limits import DEFAULT_LIMITS, Limits
from portopt.core.notes import Note
from portopt.errors import ConfigError, DataError, listing
from portopt.models.base import FittedModel
from portopt.models.gaps.fill import filled
from portopt.models.gaps.rows import periods_of
from portopt.models.views.opinions import View, reweight
from portopt.scenarios import Scenarios, as_table, is_chronological, mixture

# The share of all probability that a stress takes; the model's own scenarios keep the rest.
Probability = Annotated[float, Field(gt=0, le=1)]


class Shock(View, kind="shock"):
    """Scenarios given the next period's `returns` of some assets: ``Shock({"JPM": -0.10})``.

    The other assets respond by their betas, and the shock raises later periods' volatility.

    Parameters
    ----------
    returns
        By label.
    probability
        Below 1, these scenarios join the model's own instead of replacing them.
    name
        What results and messages call it.
    """

    returns: PerAsset
    probability: Probability = 1.0
    name: str | None = None

    def _validate(self) -> None:
        if not isinstance(self.returns, Mapping):
            raise ConfigError("should name the assets, as in {JPM: -0.10}", ("returns",))
        for asset, move in self._moves.items():
            if not -1 < move < np.inf:
                raise ConfigError(
                    f"should be a fraction above -1 (-0.10 is 10% down), got {move:g}", ("returns", asset)
                )

    @property
    def _moves(self) -> dict[str, float]:
        assert isinstance(self.returns, Mapping)
        return dict(self.returns)

    @property
    def lapsed(self) -> bool:
        return not self._moves

    @property
    def label(self) -> str:
        moves = self._moves.items()
        words = [
            f"{asset} {'falls' if move < 0 else 'rises'} {100 * abs(move):.3g}%" for asset, move in moves
        ]
        return self.name or listing(words)

    def simulate(
        self, fitted: FittedModel, scenarios: int, horizon: int, seed: int, **options: Any
    ) -> Scenarios:
        """The fitted model's scenarios given the shock; `options` are those of its `simulate`."""
        require_known(self._moves, fitted.assets, "the shock")
        return fitted.simulate_given(self.returns, scenarios, horizon, seed, **options)


class Replay(View, kind="replay"):
    """The returns dated from `start` to `end`, both included, as if they came again.

    An asset that has no quote on some of those dates moves by its betas to the other assets.

    Parameters
    ----------
    start, end
        The first and last dates.
    probability
        Below 1, these scenarios join the model's own instead of replacing them.
    name
        What results and messages call it.
    """

    start: datetime.date
    end: datetime.date
    probability: Probability = 1.0
    name: str | None = None

    def _validate(self) -> None:
        if self.end < self.start:
            raise ConfigError(f"is before the start, {self.start}", ("end",))

    @property
    def label(self) -> str:
        return self.name or f"{self.start} to {self.end}"

    def scenarios(
        self, history: pd.DataFrame, horizon: int | None = None, *, paths: bool = False
    ) -> Scenarios:
        """Every run of `horizon` consecutive periods within the dates; by default, one run of them all."""
        period, notes = self._period(history)
        horizon = len(period) if horizon is None else horizon
        if not 1 <= horizon <= len(period):
            raise ConfigError(
                f"the replay of {self.label} has {len(period)} periods, and the horizon is {horizon}; "
                "widen its dates or shorten the horizon"
            )
        return runs_of(period, horizon, paths, notes)

    def _period(self, history: pd.DataFrame) -> tuple[pd.DataFrame, tuple[str, ...]]:
        table = as_table(history).dropna(how="all")
        if not is_chronological(table.index):
            raise DataError(f"the replay of {self.label} needs returns indexed by date, oldest first")
        index = (
            table.index.to_timestamp(how="end") if isinstance(table.index, pd.PeriodIndex) else table.index
        )
        days = index.tz_localize(None).normalize()
        start, end = pd.Timestamp(self.start), pd.Timestamp(self.end)
        if end > days[-1]:
            raise DataError(
                f"the replay of {self.label} ends after {days[-1]:%Y-%m-%d}, the last date known; a decision "
                "cannot see the future, so end the replay earlier or start the backtest later"
            )
        period = table[(days >= start) & (days <= end)]
        if period.empty or start < days[0] - days.diff().max():
            raise DataError(
                f"the replay of {self.label} is not covered by the returns, which start on {days[0]:%Y-%m-%d}"
            )
        if period.notna().all(axis=None):
            return period, ()
        since = periods_of(table).loc[period.index[0] :]
        unquoted = listing(since.columns[since.loc[: period.index[-1]].isna().any()])
        text = f"In the replay of {self.label}, the missing returns of {unquoted} are estimated from betas."
        complete = filled(since, noise=False) if unquoted else since
        return complete.loc[: period.index[-1]], (Note(text, "filled_replay"),) if unquoted else ()


def runs_of(history: pd.DataFrame, horizon: int, paths: bool, notes: tuple[str, ...] = ()) -> Scenarios:
    """Every run of `horizon` consecutive rows, compounded."""
    growth = np.lib.stride_tricks.sliding_window_view(1 + history.to_numpy(), horizon, axis=0).prod(axis=2)
    returns = pd.DataFrame(growth - 1, history.index[horizon - 1 :], history.columns)
    runs = np.lib.stride_tricks.sliding_window_view(history.to_numpy(), horizon, axis=0).transpose(0, 2, 1)
    kept = runs.copy() if paths else None
    return Scenarios(returns, horizon=horizon, paths=kept, ordered=horizon == 1, notes=notes)


def scenarios_under(
    fitted: FittedModel,
    views: Sequence[View],
    history: pd.DataFrame | None = None,
    scenarios: int = 10_000,
    horizon: int = 1,
    seed: int = 0,
    *,
    paths: bool = False,
    limits: Limits = DEFAULT_LIMITS,
    threads: int | None = None,
) -> Scenarios:
    """A fitted model's scenarios under some views.

    The views on means, volatilities and tails reweight the model's own scenarios. Each shock and replay then
    joins them with its `probability`. If those add up to 1 the model's own are left out, and the other views
    reweight the stressed ones.

    Parameters
    ----------
    fitted
        The model.
    views
        Views, shocks and replays.
    history
        The returns up to the date of the decision. Only replays need them.
    scenarios, horizon, seed
        The number of scenarios, the periods that each spans, and the seed of their draws.
    paths
        Whether to keep the return of every period.
    limits
        Ceilings on the size of the job.
    threads
        The number of threads; by default, all cores. The result does not depend on it.
    """
    active = [view for view in views if not view.lapsed]
    stresses = [view for view in active if isinstance(view, Shock | Replay)]
    opinions = [view for view in active if not isinstance(view, Shock | Replay)]
    calm = 1 - sum(stress.probability for stress in stresses)
    if calm < -1e-9:
        raise ConfigError(
            f"the probabilities of the shocks and replays add up to {1 - calm:.6g}; give each a "
            "probability, so that they add up to 1 at most",
            ("views",),
        )
    parts = []
    for stress in stresses:
        if isinstance(stress, Shock):
            part = stress.simulate(
                fitted, scenarios, horizon, seed, paths=paths, limits=limits, threads=threads
            )
        else:
            part = stress.scenarios(_of_assets(history, fitted.assets), horizon, paths=paths)
        parts.append((stress.probability, part))
    if calm > 1e-9:
        own = fitted.simulate(scenarios, horizon, seed, paths=paths, limits=limits, threads=threads)
        parts.insert(0, (calm, reweight(own, opinions) if opinions else own))
    notes = [
        f"Stress with probability {100 * stress.probability:.4g}%: {stress.label}." for stress in stresses
    ]
    if len(active) < len(views):
        notes.append(
            f"{len(views) - len(active)} of the views were left out: their assets are not available."
        )
    mixed = mixture(parts, tuple(notes), fitted.loadings) if notes else parts[0][1]
    return reweight(mixed, opinions) if opinions and calm <= 1e-9 else mixed


def _of_assets(history: pd.DataFrame | None, assets: pd.Index) -> pd.DataFrame:
    if history is None:
        raise ConfigError("a replay needs the history of returns; pass it as `history`")
    require_known(assets, as_table(history).columns, "the history for the replay")
    return as_table(history)[assets]
