"""A copula of two variables, in the parametrisation of vinecopulib."""

import functools
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from portopt.labels import Array

Family = Literal[
    "independence", "gaussian", "student", "clayton", "gumbel", "frank", "joe", "bb1", "bb6", "bb7", "bb8"
]
FAMILIES: tuple[Family, ...] = get_args(Family)


@dataclass(frozen=True)
class PairCopula:
    family: Family = "independence"
    rotation: int = 0
    parameters: tuple[float, ...] = ()

    @property
    def tau(self) -> float:
        return self.to_pyvinecopulib().tau

    @property
    def lower_tail(self) -> float:
        return float(self.to_pyvinecopulib().taildep[0, 0])

    @property
    def upper_tail(self) -> float:
        return float(self.to_pyvinecopulib().taildep[1, 1])

    def log_density(self, u: Array, v: Array) -> Array:
        return np.log(self.to_pyvinecopulib().pdf(np.column_stack([u, v])))

    def to_pyvinecopulib(self) -> Any:
        import pyvinecopulib as pv

        if not self.parameters:
            return pv.Bicop()
        return pv.Bicop(library_family(self.family), self.rotation, np.array(self.parameters)[:, None])

    @classmethod
    def from_pyvinecopulib(cls, copula: Any) -> "PairCopula":
        family = copula.family.name.replace("indep", "independence")
        return cls(family, copula.rotation, tuple(copula.parameters.ravel().tolist()))


@functools.cache
def library_family(family: str) -> Any:
    import pyvinecopulib as pv

    return pv.BicopFamily["indep" if family == "independence" else family]
