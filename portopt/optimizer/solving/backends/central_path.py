"""Mehrotra's predictor-corrector interior-point method on `Hinges`.

The excesses and the rows' multipliers are eliminated analytically. Each step then solves one dense system in
the variables and the links, whatever the number of rows. That uses BLAS, which a sparse solver cannot.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from portopt.core.arrays import Array
from portopt.core.threads import single_threaded
from portopt.optimizer.solving.backends.chain import FIRST_GAP, ChainForm, ChainPoint, Gap
from portopt.optimizer.solving.backends.falls import FallsForm, FallsPoint
from portopt.optimizer.solving.backends.hinges import Answer, Hinges, central_slacks
from portopt.optimizer.solving.backends.tail_rows import RanksForm, TailForm, TailPoint
from portopt.optimizer.solving.programme.chains import Chained, Falls, Ranks, Tail

_PATIENCE = 5
_NEAR_THE_END = 1e-6
_SMALL_GAP = 1e-11  # a duality gap that need not be closed before the residuals are
_DIVERGED = 1e5  # well beyond the widest box that is put on the weights
_TO_BOUNDARY = 0.995
_FIRST_SLACK = 0.1
_RIDGE = 1e-13
_GAP_PER_RESIDUAL = 1e-3
_RESIDUAL_WEIGHT = 1e-2
_LEAST_CURVATURE = 1e-8
_STEEPEST = 1e6
_WORTH_FACTORISING = 150
_MOST_REPRICING = 2.0  # the factor by which one step may change the price of a quotient's reward


class _State(NamedTuple):
    """An iterate: the variables, the equalities' multipliers, and the slacks with their multipliers.

    `slacks` holds the rows' slacks, then the excesses of the soft rows, then the slacks of the unequal links,
    and last those of any chain. `cost` changes only in a quotient.
    """

    x: Array
    equality_prices: Array
    slacks: Array
    prices: Array
    cost: Array


class _Residuals(NamedTuple):
    """The residuals of stationarity in x and in the excesses, and of the rows and the links."""

    x: Array
    excesses: Array
    rows: Array
    links: Array


class CentralPath:
    """The iteration, which can be paused and resumed.

    `error` is the larger of the duality gap and the residuals. The answer is the latest iterate. Near
    convergence, rounding can spoil a step, so there the answer is the iterate with the least error.
    """

    def __init__(self, form: Hinges, start: Array) -> None:
        self._form, self._soft = form, np.flatnonzero(~form.hard)
        count, soft = len(form.levels), len(self._soft)
        self._history = history = _form_of(form.chain, start[: form.assets]) if form.chain else None
        sizes = [count, soft, int(np.sum(~form.equal)), len(history.first_slacks) if history else 0]
        edges = [0, *np.cumsum(sizes[:-1]), None]
        self._rows, self._excesses, self._links, self._dates = map(slice, edges, edges[1:])
        self._targets = np.concatenate([form.barrier, np.zeros(sum(sizes[1:]))])
        self._factorise = _factoriser(bool(history) or len(start) + len(form.equal) >= _WORTH_FACTORISING)
        self._steps, self.error, self._size = 0, np.inf, max(np.abs(start).sum(), 1.0)
        self._move_to(self._first_state(start))

    @property
    def answer(self) -> Answer:
        chain = self._chain_at(self._best)
        return self._answer(self._best)._replace(
            chain_gradient=chain.gradient[: self._form.assets] if chain else 0.0
        )

    @property
    def _vanishing(self) -> np.ndarray:
        return self._targets == 0

    @property
    def unbounded(self) -> bool:
        """Whether the variables have diverged."""
        return bool(np.abs(self._best.x).max() > _DIVERGED * self._size)

    def follow(self, tolerance: float, most_steps: int) -> None:
        """Step until the error is within the tolerance or has stopped falling, or the path diverges."""
        # SciPy's BLAS may have been loaded since the caller limited the threads.
        with single_threaded(), np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
            while self.error > tolerance and self._steps < min(most_steps, self._best_step + _PATIENCE):
                if self.unbounded or self._best.prices.max(initial=0.0) > _DIVERGED**2:
                    return
                self._steps += 1
                self._move_to(self._with_new_rows(self._next_state()))

    def is_unique(self) -> bool:
        """Whether the curvature and the active rows determine the weights uniquely."""
        form, state = self._form, self._best
        met = state.slacks < state.prices
        tight = met[self._rows].copy()
        tight[self._soft] &= met[self._excesses]
        binding = form.equal.copy()
        binding[~form.equal] = met[self._links]
        paying = np.zeros(len(tight))
        paying[self._soft] = ~met[self._excesses]
        links = (form.links_at(state.x)[1] + self._folded(form.charges * paying))[binding]
        curvature = form.gram((tight | (form.barrier > 0)).astype(float)) + links.T @ links
        smooth = np.zeros_like(curvature)
        form.add_smooth_hessian(smooth, state.x, self._answer(state).link_prices * binding, 0 * state.x)
        curvature += np.minimum(smooth, _STEEPEST)
        shift = np.where(np.arange(len(curvature)) < form.assets, -_LEAST_CURVATURE, _LEAST_CURVATURE / 100)
        try:
            np.linalg.cholesky(curvature + np.diag(shift))
        except np.linalg.LinAlgError:
            return False
        return True

    def _answer(self, state: _State) -> Answer:
        form = self._form
        excesses, link_prices = np.zeros(len(form.levels)), np.zeros(len(form.equal))
        excesses[self._soft] = state.slacks[self._excesses]
        link_prices[form.equal], link_prices[~form.equal] = state.equality_prices, state.prices[self._links]
        return Answer(state.x, excesses, state.prices[self._rows], link_prices)

    def _chain_at(self, state: _State) -> ChainPoint | FallsPoint | TailPoint | None:
        if not self._history:
            return None
        pairs = state.slacks[self._dates], state.prices[self._dates]
        return self._history.at(state.x[: self._history.width], *pairs, state.prices[self._links][-1])

    def _first_state(self, x: Array) -> _State:
        """The starting iterate. Soft rows start on the central path, and hard rows with positive slacks."""
        form, soft = self._form, self._soft
        breaches = form.times(x) - form.levels
        gap = self._history.first_gap if self._history else FIRST_GAP
        product = gap / max(int(self._vanishing.sum()), 1)
        least = np.full(len(breaches), _FIRST_SLACK)
        least[: len(form.values)] = np.abs(form.values) / len(x)
        slacks = np.maximum(-breaches, np.where(form.barrier > 0, 1e-3, 1.0) * least)
        prices = (form.prices + np.abs(form.charges).sum(axis=0) * _FIRST_SLACK)[soft]
        excesses, slacks[soft] = central_slacks(breaches[soft], product / np.maximum(prices, 1e-3 * product))
        bounds = form.wide[:, form.assets :] * form.hard[len(form.values) :, None] < 0
        shares = bounds @ (np.maximum(form.cost[form.assets :], 0) / np.maximum(bounds.sum(axis=0), 1))
        [planes] = shares.nonzero()  # the planes under a variable share its cost equally
        slacks[len(form.values) + planes] = product / shares[planes]
        spare = form.totals - form.links_at(x)[0] - form.charges[:, soft] @ excesses
        spare = np.maximum(spare, _FIRST_SLACK)
        # A link that bounds a variable of the objective has a known multiplier: that variable's cost.
        known = -form.links[:, form.assets :] @ form.cost[form.assets :]
        for link in [each.link for each in form.smooth] + ([-1] if form.chain else []):
            known[link] = known[link] or 1.0
        spare[known > 0] = product / known[known > 0]
        slacks = np.concatenate([slacks, excesses, spare[~form.equal]])
        if self._history:
            slacks = np.concatenate([slacks, self._history.first_slacks])
        multipliers = np.where(self._vanishing, product, self._targets) / slacks
        return _State(x, np.zeros(np.count_nonzero(form.equal)), slacks, multipliers, form.cost)

    def _move_to(self, state: _State) -> None:
        form, (x, excesses, row_prices, link_prices, _) = self._form, self._answer(state)
        values, self._gradients = form.links_at(x)
        slopes = state.cost + form.combined(row_prices) + link_prices @ self._gradients
        links = values + form.charges @ excesses - form.totals
        links[~form.equal] += state.slacks[self._links]
        self._state, self._chain = state, self._chain_at(state)
        if self._chain:
            slopes[: len(self._chain.gradient)] += self._chain.gradient
            links[-1] += self._chain.value
        self._residuals = _Residuals(
            slopes if form.hessian is None else slopes + form.hessian @ x,
            (form.prices + link_prices @ form.charges - row_prices)[self._soft]
            - state.prices[self._excesses],
            form.times(x) - excesses + state.slacks[self._rows] - form.levels,
            links,
        )
        gap = np.abs(state.slacks * state.prices - self._targets).sum()
        misses = _RESIDUAL_WEIGHT * np.abs(np.concatenate(self._residuals))
        if form.smooth:
            misses[: len(x)] = np.minimum(
                misses[: len(x)], form.smooth_gaps(x, link_prices, self._residuals.x)
            )
        gap += abs(state.cost @ x) if form.quotient else 0.0
        error = max(misses.max(), gap, _RESIDUAL_WEIGHT * self._chain.error if self._chain else 0.0)
        self._needs_repair = gap < min(error, _SMALL_GAP) and error < _NEAR_THE_END
        if not self._steps or error < self.error or (self.error > _NEAR_THE_END and np.isfinite(error)):
            self._best, self._best_step, self.error = state, self._steps, error

    def _next_state(self) -> _State:
        state, vanishing, direction = self._state, self._vanishing, self._linearised()
        products = state.slacks * state.prices
        if self._needs_repair:
            # Rounding has left residuals. A step that removes only them is short, so it adds little rounding.
            return self._stepped(direction(0 * products), _TO_BOUNDARY)
        predictor = direction(self._targets - products)
        aim, corrector = self._targets, predictor.slacks * predictor.prices
        if vanishing.any():
            reached = self._stepped(predictor, 1.0)
            gap, new_gap = products[vanishing].mean(), (reached.slacks * reached.prices)[vanishing].mean()
            # Near a kink of the chain's measure, the residuals fall only if the gap waits for them.
            least = _GAP_PER_RESIDUAL * self._chain.error / vanishing.sum() if self._chain else 0.0
            aim = aim + min(max(gap * (new_gap / gap) ** 3, least), gap)
            corrector *= vanishing  # a corrector on the logarithms can make the steps cycle
        return self._stepped(direction(aim - products - corrector), _TO_BOUNDARY)

    def _with_new_rows(self, state: _State) -> _State:
        if not self._history:
            return state
        x, _, slacks, prices, _ = state
        own = x[: self._history.width], slacks[self._dates], prices[self._dates]
        new_slacks, new_prices = self._history.new_rows(*own, Gap(float(slacks @ prices), len(slacks)))
        self._targets = np.append(self._targets, np.zeros(len(new_slacks)))
        return state._replace(slacks=np.append(slacks, new_slacks), prices=np.append(prices, new_prices))

    def _stepped(self, step: _State, share: float) -> _State:
        state = self._state
        primal = share / max(share, (-step.slacks / state.slacks).max(initial=0.0))
        dual = share / max(share, (-step.prices / state.prices).max(initial=0.0))
        if self._form.hessian is not None or self._form.smooth or self._chain:
            primal = dual = min(primal, dual)
        lengths = primal, dual, primal, dual, dual
        return _State(*(old + length * new for old, new, length in zip(state, step, lengths, strict=True)))

    def _folded(self, multiples: Array) -> Array:
        """multiples @ rows, where `multiples` has one row for each link."""
        folded = np.zeros(self._form.links.shape)
        for link in np.flatnonzero(multiples.any(axis=1)):
            folded[link] = self._form.combined(multiples[link])
        return folded

    def _solved(self, solve: Callable[[Array], Array], misses: Array, wanted: Array) -> tuple[Array, Array]:
        """The step in the variables and the links' multipliers, and the step in the cost.

        In a quotient, the reward's price moves too, so that the objective equals the gap. The dual objective
        is then 0, which makes the price a lower bound on risk / reward.
        """
        x, _, slacks, prices, cost = self._state
        if not self._form.quotient:
            return solve(-misses), 0 * cost
        reward = np.flatnonzero(cost)[-1]
        is_reward = np.arange(len(misses)) == reward
        step, response = solve(-np.column_stack([misses, is_reward])).T
        excess = cost @ (x + step[: len(x)]) - (slacks @ prices + wanted.sum())
        change = -excess / (cost @ response[: len(x)] + x[reward])
        change = np.clip(
            change, cost[reward] * (1 / _MOST_REPRICING - 1), cost[reward] * (_MOST_REPRICING - 1)
        )
        return step + change * response, change * is_reward[: len(x)]

    def _linearised(self) -> Callable[[Array], _State]:
        """A function that gives the Newton step for a wanted change in each slack x multiplier."""
        form, state, residuals, soft = self._form, self._state, self._residuals, self._soft
        count, unequal, ratios = len(state.x), ~form.equal, state.slacks / state.prices
        compliance = np.zeros(len(form.levels))
        compliance[soft] = ratios[self._excesses]
        stiffness = 1 / (compliance + ratios[self._rows])
        links = self._gradients + self._folded(form.charges * (compliance * stiffness))
        corner = (form.charges * (compliance * stiffness * ratios[self._rows])) @ form.charges.T
        corner[unequal, unequal] += ratios[self._links]
        system = np.empty((count + len(links),) * 2)
        system[:count, :count], system[count:, count:] = form.gram(stiffness), -corner
        system[count:, :count], system[:count, count:] = links, links.T
        form.add_smooth_hessian(system, state.x, self._answer(state).link_prices, residuals.x)
        if self._chain:
            hessian, gradient, own_corner, chain_step = self._chain.linearised()
            weights = slice(len(gradient))
            system[weights, weights] += hessian
            system[-1, weights] = system[weights, -1] = links[-1, weights] + gradient
            system[-1, -1] -= own_corner
        system.flat[:: len(system) + 1] += np.repeat([_RIDGE, -_RIDGE], [count, len(links)])
        solve = self._factorise(system)

        def direction(wanted: Array) -> _State:
            growth, drift = wanted / state.prices, np.zeros(len(compliance))
            drift[soft] = growth[self._excesses] - compliance[soft] * residuals.excesses
            pull = stiffness * (residuals.rows - drift + growth[self._rows])
            link_misses = residuals.links + form.charges @ (drift + compliance * pull)
            link_misses[unequal] += growth[self._links]
            misses = np.concatenate([residuals.x + form.combined(pull), link_misses])
            if self._chain:
                dates = chain_step(wanted[self._dates])
                misses[weights] += dates.pull
                misses[-1] += dates.link_miss
            step, cost = self._solved(solve, misses, wanted)
            x, link_prices = step[:count], step[count:]
            charged = link_prices @ form.charges
            row_prices = stiffness * (form.times(x) + compliance * charged) + pull
            spare_prices = (charged - row_prices)[soft] + residuals.excesses
            prices = np.concatenate([row_prices, spare_prices, link_prices[unequal]])
            if self._chain:
                moves = dates.finish(x[weights], link_prices[-1])
                prices = np.concatenate([prices, (growth[self._dates] - moves) / ratios[self._dates]])
            return _State(x, link_prices[form.equal], growth - ratios * prices, prices, cost)

        return direction


def _form_of(chain: Chained, weights: Array) -> ChainForm | FallsForm | RanksForm | TailForm:
    if isinstance(chain, Falls):
        return FallsForm(chain, weights)
    if isinstance(chain, Ranks):
        return RanksForm(chain)
    return TailForm(chain, weights) if isinstance(chain, Tail) else ChainForm(chain)


def _factoriser(is_worth_scipy: bool) -> Callable[[Array], Callable[[Array], Array]]:
    """A function from a system to its solver. NumPy factorises for each solve, but is already imported."""
    if not is_worth_scipy:
        return lambda system: functools.partial(np.linalg.solve, system)
    from scipy.linalg.lapack import dgetrf, dgetrs

    def factorise(system: Array) -> Callable[[Array], Array]:
        *factors, is_singular = dgetrf(system.T, overwrite_a=True)
        if is_singular:
            raise np.linalg.LinAlgError
        return lambda right: dgetrs(*factors, right, trans=1)[0]

    return factorise
