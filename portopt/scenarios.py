"""`Scenarios`, the value that passes from the models to the optimiser and the risk measures."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from portopt.core.arguments import require_count, require_positive
from portopt.core.arrays import Array
from portopt.core.labels import PerAsset, align
from portopt.core.matrices import as_covariance, square_root
from portopt.core.notes import distinct
from portopt.core.return_checks import signs_of_other_units
from portopt.core.tables import as_labelled, as_pandas
from portopt.core.text import label_text
from portopt.core.units import Annual, is_timed
from portopt.errors import ConfigError, DataError, listing


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Scenarios:
    """Joint outcomes of the assets' simple returns over one horizon.

    Parameters
    ----------
    returns
        A row per scenario and a column per asset. It is copied, unless its array is read-only.
    probabilities
        One per scenario, adding up to 1; equal if omitted. A Series is matched to the rows by label.
    horizon
        The number of periods of the data that each row spans.
    periods_per_year
        Such as 252 for daily data; it converts figures given with `Annual`. By default, inferred from dates.
    paths
        The return of every period, with shape (scenarios, horizon, assets).
    ordered
        Whether the rows are consecutive periods, as drawdown measures need. By default they are when
        the index holds increasing dates.
    notes
        What a user should know of how the scenarios were made, such as a model that fell back.
    loadings
        Each asset's slope on each factor: a row per asset, by label, and a column per factor.
    factor_returns
        With shape (scenarios, factors). Where they are omitted or NaN, they are estimated by a
        cross-sectional regression.
    exact_covariance
        A function that gives the covariance matrix of the model behind the rows, in the order of the
        columns. `Variance` and `Volatility` then use it, and so have no sampling noise.
    check_units
        False lets the optimiser take figures that look like percentages, prices, row numbers or a
        covariance matrix. Use it for profits and losses in other units.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]})
    >>> weighted = po.Scenarios(scenarios, probabilities=[0.2, 0.2, 0.2, 0.4])
    >>> weighted.expected_returns.round(4).to_dict()
    {'stocks': -0.002, 'bonds': 0.008}
    """

    returns: pd.DataFrame
    probabilities: pd.Series
    horizon: int
    periods_per_year: float | None
    paths: Array | None
    ordered: bool
    notes: tuple[str, ...]
    loadings: pd.DataFrame | None
    factor_returns: Array | None
    exact_covariance: Callable[[], Array] | None
    check_units: bool
    expected_returns: pd.Series = field(init=False)
    _likely_covariance: Array | None = field(init=False, default=None)

    def __init__(
        self,
        returns: pd.DataFrame | Array,
        probabilities: Any = None,
        *,
        horizon: int = 1,
        periods_per_year: float | None = None,
        paths: Array | None = None,
        ordered: bool | None = None,
        notes: tuple[str, ...] = (),
        loadings: pd.DataFrame | None = None,
        factor_returns: Array | None = None,
        exact_covariance: Callable[[], Array] | None = None,
        check_units: bool = True,
    ) -> None:
        require_positive(periods_per_year=1 if periods_per_year is None else periods_per_year)
        table = returns.table if isinstance(returns, _Borrowed) else _frozen_table(returns)
        weights = as_probabilities(probabilities, table.index)
        with np.errstate(invalid="ignore"):
            means = weights @ table.to_numpy()
        # A NaN or infinity shows in its column's mean unless its row has no weight. That saves a pass.
        if not (np.isfinite(means).all() and weights.all()):
            require_finite(table)
        expected_shape = (len(table), horizon, table.shape[1])
        if paths is not None and np.shape(paths) != expected_shape:
            raise DataError(
                f"paths have shape {np.shape(paths)}, but (scenarios, horizon, assets) is {expected_shape}"
            )
        vars(self).update(
            returns=table,
            probabilities=pd.Series(weights, index=table.index, name="probability", copy=False),
            horizon=horizon,
            periods_per_year=periods_per_year,
            paths=None if paths is None else _frozen(np.asarray(paths)),
            ordered=is_chronological(table.index) if ordered is None else ordered,
            notes=tuple(notes),
            **_factors(table, loadings, factor_returns),
            exact_covariance=exact_covariance,
            check_units=check_units,
            expected_returns=pd.Series(means, index=table.columns, name="expected_return", copy=False),
        )

    @classmethod
    def from_moments(
        cls,
        mean: PerAsset,
        covariance: pd.DataFrame | Array,
        scenarios: int = 10_000,
        seed: int = 0,
        *,
        periods_per_year: float | None = None,
    ) -> Scenarios:
        """Normal scenarios that have exactly this mean and this covariance.

        Parameters
        ----------
        mean, covariance
            Of the simple returns over one horizon. They are matched by label, if they have labels.
        scenarios, seed
            The number of rows, which must exceed the number of assets, and the seed of their draws.
        periods_per_year
            1 if the moments are those of a year, 12 for a month, and so on. `Annual` figures need it.
        """
        require_count(scenarios=scenarios)
        if is_timed(mean) or isinstance(covariance, Annual):
            raise ConfigError("give the moments as plain numbers; for yearly ones, add periods_per_year=1")
        covariance = as_labelled(covariance)
        matrix = as_covariance(covariance, "the covariance")
        is_labelled = isinstance(covariance, Mapping | pd.DataFrame)
        if not is_labelled and isinstance(mean, Mapping | pd.Series) and len(mean) == len(matrix):
            matrix = pd.DataFrame(matrix.to_numpy(), *[list(mean.keys())] * 2)
        means = align(mean, matrix.columns, "mean")
        if scenarios <= len(means):
            raise ConfigError(f"should exceed the number of assets, {len(means)}", ("scenarios",))
        draws = np.random.default_rng(seed).standard_normal((scenarios, len(means)))
        draws -= draws.mean(axis=0)
        whitening = np.linalg.inv(np.linalg.cholesky(draws.T @ draws / scenarios)).T
        returns = read_only(means + draws @ (whitening @ square_root(matrix.to_numpy())))
        table = pd.DataFrame(returns, columns=matrix.columns, copy=False)
        return cls(table, periods_per_year=periods_per_year, check_units=False)

    @property
    def assets(self) -> pd.Index:
        """The column labels."""
        return self.returns.columns

    @property
    def effective_size(self) -> float:
        """The number of equally likely scenarios with the same entropy: exp(-sum p log p)."""
        weights = self.probabilities.to_numpy()
        weights = weights[weights > 0]
        return float(np.exp(-weights @ np.log(weights)))

    def __len__(self) -> int:
        return len(self.returns)

    def __repr__(self) -> str:
        return f"Scenarios({len(self):,} scenarios x {len(self.assets)} assets, horizon={self.horizon})"


class _Borrowed(NamedTuple):
    """A table that is used only during one call, and so needs no copy."""

    table: pd.DataFrame


def with_likely_covariance(scenarios: Scenarios, covariance: Array | None) -> Scenarios:
    """Give new scenarios a matrix that is probably the covariance of their rows.

    The optimiser checks it, which is far quicker than computing it.
    """
    vars(scenarios).update(_likely_covariance=covariance)
    return scenarios


def read_only(values: Array) -> Array:
    """Make an array that no one else holds read-only, so that `Scenarios` need not copy it."""
    _owner(values).flags.writeable = values.flags.writeable = False
    return values


def _owner(values: Array) -> Array:
    return _owner(values.base) if isinstance(values.base, np.ndarray) else values


def _frozen(values: Array) -> Array:
    return read_only(values.copy(order="K")) if values.flags.writeable else values


def _frozen_table(returns: Any) -> pd.DataFrame:
    table = as_table(returns)
    values = table.to_numpy()
    # pandas gives read-only views of arrays that can still change, so the array behind the view decides.
    if (returns if isinstance(returns, np.ndarray) else _owner(values)).flags.writeable:
        return pd.DataFrame(read_only(values.copy(order="K")), *table.axes, copy=False)
    return table


def _factors(returns: pd.DataFrame, loadings: Any, factor_returns: Any) -> dict[str, Any]:
    """The loadings in the order of the assets, and a row of factor returns for each scenario."""
    if loadings is None:
        if factor_returns is not None:
            raise DataError("factor_returns need the loadings of the assets on those factors")
        return {"loadings": None, "factor_returns": None}
    try:
        table = as_table(as_labelled(loadings)).reindex(returns.columns)
    except ValueError:
        raise DataError("loadings must be numbers, in one row per asset and one column per factor") from None
    lacking = table.index[~np.isfinite(table.to_numpy()).all(axis=1)]
    if len(lacking):
        raise DataError(f"the loadings lack a value for {listing(lacking)}; give a full row for each asset")
    shape = (len(returns), table.shape[1])
    if isinstance(factor_returns, pd.DataFrame):
        factor_returns = factor_returns.filter(table.columns)
    values = np.full(shape, np.nan) if factor_returns is None else np.asarray(factor_returns, dtype=float)
    if values.shape != shape:
        raise DataError(f"factor_returns have shape {values.shape}, but (scenarios, factors) is {shape}")
    return {"loadings": table.copy(), "factor_returns": _frozen(values)}


def borrowed(scenarios: Scenarios | pd.DataFrame | Array) -> Scenarios:
    """A table as `Scenarios` without a copy, for a function that does not keep them."""
    if isinstance(scenarios, Scenarios):
        return scenarios
    return Scenarios(cast(Any, _Borrowed(as_table(scenarios))))


def as_scenarios(
    scenarios: Scenarios | pd.DataFrame | Array, derivatives: np.ndarray | None = None
) -> Scenarios:
    """A user's table as `Scenarios`. It is refused if it plainly does not hold simple returns.

    The columns that `derivatives` marks are profit and loss, which may be of any size.
    """
    given = borrowed(scenarios)
    returns, means = given.returns, given.expected_returns.to_numpy()
    if derivatives is not None and derivatives.any():
        returns, means = returns.loc[:, ~derivatives], means[~derivatives]
    if (
        given.check_units
        and not returns.empty
        and (sign := next(signs_of_other_units(returns, means, given.horizon), None))
    ):
        raise DataError(f"{sign} If the figures are meant, pass Scenarios(table, check_units=False).")
    return given


def mixture(
    parts: Sequence[tuple[float, Scenarios]],
    notes: tuple[str, ...] = (),
    loadings: pd.DataFrame | None = None,
) -> Scenarios:
    """Combine sets of scenarios on the same assets, each with its share of the probability.

    The `loadings`, by default the first set's, hold for all.
    """
    first = parts[0][1]
    loadings = first.loadings if loadings is None else loadings
    factors = [_factors(part.returns, loadings, part.factor_returns)["factor_returns"] for _, part in parts]
    all_paths = [part.paths for _, part in parts if part.paths is not None]
    returns = read_only(np.concatenate([part.returns[first.assets].to_numpy() for _, part in parts]))
    return Scenarios(
        pd.DataFrame(returns, first.returns.index if len(parts) == 1 else None, first.assets, copy=False),
        np.concatenate([share * part.probabilities.to_numpy() for share, part in parts]),
        horizon=first.horizon,
        periods_per_year=first.periods_per_year,
        paths=read_only(np.concatenate(all_paths)) if len(all_paths) == len(parts) else None,
        ordered=first.ordered and len(parts) == 1,
        notes=distinct(*(part.notes for _, part in parts), notes),
        loadings=loadings,
        factor_returns=None if loadings is None else np.concatenate(factors),
        check_units=first.check_units,
    )


def as_table(returns: Any) -> pd.DataFrame:
    """Returns as a non-empty table of floats with distinct columns, without a copy where none is needed."""
    returns = as_pandas(returns)
    try:
        table = returns if type(returns) is pd.DataFrame else pd.DataFrame(returns, copy=False)
    except (TypeError, ValueError) as error:
        raise DataError(f"returns must be a table with a column per asset: {error}") from None
    if table.empty:
        raise DataError(f"returns have shape {table.shape}; at least one row and one asset are needed")
    if table.columns.has_duplicates:
        repeated = listing(table.columns[table.columns.duplicated()].unique())
        raise DataError(f"returns have more than one column for {repeated}; keep one of each")
    # A lone column of any type of float gives a float64 array, and would keep its type.
    if table.shape[1] > 1 and (values := table.to_numpy()).dtype == np.float64:
        # A table in many blocks is gathered once, not at each use. A read-only view keeps pandas' guard.
        gathered = values.flags.writeable
        return pd.DataFrame(values, *table.axes, copy=False) if gathered else table.copy(deep=False)
    numeric = table.infer_objects()
    others = [name for name, dtype in numeric.dtypes.items() if dtype.kind not in "fiu"]
    if others:
        raise DataError(f"returns must be numbers, but {listing(others)} is not; dates belong in the index")
    return numeric.astype(np.float64)


def require_finite(returns: pd.DataFrame) -> None:
    """Raise `DataError` naming the first missing or infinite return."""
    bad = ~np.isfinite(returns.to_numpy())
    if bad.any():
        row, column = np.unravel_index(bad.argmax(), bad.shape)
        label = label_text(returns.index[row])
        raise DataError(
            f"the return of {returns.columns[column]} in row {label} is {returns.iat[row, column]} "
            f"({bad.sum():,} missing or infinite in all); drop those rows or that asset"
        )


def as_probabilities(probabilities: Any, rows: pd.Index) -> Array:
    """Probabilities in the order of `rows`; equal if there are none."""
    if probabilities is None:
        return np.full(len(rows), 1 / len(rows))
    if isinstance(probabilities, pd.Series) and not probabilities.index.equals(rows):
        labels = probabilities.index
        if labels.has_duplicates or len(labels.symmetric_difference(rows)):
            raise DataError("the labels of the probabilities do not match the scenarios' rows one to one")
        probabilities = probabilities.reindex(rows)
    try:
        weights = np.asarray(probabilities, dtype=float)
    except (TypeError, ValueError):
        raise DataError("probabilities must be numbers") from None
    if weights.shape != (len(rows),):
        raise DataError(
            f"probabilities have shape {weights.shape}; give one for each of {len(rows)} scenarios"
        )
    if not (weights >= 0).all():
        raise DataError("probabilities must not be negative or missing")
    total = weights.sum()
    if abs(total - 1) > 1e-6:
        raise DataError(f"probabilities add up to {total:.9g}, not 1; divide them by their sum")
    return weights / total


def is_chronological(index: pd.Index) -> bool:
    """Whether an index holds dates, oldest first, none twice."""
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    return dated and index.is_monotonic_increasing and index.is_unique
