"""`Model`, the finite problem that a backend solves. Rows are never removed, so a backend can resume."""

from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from portopt.core.arrays import Array
from portopt.core.matrices import square_root
from portopt.errors import SolverError
from portopt.optimizer.solving.programme.affine import Affine, Indices as Indices, as_matrix
from portopt.optimizer.solving.programme.chains import Chained
from portopt.optimizer.solving.programme.symmetric import Matrix

WIDE = 100  # assets

CvxpyRule = Callable[[Any], list[Any]]
"""From the cvxpy vector of all variables to constraints on it."""


class Infeasible(Exception):
    """A model has no solution. The user sees an `InfeasibleError`, once the conflict is found."""


class Unbounded(Exception):
    """A model has no finite optimum, or the backend cannot tell whether it is unbounded or infeasible."""


class Declined(Exception):
    """A dense backend cannot take a model or cannot prove its answer, so another backend must solve it."""


class Stopped(SolverError):
    """A solver accepted a model but stopped without a solution, for example at its time limit."""


class Stalled(SolverError):
    """Cutting planes did not converge on a function for which the plain programme would use them too."""


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows ``sum over k of values[i, k] * x[columns[i, k]] <= level[i]``, or equalities.

    Rows with a `penalty` may be broken, at that price for each unit of excess.
    """

    columns: Indices
    values: Array
    level: Array
    equal: bool = False
    penalty: Array | None = None

    @property
    def aligned(self) -> bool:
        """Whether all rows share one array of columns."""
        return len(self) == 1 or self.columns.strides[0] == 0

    @property
    def single(self) -> bool:
        """Whether each row is a bound on one variable or, with a penalty, a kink."""
        return self.values.shape[1] == 1 and not self.equal and bool(self.values.all())

    @property
    def is_floor(self) -> bool:
        """Whether each row keeps one variable at 0 or above."""
        return self.single and self.penalty is None and bool((self.values < 0).all() and not self.level.any())

    @property
    def bare(self) -> "Rows":
        """The rows without their last term. In a hinged row, that term is the excess variable."""
        return replace(self, columns=self.columns[:, :-1], values=self.values[:, :-1])

    def dense(self, width: int) -> Array:
        """The rows as a matrix."""
        return as_matrix(self.columns, self.values, width)

    def slack(self, point: Array) -> Array:
        if len(self) and self.aligned:
            return self.level - self.values @ point[self.columns[0]]
        return self.level - np.einsum("ij,ij->i", self.values, point[self.columns])

    def __len__(self) -> int:
        return len(self.level)


def by_block(blocks: Collection[Rows], values: Array) -> dict[Hashable, Array]:
    """Views of the values, a piece for each block of rows."""
    ends = accumulate(map(len, blocks))
    return {rows: values[end - len(rows) : end] for rows, end in zip(blocks, ends, strict=True)}


class AffineNorm(NamedTuple):
    """The Euclidean length of ``factor @ weights + offset``."""

    factor: Array
    offset: Array

    def vector(self, weights: Array) -> Array:
        return self.factor @ weights + self.offset

    def times(self, multiple: float) -> "AffineNorm":
        return AffineNorm(self.factor * multiple, self.offset * multiple)

    def square(self) -> "Square":
        centre = np.linalg.lstsq(self.factor, -self.offset)[0].astype(float)
        return Square(self.factor.T @ self.factor, centre, float(np.square(self.vector(centre)).sum()))


class Square(NamedTuple):
    """The function ``(weights - centre)' matrix (weights - centre) + floor``, which is never negative."""

    matrix: Matrix
    centre: Array
    floor: float = 0.0

    def gradient(self, weights: Array) -> Array:
        return 2 * (self.matrix @ (weights - self.centre))

    def value(self, weights: Array) -> float:
        return max(float(self.gradient(weights) @ (weights - self.centre)) / 2, 0.0) + self.floor

    def times(self, multiple: float) -> "Square":
        return Square(self.matrix * multiple, self.centre, self.floor * multiple)

    def root(self) -> AffineNorm:
        factor = square_root(np.asarray(self.matrix))
        if not self.floor:
            return AffineNorm(factor, -factor @ self.centre)
        return AffineNorm(np.pad(factor, ((0, 1), (0, 0))), np.append(-factor @ self.centre, self.floor**0.5))


