"""The manual's examples run, its links lead somewhere, and every shipped configuration works."""

import json
import re
import shlex
import shutil
from pathlib import Path

import pytest

import portopt as po
from portopt.cli import main
from portopt.config.document import parse
from portopt.core.spec import option_names

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
# Enough of the data and the scenarios to reach every step, in seconds.
SMALL = ["--set", "data.assets=[AAPL, JPM, KO, PG, XOM]", "--set", "scenarios=2000"]
LATE_START = ["--set", "backtest.start=2022-07-01", "--workers", "1"]
COMMAND_OF_CONFIG = {
    "optimize.yaml": ["optimize"],
    "backtest.yaml": ["backtest", *SMALL, *LATE_START],
    "benchmark_relative.yaml": ["backtest", "--set", "backtest.start=2022-10-01", "--workers", "1"],
    "long_short.yaml": [
        *["backtest", "--set", "backtest.start=2022-08-01", "--workers", "1"],
        *["--set", "backtest.select={train: 20, every: quarterly}"],
    ],
    "put_hedge.yaml": ["optimize"],
    "saver.yaml": ["plan"],
    "retiree.yaml": ["plan", "--set", "plan.steps=5"],
    "pair_copula_study.yaml": ["optimize"],
}

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def exit_code(arguments):
    with pytest.raises(SystemExit) as exited:
        main(arguments)
    return exited.value.code


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    for folder in ("data", "configs"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("out", ".*"))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@every_page
@pytest.mark.filterwarnings("ignore::portopt.errors.PortoptWarning")
def test_python_examples_run_and_yaml_examples_are_valid(page, checkout):
    namespace = {"__name__": "example"}
    for number, code in enumerate(blocks(page, "python"), start=1):
        if "from skfolio" in code:
            pytest.importorskip("skfolio")  # it needs a newer SciPy than the oldest that portopt takes
        exec(compile(code, f"{page.name}, example {number}", "exec"), namespace)
    for text in blocks(page, "yaml"):
        assert po.Config.from_dict({"data": {"path": "prices.csv"}, **parse(text, po.Limits()).content})


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", ROOT / "docs/command-line.md"], ids=lambda page: page.name
)
def test_command_examples_run(page, checkout):
    lines = [
        line for block in blocks(page, "sh") for line in block.splitlines() if line.startswith("portopt ")
    ]
    assert lines
    for line in lines:
        command, *arguments = shlex.split(line, comments=True)[1:]
        smaller = {"init": [], "backtest": SMALL + LATE_START}.get(command, SMALL)
        assert exit_code([command, *arguments, *smaller]) == 0, line


@pytest.mark.parametrize("name", sorted(path.name for path in (ROOT / "configs").glob("*.yaml")))
def test_every_shipped_configuration_runs(name, checkout):
    command, *flags = COMMAND_OF_CONFIG[name]
    assert exit_code([command, f"configs/{name}", "--out", "result", *flags]) == 0
    assert json.loads((checkout / "result/summary.json").read_text())["status"] == "ok"


@every_page
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], (
                link
            )


def test_every_work_that_a_docstring_cites_is_in_the_bibliography():
    sections = [
        " ".join(section.split())
        for module in (ROOT / "portopt").rglob("*.py")
        for section in re.findall(r'References\n *-+\n(.*?)(?:\n\n|""")', module.read_text(), re.DOTALL)
    ]
    cited = set(re.findall(r"\(\d{4}\)\. [^.?]+", " ".join(sections)))
    bibliography = (ROOT / "docs/bibliography.md").read_text()
    assert cited
    assert [work for work in cited if work not in bibliography] == []


def test_every_top_level_name_and_key_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    assert [name for name in po.__all__ if not re.search(rf"\b{name}\b", manual)] == []
    keys = (ROOT / "docs/configuration.md").read_text()
    assert [key for key in option_names(po.Config) if f"`{key}`" not in keys] == []
