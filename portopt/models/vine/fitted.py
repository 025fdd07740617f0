"""A fitted vine copula."""

import functools
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self, get_args

import numpy as np
import pandas as pd

from portopt.core.arguments import require_count, require_whole
from portopt.core.arrays import Array
from portopt.core.labels import require_known
from portopt.core.recent import Recent
from portopt.core.spec import plain
from portopt.core.tables import as_pandas
from portopt.errors import ConfigError, DataError, listing
from portopt.models.criteria import penalised
from portopt.models.vine import exchange
from portopt.models.vine.families import FAMILIES
from portopt.models.vine.options import Structure
from portopt.models.vine.pseudo_observations import as_frame, from_scores, normal_scores, on_even_grid
from portopt.models.vine.trees import Column, Tree, drawing_order, reach

if TYPE_CHECKING:
    from portopt.models.vine.transform import Transform

_FORMAT_VERSION = 1
_EDGE_COLUMNS = (
    "first",
    "second",
    "given",
    "family",
    "rotation",
    "parameters",
    "tau",
    "lower_tail",
    "upper_tail",
)


@dataclass(frozen=True, eq=False)
class FittedVine:
    """A vine copula, whose density is the product over its edges of c(F(first | given), F(second | given)).

    Attributes
    ----------
    assets
        The variables, in the order of the columns of a sample.
    structure
        "c", "d" or "r".
    observations, log_likelihood
        The number of rows that it was fitted on, and their summed log density.
    notes
        How it was truncated or simplified, and how much of the data's volatility it reproduces.
    """

    assets: pd.Index
    structure: Structure
    observations: int
    log_likelihood: float
    _trees: tuple[Tree, ...] = field(repr=False)
    notes: tuple[str, ...] = ()

    @property
    def n_parameters(self) -> int:
        """k, the number of parameters of all the pair copulas."""
        return sum(tree.n_parameters for tree in self._trees)

    @property
    def aic(self) -> float:
        """2 k - 2 log L."""
        return penalised("aic", self.log_likelihood, self.n_parameters, self.observations)

    @property
    def bic(self) -> float:
        """k log n - 2 log L."""
        return penalised("bic", self.log_likelihood, self.n_parameters, self.observations)

    @property
    def edges(self) -> pd.DataFrame:
        """A row for each pair copula.

        The columns are tree (from 1), first, second, given, family, rotation, parameters, tau, lower_tail and
        upper_tail. In a C-vine `first` is the root, and a D-vine's first tree is listed along its path.
        """
        return self._edges.copy()

    def summary(self) -> dict[str, Any]:
        """A short description in plain values."""
        counts = Counter(family for tree in self._trees for family in tree.copulas[:, 0].tolist())
        return {
            "structure": self.structure,
            "trees": len(self._trees),
            "families": {FAMILIES[int(family)]: count for family, count in counts.most_common()},
            **{name: getattr(self, name) for name in ("n_parameters", "log_likelihood", "aic", "bic")},
        }

    def log_density(self, uniforms: pd.DataFrame | Array) -> Array:
        """The log density at each row. A DataFrame's columns are matched to the assets by label."""
        columns = drawing_order(self._trees, len(self.assets))
        scores = normal_scores(self._aligned(uniforms))[:, [column.asset for column in columns]]
        return self._transform(columns, range(len(self.assets)))(scores).log_density

    def sample(self, n: int, seed: int = 0, *, threads: int | None = None) -> Array:
        """`n` independent draws, with a column for each asset. They do not depend on `threads`."""
        return from_scores(self._scores(n, seed, threads))

    def _scores(self, n: int, seed: int, threads: int | None) -> Array:
        columns, transform = self._sampler
        noise = _generator(n, seed).standard_normal((n, len(columns)))
        return _by_asset(transform(noise, threads).values, columns)

    def _even_sample(self, n: int, seed: int, threads: int | None) -> Array:
        """`sample` with each margin moved onto an even grid. The last one is kept, and is read-only."""

        def draw() -> Array:
            draws = on_even_grid(self._scores(n, seed, threads).T).T
            draws.flags.writeable = False
            return draws

        return self._last_even_sample.get((n, seed), draw)

    @functools.cached_property
    def _last_even_sample(self) -> Recent[Array]:
        return Recent()

    def sample_given(
        self, given: Mapping[Any, float], n: int, seed: int = 0, *, threads: int | None = None
    ) -> Array:
        """`n` draws given the uniforms of some assets, whose columns hold those values.

        The draws are exact if the vine can draw those assets first, as it can any single one. Otherwise they
        come from sequential Monte Carlo, and `notes_given` says so.
        """
        from portopt.models.vine.conditioning import draw_given

        values = self._given_values(given)
        scores = dict(zip(values, normal_scores(list(values.values())), strict=True))
        columns = drawing_order(self._trees, len(self.assets), scores)
        random = _generator(n, seed)
        draws = from_scores(_by_asset(draw_given(self._trees, columns, scores, n, random, threads), columns))
        draws[:, list(values)] = list(values.values())
        return draws

    def notes_given(self, assets: Iterable[Hashable]) -> tuple[str, ...]:
        """A note if `sample_given` is only approximate for these assets."""
        names = list(assets)
        positions = self._given_values(dict.fromkeys(names, 0.5))
        if reach(drawing_order(self._trees, len(self.assets), positions), positions) == len(positions):
            return ()
        return (
            f"The vine cannot draw {listing(names)} first, so the others' response to them comes from "
            "sequential Monte Carlo and is approximate. A C-vine whose order starts with them is exact.",
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain values from which `from_dict` gives a vine with the same samples."""
        return {
            "format_version": _FORMAT_VERSION,
            "assets": plain(self.assets),
            "structure": self.structure,
            "observations": self.observations,
            "log_likelihood": self.log_likelihood,
            "notes": list(self.notes),
            "trees": exchange.trees_to_lists(self._trees),
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        """The vine that `to_dict` described. Raises `DataError` if the values are not a vine."""
        try:
            if saved["format_version"] != _FORMAT_VERSION:
                raise ValueError(f"its format is {saved['format_version']!r}, which needs a newer portopt")
            assets, observations = pd.Index(saved["assets"]), int(saved["observations"])
            if saved["structure"] not in get_args(Structure) or assets.has_duplicates or observations < 1:
                raise ValueError("its structure, assets or number of observations are not valid")
            trees = exchange.trees_from_lists(saved["trees"], len(assets))
            notes = tuple(map(str, saved["notes"]))
            return cls(assets, saved["structure"], observations, float(saved["log_likelihood"]), trees, notes)
        except KeyError as error:
            raise DataError(f"the saved vine cannot be read: it has no {error}") from None
        except (IndexError, OverflowError, TypeError, ValueError) as error:
            raise DataError(f"the saved vine cannot be read: {error}") from None

    def to_pyvinecopulib(self) -> Any:
        """The same copula as a new ``pyvinecopulib.Vinecop``, whose variable i is ``assets[i - 1]``."""
        return exchange.trees_to_library(self._trees, len(self.assets))

    @functools.cached_property
    def _edges(self) -> pd.DataFrame:
        names, rows = self.assets.tolist(), []
        conditions: list[tuple[Hashable, ...]] = [()] * len(names)
        for level, tree in enumerate(self._trees, start=1):
            earlier, conditions = conditions, []
            for (a, b, pair), variable in zip(tree.edges(), tree.inputs[:, 0], strict=True):
                given = earlier[variable]
                conditions += [(*given, names[b]), (*given, names[a])]
                rows.append(
                    (level, names[a], names[b], given, *(getattr(pair, key) for key in _EDGE_COLUMNS[3:]))
                )
        return pd.DataFrame(rows, columns=["tree", *_EDGE_COLUMNS])

    @functools.cached_property
    def _sampler(self) -> tuple[list[Column], "Transform"]:
        columns = drawing_order(self._trees, len(self.assets))
        return columns, self._transform(columns, ())

    def _transform(self, columns: Sequence[Column], known: Collection[int]) -> "Transform":
        from portopt.models.vine.transform import Transform

        return Transform(self._trees, columns, known)

    def _aligned(self, uniforms: pd.DataFrame | Array) -> pd.DataFrame:
        uniforms = as_pandas(uniforms)
        frame = as_frame(uniforms)
        if not isinstance(uniforms, pd.DataFrame):
            if frame.shape[1] != len(self.assets):
                raise DataError(f"the vine has {len(self.assets)} assets, got {frame.shape[1]} columns")
            return frame
        missing = [asset for asset in self.assets if asset not in frame.columns]
        if missing:
            raise DataError(f"the uniforms have no column for {listing(missing)}")
        return frame[self.assets]

    def _given_values(self, given: Mapping[Any, float]) -> dict[int, float]:
        """The given uniforms by the position of their asset."""
        values = dict(given.items())
        require_known(values, self.assets, "given")
        for asset, value in values.items():
            if not (isinstance(value, float | np.floating) and 0 < value < 1):
                raise ConfigError(f"should be above 0 and below 1, got {value!r}", ("given", asset))
        return {self.assets.get_loc(asset): float(value) for asset, value in values.items()}


def _generator(n: int, seed: int) -> np.random.Generator:
    require_count(n=n)
    require_whole(seed=seed)
    return np.random.default_rng(seed)


def _by_asset(scores: Array, columns: Sequence[Column]) -> Array:
    return scores.T[np.argsort([column.asset for column in columns])].T
