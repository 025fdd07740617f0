"""`Groups`: one range for every sector, country or other group of assets."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import field
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import PlainValidator, WithJsonSchema

from portopt.core.dated import names_a_file
from portopt.core.labels import FrozenMapping, PerAsset
from portopt.data.labels import read_labels
from portopt.errors import ConfigError, listing
from portopt.optimizer.constraints.base import Constraint
from portopt.optimizer.constraints.positions import require_range
from portopt.optimizer.solving.programme.conditions import Condition, between
from portopt.optimizer.terms import Terms


def _as_groups(value: Any) -> FrozenMapping[Hashable]:
    if names_a_file(value):
        value = read_labels(value["file"], **{key: item for key, item in value.items() if key != "file"})
    if not isinstance(value, Mapping | pd.Series) or not len(value):
        raise ConfigError(
            "should map each asset to its group, as in {KO: staples}, or be {file: sectors.csv}"
        )
    groups: dict[Hashable, Hashable] = {}
    for key, item in value.items():
        for asset, group in (
            ((each, key) for each in item) if pd.api.types.is_list_like(item) else [(key, item)]
        ):
            name = None if pd.isna(group) else group
            if groups.setdefault(asset, name) != name:
                raise ConfigError(f"{asset} is in both {groups[asset]} and {name}; give it one group")
    return FrozenMapping(groups)


AssetGroups = Annotated[
    Mapping[Any, Any] | pd.Series, PlainValidator(_as_groups), WithJsonSchema({"type": "object"})
]
"""Each asset's group, each group's list of assets, or a file with a column of assets and one of groups."""


def group_of_each(groups: AssetGroups, assets: pd.Index) -> list[Hashable]:
    """Each asset's group, or None if it is stated to have none. The mapping may name other assets too."""
    known = _as_groups(groups)
    if missing := [asset for asset in assets if asset not in known]:
        raise ConfigError(f"groups: no group for {listing(missing)}; give each a group, or null for none")
    return [known[asset] for asset in assets]


class Groups(Constraint, kind="groups"):
    """lower <= the total weight of each group <= upper, such as 0 to 0 for a sector-neutral fund.

    Parameters
    ----------
    groups
        Each asset's group, each group's list of assets, or ``{"file": path}``. Every asset must appear. One
        whose group is None is not limited.
    lower, upper
        The limits on every group; at least one is needed.
    benchmark
        Its weight in each asset. The limits then hold for each group's weight less the benchmark's.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> scenarios = pd.DataFrame({"KO": [0.03, -0.01], "PG": [0.02, -0.01], "XOM": [0.01, -0.02]})
    >>> sectors = po.Groups({"KO": "staples", "PG": "staples", "XOM": "energy"}, upper=0.6)
    >>> po.optimize(scenarios, po.MaxReturn(), [sectors]).weights.round(3).to_dict()
    {'KO': 0.6, 'PG': 0.0, 'XOM': 0.4}
    """

    groups: AssetGroups
    lower: float | None = None
    upper: float | None = None
    benchmark: PerAsset | None = field(default=None, kw_only=True)

    def _validate(self) -> None:
        require_range(self.lower, self.upper)

    def limits(self, problem: Terms) -> Iterable[Condition]:
        codes, names = pd.factorize(pd.Index(group_of_each(self.groups, problem.assets), dtype=object))
        subject, weights = "weight", problem.weights
        if self.benchmark is not None:
            subject, weights = "active weight", weights - problem.per_asset(self.benchmark, "benchmark", 0.0)
        for code, name in enumerate(names):
            total = np.where(codes == code, 1.0, 0.0) @ weights
            yield from between(f"{subject} of {name}", total, self.lower, self.upper)
