"""Opinions and stresses that change a model's scenarios. The results feed the optimiser like any others."""

from portopt.models.views.opinions import MeanView, TailView, View, VolatilityView, reweight
from portopt.models.views.stress import Replay, Shock, scenarios_under

__all__ = ["MeanView", "Replay", "Shock", "TailView", "View", "VolatilityView", "reweight", "scenarios_under"]
