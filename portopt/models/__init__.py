"""Models that turn a history of returns into scenarios: marginals, vines, simulation, baselines and views."""

from portopt.core import exports
from portopt.models.base import FittedModel as FittedModel, ScenarioModel as ScenarioModel
from portopt.models.covariance.base import (
    CovarianceForecast as CovarianceForecast,
    FittedCovariance as FittedCovariance,
)
from portopt.models.covariance.blend import BlendedEWMA as BlendedEWMA
from portopt.models.covariance.dcc import DCC as DCC
from portopt.models.covariance.moving import EWMA as EWMA, IteratedEWMA as IteratedEWMA
from portopt.models.factors.fitted import FittedFactorModel as FittedFactorModel
from portopt.models.factors.model import FactorModel as FactorModel
from portopt.models.garch.arma_garch import ArmaGarch as ArmaGarch
from portopt.models.garch.fitted import FittedArmaGarch as FittedArmaGarch
from portopt.models.generators.dynamic_vine import (
    DynamicVine as DynamicVine,
    FittedDynamicVine as FittedDynamicVine,
)
from portopt.models.generators.elliptical import (
    MultivariateNormal as MultivariateNormal,
    MultivariateT as MultivariateT,
)
from portopt.models.generators.filtered_historical import FilteredHistorical as FilteredHistorical
from portopt.models.generators.resampling import BlockBootstrap as BlockBootstrap, Historical as Historical
from portopt.models.generators.rescaled import Rescaled as Rescaled
from portopt.models.generators.vine_garch import FittedVineGarch as FittedVineGarch, VineGarch as VineGarch
from portopt.models.means.black_litterman import BlackLitterman as BlackLitterman
from portopt.models.means.estimators import (
    HistoricalMean as HistoricalMean,
    MeanEstimator as MeanEstimator,
    ModelMean as ModelMean,
    ShrunkMean as ShrunkMean,
    ZeroMean as ZeroMean,
)
from portopt.models.means.signal import Signal as Signal
from portopt.models.storage.loading import load_model as load_model, model_from_json as model_from_json
from portopt.models.views import (
    MeanView as MeanView,
    Replay as Replay,
    Shock as Shock,
    TailView as TailView,
    View as View,
    VolatilityView as VolatilityView,
    reweight as reweight,
    scenarios_under as scenarios_under,
)
from portopt.models.vine import FittedVine as FittedVine, Vine as Vine

exports.publish(globals())
