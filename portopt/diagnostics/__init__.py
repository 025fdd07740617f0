"""Statistical tests of data, models and forecasts. They return numbers; `portopt.report` draws them."""

from portopt.diagnostics.forecasts import ForecastTests, acerbi_szekely, fissler_ziegel, forecast_tests
from portopt.diagnostics.hypothesis import HypothesisTest
from portopt.diagnostics.options import DiagnoseOptions

__all__ = [
    "DiagnoseOptions",
    "ForecastTests",
    "HypothesisTest",
    "acerbi_szekely",
    "fissler_ziegel",
    "forecast_tests",
]
