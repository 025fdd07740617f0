"""The former name of `CostInputs`."""

from portopt.optimizer.constraints.cost_inputs import CostInputs

Situation = CostInputs
