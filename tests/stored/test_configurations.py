"""The configurations of each release still load. Never write one of these files again; add a folder."""

import shutil
from pathlib import Path

import pytest
import yaml

import portopt as po

FILES = sorted(Path(__file__).parent.glob("*/*.yaml"))


@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parent.name}/{file.name}")
def test_a_stored_configuration_loads_with_what_it_states(file, root, tmp_path):
    (tmp_path / "data").symlink_to(root / "data")
    (tmp_path / "configs").mkdir()
    config = po.load_config(shutil.copy(file, tmp_path / "configs"))
    stated = yaml.safe_load(file.read_text())
    for key in stated.keys() & {"window", "horizon", "scenarios", "seed", "schedule"}:
        assert getattr(config, key) == stated[key]
    for key in stated.keys() & {"model", "objective"}:
        assert getattr(config, key).kind == (
            stated[key]["type"] if isinstance(stated[key], dict) else stated[key]
        )
    assert len(config.constraints) == len(stated.get("constraints", ()))
    assert po.Config.from_dict(config.to_dict()).to_dict() == config.to_dict()
