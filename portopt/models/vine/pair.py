"""`PairCopula`, in the parametrisation of vinecopulib."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from portopt.core.arrays import Array
from portopt.errors import ConfigError, suggestion
from portopt.models.vine.families import BOUNDS, FAMILIES, SYMMETRIC, Family
from portopt.models.vine.pseudo_observations import normal_scores

SIGNS = {0: (1, 1), 90: (-1, 1), 180: (-1, -1), 270: (1, -1)}
"""What each rotation does to the normal scores of the first and the second variable."""
ROTATIONS: dict[tuple[float, float], int] = {signs: rotation for rotation, signs in SIGNS.items()}


@dataclass(frozen=True)
class PairCopula:
    """A copula of two variables.

    Attributes
    ----------
    family
        One of `FAMILIES`.
    rotation
        0, 90, 180 or 270 degrees: the density is c(u, v), c(1 - u, v), c(1 - u, 1 - v) or c(u, 1 - v).
    parameters
        rho for gaussian; rho and nu for student; theta and delta for the BB families; else theta.
    """

    family: Family = "independence"
    rotation: int = 0
    parameters: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if self.family not in BOUNDS:
            raise ConfigError(f"unknown family {self.family!r}; {suggestion(self.family, FAMILIES)}")
        require_rotation(self.family, self.rotation)
        bounds = BOUNDS[self.family]
        inside = (low <= value <= high for value, (low, high) in zip(self.parameters, bounds, strict=True))
        if len(self.parameters) != len(bounds) or not all(inside):
            raise ConfigError(f"the {self.family} copula takes parameters in {bounds}, got {self.parameters}")

    @property
    def tau(self) -> float:
        """Kendall's tau."""
        return float(self.to_pyvinecopulib().tau)

    @property
    def lower_tail(self) -> float:
        """The limit of P(V <= q | U <= q) as q falls to 0."""
        return float(self.to_pyvinecopulib().taildep[0, 0])

    @property
    def upper_tail(self) -> float:
        """The limit of P(V > q | U > q) as q rises to 1."""
        return float(self.to_pyvinecopulib().taildep[1, 1])

    def log_density(self, u: Array, v: Array) -> Array:
        """log c(u, v) at each point."""
        # pyvinecopulib's BB densities are NaN in the corners when dependence is strong.
        from portopt.models.vine.kernels.h_functions import walk

        slots = np.ascontiguousarray(normal_scores(np.column_stack([u, v, v]).T))
        log_density, extremes = np.zeros((2, slots.shape[1]))
        walk(slots, np.array([[0, 0, 1, 2, -1]]), np.array([encode(self)], float), log_density, extremes)
        return log_density

    def to_pyvinecopulib(self) -> Any:
        """The same copula as a new ``pyvinecopulib.Bicop``."""
        import pyvinecopulib as pv

        if not self.parameters:
            return pv.Bicop()
        return pv.Bicop(library_family(self.family), self.rotation, np.array(self.parameters, float)[:, None])


def require_rotation(family: Family, rotation: int) -> None:
    if rotation not in SIGNS or (rotation and family in SYMMETRIC):
        raise ConfigError(f"the {family} copula has no rotation by {rotation!r} degrees")


def encode(copula: PairCopula) -> tuple[float, ...]:
    """A copula as the kernels take it: family, the signs of its rotation, and two parameters."""
    return (FAMILIES.index(copula.family), *SIGNS[copula.rotation], *copula.parameters, 0.0, 0.0)[:5]


def decode(row: Sequence[float]) -> PairCopula:
    family = FAMILIES[int(row[0])]
    return PairCopula(family, ROTATIONS[row[1], row[2]], tuple(row[3 : 3 + len(BOUNDS[family])]))


@functools.cache
def library_family(family: Family) -> Any:
    """pyvinecopulib's name for a family."""
    import pyvinecopulib as pv

    return getattr(pv.BicopFamily, "indep" if family == "independence" else family)
