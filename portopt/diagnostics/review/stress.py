"""The stress tests of a risk review: shocks through the model, and replays of history."""

import numpy as np
import pandas as pd

from portopt.diagnostics.review.subject import Subject
from portopt.models.checks.history import is_constant
from portopt.models.views import Replay, Shock, View
from portopt.risk.measures.drawdown import compounded_drawdowns

_DEFAULT_COUNT = 3
YEARS_BETWEEN_SHOCKS = 4


def default_stresses(subject: Subject, contributions: pd.Series) -> tuple[View, ...]:
    """A shock to each of the largest sources of risk, if the model passes it on, and the worst drawdowns."""
    moving = subject.model.assets[~is_constant(subject.model._sample)]
    risky = contributions[contributions > 0].index.intersection(moving, sort=False)
    sources = risky[:_DEFAULT_COUNT] if subject.model.takes_shocks else ()
    shocks = [Shock({asset: _rare_move(subject, asset)}) for asset in sources]
    return (*shocks, *_drawdowns(subject.past_returns))


def _rare_move(subject: Subject, asset: str) -> float:
    """A move against the position that is rare, yet within what the model was fitted to."""
    probability = min(max(1 / (YEARS_BETWEEN_SHOCKS * subject.periods_per_year), 0.0005), 0.25)
    move = subject.next_period[asset].quantile(probability if subject.weights[asset] > 0 else 1 - probability)
    return max(float(f"{move:.2g}"), -0.99)


def _drawdowns(returns: pd.Series) -> list[Replay]:
    """The deepest falls from a peak to a trough, at most one between a peak and its recovery."""
    depth = compounded_drawdowns(returns.to_numpy())
    under_water = depth > 0
    spells = pd.Series(depth, returns.index)[under_water].groupby(np.cumsum(~under_water)[under_water])
    deepest = [spells.get_group(spell) for spell in spells.max().nlargest(_DEFAULT_COUNT).index]
    return [Replay(spell.index[0].date(), spell.idxmax().date()) for spell in deepest]


def shock_table(subject: Subject, shocks: list[Shock]) -> tuple[pd.DataFrame, pd.DataFrame, tuple[str, ...]]:
    """Each shock's direct and total loss, with the risk over the horizon; each asset's move; and notes."""
    rows, responses = [], []
    notes: list[str] = []
    for shock in shocks:
        by_horizon = {
            horizon: shock.simulate(subject.model, subject.scenarios, horizon, subject.seed)
            for horizon in {1, subject.horizon}
        }
        moves, scenarios = pd.Series(shock.returns), by_horizon[subject.horizon]
        direct = -moves @ subject.weights[moves.index]
        expected = -by_horizon[1].expected_returns @ subject.weights
        rows.append((shock.label, direct, expected, *subject.var_and_cvar(*subject.losses(scenarios))))
        means = by_horizon[1].expected_returns
        responses += [(shock.label, asset, subject.weights[asset], move) for asset, move in means.items()]
        notes += scenarios.notes
    columns = ["shock", "direct_loss", "expected_loss", "var", "cvar"]
    by_asset = pd.DataFrame(responses, columns=["shock", "asset", "weight", "move"]).set_index(
        ["shock", "asset"]
    )
    return pd.DataFrame(rows, columns=columns).set_index("shock"), by_asset, tuple(notes)


def replay_table(subject: Subject, replays: list[Replay]) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """For each replay: the loss with the weights restored every period, and with the positions left alone."""
    rows = []
    notes: list[str] = []
    for replay in replays:
        held = subject.history[subject.held.index]
        # The other assets are needed only to fill gaps.
        is_complete = held.loc[str(replay.start) : str(replay.end)].notna().all(axis=None)
        run = replay.scenarios(held if is_complete else subject.history, paths=True)
        weights = subject.weights[run.assets]
        notes += run.notes
        assert run.paths is not None
        returns = run.paths[0] @ weights.to_numpy()
        loss, untraded = 1 - np.prod(np.maximum(1 + returns, 0)), -run.returns.iloc[0] @ weights
        rows.append((replay.label, replay.start, replay.end, run.horizon, loss, untraded, -returns.min()))
    columns = ["replay", "start", "end", "periods", "loss", "buy_and_hold_loss", "worst_period_loss"]
    return pd.DataFrame(rows, columns=columns).set_index("replay"), tuple(notes)
