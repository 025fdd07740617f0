"""Opening a file as grids, whatever its format: delimited text, a workbook or Parquet."""

import io
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from portopt.core.limits import Limits
from portopt.data.options import FileOptions
from portopt.data.parsing.files.delimited import split_text
from portopt.data.parsing.files.grid import Grid, typed_grid
from portopt.data.parsing.files.tables import NoTableError, filled_lines
from portopt.data.parsing.files.text import to_utf8
from portopt.data.parsing.files.unpacking import read_bytes, too_large
from portopt.data.parsing.files.workbooks import WORKBOOK_MARKS, read_sheets
from portopt.data.remarks import Remarks
from portopt.errors import DataError, listing

Found = TypeVar("Found")


def search_file(path: Path, options: FileOptions, remarks: Remarks, find: Callable[[Grid], Found]) -> Found:
    """Apply `find` to a file's grid. In a workbook, each sheet is tried until one has a table."""
    grids, faults = open_grids(path, options, remarks), []
    for title, grid in grids.items():
        try:
            found = find(grid)
        except NoTableError as fault:
            faults.append(fault)
            continue
        except MemoryError:
            raise too_large(path, options.limits) from None
        if later := [name for name in list(grids)[len(faults) + 1 :] if _has_figures(grids[name])]:
            remarks.warnings.append(
                f"{path}: only the sheet {title!r} was read, not {listing(later)}; set `sheet` to choose."
            )
        return found
    raise faults[0]


def _has_figures(grid: Grid) -> bool:
    """Whether a sheet may hold data, and not just notes."""
    lines = (line for line in filled_lines(grid) if line.has_number and len(line.filled) > 1)
    return any(itertools.islice(lines, 1, None))


def open_grids(path: Path, options: FileOptions, remarks: Remarks) -> dict[str, Grid]:
    """The grid of a file, or of each sheet by its title."""
    try:
        grids = _grids(path, options, remarks)
    except MemoryError:
        raise too_large(path, options.limits) from None
    if not grids:
        raise DataError(f"{path} is empty; download or save it again")
    return grids


def _grids(path: Path, options: FileOptions, remarks: Remarks) -> dict[str, Grid]:
    content = read_bytes(path, options.limits)
    if content.startswith(b"PAR1") and b"\0" in content:
        return {"": _parquet_grid(content, path, options.limits)}
    if content.startswith(WORKBOOK_MARKS):
        return read_sheets(content, path, options.sheet, options.limits)
    text, encoding = to_utf8(content, str(path), options.encoding)
    name = str(path)
    if not options.encoding and not encoding.startswith("utf"):
        name = f"{path} (read as {encoding})"  # so that an error caused by a wrong encoding shows it
        remarks.notes.append(f"{path} was read as {encoding}; set `encoding` if its names look wrong.")
    if not text or text.isspace():
        return {}
    return {"": split_text(text, name, encoding, options.delimiter, options.limits)}


def _parquet_grid(content: bytes, path: Path, limits: Limits) -> Grid:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise DataError(f"reading {path} needs pyarrow; install portopt's `parquet` extra") from None
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        size = 8 * file.metadata.num_rows * file.metadata.num_columns
        limits.enforce("file_bytes", size, f"the unpacked size in bytes of {path}")
        table = file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise DataError(f"cannot read {path} as Parquet ({error}); save it again") from error
    if any(table.index.names) or table.index.dtype.kind != "i":
        names = [name or "" for name in table.index.names]
        table = table.reset_index(names=names, allow_duplicates=True)
    levels = table.columns.nlevels
    cells = np.empty((levels + len(table), max(table.shape[1], 1)), dtype=object)
    for position, (heading, column) in enumerate(table.items()):
        cells[:levels, position] = heading
        cells[levels:, position] = _plain(column)
    return typed_grid(cells, name=str(path), format="Parquet", decimal=".")


def _plain(column: pd.Series) -> np.ndarray:
    """A column as Python's numbers or as text, with None for a gap."""
    typed = column if column.dtype.kind in "fiu" else column.astype("str")
    return np.where(column.isna(), np.array(None), typed.to_numpy(dtype=object))
