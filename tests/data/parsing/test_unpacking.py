"""Small files that unpack to huge ones."""

import bz2
import gzip
import lzma
import tracemalloc
import zipfile

import pytest

import portopt as po
from portopt.data.parsing.files.unpacking import read_bytes

MEGABYTE = b"2020-01-02,1.25\n" * 62_500


def refusal_and_peak(path, limit):
    tracemalloc.start()
    try:
        with pytest.raises(po.ConfigError, match=r"limits\.file_bytes") as refusal:
            read_bytes(path, po.Limits(file_bytes=limit))
        return str(refusal.value), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("compression", [gzip, bz2, lzma])
def test_too_much_is_refused_without_being_kept(tmp_path, compression):
    (tmp_path / "a").write_bytes(compression.compress(bytes(1_000_000)) * 3_000)
    assert refusal_and_peak(tmp_path / "a", 60_000_000)[1] < 35_000_000


def test_a_gzip_that_states_too_large_a_size_is_not_read_to_the_limit(tmp_path):
    (tmp_path / "a").write_bytes(gzip.compress(30 * MEGABYTE, 1))
    assert "is 30,000,000, above" in refusal_and_peak(tmp_path / "a", 20_000_000)[0]


def test_a_workbook_is_measured_inside_a_gzip_too(tmp_path):
    with zipfile.ZipFile(tmp_path / "a", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", 2 * MEGABYTE)
    (tmp_path / "b").write_bytes(gzip.compress((tmp_path / "a").read_bytes()))
    for name in "ab":
        assert "is 2,000,000, above" in refusal_and_peak(tmp_path / name, 1_000_000)[0]


@pytest.mark.parametrize("compression", [gzip, bz2, lzma])
def test_what_packs_well_and_fits_is_read_whole(tmp_path, compression):
    (tmp_path / "a").write_bytes(compression.compress(MEGABYTE[:100_000]))
    assert read_bytes(tmp_path / "a", po.Limits(file_bytes=100_000)) == MEGABYTE[:100_000]
