"""Any measure, taken on the return in excess of a benchmark."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.labels import PerAsset, align, options_by_label
from portopt.core.text import label_text
from portopt.errors import ConfigError, DataError, listing
from portopt.risk.measures.base import RiskMeasure, as_losses
from portopt.scenarios import as_table


class Relative(RiskMeasure, kind="relative"):
    """The risk of the portfolio's return less the benchmark's. With `Variance`: tracking error, squared.

    Parameters
    ----------
    risk
        The measure.
    benchmark
        Either its weight in each asset (0 if left out), or its return in each scenario, by the scenarios'
        labels. Calling the measure on one portfolio's returns needs the second form. A table of dates x
        assets gives the weights by date.
    """

    risk: RiskMeasure
    benchmark: PerAsset

    by_date, series_by_row = True, ("benchmark",)

    def _validate(self) -> None:
        if isinstance(self.risk, Relative):
            raise ConfigError("is already relative to a benchmark", ("risk",))
        values = list(self.benchmark.values()) if isinstance(self.benchmark, Mapping) else self.benchmark
        if not np.isfinite(values).all():
            raise ConfigError("should be finite", ("benchmark",))

    @property
    def degree(self) -> float | None:
        return self.risk.degree

    @property
    def translation_equivariant(self) -> bool | None:
        return self.risk.translation_equivariant

    def __call__(self, returns: Any, probabilities: Any = None) -> float:
        losses, probabilities = as_losses(returns, probabilities)
        return self.risk(-losses - self.benchmark_returns(as_table(returns).index), probabilities)

    def of_losses(self, losses: Array, probabilities: Array) -> float:
        raise ConfigError(f"{self.label} needs the assets' returns; use evaluate(scenarios, weights, risk)")

    def benchmark_weights(self, table: pd.DataFrame) -> Array | None:
        """The benchmark's weights in a table's columns, or None if it is given as a return for each row."""
        given, assets = self.benchmark, table.columns
        if isinstance(given, Mapping):
            not_assets = [key for key in given if key not in assets]
            by_row = any(isinstance(key, datetime.date) or key in table.index for key in not_assets)
        else:
            by_row = isinstance(given, tuple) and len(given) == len(table) != len(assets)
        return None if by_row else align(given, assets, "benchmark", default=0.0)

    def _by_label(self, columns: pd.Index) -> "Relative":
        by_row = isinstance(self.benchmark, tuple) and len(self.benchmark) > len(columns)
        return self if by_row else options_by_label(self, columns)

    def benchmark_returns(self, rows: pd.Index) -> Array:
        """The benchmark's return in each row."""
        given = self.benchmark
        if isinstance(given, tuple) and len(given) == len(rows):
            return np.array(given)
        returns = _on_rows(pd.Series(dict(given) if isinstance(given, Mapping) else {}, dtype=float), rows)
        if returns.isna().any():
            missing = listing(label_text(row) for row in rows[returns.isna()])
            raise DataError(
                f"the benchmark has no return for the rows {missing}; give one for each, or give its "
                "weights and use evaluate(scenarios, weights, risk)"
            )
        return returns.to_numpy()

    @property
    def label(self) -> str:
        return f"Relative {self.risk.label}"


def _on_rows(values: pd.Series, rows: pd.Index) -> pd.Series:
    """The values at some rows. Daily dates are matched by their local day, whatever their time zones."""
    if isinstance(rows, pd.DatetimeIndex) and isinstance(values.index, pd.DatetimeIndex):
        zones_agree = rows.tz is not None and values.index.tz is not None and rows.isin(values.index).all()
        if not zones_agree:
            values, rows = values.tz_localize(None), rows.tz_localize(None)
            days = values.index.normalize()
            if days.is_unique and rows.normalize().is_unique:
                values, rows = values.set_axis(days), rows.normalize()
    return values[~values.index.duplicated(keep=False)].reindex(rows)
