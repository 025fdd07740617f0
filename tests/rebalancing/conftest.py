import pytest

from portopt.cli import main
from tests.rebalancing.helpers import Desk


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


@pytest.fixture
def portopt(capsys, monkeypatch):
    monkeypatch.setattr("portopt.report.figures.style.png", lambda figure: bytes(24))

    def run(*arguments):
        with pytest.raises(SystemExit) as end:
            main(list(map(str, arguments)))
        return end.value.code, *capsys.readouterr()

    return run
