"""Models that reuse the rows of a rolling window: as they happened, or in bootstrapped blocks."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

from portopt.core.arrays import Array
from portopt.core.limits import Limits
from portopt.core.units import Unit
from portopt.data.clock import converted
from portopt.data.dated_files import with_files_read
from portopt.errors import DataError
from portopt.models.base import FittedModel, ScenarioModel
from portopt.models.centring import Means
from portopt.models.draws import Draw, Request, compound
from portopt.models.means.estimators import ExpectedReturns, rescale


class Historical(ScenarioModel, kind="historical"):
    """Historical simulation: the window's own rows, or overlapping compounded spans at longer horizons.

    n rows give n - h + 1 equally likely scenarios of h periods, whatever number is asked for. By default the
    returns are left as they happened, and are not centred.

    References
    ----------
    McNeil, A. J., Frey, R. and Embrechts, P. (2015). Quantitative Risk Management: Concepts, Techniques and
        Tools, revised edition. Princeton University Press.

    Examples
    --------
    >>> import portopt as po
    >>> import pandas as pd
    >>> fitted = po.Historical().fit(pd.DataFrame({"stocks": [0.1, -0.1, 0.2]}))
    >>> fitted.simulate(horizon=2).returns["stocks"].round(4).tolist()
    [-0.01, 0.08]
    """

    expected_returns: ExpectedReturns = dataclasses.field(default="model", kw_only=True)

    simulates = slow_to_fit = False

    def fit(self, returns: pd.DataFrame | Array, *, threads: int | None = None) -> "FittedHistorical":
        """Keep the window."""
        return self.restore(*self.checked_history(returns, threads), {})

    def restore(
        self, history: pd.DataFrame, notes: tuple[str, ...], saved: Mapping[str, Any]
    ) -> "FittedHistorical":
        return FittedHistorical(self, history, len(history), notes)


class BlockBootstrap(ScenarioModel, kind="block_bootstrap"):
    """Politis and Romano's stationary bootstrap: runs of consecutive rows, wrapping round the window's end.

    Parameters
    ----------
    block_length
        The mean length of a run, in rows or as a span. By default it is the cube root of the number of rows.
        1 draws rows independently.

    References
    ----------
    Politis, D. N. and Romano, J. P. (1994). The stationary bootstrap. Journal of the American Statistical
        Association 89(428), 1303-1313.

    Examples
    --------
    >>> import numpy as np, pandas as pd, portopt as po
    >>> draws = np.random.default_rng(0).normal(0, 0.01, (500, 3))
    >>> returns = pd.DataFrame(draws, columns=["A", "B", "C"])
    >>> po.BlockBootstrap(block_length=10).fit(returns).simulate(1_000, horizon=21).returns.shape
    (1000, 3)
    """

    block_length: Annotated[float, Field(ge=1), Unit.SPAN] | None = None

    slow_to_fit = False

    def fit(self, returns: pd.DataFrame | Array, *, threads: int | None = None) -> "FittedBlockBootstrap":
        """Keep the window."""
        return self.restore(*self.checked_history(returns, threads), {})

    def restore(
        self, history: pd.DataFrame, notes: tuple[str, ...], saved: Mapping[str, Any]
    ) -> "FittedBlockBootstrap":
        length = converted(self, history).block_length or len(history) ** (1 / 3)
        return FittedBlockBootstrap(self, history, len(history), notes, length)


class _RollingWindow(FittedModel):
    """`update` rolls the window, and a one-period forecast has one outcome for each of its rows."""

    def moved_to(self, history: pd.DataFrame) -> Self:
        window, notes = self.spec.estimation().checked_history(history.iloc[-self.observations :], None)
        return dataclasses.replace(self, history=window, notes=notes)

    def forecast_outcomes(self, later: pd.DataFrame, weights: Array, request: Request) -> Array:
        rows, size = np.asfortranarray(np.vstack([self._sample, later])), self.observations
        windows = (rows[start : start + size] for start in range(len(weights)))
        if self.spec.expected_returns != "model":
            index, spec = self.history.index.append(pd.DataFrame(later).index), with_files_read(self.spec)
            windows = (self._centred(each, index[at : at + size], spec) for at, each in enumerate(windows))
        return np.array([np.einsum("sa,a->s", *pair) for pair in zip(windows, weights, strict=True)])

    def _centred(self, rows: Array, index: pd.Index, spec: ScenarioModel) -> Array:
        window = np.array(rows, order="F")
        past = pd.DataFrame(window, index, self.assets, copy=False)
        means = Means(spec, past, len(past)).next_period
        return window if means is None else rescale(window, (1 + means) / (1 + window.mean(axis=0)))

    def _along(self, rows: Iterable[NDArray[np.integer]], request: Request) -> Draw:
        sample = np.ascontiguousarray(self._sample)
        return compound((sample[chosen] for chosen in rows), request)


class FittedHistorical(_RollingWindow):
    """A window of past returns, which are used as the scenarios."""

    def _allowed(self, request: Request, limits: Limits) -> Request:
        if request.horizon >= self.observations:
            raise DataError(
                f"a horizon of {request.horizon:,} periods needs more than the {self.observations:,} rows "
                "of history; give more rows, or use BlockBootstrap"
            )
        super()._allowed(request.replace(scenarios=self.observations - request.horizon + 1), limits)
        return request

    def draw_growth(self, request: Request) -> Draw:
        starts = np.arange(self.observations - request.horizon + 1)
        draw = self._along((starts + period for period in range(request.horizon)), request)
        return draw._replace(labels=self.history.index[request.horizon - 1 :])

    def forecast_growth(self, horizon: int) -> Array:
        return self.draw_growth(Request(1, horizon, 0)).growth.mean(axis=0)


@dataclass(frozen=True, eq=False, repr=False)
class FittedBlockBootstrap(_RollingWindow):
    """A window of returns, to resample in runs of consecutive rows whose mean length is `block_length`."""

    block_length: float

    def draw_growth(self, request: Request) -> Draw:
        return self._along(self._rows(request), request)

    def _rows(self, request: Request) -> Iterator[NDArray[np.integer]]:
        random = np.random.default_rng(request.seed)
        rows = random.integers(self.observations, size=request.scenarios)
        for _ in range(request.horizon):
            yield rows
            restarts = random.random(len(rows)) < 1 / self.block_length
            fresh = random.integers(self.observations, size=len(rows))
            rows = np.where(restarts, fresh, (rows + 1) % self.observations)

    def forecast_growth(self, horizon: int) -> Array:
        """The exact mean of the bootstrap, by induction on the growth still to come from each row."""
        gross, restart = 1 + self._sample, 1 / self.block_length
        ahead = gross
        for _ in range(horizon - 1):
            ahead = gross * (restart * ahead.mean(axis=0) + (1 - restart) * np.roll(ahead, -1, axis=0))
        return ahead.mean(axis=0)
