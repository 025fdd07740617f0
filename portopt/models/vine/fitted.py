"""A fitted vine copula."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from portopt.labels import Array
from portopt.models.vine.pair import PairCopula


@dataclass(frozen=True, eq=False)
class FittedVine:
    assets: pd.Index
    structure: str
    text: str
    observations: int
    log_likelihood: float
    notes: tuple[str, ...] = ()

    @property
    def n_parameters(self) -> int:
        return int(self.to_pyvinecopulib().npars)

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return math.log(self.observations) * self.n_parameters - 2 * self.log_likelihood

    @property
    def edges(self) -> pd.DataFrame:
        rows = []
        for level, tree in enumerate(self.to_pyvinecopulib().get_trees(), 1):
            for edge in tree:
                c = PairCopula.from_pyvinecopulib(edge["pair_copula"])
                a, b = (self.assets[i - 1] for i in edge["conditioned"])
                given = tuple(self.assets[i - 1] for i in edge["conditioning"])
                rows.append(
                    (
                        level,
                        a,
                        b,
                        given,
                        c.family,
                        c.rotation,
                        c.parameters,
                        c.tau,
                        c.lower_tail,
                        c.upper_tail,
                    )
                )
        names = "tree first second given family rotation parameters tau lower_tail upper_tail"
        return pd.DataFrame(rows, columns=names.split())

    def summary(self) -> dict[str, Any]:
        return {"structure": self.structure, "log_likelihood": self.log_likelihood, "bic": self.bic}

    def log_density(self, uniforms: pd.DataFrame) -> Array:
        return self.to_pyvinecopulib().logpdf(uniforms[self.assets].to_numpy())

    def sample(self, n: int, seed: int = 0, threads: int | None = None) -> Array:
        noise = np.random.default_rng(seed).random((n, len(self.assets)))
        return np.ascontiguousarray(self.to_pyvinecopulib().inverse_rosenblatt(noise))

    def sample_given(self, given: Mapping[Hashable, float], n: int, seed: int = 0) -> Array:
        where = [self.assets.get_loc(asset) + 1 for asset in given]
        values = np.tile(list(given.values()), (n, 1))
        return self.to_pyvinecopulib().sample_conditional(
            values, seeds=[seed % 2**31], conditioning_set=where
        )

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "assets": self.assets.tolist(), "notes": list(self.notes)}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "FittedVine":
        return cls(**{**saved, "assets": pd.Index(saved["assets"]), "notes": tuple(saved["notes"])})

    def to_pyvinecopulib(self) -> Any:
        import pyvinecopulib as pv

        return pv.Vinecop.from_json(self.text)
