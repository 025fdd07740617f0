"""Studies of a model or a portfolio, and the statistical tests behind them. `portopt.report` draws them."""

from portopt.core import exports
from portopt.diagnostics.diagnosis.options import DiagnoseOptions as DiagnoseOptions
from portopt.diagnostics.diagnosis.result import Diagnosis as Diagnosis
from portopt.diagnostics.diagnosis.study import diagnose as diagnose
from portopt.diagnostics.review.options import RiskReviewOptions as RiskReviewOptions
from portopt.diagnostics.review.review import RiskReview as RiskReview, review_risk as review_risk
from portopt.stats.dependence import (
    chi_points as chi_points,
    independence_test as independence_test,
    kendall_points as kendall_points,
    lambda_function as lambda_function,
    rank_dependence as rank_dependence,
)
from portopt.stats.forecasts import (
    ForecastTests as ForecastTests,
    acerbi_szekely as acerbi_szekely,
    fissler_ziegel as fissler_ziegel,
    forecast_tests as forecast_tests,
)
from portopt.stats.hypothesis import HypothesisTest as HypothesisTest
from portopt.stats.marginals import residual_tests as residual_tests
from portopt.stats.samples import (
    anderson_darling as anderson_darling,
    compare_samples as compare_samples,
    kolmogorov_smirnov as kolmogorov_smirnov,
)
from portopt.stats.selection import (
    clarke as clarke,
    compare_families as compare_families,
    compare_vines as compare_vines,
    information_criteria as information_criteria,
    vuong as vuong,
)
from portopt.stats.series import (
    autocorrelations as autocorrelations,
    correlation_tests as correlation_tests,
    describe_returns as describe_returns,
    jarque_bera as jarque_bera,
    ljung_box as ljung_box,
    rolling_correlation as rolling_correlation,
    rolling_moments as rolling_moments,
)

exports.publish(globals())
