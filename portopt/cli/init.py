"""``portopt init``."""

from pathlib import Path

from portopt.cli.job import FORMAT_VERSION, Output
from portopt.config import Config
from portopt.config.schema import schema_text
from portopt.core.files import PRIVATE, write_atomically
from portopt.errors import ConfigError, listing

_STARTER = Path(__file__).parent / "starter"
# A wheel carries the sample data with the starter files; in a checkout it stays in data/.
_SAMPLE = _STARTER if (_STARTER / "us_stocks.csv").exists() else Path(__file__).parents[2] / "data"


def run(folder: Path) -> Output:
    config = folder / "config.yaml"
    files: dict[Path, str | bytes] = {
        folder / "data" / "us_stocks.csv": (_SAMPLE / "us_stocks.csv").read_bytes(),
        folder / "data" / "README.md": (_SAMPLE / "README.md").read_bytes(),
        folder / "holdings.csv": (_STARTER / "holdings.csv").read_bytes(),
        folder / "config.schema.json": schema_text(Config),
        config: (_STARTER / "config.yaml").read_bytes(),
    }
    if taken := [path for path in files if path.exists()]:
        raise ConfigError(f"init would overwrite {listing(taken)}; choose another folder")
    write_atomically(files, {folder / "holdings.csv": PRIVATE})
    summary = {"format_version": FORMAT_VERSION, "command": "init", "status": "ok", "files": list(files)}
    wait = "The first fit after installing takes about half a minute, as it compiles the models."
    return Output(summary, [f"Wrote {config} and sample data. Next: portopt optimize {config}\n{wait}"])
