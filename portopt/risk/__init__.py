"""Risk measures, their confidence intervals, stable distributions, dynamic risk and ruin."""

from portopt.core import exports
from portopt.risk.dynamic import (
    NestedRisk as NestedRisk,
    binomial_risk as binomial_risk,
    conditional_risk as conditional_risk,
    nested_risk as nested_risk,
)
from portopt.risk.measures.base import RiskMeasure as RiskMeasure
from portopt.risk.measures.deviation import (
    GiniMeanDifference as GiniMeanDifference,
    MeanAbsoluteDeviation as MeanAbsoluteDeviation,
    Semivariance as Semivariance,
    Variance as Variance,
    Volatility as Volatility,
)
from portopt.risk.measures.distortions import (
    CVaRMixture as CVaRMixture,
    ExponentialSpectrum as ExponentialSpectrum,
    MaxMinVar as MaxMinVar,
    MaxVar as MaxVar,
    MinMaxVar as MinMaxVar,
    MinVar as MinVar,
    PowerTail as PowerTail,
)
from portopt.risk.measures.downside import LowerPartialMoment as LowerPartialMoment
from portopt.risk.measures.drawdown import (
    AverageDrawdown as AverageDrawdown,
    CDaR as CDaR,
    EDaR as EDaR,
    MaxDrawdown as MaxDrawdown,
    UlcerIndex as UlcerIndex,
)
from portopt.risk.measures.entropic import Entropic as Entropic, EVaR as EVaR, WorstCase as WorstCase
from portopt.risk.measures.relative import Relative as Relative
from portopt.risk.measures.robust import RobustCVaR as RobustCVaR
from portopt.risk.measures.smoothed import SmoothedCVaR as SmoothedCVaR
from portopt.risk.measures.tail import (
    CVaR as CVaR,
    Distortion as Distortion,
    UpperVaR as UpperVaR,
    VaR as VaR,
    WorstLoss as WorstLoss,
    tail_index as tail_index,
)
from portopt.risk.ruin.compound_poisson import (
    CompoundPoisson as CompoundPoisson,
    ExponentialJumps as ExponentialJumps,
    GammaMixture as GammaMixture,
)
from portopt.risk.ruin.first_passage import (
    CrossingBounds as CrossingBounds,
    PredictiveCrossing as PredictiveCrossing,
    crossing_bounds as crossing_bounds,
    crossing_probability as crossing_probability,
    posterior_loss_probability as posterior_loss_probability,
    predictive_crossing as predictive_crossing,
    predictive_rate as predictive_rate,
)
from portopt.risk.stable.distribution import StableLaw as StableLaw
from portopt.risk.stable.fit import fit_stable as fit_stable
from portopt.risk.uncertainty.ambiguity import WorstModel as WorstModel, worst_model as worst_model
from portopt.risk.uncertainty.concentration import (
    BoundedSupport as BoundedSupport,
    ConcentrationBound as ConcentrationBound,
    FiniteMoment as FiniteMoment,
    SixthMoment as SixthMoment,
    SubGaussianLowerLimit as SubGaussianLowerLimit,
)
from portopt.risk.uncertainty.intervals import (
    RiskInterval as RiskInterval,
    risk_interval as risk_interval,
    scenarios_needed as scenarios_needed,
)
from portopt.risk.uncertainty.truncation import SubGaussian as SubGaussian, Wasserstein as Wasserstein

exports.publish(globals())
