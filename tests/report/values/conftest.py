import pytest
import yaml

from portopt.cli import main
from portopt.config import load_config
from portopt.report.figures import style
from tests.report.values.printed import Printed


@pytest.fixture
def command(tmp_path, capsys, monkeypatch):
    """Run a command on some returns, for its configuration, report and terminal. No chart is drawn."""
    monkeypatch.setattr(style, "png", lambda figure: bytes(24))
    monkeypatch.setattr(style, "is_wide", lambda figure: False)
    monkeypatch.setenv("COLUMNS", "1000")

    def run(name, returns, keys, *flags):
        returns.rename_axis("date").to_csv(tmp_path / "returns.csv")
        path = tmp_path / "config.yaml"
        path.write_text(yaml.safe_dump({"data": {"path": "returns.csv", "kind": "returns"}, **keys}))
        with pytest.raises(SystemExit) as stop:
            main([name, str(path), "--out", str(tmp_path / "out"), *flags])
        printed = capsys.readouterr()
        assert not stop.value.code, printed.err
        page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
        terminal = printed.out.partition("Report and tables:")[0]
        return load_config(path), Printed.from_html(page), Printed(terminal)

    return run
