"""Opening a saved model."""

from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

from portopt.core.limits import DEFAULT_LIMITS, Limits
from portopt.core.spec import plain
from portopt.errors import DataError
from portopt.models.base import FittedModel, ScenarioModel
from portopt.models.checks.history import as_history
from portopt.models.storage.document import unpack_label, unpack_notes, unpack_table, unsealed


def load_model(path: str | Path, *, limits: Limits = DEFAULT_LIMITS) -> FittedModel:
    """The model in a file written by `FittedModel.save`. Raises `DataError` if it is newer or damaged.

    Parameters
    ----------
    path
        The file.
    limits
        Ceilings on the size of the file, and of the model's simulations.
    """
    try:
        limits.enforce("file_bytes", Path(path).stat().st_size, f"the size of {path}")
        return model_from_json(Path(path).read_bytes()).limited(limits)
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}; give the path of a saved model") from None
    except DataError as error:
        raise DataError(f"{path}: {error}") from None


def model_from_json(text: str | bytes) -> FittedModel:
    """The model that `FittedModel.to_json` described. Raises `DataError` if the text is newer or damaged.

    Parameters
    ----------
    text
        The JSON.
    """
    return restored(text)


def restored(text: str | bytes, spec: ScenarioModel | None = None) -> FittedModel:
    """A saved fit. A `spec` replaces the saved specification."""
    content = unsealed(text)
    try:
        history = as_history(unpack_table(content["history"]))
        by_text = {str(plain(asset)): asset for asset in history.columns}
        spec = spec or ScenarioModel.from_dict(_relabelled(content["model"], by_text))
        return spec.restore(history, unpack_notes(content), content["estimates"])
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise DataError(f"the saved model cannot be rebuilt ({error!r}); fit and save it again") from error


def _relabelled(value: Any, by_text: Mapping[str, Hashable]) -> Any:
    """Undo what JSON does to the assets in options: it makes text of keys, and lists of tuples."""
    if isinstance(value, Mapping):
        return {by_text.get(key, key): _relabelled(item, by_text) for key, item in value.items()}
    if isinstance(value, list):
        return [
            unpack_label(item) if isinstance(item, list) else _relabelled(item, by_text) for item in value
        ]
    return value
