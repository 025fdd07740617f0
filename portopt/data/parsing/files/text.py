"""Bytes to text. chardetng detects the encoding and webencodings decodes it, as in Firefox."""

import codecs
import io
import itertools
import re
from pathlib import Path

import chardetng_py  # type: ignore[import-untyped]
import webencodings

from portopt.core.limits import Limits
from portopt.data.parsing.files.unpacking import read_bytes
from portopt.errors import DataError

_SAMPLE_LINES = 200
# A no-break space before a euro sign spells a word in IBM866, a DOS code page that no export uses today.
_LABELS = {"cp874": "windows-874", "IBM866": "windows-1252"}


def read_text(path: Path, limits: Limits) -> str:
    """The text of a file, whatever its compression, encoding and line ends."""
    return to_utf8(read_bytes(path, limits), str(path))[0].decode()


def to_utf8(content: bytes, name: str, encoding: str | None = None) -> tuple[bytes, str]:
    """Text in UTF-8 with ``\\n`` for every line end, and the encoding that it was read in."""
    try:
        text, encoding = _transcode(content, encoding)
    except UnicodeError as error:
        raise DataError(
            f"{name} is not text in {encoding or 'a known encoding'}; save it as UTF-8, or set `encoding`",
            option="encoding",
        ) from error
    if b"\0" in text:  # a single NUL is padding, but several in a row may replace lost data
        if b"\0\0" in text:
            raise DataError(f"{name} is not text, or holds NUL characters; save it as UTF-8")
        text = text.replace(b"\0", b"")
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return text.rstrip(b"\x1a"), encoding


def _transcode(content: bytes, stated: str | None) -> tuple[bytes, str]:
    if not stated and content.isascii():  # already UTF-8
        return content, "utf-8"
    codec = webencodings.Encoding(stated, codecs.lookup(stated)) if stated else _detect(content)
    text, encoding = webencodings.decode(content, codec, errors="strict")  # a byte-order mark overrides it
    return text.replace("\ufeff", "").encode(), encoding.name


def _detect(content: bytes) -> str:
    # Given a whole file, the detector needs 2 s for 30 MB, and takes a column of £ for Japanese. So it sees
    # each word once. chardet is no substitute: it takes a German header above numbers for Chinese.
    lines = itertools.islice(itertools.filterfalse(bytes.isascii, io.BytesIO(content)), _SAMPLE_LINES)
    words = b" ".join(dict.fromkeys(re.split(rb"[\0-?]+", b"".join(lines)))) + b" "
    # The domain settles ties in favour of Western Europe. Without it, a lone £ is read as a Polish letter.
    label = str(chardetng_py.detect(words, allow_utf8=True, tld=b"uk"))
    return _LABELS.get(label, label)
