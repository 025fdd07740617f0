"""Minimising VaR, which is not convex, by a sequence of linear programmes from the CVaR optimum.

Each step excuses the worst scenarios of the last portfolio and minimises the mean of the next worst. That
window narrows until it is the VaR itself (after Larsen, Mausser and Uryasev, 2002).
"""

from dataclasses import replace

from portopt.optimizer.solving.choices import Quantile
from portopt.optimizer.solving.discrete import search, solve, with_atoms
from portopt.optimizer.solving.task import Solution, Task

_NARROWING = (0.8, 0.5, 0.2)
_MOST_REPEATS = 20
_PROGRESS = 1e-9


def minimise_quantile(task: Task, quantile: Quantile) -> Solution:
    """A solution that is no worse than the CVaR optimum; then, if asked for, the mixed-integer search."""
    start = solve(with_atoms(task, {quantile: quantile.whole_tail()}))
    if start.runaway:
        return start
    best = min((start, *(_descend(task, quantile, start, rate) for rate in _NARROWING)), key=task.value)
    if task.solver.exact_var:
        return search(task, best.weights, best)
    return replace(best, optimal=False).noting(
        "VaR is not convex: this portfolio improves on the CVaR optimum or equals it, but is not proved "
        "optimal. The solver's exact_var option searches for the optimum."
    )


def _descend(task: Task, quantile: Quantile, start: Solution, rate: float) -> Solution:
    def step(solution: Solution, width: float) -> Solution:
        return solve(with_atoms(task, {quantile: quantile.window(solution.weights, width)}), solution.weights)

    best = latest = start
    width, in_tail = rate, len(quantile.outcomes) * (1 - quantile.confidence)
    while width * in_tail >= 0.5:
        latest = step(latest, width)
        best = min(best, latest, key=task.value)
        width *= rate
    for _ in range(_MOST_REPEATS):
        latest = step(best, 0.0)
        if task.value(latest) > task.value(best) - _PROGRESS * task.unit:
            return min(latest, best, key=task.value)
        best = latest
    return best
