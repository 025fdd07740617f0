"""Fitting a vine copula."""

import numpy as np
import pandas as pd

from portopt.labels import Array
from portopt.models.vine.fitted import FittedVine
from portopt.models.vine.options import VineOptions
from portopt.models.vine.pair import Family, PairCopula, library_family


class Vine(VineOptions):
    def fit(self, uniforms: pd.DataFrame | Array, *, threads: int | None = None) -> FittedVine:
        return fit_vine(uniforms, self, threads)


def fit_vine(uniforms: pd.DataFrame | Array, options: VineOptions, threads: int | None = None) -> FittedVine:
    import pyvinecopulib as pv

    frame = pd.DataFrame(uniforms)
    families = [library_family(name) for name in ("independence", "gaussian", "student", "gumbel", "frank")]
    controls = pv.FitControlsVinecop(families, "itau", selection_criterion=options.criterion)
    order = list(range(1, frame.shape[1] + 1))
    shape = {"c": pv.CVineStructure, "d": pv.DVineStructure}.get(options.structure)
    vine = pv.Vinecop.from_data(frame.to_numpy(), controls=controls, structure=shape and shape(order))
    structure = options.structure if shape else "r"
    return FittedVine(frame.columns, structure, vine.to_json(), len(frame), vine.loglik(frame.to_numpy()))


def fit_pair(u: Array, v: Array, family: Family, *, method: str = "mle") -> PairCopula:
    import pyvinecopulib as pv

    controls = pv.FitControlsBicop([library_family(family)], method, preselect_families=False)
    return PairCopula.from_pyvinecopulib(pv.Bicop.from_data(np.column_stack([u, v]), controls=controls))
