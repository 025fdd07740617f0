"""From a distribution of returns to a number: measures, intervals, stable laws, dynamic risk and ruin."""

from portopt.risk.distortions import (
    CVaRMixture,
    ExponentialSpectrum,
    MaxMinVar,
    MaxVar,
    MinMaxVar,
    MinVar,
    PowerTail,
)
from portopt.risk.entropic import Entropic, EVaR
from portopt.risk.intervals import RiskInterval, risk_interval, scenarios_needed
from portopt.risk.measure import RiskMeasure
from portopt.risk.tail import CVaR, Distortion, VaR, WorstLoss

__all__ = [
    "CVaR",
    "CVaRMixture",
    "Distortion",
    "EVaR",
    "Entropic",
    "ExponentialSpectrum",
    "MaxMinVar",
    "MaxVar",
    "MinMaxVar",
    "MinVar",
    "PowerTail",
    "RiskInterval",
    "RiskMeasure",
    "VaR",
    "WorstLoss",
    "risk_interval",
    "scenarios_needed",
]
