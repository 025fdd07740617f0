"""`Covariance`: a user's own covariance matrix as an option, checked once and matched by label."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import PlainValidator, WithJsonSchema

from portopt.core.arrays import Array
from portopt.core.dated import names_a_file
from portopt.core.matrices import as_covariance
from portopt.core.spec import plain
from portopt.core.tables import as_labelled
from portopt.errors import ConfigError, listing


class Covariance:
    """A symmetric, positive semidefinite matrix. With no `labels`, it is in the order of the data."""

    def __init__(self, values: Array, labels: pd.Index | None, source: Mapping[str, Any]) -> None:
        self._values, self._labels, self._source = values, labels, source
        values.setflags(write=False)
        names = repr(None if labels is None else labels.tolist())
        self._digest = hashlib.sha256(names.encode() + values.tobytes()).hexdigest()

    def among(self, assets: pd.Index) -> Array:
        """The rows and columns of some assets, in their order."""
        labels = self._by_label(assets)._labels
        assert labels is not None
        if labels.equals(assets):
            return self._values
        places = labels.get_indexer(assets)
        if (places < 0).any():
            name = self._source.get("file", "the matrix")
            raise ConfigError(f"covariance: {name} has no row for {listing(assets[places < 0])}; add one")
        return self._values[np.ix_(places, places)]

    def _by_label(self, columns: pd.Index) -> "Covariance":
        if self._labels is not None:
            return self
        if len(self._values) != len(columns):
            raise ConfigError(f"covariance: {len(self._values)} rows for {len(columns)} assets; label them")
        return Covariance(self._values, columns, self._source)

    def to_plain(self) -> Any:
        """The matrix as plain values, or its file and hash, so that a changed file is a changed setting."""
        if self._source:
            return plain({**self._source, "sha256": self._digest})
        return plain(
            self._values if self._labels is None else pd.DataFrame(self._values, *[self._labels] * 2)
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Covariance) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return (
            repr(self._source["file"])
            if self._source
            else f"<{len(self._values)} x {len(self._values)} matrix>"
        )


def _as_covariance(value: Any) -> Covariance:
    if isinstance(value, Covariance):
        return value
    if isinstance(value, str | os.PathLike):
        raise ConfigError(f"to read a file, write {{file: {os.fspath(value)}}}")
    source = {key: item for key, item in value.items() if key != "sha256"} if names_a_file(value) else {}
    given = _read(source) if source else as_labelled(value)
    subject = os.fspath(source["file"]) if source else "the matrix"
    table = as_covariance(given, subject)
    labels = table.columns if isinstance(given, Mapping | pd.DataFrame) else None
    return Covariance(table.to_numpy(copy=True), labels, source)


def _read(source: Mapping[str, Any]) -> pd.DataFrame:
    from portopt.data.matrices import read_matrix
    from portopt.data.options import FileOptions

    options = FileOptions(**{key: item for key, item in source.items() if key != "file"})
    for option in ("column", "unit"):
        if getattr(options, option):
            raise ConfigError("does not apply to a matrix", (option,))
    return read_matrix(Path(source["file"]), options)


CovarianceMatrix = Annotated[
    Any, PlainValidator(_as_covariance), WithJsonSchema({"anyOf": [{"type": "object"}, {"type": "array"}]})
]
"""A labelled table, a mapping of mappings, rows in the order of the data, or ``{"file": path}``."""
