import pytest

from portopt import diagnostics, risk
from portopt.errors import ConfigError

CALLS = {
    "periods_per_year": lambda x: diagnostics.describe_returns(x, -252),
    "window": lambda x: diagnostics.rolling_correlation(x, 20.5),
    "lags": lambda x: diagnostics.autocorrelations(x["A"], 0),
    "significance": lambda x: diagnostics.compare_families(x["A"], x["B"], significance=5),
    "observations": lambda x: diagnostics.information_criteria(1.0, 1, 0),
    "seed": lambda x: risk.predictive_crossing(x["A"], 0.1, seed=-1),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_bad_number_is_named(name, three_assets):
    with pytest.raises(ConfigError, match=f"^{name}: should be"):
        CALLS[name](three_assets)
