"""The section on factors, which every report of a factor model has."""

import pandas as pd

from portopt.report.formats import formatted, percent
from portopt.report.page import Section, named_table

_MOST_ROWS = 60


def factor_section(factors: pd.DataFrame | None, whose: str = "") -> Section:
    """The section for `Portfolio.factors`, which is empty if there are none. `whose` opens the caption."""
    if factors is None:
        return Section("Factors", [])
    columns = {
        "exposure": ("Exposure", lambda value: formatted(value, ".3f")),
        "volatility": ("Part of volatility", lambda value: percent(value, 3)),
        "cvar": ("Part of CVaR", lambda value: percent(value, 3)),
    }
    caption = (
        f"{whose}An exposure is the portfolio's return for each unit of the factor's return. Specific "
        "risk is what no factor explains. The parts add up to the portfolio's risk over the horizon."
    )
    table = named_table(
        factors, columns, "Risk by factor", caption, most_rows=_MOST_ROWS, rest="summary.json"
    )
    return Section("Factors", [table])
