"""The measures that weigh each loss by its rank: distortions, and Gini's mean difference."""

from dataclasses import replace
from functools import partial

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.formulations.base import Formulation
from portopt.optimizer.solving.convex.cutting_planes import Convex
from portopt.optimizer.solving.programme.chains import Ranks
from portopt.risk.measures.deviation import GiniMeanDifference
from portopt.risk.measures.tail import Distortion

_MOST_RANKS = 1_000  # the chain has a row for each pair of a rank and a scenario
_LEAST_ROUNDS, _FEW_ROUNDS, _MOST_ROUNDS = 20, 150, 300
_ROWS_PER_ROUND = 5  # for each asset
_LEAST_DROP = 1e-9
_SCENARIOS_FOR_TAIL_INDEX = 10_000


class _Ranked(Formulation, of=GiniMeanDifference):
    def atom(self, root: bool) -> Convex:
        """On few scenarios many losses tie at the optimum, and Newton's method stalls on those kinks."""
        atom, count = super().atom(root), len(self.outcomes)
        if count > _MOST_RANKS or np.ptp(self.outcomes.probabilities):
            return atom
        multiples = self.sensitivities(-np.arange(float(count)))
        if np.ptp(multiples) < _LEAST_DROP:  # the measure is the mean loss
            return atom
        # The chain's time grows with its rows, and that of a Newton round with the assets.
        rows, assets = count * int(np.count_nonzero(multiples)), self.outcomes.returns.shape[1]
        rounds = min(_LEAST_ROUNDS + rows // (_ROWS_PER_ROUND * assets), _MOST_ROUNDS)
        chain = partial(Ranks, self.outcomes, multiples)
        return replace(atom, as_chain=chain, chain_is_large=rounds > _FEW_ROUNDS, rounds_to_stall=rounds)


class Distorted(_Ranked, of=Distortion):
    def cautions(self, weights: Array) -> tuple[str, ...]:
        """The cautions depend on the tail index, for which a sample of the scenarios is enough."""
        step = max(len(self.outcomes) // _SCENARIOS_FOR_TAIL_INDEX, 1)
        return self.measure.cautions(
            self.outcomes.losses(weights)[::step], self.outcomes.probabilities[::step]
        )
