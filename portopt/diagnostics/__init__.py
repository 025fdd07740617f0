"""Statistical tests of data, models and forecasts. They return numbers; `portopt.report` draws them."""

from portopt.diagnostics.forecasts import ForecastTests, acerbi_szekely, fissler_ziegel, forecast_tests
from portopt.diagnostics.hypothesis import HypothesisTest
from portopt.diagnostics.options import DiagnoseOptions
from portopt.diagnostics.review_options import RiskReviewOptions

__all__ = [
    "DiagnoseOptions",
    "ForecastTests",
    "HypothesisTest",
    "RiskReviewOptions",
    "acerbi_szekely",
    "fissler_ziegel",
    "forecast_tests",
]
