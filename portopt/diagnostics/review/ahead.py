"""The parts of a risk review that look beyond the horizon: large falls, and how the risk may change."""

import math
from collections.abc import Hashable

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.notes import Note, as_note
from portopt.diagnostics.review.subject import Subject
from portopt.models.checks.plausibility import PLAUSIBILITY_TOPICS
from portopt.risk import conditional_risk, crossing_probability, nested_risk, predictive_crossing
from portopt.scenarios import Scenarios

_CELLS_AT_ONCE = 20_000_000
_POSTERIOR_DRAWS = 500


def portfolio_paths(subject: Subject) -> tuple[Array, tuple[str, ...]]:
    """Simulated paths of the portfolio's returns, rebalanced every period, and the model's warnings.

    There is a row per path. Paths are drawn in batches, and a repeated warning is kept from the first only.
    """
    total, periods = subject.options.paths, subject.fall_horizon
    cells = periods * len(subject.weights)
    subject.model.limits.enforce("scenario_cells", total * cells, "risk.paths x assets x risk.fall_horizon")
    batch, batches = max(_CELLS_AT_ONCE // cells, 1), []
    cautions: dict[Hashable, str] = {}
    for start in range(0, total, batch):
        size, seed = min(batch, total - start), subject.stream(1, start)
        drawn = subject.repricing(
            subject.model.simulate(size, periods, seed, paths=True), seed, paths=True, rolls=True
        )
        assert drawn.paths is not None
        batches.append(drawn.paths @ subject.weights.to_numpy())
        for note in map(as_note, drawn.notes):
            if note.topic in PLAUSIBILITY_TOPICS:
                text = f"On the paths of {periods:,} periods that give the chance of a fall: {note}"
                cautions.setdefault((note.topic, note.asset), Note(text, note.topic, note.asset))
    return np.concatenate(batches), tuple(cautions.values())


def fall_table(subject: Subject, paths: Array | None) -> pd.DataFrame:
    """The probability of each fall: on the model's `paths`, in the history, and bounds on it at any time."""
    past, periods = subject.past_returns.to_numpy(), subject.fall_horizon
    columns = ["probability", "lower", "upper", "historical", "ever_lower", "ever_upper", "ever_plug_in"]
    falls = pd.Index(sorted(set(subject.options.falls)), name="fall")
    table = pd.DataFrame(math.nan, falls, columns)
    for fall in falls:
        if paths is not None:
            found = crossing_probability(paths, fall, coverage=subject.options.coverage)
            table.loc[fall, ["probability", "lower", "upper"]] = found.estimate, found.lower, found.upper
        if subject.held_repricing.contracts:
            continue  # past returns use today's contracts on every date, so they cannot be compounded
        if len(past) >= 2 * periods:
            runs = np.lib.stride_tricks.sliding_window_view(past, periods)
            table.loc[fall, "historical"] = crossing_probability(runs, fall).estimate
        if past.min() > -1:
            ever = predictive_crossing(past, fall, draws=_POSTERIOR_DRAWS, seed=subject.stream(2))
            table.loc[fall, columns[-3:]] = ever.lower, ever.upper, ever.plug_in.upper
    return table


def risk_ahead(subject: Subject) -> tuple[pd.Series, tuple[str, ...]]:
    """The two-horizon CVaR as seen today, as seen after one horizon, and nested; and the model's warnings."""
    branches, model = subject.options.branches, subject.model
    # A contract that expires within the tree cannot be settled, as the tree has no paths.
    if branches is None or not subject.simulates or subject.repricing.needs_paths(2 * subject.horizon):
        return pd.Series(dtype=float, name="cvar").rename_axis("seen"), ()
    leaves, notes = model._noted_tree(branches, subject.horizon, subject.stream(3))
    ends = Scenarios(
        pd.DataFrame(leaves.reshape(-1, len(model.assets)), columns=model.assets), horizon=2 * subject.horizon
    )
    tree = -subject.losses(subject.repricing(ends, subject.stream(3)))[0].reshape(branches)
    nested = nested_risk(tree, subject.cvar)
    good, typical, bad = np.quantile(nested.stages[1], [0.1, 0.5, 0.9])
    today = float(conditional_risk(tree, subject.cvar, stage=0))
    figures = {"today": today, "good": good, "typical": typical, "bad": bad, "nested": nested.risk}
    cautions = tuple(
        Note(f"In the tree that gives the risk ahead: {note}", note.topic, note.asset)
        for note in map(as_note, notes)
    )
    return pd.Series(figures, name="cvar").rename_axis("seen"), cautions
