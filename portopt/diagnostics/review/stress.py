"""The stress tests of a risk review: shocks through the model, and replays of history."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from portopt.diagnostics.review.subject import Subject
from portopt.models.checks.history import is_constant
from portopt.models.views import Replay, Shock, View
from portopt.risk.measures.drawdown import compounded_drawdowns

_SHOCK_FIGURES = ["direct_loss", "expected_loss", "var", "cvar"]
_REPLAY_FIGURES = ["start", "end", "periods", "loss", "buy_and_hold_loss", "worst_period_loss"]
_DEFAULT_COUNT = 3
YEARS_BETWEEN_SHOCKS = 4


def default_stresses(subject: Subject, contributions: pd.Series) -> tuple[View, ...]:
    """A shock to each of the largest sources of risk, and the worst drawdowns."""
    shocks: dict[Hashable, Shock] = {}
    moving = subject.model.assets[~is_constant(subject.model._sample)]
    for position in contributions.index[contributions > 0]:
        # An option is shocked through its underlying, and a bond through its yield.
        driver = subject.repricing.only(pd.Index([position])).modelled[0]
        if driver in moving and driver not in shocks and len(shocks) < _DEFAULT_COUNT:
            shocks[driver] = Shock({driver: _rare_move(subject, position, driver)})
    return (*shocks.values(), *_drawdowns(_without_time_decay(subject)))


def _rare_move(subject: Subject, position: Hashable, driver: Hashable) -> float:
    """A move against the position that the model expects about once in `YEARS_BETWEEN_SHOCKS` years."""
    probability = min(max(1 / (YEARS_BETWEEN_SHOCKS * subject.periods_per_year), 0.0005), 0.25)
    moves = subject.next_period.returns[driver]
    gains = subject.weights[position] * subject.held_repricing(subject.next_period).returns[position]
    move = moves.quantile(probability if moves.cov(gains) > 0 else 1 - probability)
    return max(float(f"{move:.2g}"), -0.99)


def _without_time_decay(subject: Subject) -> pd.Series:
    """The past returns. With contracts, only their linear part, as time decay would hide any crisis."""
    past, drivers = subject.past_returns, subject.held_history
    if not subject.held_repricing.contracts:
        return past
    return drivers @ np.linalg.lstsq(drivers - drivers.mean(), past, rcond=None)[0]


def _drawdowns(returns: pd.Series) -> list[Replay]:
    """The deepest falls from a peak to a trough, at most one between a peak and its recovery."""
    depth = compounded_drawdowns(returns.to_numpy())
    under_water = depth > 0
    spells = pd.Series(depth, returns.index)[under_water].groupby(np.cumsum(~under_water)[under_water])
    deepest = [spells.get_group(spell) for spell in spells.max().nlargest(_DEFAULT_COUNT).index]
    return [Replay(spell.index[0].date(), spell.idxmax().date()) for spell in deepest]


class Stressed(NamedTuple):
    """One stress: its figures, and each asset's return and part of the loss."""

    figures: tuple[Any, ...]
    moves: pd.Series
    losses: pd.Series
    notes: tuple[str, ...]


def shocked(subject: Subject, shock: Shock) -> Stressed:
    """The direct and the total loss in the period of a shock, and the risk over the horizon."""
    drawn = {}
    for horizon in {1, subject.horizon}:
        paths = subject.repricing.needs_paths(horizon)
        given = shock.simulate(subject.model, subject.scenarios, horizon, subject.seed, paths=paths)
        drawn[horizon] = subject.repricing(given, subject.seed)
    moves, scenarios, named = drawn[1].expected_returns, drawn[subject.horizon], pd.Series(shock.returns)
    losses, (var, cvar) = -moves * subject.weights, subject.var_and_cvar(*subject.losses(scenarios))
    direct = -named @ subject.weights.reindex(named.index, fill_value=0.0)
    figures = direct, losses.sum(), var, cvar
    return Stressed(figures, moves, losses, scenarios.notes)


def replayed(subject: Subject, replay: Replay) -> Stressed:
    """The loss in a replay, both rebalanced every period and bought and held."""
    drivers = subject.history[subject.held_repricing.modelled]
    # The other assets are needed only to fill gaps.
    is_complete = drivers.loc[str(replay.start) : str(replay.end)].notna().all(axis=None)
    run = replay.scenarios(drivers if is_complete else subject.history, paths=True)
    run = subject.held_repricing(run, paths=True, rolls=True)
    assert run.paths is not None
    gains = pd.DataFrame(run.paths[0], columns=run.assets)[subject.held.index] * subject.held
    returns, moves = gains.sum(axis=1), run.returns.iloc[0][subject.held.index]
    values = np.maximum(1 + returns, 0).cumprod()
    figures = (
        replay.start,
        replay.end,
        run.horizon,
        1 - values.iloc[-1],
        -moves @ subject.held,
        -returns.min(),
    )
    return Stressed(figures, moves, -values.shift(fill_value=1.0) @ gains, run.notes)


def stress_tables(subject: Subject, stresses: Sequence[View]) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The review's tables of stresses by name, and the notes on them."""
    shocks = {each.label: shocked(subject, each) for each in stresses if isinstance(each, Shock)}
    replays = {each.label: replayed(subject, each) for each in stresses if isinstance(each, Replay)}
    every = [*shocks.items(), *replays.items()]
    parts = [
        (label, asset, subject.weights[asset], move, found.losses[asset])
        for label, found in every
        for asset, move in found.moves.items()
    ]
    table = pd.DataFrame(parts, columns=["stress", "asset", "weight", "move", "loss"])
    tables = {
        "shocks": _figures(shocks, "shock", _SHOCK_FIGURES),
        "replays": _figures(replays, "replay", _REPLAY_FIGURES),
        "stress_parts": table.set_index(["stress", "asset"]),
    }
    return tables, [note for _, found in every for note in found.notes]


def _figures(stresses: Mapping[str, Stressed], kind: str, columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(
        [each.figures for each in stresses.values()], pd.Index(list(stresses), name=kind), columns
    )
