"""The measures of a chain's d that have variables of their own: CVaR and EVaR.

Those variables are eliminated from the Newton system. What remains acts like a smooth measure with an
`expansion`. `pull` holds the measure's multipliers on d, and `price` is the multiplier of the measure itself.
"""

from typing import Any

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.solving.programme.chains import EntropicTail, Expansion, LinearTail

_FIRST_TOLERANCE = 0.3  # z, in typical returns
_LARGEST_EXPONENT = 300.0


class LinearPoint:
    """A mixture of CVaRs at one iterate. Its arrays have a row for each CVaR.

    Each is the least share x t + costs @ u, with u >= 0 and slacks r = u + t - d >= 0.
    """

    @staticmethod
    def first_slacks(tail: LinearTail) -> Array:
        """Slacks whose multipliers, on the central path, about meet the optimality conditions."""
        pulls = tail.costs * (tail.shares / tail.costs.sum(axis=1))[:, None]
        return 1 / (pulls.size * np.append(tail.costs - pulls, pulls))

    def __init__(self, tail: LinearTail, d: Array, slacks: Array, prices: Array, price: float) -> None:
        self._tail, (costs, shares) = tail, tail
        slacks, self._prices = slacks.reshape(2, *costs.shape), prices.reshape(2, *costs.shape)
        (u, r), (on_u, pulls), self._ratios = slacks, self._prices, slacks / self._prices
        self._stiffness = stiffness = 1 / self._ratios.sum(axis=0)
        self.pull, self._totals, levels = pulls.sum(axis=0), stiffness.sum(axis=1), d + r - u
        thresholds = levels.mean(axis=1)
        self.residuals = (
            price * costs - on_u - pulls,
            levels - thresholds[:, None],
            price * shares - pulls.sum(axis=1),
        )
        paid = stiffness * self._ratios[0] * costs
        unpaid = (shares - paid.sum(axis=1)) / self._totals
        self.corner = float(np.vdot(paid, costs * self._ratios[1]) + unpaid**2 @ self._totals)
        value, gradient = shares @ thresholds + np.vdot(costs, u), paid.sum(axis=0) + unpaid.dot(stiffness)
        low_rank = stiffness.T / (price * self._totals) ** 0.5
        self.expansion = Expansion(float(value), gradient, stiffness.sum(axis=0) / price, low_rank)

    def step(self, wanted: Array, d: Array | float, price: float) -> tuple[Array, float, Array]:
        """The steps of `pull`, of the value, and of the slacks, given those of d and of the price."""
        (for_u, for_r), (of_u, of_r) = wanted.reshape(self._prices.shape) / self._prices, self._ratios
        (dual, primal, unpriced), stiffness, (costs, shares) = self.residuals, self._stiffness, self._tail
        u = for_u - of_u * (dual + costs * price)
        strain = d + primal + for_r - u
        thresholds = (np.einsum("ki,ki->k", stiffness, strain) - price * shares - unpriced) / self._totals
        pulls = stiffness * (strain - thresholds[:, None])
        u += of_u * pulls
        return pulls.sum(axis=0), shares @ thresholds + np.vdot(costs, u), np.append(u, for_r - of_r * pulls)


class EntropicPoint:
    """EVaR at one iterate, in its dual form: the greatest q @ d over the q within the limit on entropy.

    With l = log(q / (price x probabilities)), the optimum has d + s = t + z l. The multipliers are s >= 0
    for q >= 0, the `threshold` t for the sum of q, and z >= 0 for the limit. q is a variable, and not a
    function of d / z, so the conditions stay smooth as z falls to 0, where EVaR equals the worst case.

    `room` is the limit's slack. It is stored divided by the number of rows, so that it weighs as much in the
    barrier as all of them. A row's `strain` is the step in its d, plus the error that the step must remove.
    """

    @staticmethod
    def first_slacks(tail: EntropicTail) -> Array:
        return np.append(np.ones(len(tail.probabilities)), _FIRST_TOLERANCE)

    def __init__(self, tail: EntropicTail, d: Array, slacks: Array, prices: Array, price: float) -> None:
        s, z, q, room = slacks[:-1], slacks[-1], prices[:-1], len(d) * prices[-1]
        logarithms, total = np.log(q / (price * tail.probabilities)), q.sum()
        levels = d + s - z * logarithms
        threshold = q @ levels / total
        self.pull, self._s, self._z, self._price = q, s, z, price
        self._stiffness = stiffness = q / (z + s)
        # Centring the logarithms makes the two unknowns t and z independent in the Newton system.
        centre = stiffness @ logarithms / stiffness.sum()
        self._columns = np.array([np.ones(len(q)), logarithms - centre])
        self._pivots = self._columns**2 @ stiffness + [0.0, room / z]
        allowed = tail.limit - 1 + total / price  # the limit itself, once q has its right sum
        self._slopes, self._centre = np.array([1.0, allowed - centre]), centre
        self._misses = levels - threshold, total - price, q @ logarithms + room - price * allowed
        # A row matters in proportion to its q, unless it is so far out that its q should be much larger.
        beyond = np.maximum(self._misses[0] - s, 0)
        understated = np.minimum(z * q * np.expm1(np.minimum(beyond / z, _LARGEST_EXPONENT)), beyond)
        self.residuals = q * self._misses[0], understated, [self._misses[1], z * self._misses[2]]
        gradient, fall, _ = self._solved(z / price, self._slopes, 1.0)
        low_rank = (self._columns * stiffness).T / (price * self._pivots) ** 0.5
        self.corner = -fall
        self.expansion = Expansion(threshold + z * allowed, gradient, stiffness / price, low_rank)

    def step(self, wanted: Array, d: Array | float, price: float) -> tuple[Array, float, Array]:
        """The steps of `pull`, of the value, and of the slacks, given those of d and of the price."""
        (of_rows, of_total, of_entropy), q, z = self._misses, self.pull, self._z
        of_entropy += len(q) * wanted[-1] / z - self._centre * of_total
        strain = d + of_rows + wanted[:-1] / q + z * price / self._price
        pull, rise, z_step = self._solved(strain, price * self._slopes - [of_total, of_entropy], price)
        return pull, rise, np.append((wanted[:-1] - self._s * pull) / q, z_step)

    def _solved(self, strain: Array | float, sums: Array, price: float) -> tuple[Array, float, float]:
        """The steps of q, of the value and of z. `sums` are the wanted steps of q's total and entropy."""
        unknowns = (self._columns @ (self._stiffness * strain) - sums) / self._pivots
        pull = self._stiffness * (strain - unknowns @ self._columns)
        spare = pull.sum() - self.pull.sum() * price / self._price
        return pull, self._slopes @ unknowns + self._z / self._price * spare, unknowns[1]


POINTS: dict[type, Any] = {LinearTail: LinearPoint, EntropicTail: EntropicPoint}