class Smooth(Protocol):
    """A differentiable convex function of the weights, which the dense backends take without cones.

    `price` is its Lagrange multiplier, and `residual` is the gradient of the Lagrangian in the weights.
    """

    def value(self, weights: Array) -> float: ...

    def gradient(self, weights: Array) -> Array: ...

    def hessian(self, weights: Array, price: float, residual: Array) -> Array:
        """The Hessian of price x the function, or a matrix that gives a better step; 1-D if diagonal."""

    def gaps(self, weights: Array, price: float, residual: Array) -> Array:
        """For each weight, a bound on the error in the objective that its residual causes."""


class ChainLink(NamedTuple):
    """The condition `function` <= x[column]. Any x[shift] is added to each of the function's losses."""

    column: int
    function: Chained
    shift: int | None


@dataclass(frozen=True, eq=False)
class ModelSolution:
    """A model's solution, with the multipliers of its rows and rules.

    It is `rough` if the solver stopped short of its tolerances, and `provisional` if the solver must be
    called again to finish. It is `unique` if no other weights are optimal.
    """

    x: Array
    duals: dict[Hashable, Array] = field(default_factory=dict)
    bound: float = -np.inf
    rough: bool = False
    provisional: bool = False
    unique: bool = False


class Backend(Protocol):
    """A solver for one model. It is called again each time that the model has grown."""

    @property
    def name(self) -> str: ...

    def solve(self) -> ModelSolution: ...


