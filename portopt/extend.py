"""The names needed to add your own model, mean estimator, cost, constraint, measure or instrument.

docs/architecture.md describes the hooks. These names are public, and keep working in later releases.
"""

from portopt.core import exports
from portopt.core.labels import AssetNames as AssetNames, PerAsset as PerAsset
from portopt.core.notes import Note as Note
from portopt.core.spec import Spec as Spec
from portopt.instruments import Instrument as Instrument
from portopt.models.base import FittedModel as FittedModel, ScenarioModel as ScenarioModel
from portopt.models.covariance.base import CovarianceForecast as CovarianceForecast, Estimate as Estimate
from portopt.models.draws import Draw as Draw, Request as Request, compound as compound
from portopt.models.means.estimators import MeanEstimator as MeanEstimator
from portopt.optimizer.constraints.base import Constraint as Constraint
from portopt.optimizer.constraints.costs import Cost as Cost, Trades as Trades
from portopt.optimizer.formulations.base import Formulation as Formulation
from portopt.optimizer.solving.programme.conditions import between as between
from portopt.optimizer.terms import Terms as Terms
from portopt.risk import Distortion as Distortion, RiskMeasure as RiskMeasure

exports.publish(globals())
