"""Finding the files that a path, a folder or a glob pattern names."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path

from portopt.data.parsing.files.grid import trim
from portopt.errors import DataError, suggestion

_EXTENSIONS = re.compile(r"(\.(csv|tsv|tab|txt|dat|prn|xls[xm]?|parquet|pq|gz|bz2|xz|zip))+$", re.IGNORECASE)


def find_files(patterns: Sequence[str]) -> list[Path]:
    """The files that some paths, folders and glob patterns name, each once."""
    return list(dict.fromkeys(path for pattern in patterns for path in _expand(pattern)))


def _expand(pattern: str) -> list[Path]:
    if re.match(r"\w{2,}://", pattern):
        raise DataError(f"{pattern} is an address, not a file; download it and give the file's path")
    path = Path(os.path.expanduser(pattern))  # noqa: PTH111 (Path.expanduser raises on an unknown user)
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        found = [file for file in path.glob("*") if _EXTENSIONS.search(file.name)]
        found = [file for file in found if not file.name.lower().startswith(("readme.", "license."))]
    elif os.path.lexists(path):
        return [path]
    elif re.search(r"[*?\[]", pattern):
        found = [Path(match) for match in glob.glob(str(path), recursive=True)]  # noqa: PTH207
    else:
        others = sorted(file.name for file in path.parent.glob("*") if _EXTENSIONS.search(file.name))
        advice = suggestion(path.name, others) if others else "check the path"
        raise DataError(f"{pattern} does not exist; {advice}")
    files = sorted(file for file in found if file.is_file() and not file.name.startswith((".", "~$")))
    if not files:
        raise DataError(f"no CSV, Excel or Parquet file is found at {pattern}; check the path")
    return files


def file_label(path: Path) -> str:
    """A file's name without the extensions of its format, so that ``BRK.B.csv.gz`` gives ``BRK.B``."""
    return trim(_EXTENSIONS.sub("", path.name))