@dataclass(eq=False)
class Model:
    """Minimise ``cost @ x``, plus the squares and the penalties of broken rows. The weights come first in x.

    Attributes
    ----------
    start
        A point near the solution. Backends measure from it, which gives the simplex method a warm start.
    limited
        The variables that appear in a limit, and so cannot be folded into the objective.
    plain
        Whether atoms add their full formulation, with no screening.
    linear
        Whether atoms must use rows alone, as mixed-integer solvers need.
    chained
        When a measure that can enter as the `chain` does so. "most held" includes CVaR, and gives
        no model unless it `holds_most`.
    tangent
        Whether to find the greatest Sharpe ratio. The square is the variance, and the rest of the objective
        is minus the reward. The backend scales that part until the reward is twice the variance.
    quotient
        Whether the objective is a risk less a price x a reward, each one variable, and the backend is to move
        the price until the optimum is 0. That price is the least risk / reward. It needs a `chain`.
    sampling
        With a value of k, atoms use every k-th scenario, for a first guess.
    band
        A factor on the number of scenarios that screening gives rows to. A closer guess needs fewer.
    moving
        An estimate of how many weights end between their bounds. Screening needs more rows if it is high.
    objective_rows
        The rows that only define the objective. They do not restrict the weights.
    hinged
        The rows of the form ``terms - excess <= level``. Each has its own excess >= 0, as its last term.
    barrier
        The objective includes ``-barrier @ log(weights)``.
    norms
        Pairs (t, square) with the root of the square <= x[t].
    logarithms
        Triples of columns (u, g, w) with x[u] <= x[g] log(x[w] / x[g]).
    products
        Triples of columns (r, a, b) with x[r]^2 <= x[a] x[b], and neither factor negative.
    smooth, cone_rows
        `smooth` holds pairs (t, function) with function <= x[t]. The cones and `cone_rows` state the same
        conditions, so a backend reads only one of the two forms.
    chain
        Only the dense interior-point method takes it.
    """

    assets: int
    cost: Array
    start: Array
    limited: np.ndarray
    plain: bool = False
    linear: bool = False
    chained: Literal["never", "where quicker", "always", "most held"] = "never"
    tangent: bool = False
    quotient: bool = False
    sampling: int = 1
    band: float = 1.0
    moving: int = 100
    rows: list[Rows] = field(default_factory=list)
    objective_rows: set[Rows] = field(default_factory=set)
    hinged: set[Rows] = field(default_factory=set)
    barrier: Array = field(default_factory=lambda: np.zeros(0))
    binaries: list[int] = field(default_factory=list)
    squares: list[Square] = field(default_factory=list)
    norms: list[tuple[int, Square]] = field(default_factory=list)
    logarithms: list[tuple[int, int, int]] = field(default_factory=list)
    products: list[tuple[int, int, int]] = field(default_factory=list)
    smooth: list[tuple[int, Smooth]] = field(default_factory=list)
    chain: ChainLink | None = None
    cone_rows: set[Rows] = field(default_factory=set)
    rules: list[CvxpyRule] = field(default_factory=list)
    proximity: Square | None = None
    constant: float = 0.0

    @property
    def size(self) -> int:
        return len(self.cost)

    @property
    def weights(self) -> Indices:
        return np.arange(self.assets)

    @property
    def guess(self) -> Array:
        return self.start[: self.assets]

    @property
    def is_long_only(self) -> bool:
        """Whether weights have a floor of 0, on which most of them usually end."""
        return any(rows.is_floor and rows.columns.max() < self.assets for rows in self.rows)

    @property
    def is_bounded(self) -> bool:
        """Whether every weight has a floor and a cap."""
        bounded = np.zeros((2, self.size), dtype=bool)
        for rows in self.rows:
            if rows.single and rows.penalty is None:
                bounded[(rows.values > 0).astype(int), rows.columns] = True
        return bool(bounded[:, : self.assets].all())

    @property
    def holds_most(self) -> bool:
        """Whether the assets are many, and most weights will end between their bounds and kinks.

        A floor of 0 prevents that. So does a limit on leverage or turnover, unless impact spreads the trades.
        """
        is_limited = any(rows.bare.single for rows in self.hinged) and not self.smooth
        return self.assets >= WIDE and self.is_bounded and not (self.is_long_only or is_limited)

    @property
    def all_squares(self) -> list[Square]:
        return self.squares if self.proximity is None else [*self.squares, self.proximity]

    @property
    def entries(self) -> int:
        """How many coefficients its rows and squares have."""
        return sum(rows.values.size for rows in self.rows) + len(self.all_squares) * self.assets**2

    def add_variables(self, start: Array | list[float]) -> Indices:
        """New free variables, one for each starting value."""
        columns = np.arange(self.size, self.size + len(start))
        self.cost = np.concatenate([self.cost, np.zeros(len(start))])
        self.start = np.concatenate([self.start, start])
        return columns

    def add_rows(
        self, *terms: tuple[Any, Any], level: Any = 0.0, equal: bool = False, penalty: Array | None = None
    ) -> Rows:
        """Rows whose terms are pairs (columns, values), each broadcast to (rows, entries)."""
        shapes = [(1, 1, *np.broadcast(columns, values).shape)[-2:] for columns, values in terms]
        count, width = max(shape[0] for shape in shapes), sum(shape[1] for shape in shapes)
        shared = all(np.ndim(columns) < 2 for columns, _ in terms)
        places, entries = np.empty((1 if shared else count, width), np.int32), np.empty((count, width))
        first = 0
        for (columns, values), (_, span) in zip(terms, shapes, strict=True):
            places[:, first : first + span], entries[:, first : first + span] = columns, values
            first += span
        places = np.broadcast_to(places, entries.shape) if len(places) != count else places
        rows = Rows(places, entries, np.full(count, level, dtype=float), equal, penalty)
        self.rows.append(rows)
        return rows

    def require_nonpositive(
        self, expression: Affine, *terms: tuple[Any, Any], equal: bool = False, penalty: Array | None = None
    ) -> Rows:
        """Rows that hold `expression`, plus any further terms, at or below zero."""
        own = (
            (expression.columns, expression.values)
            if expression.varies
            else (0, np.zeros((len(expression), 1)))
        )
        return self.add_rows(own, *terms, level=-expression.constant, equal=equal, penalty=penalty)

    def require_nonnegative(self, columns: Indices) -> None:
        self.add_rows((columns[:, None], -1.0))

    def add_binaries(self, columns: Indices) -> None:
        self.binaries.extend(columns.tolist())

    def take_cost(self, column: int) -> float | None:
        """Remove a variable from the objective and return its coefficient. None if a limit uses it."""
        if self.limited[column]:
            return None
        cost, self.cost[column] = float(self.cost[column]), 0.0
        return cost

    def objective(self, point: Array) -> float:
        """The objective at a point, without the proximity term."""
        penalties = (r.penalty @ np.maximum(-r.slack(point), 0) for r in self.rows if r.penalty is not None)
        squares = (square.value(point[: self.assets]) for square in self.squares)
        logarithms = self.barrier @ np.log(point[: len(self.barrier)])
        return float(self.constant + self.cost @ point + sum(penalties) + sum(squares) - logarithms)
