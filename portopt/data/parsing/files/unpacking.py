"""A file's bytes, unpacked within the limit on their size."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from portopt.core.limits import Limits
from portopt.errors import DataError, listing

ZIP_MARK = b"PK\x03\x04"

_CHUNK_BYTES = 1 << 22
_PLAUSIBLE_RATIO = 16
_COMPRESSIONS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY&SY": bz2, rb"\xfd7zXZ\x00": lzma}


def read_bytes(path: Path, limits: Limits) -> bytes:
    """The content of a file, unpacked if it is compressed. A workbook stays a zip archive."""
    try:
        return _unpack(_read_packed(path, limits), path, limits)
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise DataError(f"cannot unpack {path}: {error}; download or save it again") from error
    except MemoryError:
        raise too_large(path, limits) from None


def too_large(path: Path, limits: Limits) -> DataError:
    """The error for a file that is within the limit, but exhausts the memory."""
    return DataError(
        f"the content of {path} does not fit in memory, though limits.file_bytes allows "
        f"{limits.file_bytes:,} bytes; use a smaller file"
    )


def _read_packed(path: Path, limits: Limits) -> bytes:
    what = f"the size in bytes of {path}"
    try:
        limits.enforce("file_bytes", path.stat().st_size, what)
        with path.open("rb") as file:
            return file.read() if path.is_file() else b"".join(_chunks(file, limits, what))
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}; check the path") from error


def _unpack(content: bytes, path: Path, limits: Limits) -> bytes:
    what = f"the unpacked size in bytes of {path}"
    for mark, compression in _COMPRESSIONS.items():
        if re.match(mark, content):
            content = _decompress(content, compression, limits, what)
            break
    if not content.startswith(ZIP_MARK):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.enforce("file_bytes", sum(member.file_size for member in archive.infolist()), what)
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX") and name[-1:] != "/"]
        if "[Content_Types].xml" in names:
            return content
        if len(names) != 1:
            raise DataError(f"{path} holds {listing(names) or 'no file'}; unpack it, or save it as CSV")
        with archive.open(names[0]) as member:  # in chunks, as the stated size may be false
            return b"".join(_chunks(member, limits, what))


def _decompress(content: bytes, compression: Any, limits: Limits, what: str) -> bytes:
    """The unpacked content. If it is very large, its size is checked before it is kept in memory."""
    plausible = min(_PLAUSIBLE_RATIO * len(content), limits.file_bytes // _PLAUSIBLE_RATIO)
    kept, size = [], 0
    with compression.open(io.BytesIO(content)) as stream:
        for chunk in _chunks(stream, limits, what):
            size += len(chunk)
            if size <= plausible:
                kept.append(chunk)
            elif compression is gzip and size > max(_PLAUSIBLE_RATIO * len(content), _CHUNK_BYTES):
                # A gzip file ends with its size. A truncated file does not, so this check comes late.
                limits.enforce("file_bytes", int.from_bytes(content[-4:], "little"), what)
        if size <= plausible:
            return b"".join(kept)
        kept.clear()
        stream.seek(0)
        return stream.read(size)


def _chunks(stream: IO[bytes], limits: Limits, what: str) -> Iterator[bytes]:
    size = 0
    while chunk := stream.read(min(_CHUNK_BYTES, limits.file_bytes + 1)):
        size += len(chunk)
        limits.enforce("file_bytes", size, what)
        yield chunk
