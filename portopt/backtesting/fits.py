"""Fitting each distinct model once, and keeping the fits on disk under a hash of their content."""

import contextlib
import functools
import gzip
import logging
import os
import zlib
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from portopt.backtesting.workers import Ready
from portopt.core.files import write_atomically
from portopt.core.recent import Recent
from portopt.errors import DataError, FitError
from portopt.models.base import FittedModel
from portopt.models.storage.loading import restored
from portopt.strategy.calendar.fits import FitRequest
from portopt.strategy.calendar.timeline import Timeline

logger = logging.getLogger(__name__)

# A walk uses its fits in order, and an open fit can be large, so few are kept open.
_OPEN_FITS = 2
_FILE_PATTERN = "[0-9a-f]" * 64 + ".gz"

Entry = bytes | DataError | FitError
"""A packed fit, or the reason why there is none."""


class PlannedFit(NamedTuple):
    """A fit that some rows of a backtest use. Its request can be large, so it is rebuilt when needed."""

    rows: range
    key: str
    earlier_keys: tuple[str, ...]
    timeline: Timeline

    def request(self, key: str) -> FitRequest:
        """This fit, or one of the earlier ones whose parts it keeps."""
        request = self.timeline.request(self.rows.start)
        return next(each for each in (request, *request.kept.values()) if each.key == key)


@dataclass(frozen=True)
class FitBundle:
    """A `Fitter` that is sent to a worker with its stored fits. It fits any other model itself."""

    entries: Mapping[Hashable, Entry]
    _opened: Recent[FittedModel] = field(default_factory=lambda: Recent(_OPEN_FITS))
    _shared: Recent[dict[Hashable, Any]] = field(default_factory=lambda: Recent(_OPEN_FITS))

    def __call__(self, request: FitRequest) -> FittedModel:
        key = request.key if request.model.slow_to_fit else request  # hashing costs as much as a quick fit
        return self._opened.get(key, lambda: self._open(request, self.entries.get(key)))

    def _open(self, request: FitRequest, entry: Entry | None) -> FittedModel:
        if entry is None:
            return request.fit(self, threads=1)
        if not isinstance(entry, bytes):
            raise entry
        fitted = restored(gzip.decompress(entry).partition(b"\n")[2], request.model)
        return fitted.sharing(self._shared.get(request.oldest_part.key, dict))


def plan(timeline: Timeline, rows: range) -> list[PlannedFit]:
    """The fits worth storing that a timeline needs over `rows`."""
    needs = []
    for segment in timeline.segments(rows) if timeline.model.cache_key() else ():
        try:
            request = timeline.request(segment.start)
        except DataError:
            continue  # The walk meets the same error on these dates, and reports it.
        needs.append(
            PlannedFit(segment, request.key, tuple(each.key for each in request.kept.values()), timeline)
        )
    return needs


class FitStore:
    """A folder of fits. Failures, and fits that cannot be written, are remembered for this run only."""

    def __init__(self, folder: Path, needs: Iterable[PlannedFit]) -> None:
        self.folder = folder
        self.unsaved: dict[str, Entry] = {}
        self.writable = True
        self.counts = {"computed": 0, "reused": 0, "damaged": 0}
        first_needs: dict[str, PlannedFit] = {}
        for need in sorted(needs, key=lambda need: need.rows.start):
            for key in (*need.earlier_keys, need.key):
                first_needs.setdefault(key, need)
        self.pending = {key: need for key, need in first_needs.items() if not self._holds(key)}
        self.counts["reused"] = len(first_needs) - len(self.pending)
        self._unstarted = dict(self.pending)

    def lacks(self, needs: Iterable[PlannedFit], rows: range) -> bool:
        """Whether a fit that `rows` use is still to be made."""
        return not self.pending.keys().isdisjoint(_keys_used(needs, rows))

    def next_task(self) -> Ready:
        """The earliest fit that has not begun and does not wait for a part of an unfinished fit."""
        for key, need in self._unstarted.items():
            if key != need.key or self.pending.keys().isdisjoint(need.earlier_keys):
                del self._unstarted[key]
                request = need.request(key)
                earlier = FitBundle({each.key: self._get(each.key) for each in request.kept.values()})
                return functools.partial(self._put, key), functools.partial(_fit, request, earlier)
        return None

    def bundle(self, needs: Iterable[PlannedFit], rows: range) -> FitBundle:
        """The fits that `rows` use."""
        return FitBundle({key: self._get(key) for key in _keys_used(needs, rows)})

    def prune(self, most_bytes: int) -> None:
        """Delete the fits that were used longest ago, until the rest take at most `most_bytes`."""
        # Another run may be pruning the same folder, or the folder may be read-only.
        with contextlib.suppress(OSError):
            files = [(path.stat(), path) for path in self.folder.glob(_FILE_PATTERN)]
            for status, path in sorted(files, key=lambda file: -file[0].st_mtime_ns):
                most_bytes -= status.st_size
                if most_bytes < 0:
                    path.unlink(missing_ok=True)

    def _path(self, key: str) -> Path:
        return self.folder / f"{key}.gz"

    def _holds(self, key: str) -> bool:
        try:
            if gzip.decompress(self._path(key).read_bytes()).startswith(key.encode()):
                with contextlib.suppress(OSError):
                    os.utime(self._path(key))
                return True
        except (FileNotFoundError, NotADirectoryError):
            return False
        except (OSError, EOFError, zlib.error):
            pass
        logger.info("The cache entry %s is damaged and is computed again.", self._path(key))
        self.counts["damaged"] += 1
        return False

    def _get(self, key: str) -> Entry:
        try:
            return self.unsaved.get(key) or self._path(key).read_bytes()
        except OSError as error:
            raise DataError(
                f"cannot read {self._path(key)}: {error.strerror}; run again to refit it"
            ) from None

    def _put(self, key: str, entry: Entry) -> None:
        self.counts["computed"] += 1
        del self.pending[key]
        if isinstance(entry, bytes) and self.writable:
            try:
                write_atomically({self._path(key): entry})
                return
            except DataError as error:
                self.writable = False
                logger.warning("Fits are kept in memory, so this run cannot be resumed: %s.", error)
        self.unsaved[key] = entry


def _keys_used(needs: Iterable[PlannedFit], rows: range) -> Iterator[str]:
    return (need.key for need in needs if need.rows.start < rows.stop and rows.start < need.rows.stop)


def _fit(request: FitRequest, earlier: FitBundle) -> Entry:
    """The fit, packed after its key. The key and gzip's checksum reveal any damage."""
    try:
        fitted = request.fit(earlier, threads=1)
    except (DataError, FitError) as error:
        return error
    # Returns hardly compress, so no time is spent on it.
    return gzip.compress(f"{request.key}\n{fitted.to_json()}".encode(), compresslevel=0, mtime=0)
