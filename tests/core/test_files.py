import json
import os
import stat

import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.core.files import csv_text, json_text, write_atomically


def test_one_unwritable_file_leaves_all_the_others_as_they_were(tmp_path):
    (tmp_path / "a.csv").write_text("old")
    (tmp_path / "blocked").write_text("a file, not a folder")
    with pytest.raises(po.DataError, match="cannot write"):
        write_atomically({tmp_path / "a.csv": "new", tmp_path / "blocked" / "b.csv": "new"})
    assert (tmp_path / "a.csv").read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "blocked"]


def test_names_cannot_become_formulas_and_numbers_stay_numbers():
    table = pd.DataFrame({"asset": ["=1+1", "@SUM(A1)", "KO"], "+x": [-0.5, 1.0, 0.5]})
    assert csv_text(table) == "asset,'+x\n'=1+1,-0.5\n'@SUM(A1),1.0\nKO,0.5\n"


@pytest.mark.parametrize("time", ["0s", "90min"])
def test_repeated_and_missing_dates_are_written_as_pandas_writes_them(time):
    dates = pd.to_datetime(["2020-01-02", None, "2020-01-01", "2020-01-02"]) + pd.Timedelta(time)
    table = pd.DataFrame({"plain": dates, "zoned": dates.tz_localize("Europe/Paris"), "blank": pd.NaT})
    assert csv_text(table) == table.to_csv(index=False, lineterminator="\n")


def test_json_is_strict():
    value = {
        "a": np.nan,
        "b": np.array([np.inf]),
        "c": pd.Timestamp("2020-01-02"),
        "d": np.int64(3),
        "e": pd.NaT,
    }
    assert json.loads(json_text(value)) == {"a": None, "b": ["inf"], "c": "2020-01-02", "d": 3, "e": None}


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_a_folder_in_the_way_changes_nothing(tmp_path):
    (tmp_path / "b").mkdir()
    with pytest.raises(po.DataError, match="cannot write"):
        write_atomically({tmp_path / "a": "new", tmp_path / "b": "new"})
    assert [path.name for path in tmp_path.iterdir()] == ["b"]


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_permissions_and_links_are_kept(tmp_path, mode):
    real, link, dangling, usual = (tmp_path / name for name in ("real", "link", "dangling", "usual"))
    real.write_text("old")
    real.chmod(mode)
    link.symlink_to("real")
    dangling.symlink_to("fresh")
    write_atomically({link: "new", dangling: "first"})
    assert link.is_symlink() and dangling.is_symlink()
    assert contents(tmp_path) == {"real": "new", "link": "new", "dangling": "first", "fresh": "first"}
    assert stat.S_IMODE(real.stat().st_mode) == mode
    usual.touch()
    assert dangling.stat().st_mode == usual.stat().st_mode


def test_a_link_to_a_pipe_is_written_through(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "link").symlink_to("pipe")
    with os.fdopen(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write_atomically({tmp_path / "link": "news"})
        assert reader.read() == "news"
    assert (tmp_path / "pipe").is_fifo()
