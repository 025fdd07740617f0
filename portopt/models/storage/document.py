"""The saved form of a model: versioned JSON that every later release opens.

Estimates are plain numbers. Long arrays are base64 of little-endian 8-byte values, which is exact, and quick
enough for a backtest to cache every fit. A checksum over the parsed content detects damage.
"""

import base64
import functools
import hashlib
import inspect
import itertools
import json
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.notes import Note, as_note
from portopt.errors import DataError

FORMAT = "portopt-model"
FORMAT_VERSION = 1


def sealed(content: Mapping[str, Any]) -> str:
    """`content` as JSON, with the format's name, its version and a checksum."""
    text = json.dumps({"format": FORMAT, "format_version": FORMAT_VERSION, **content}, allow_nan=False)
    return f'{text[:-1]}, "checksum": "{_checksum(text)}"}}\n'


def unsealed(text: str | bytes) -> dict[str, Any]:
    """The content of a saved model. Raises `DataError` if it is something else, newer or damaged."""
    try:
        content = json.loads(text)
    except (ValueError, TypeError, RecursionError) as error:
        raise DataError(f"the saved model is not valid JSON ({error}); fit and save it again") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise DataError("this JSON is not a saved portopt model; give a file written by `save`")
    version = content.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise DataError(
            f"the saved model has format version {version}, newer than the {FORMAT_VERSION} "
            "that this release reads; upgrade portopt"
        )
    if content.get("checksum") != _checksum(text):
        raise DataError(
            "the saved model is damaged or was edited: its checksum differs; fit and save it again"
        )
    return content


def _checksum(text: str | bytes) -> str:
    """A hash that ignores what a formatter may change: spacing, key order and the spelling of numbers."""
    content = json.loads(text, parse_int=float)
    content.pop("checksum", None)
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def saved_model(
    model: Any, notes: tuple[str, ...], estimates: Mapping[str, Any], history: pd.DataFrame
) -> str:
    """The JSON of a fitted model, from its options, notes, estimates and history."""
    topics = [_pack_topic(as_note(note)) for note in notes]
    content = {"model": model, "notes": notes, "topics": topics, "estimates": estimates}
    return sealed({**content, "history": pack_table(history)})


def _pack_topic(note: Note) -> list[Any] | None:
    """What a note carries beside its text, if anything."""
    return None if note.topic == note else [note.topic, _pack_label(note.asset)]


def unpack_notes(content: Mapping[str, Any]) -> tuple[str, ...]:
    """The notes of a saved model, with their topics if it has them."""
    pairs = itertools.zip_longest(content["notes"], content.get("topics", ()))
    return tuple(Note(text, facts[0], unpack_label(facts[1])) if facts else text for text, facts in pairs)


@functools.cache
def source_checksum(classes: tuple[type, ...]) -> str | None:
    """A hash of the files that define the classes, so that editing one invalidates their stored fits."""
    try:
        files = sorted({Path(inspect.getfile(cls)) for cls in classes if cls is not object})
        return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
    except (OSError, TypeError):
        return None


def pack(values: Array, dtype: str = "<f8") -> dict[str, Any]:
    """An array as plain values."""
    data = base64.b64encode(np.asarray(values, dtype).tobytes()).decode()
    return {"shape": list(values.shape), "base64": data}


def unpack(saved: Mapping[str, Any], dtype: str = "<f8") -> Array:
    return np.frombuffer(base64.b64decode(saved["base64"]), dtype).reshape(saved["shape"]).copy()


def pack_table(table: pd.DataFrame) -> dict[str, Any]:
    """Returns, with their labels, as plain values."""
    return {
        "assets": [_pack_label(asset) for asset in table.columns],
        "index": _pack_index(table.index),
        "returns": pack(table.to_numpy()),
    }


def unpack_table(saved: Mapping[str, Any]) -> pd.DataFrame:
    assets = pd.Index([unpack_label(asset) for asset in saved["assets"]])
    return pd.DataFrame(unpack(saved["returns"]), _unpack_index(saved["index"]), assets)


def _pack_label(label: Hashable) -> Any:
    if isinstance(label, tuple):
        return [_pack_label(part) for part in label]
    value = label.item() if isinstance(label, np.generic) else label
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value)):
        return value
    raise DataError(f"the asset name {label!r} cannot be saved; name assets with text or numbers")


def unpack_label(label: Any) -> Hashable:
    """An asset's name as it was before JSON made lists of tuples."""
    return tuple(map(unpack_label, label)) if isinstance(label, list) else label


def _pack_index(index: pd.Index) -> dict[str, Any]:
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return {"dtype": str(index.dtype), **pack(index.asi8, "<i8")}
    return {"labels": index.tolist() if index.dtype.kind in "iu" else [str(label) for label in index]}


def _unpack_index(saved: Mapping[str, Any]) -> pd.Index:
    if "labels" in saved:
        return pd.Index(saved["labels"])
    ticks, dtype = unpack(saved, "<i8"), pd.api.types.pandas_dtype(saved["dtype"])
    if isinstance(dtype, pd.PeriodDtype):
        return pd.PeriodIndex.from_ordinals(ticks, freq=dtype.freq)
    return pd.DatetimeIndex(ticks, dtype=dtype)
