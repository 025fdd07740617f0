"""Fitting a vine copula, or the copula of one pair."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.labels import require_known
from portopt.core.notes import Note
from portopt.core.tables import as_named_values
from portopt.core.threads import thread_count
from portopt.errors import ConfigError, DataError, listing
from portopt.models.vine.families import Family
from portopt.models.vine.fitted import FittedVine
from portopt.models.vine.options import Method, Structure, VineOptions
from portopt.models.vine.pair import SIGNS, PairCopula, decode, require_rotation
from portopt.models.vine.pseudo_observations import as_frame, normal_scores, require_estimable

if TYPE_CHECKING:
    from portopt.models.vine.dissmann import VineBuilder

_CHECK_DRAWS = 4096
_NOTABLE_SHARE = 0.95


class Vine(VineOptions):
    """A vine copula: the dependence between many assets, built from copulas of pairs.

    Its density is the product, over the edges of its trees, of c(F(first | given), F(second | given)). The
    conditional distributions F are the h-functions of the tree before. It is fitted to pseudo-observations,
    one tree at a time, by Dissmann's algorithm.

    References
    ----------
    Aas, K., Czado, C., Frigessi, A. and Bakken, H. (2009). Pair-copula constructions of multiple dependence.
        Insurance: Mathematics and Economics 44(2), 182-198.
    Dissmann, J., Brechmann, E. C., Czado, C. and Kurowicka, D. (2013). Selecting and estimating regular vine
        copulae and application to financial returns. Computational Statistics & Data Analysis 59, 52-69.

    Examples
    --------
    >>> import numpy as np, pandas as pd, portopt as po
    >>> draws = np.random.default_rng(0).normal(0, 0.01, (500, 3))
    >>> returns = pd.DataFrame(draws, columns=["A", "B", "C"])
    >>> pseudo_observations = returns.rank() / (len(returns) + 1)
    >>> po.Vine(structure="c").fit(pseudo_observations).sample(100, seed=1).shape
    (100, 3)
    """

    def fit(self, uniforms: pd.DataFrame | Array, *, threads: int | None = None) -> FittedVine:
        """Estimate it from pseudo-observations: values between 0 and 1, such as scaled ranks, by asset.

        It runs on all cores unless `threads` says otherwise. The result does not depend on that.
        """
        best, builder = self._best(uniforms, threads)
        count = len(best.assets)
        if builder.selected_depth == count - 1 and "independence" not in best.summary()["families"]:
            return best
        notes = _notes(builder, _risk_share(best, builder.scores, threads))
        return dataclasses.replace(best, notes=tuple(Note(note, "simplified_vine") for note in notes))

    def _best(self, uniforms: pd.DataFrame | Array, threads: int | None) -> tuple[FittedVine, "VineBuilder"]:
        """The fit without its notes, which take a simulation."""
        from portopt.models.vine.dissmann import VineBuilder

        frame = as_frame(uniforms)
        require_estimable(frame)
        assets, scores = frame.columns, np.ascontiguousarray(normal_scores(frame).T)
        require_known(self.order or (), assets, "order")
        order = [assets.get_loc(asset) for asset in self.order or ()]
        builder, vines = VineBuilder(scores, self, order, thread_count(threads)), []
        for structure in _structures(self, assets):
            trees, log_likelihood = builder.grow(structure)
            vines.append(FittedVine(assets, structure, len(frame), log_likelihood, trees))
        return min(vines, key=lambda vine: getattr(vine, self.criterion)), builder


def fit_pair(
    u: Any, v: Any, family: Family, *, method: Method = "mle", rotation: int | None = None
) -> PairCopula:
    """The copula of one family for two series of values between 0 and 1, by default in its best `rotation`.

    Two Series are matched by label. `method` is as in `VineOptions`.
    """
    from portopt.models.vine.pair_fit import selected_copulas

    u, v = as_named_values(u), as_named_values(v)
    if np.ndim(u) != 1 or np.shape(u) != np.shape(v):
        raise DataError(f"u and v should be series of one length, got shapes {np.shape(u)} and {np.shape(v)}")
    frame = as_frame({"u": u, "v": v})
    require_estimable(frame)
    scores = np.ascontiguousarray(normal_scores(frame).T)
    options = VineOptions(families=(family,), method=method, rotations=rotation is None)
    if rotation is not None:
        require_rotation(family, rotation)
        scores *= np.array(SIGNS[rotation])[:, np.newaxis]
    copula = decode(selected_copulas(scores, np.array([[0, 1]]), options, 1)[0].tolist())
    return copula if rotation is None else PairCopula(family, rotation, copula.parameters)


def _structures(options: VineOptions, assets: pd.Index) -> tuple[Structure, ...]:
    """The structures to try, in the order that settles a tie."""
    unordered = [asset for asset in assets if asset not in options.order] if options.order else []
    if options.structure == "d" and unordered:
        raise ConfigError(f"a D-vine's path goes through every asset; add {listing(unordered)}", ("order",))
    if options.structure != "auto":
        return (options.structure,)
    if options.order:
        return ("c",) if unordered else ("c", "d")
    return ("r", "c", "d") if len(assets) > 2 else ("r",)


def _risk_share(vine: FittedVine, scores: Array, threads: int | None) -> float:
    """The volatility of an equal mix of standardised normal scores under the vine, over that in the data."""

    def volatility(rows: Array) -> float:
        return float(np.std((rows / rows.std(axis=0)).sum(axis=1)))

    return volatility(normal_scores(vine.sample(_CHECK_DRAWS, 0, threads=threads))) / volatility(scores.T)


def _notes(builder: "VineBuilder", share: float) -> tuple[str, ...]:
    (assets, rows), depth, selected_depth = builder.scores.shape, builder.depth, builder.selected_depth
    kept = f"gives an equal mix of the assets about {share:.0%} of the volatility that it has in the data"
    if selected_depth < depth:
        return (
            f"With {assets} assets, families are selected in the vine's first {selected_depth} trees only, "
            f"and the later trees are Gaussian. The vine {kept}.",
        )
    if depth < assets - 1:
        return (f"The vine is truncated after tree {depth} of {assets - 1}, and {kept}.",)
    # A volatility has a relative standard error of 1 / sqrt(2 rows).
    if share < min(_NOTABLE_SHARE, 1 - 2 / np.sqrt(2 * rows)):
        return (
            f"The vine {kept}. This can happen when weakly dependent pairs are fitted as independent; "
            "criterion aic keeps more of them.",
        )
    return ()
