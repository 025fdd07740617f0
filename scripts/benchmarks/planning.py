"""A retiree's mean-CVaR plan, beside the same dynamic programme in plain NumPy."""

import numpy as np
import pandas as pd

import portopt as po
from benchmarks.harness import best_time, duration, print_table, ratio

WEALTH, LEAST, MOST, TAIL, PATHS = 1000.0, 35.0, 60.0, 0.05, 50_000
RETURNS = np.expm1(np.random.default_rng(0).normal([0.065, 0.022], [0.2, 0.07], (10_000, 2)))
MIXES = np.column_stack([np.linspace(0, 1, 20), np.linspace(1, 0, 20)])


def with_portopt(steps: int) -> float:
    objective = po.MeanCVaR(1 - TAIL, reserve=0)
    return po.plan(pd.DataFrame(RETURNS), WEALTH, steps, objective, mixes=MIXES, spending=(LEAST, MOST)).value


def with_numpy(steps: int) -> float:
    """A transition matrix for each mix, all thresholds at once, and then a simulation of the best policy."""
    growth, grid = 1 + RETURNS @ MIXES.T, 200 * np.sinh(np.linspace(-3.5, 7, 400))
    size, thresholds = len(grid), np.linspace(0, 600, 41)

    def located(wealth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        position = np.interp(wealth, grid, np.arange(size))
        lower = np.minimum(position.astype(int), size - 2)
        return lower, position - lower

    moves = np.empty((len(MIXES), size, size))
    for mix, node in np.ndindex(len(MIXES), size):
        lower, share = located(grid[node] * growth[:, mix if grid[node] > 0 else 0])
        moves[mix, node] = (np.bincount(lower, 1 - share, size) + np.bincount(lower + 1, share, size)) / len(
            growth
        )
    levels = np.linspace(LEAST, MOST, 11)
    spent = np.maximum(np.minimum(levels[:, None], grid), LEAST)
    lower, share = located(grid - spent)
    value = thresholds + np.minimum(grid[:, None] - thresholds, 0) / TAIL + 1e-6 * grid[:, None]
    choices = []
    for _ in range(steps):
        expected = moves @ value
        held = expected.max(axis=0)
        options = spent[..., None] + held[lower] + share[..., None] * (held[lower + 1] - held[lower])
        value = options.max(axis=0)
        choices.insert(0, (options.argmax(axis=0), expected.argmax(axis=0)))
    best = np.argmax([np.interp(WEALTH, grid, column) for column in value.T])
    random, wealth, total = np.random.default_rng(1), np.full(PATHS, WEALTH), np.zeros(PATHS)
    middles = (grid[1:] + grid[:-1]) / 2
    for level, mix in choices:
        spending = np.maximum(np.minimum(levels[level[middles.searchsorted(wealth), best]], wealth), LEAST)
        wealth, total = wealth - spending, total + spending
        wealth *= growth[random.integers(len(growth), size=PATHS), mix[middles.searchsorted(wealth), best]]
    return total.mean() + np.sort(wealth)[: int(TAIL * PATHS)].mean()


def row(steps: int) -> list[object]:
    values = {}
    ours, plain = (
        best_time(lambda run=run: values.update({run: run(steps)}), repeats=2)
        for run in (with_portopt, with_numpy)
    )
    return [
        steps,
        duration(ours),
        duration(plain),
        ratio(plain, ours),
        *(f"{v:,.0f}" for v in values.values()),
    ]


if __name__ == "__main__":
    with_portopt(2)  # loads SciPy
    print_table(
        "A mean-CVaR plan of 20 mixes on 10,000 scenarios, with the threshold search and 50,000 paths",
        ["steps", "portopt", "plain NumPy", "faster by", "portopt's value", "NumPy's value"],
        map(row, (30, 60, 120)),
    )
