"""Vines with known parameters, and data with a known distribution."""

import numpy as np
import pandas as pd
from scipy import special, stats

from portopt.models.vine import FittedVine


def ranks(values):
    return pd.DataFrame(values).rank() / (len(values) + 1)


def vine_of(trees, count=None, structure="r"):
    """A vine from lists of [first, second, family, rotation, parameters], on assets 0, 1, ..."""
    assets = list(range(count or len(trees[0]) + 1))
    header = {"format_version": 1, "observations": 100, "log_likelihood": 0.0, "notes": []}
    return FittedVine.from_dict({**header, "assets": assets, "structure": structure, "trees": trees})


def elliptical_d_vine(correlation, nu=None):
    """The D-vine on 0, 1, ... that is the Gaussian or Student-t copula of a correlation matrix."""
    count, trees = len(correlation), []
    for gap in range(1, count):
        trees.append([])
        for a in range(count - gap):
            precision = np.linalg.inv(correlation[a : a + gap + 1, a : a + gap + 1])
            rho = -precision[0, -1] / np.sqrt(precision[0, 0] * precision[-1, -1])
            copula = ["student", 0, [rho, nu + gap - 1]] if nu else ["gaussian", 0, [rho]]
            trees[-1].append([a, a + gap, *copula])
    return vine_of(trees, structure="d")


def mixed_vine():
    """An R-vine that is neither a C- nor a D-vine, with every rotation."""
    return vine_of(
        [
            [
                [0, 1, "clayton", 0, [2.0]],
                [2, 1, "gumbel", 0, [1.8]],
                [1, 3, "student", 0, [0.6, 4.0]],
                [3, 4, "joe", 90, [1.9]],
            ],
            [[0, 2, "frank", 0, [-3.0]], [3, 0, "bb1", 180, [0.3, 1.2]], [4, 1, "gumbel", 270, [1.3]]],
            [[2, 3, "gaussian", 0, [0.3]], [0, 4, "independence", 0, []]],
            [[4, 2, "bb8", 90, [2.0, 0.8]]],
        ]
    )


def factor_uniforms(assets, rows, seed=0):
    """Ranks of normal returns with a market factor and ten sectors."""
    random = np.random.default_rng(seed)
    market, sector = random.uniform(0.35, 0.7, assets), random.uniform(0.2, 0.45, assets)
    common = market * random.standard_normal((rows, 1))
    common += sector * random.standard_normal((rows, 10))[:, np.arange(assets) % 10]
    return ranks(common + np.sqrt(1 - market**2 - sector**2) * random.standard_normal((rows, assets)))


def mix_volatility(uniforms):
    return special.ndtri(np.asarray(uniforms)).mean(axis=1).std()


def tau(u, v):
    return stats.kendalltau(u, v).statistic


def library_draws(copula, size, seed):
    """Draws by pyvinecopulib, which renamed `simulate` in version 1."""
    library = copula.to_pyvinecopulib()
    return (library.sample if hasattr(library, "sample") else library.simulate)(size, seeds=[seed])
