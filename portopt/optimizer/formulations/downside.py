"""Lower partial moments. Costs lower the return relative to the target, so they enter the measure."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.formulations.base import Formulation
from portopt.optimizer.formulations.exposure import Exposure
from portopt.optimizer.solving.convex.cutting_planes import Convex, Shift
from portopt.optimizer.solving.convex.screening import Excess
from portopt.optimizer.solving.programme.affine import ZERO, Affine
from portopt.optimizer.solving.programme.chains import Chain, PowerMean
from portopt.optimizer.solving.programme.outcomes import Outcomes, keeping_latest
from portopt.optimizer.solving.programme.variables import Programme
from portopt.risk.measures.deviation import second_moments
from portopt.risk.measures.downside import LowerPartialMoment


class _LowerPartialMoment(Formulation, of=LowerPartialMoment):
    """The losses are measured from the target, as from a benchmark."""

    def __init__(self, measure: Any, exposure: Exposure) -> None:
        super().__init__(measure.replace(target=0.0), exposure)
        plain = exposure.at_horizon
        offset = np.full(len(plain), measure.target) + (0.0 if plain.offset is None else plain.offset)
        self.outcomes = Outcomes(plain.returns, plain.probabilities, offset)

    def expression(self, programme: Programme, root: bool) -> Affine:
        return self.net_expression(programme, root, ZERO)

    def net_expression(self, programme: Programme, root: bool, costs: Affine) -> Affine:
        outcomes, scale = self.outcomes, self.outcomes.scale
        shift = Shift.of(programme, costs * (1 / scale))._replace(raises_risk=True)
        if self.power == 1:
            return programme.add(Excess(outcomes, outcomes.probabilities, None, shift)) * scale
        atom = self._atom(shift, root)
        return self._added(programme, atom.root(self.power) if root else atom, root)

    def zero_test(self, programme: Programme, costs: Affine) -> Affine | None:
        outcomes = self.outcomes
        if self.power == 1:
            return None
        return programme.add(Excess.worst(outcomes, outcomes.probabilities > 0)) * outcomes.scale + costs

    def _atom(self, shift: Shift, root: bool) -> Convex:
        """The moment, in units of the outcomes' scale."""
        outcomes, order = self.outcomes, self.power
        probabilities, scale = outcomes.probabilities, outcomes.scale
        losses = keeping_latest(lambda weights: outcomes.losses(weights) / scale + shift.value(weights))

        def curvature(weights: Array) -> Array:
            short = np.flatnonzero(losses(weights) > 0)
            multiples = probabilities[short] * np.maximum(losses(weights)[short], 0.01) ** (order - 2)
            moments = second_moments(outcomes.returns[short], multiples, np.zeros(len(weights)))
            return order * (order - 1) * moments / scale**2

        def in_cvxpy(weights: Any, bound: Any, added: Any) -> list[Any]:
            import cvxpy as cp

            shortfalls = cp.multiply(
                probabilities ** (1 / order), cp.pos(self._cvxpy_losses(weights) + added)
            )
            return [(cp.pnorm(shortfalls, order) if root else cp.sum(shortfalls**order)) <= bound]

        return replace(
            self.shifted_atom(shift),
            curvature=curvature,
            in_cvxpy=in_cvxpy,
            as_chain=partial(Chain.of, outcomes, PowerMean(probabilities, order, root)),
            rounds_to_stall=self._rounds_to_stall,
        )
