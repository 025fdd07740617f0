"""The options of a vine copula."""

from typing import Annotated, Literal

from pydantic import Field

from portopt.core.labels import AssetNames
from portopt.core.spec import Confidence, Count, Spec
from portopt.errors import ConfigError, listing
from portopt.models.vine.families import FAMILIES, Family

Structure = Literal["c", "d", "r"]
Method = Literal["fast", "itau", "mle"]

NO_TAU_INVERSION = ("bb1", "bb6", "bb7", "bb8")


class VineOptions(Spec):
    """How to choose and estimate a vine copula.

    Parameters
    ----------
    structure
        "c": every tree is a star around the node with the largest sum of abs(tau). "d": the first tree is a
        path with a large sum of abs(tau). "r": every tree is a maximum spanning tree. "auto": the best of the
        three by `criterion`.
    order
        The roots of a C-vine, from the first tree on, or all the assets along the path of a D-vine.
    families
        The pair copulas to choose from.
    rotations
        Whether the asymmetric families may be rotated by 90, 180 and 270 degrees.
    method
        "fast": maximum likelihood, dropping a family once it cannot be the best. "mle": pyvinecopulib's
        maximum likelihood. "itau": its inversion of Kendall's tau, which leaves out the BB families.
    criterion
        The information criterion that chooses each pair's family, and the structure.
    independence_test
        A significance level, such as 0.05. A pair whose Kendall's tau is not significant is independent.
    truncation
        The number of trees, beyond which pairs are independent, or None for all. "auto" keeps all trees, but
        with over 30 assets those after the 10th are Gaussian, with shrunk partial correlations.
    """

    structure: Literal["auto", "c", "d", "r"] = "auto"
    order: AssetNames | None = None
    families: Annotated[tuple[Family, ...], Field(min_length=1)] = FAMILIES
    rotations: bool = True
    method: Method = "fast"
    criterion: Literal["aic", "bic"] = "bic"
    independence_test: Confidence | None = None
    truncation: Count | Literal["auto"] | None = "auto"

    def _validate(self) -> None:
        super()._validate()
        if self.order and self.structure == "r":
            raise ConfigError("an R-vine has no order; set structure to c or d", ("order",))
        unfit = [family for family in self.families if family in NO_TAU_INVERSION]
        if self.method == "itau" and unfit and set(self.families) != set(FAMILIES):
            raise ConfigError(
                f"tau inversion cannot estimate {listing(unfit)}; use the method fast or mle", ("families",)
            )
