"""The options of a vine copula."""

from typing import Annotated, Literal

from pydantic import Field

from portopt.labels import AssetNames
from portopt.models.vine.pair import FAMILIES, Family
from portopt.spec import Confidence, Count, Spec


class VineOptions(Spec):
    structure: Literal["auto", "c", "d", "r"] = "auto"
    order: AssetNames | None = None
    families: Annotated[tuple[Family, ...], Field(min_length=1)] = FAMILIES
    rotations: bool = True
    method: Literal["fast", "itau", "mle"] = "fast"
    criterion: Literal["aic", "bic"] = "bic"
    independence_test: Confidence | None = None
    truncation: Count | Literal["auto"] | None = "auto"
