"""Write docs/config.schema.json from the library's specifications."""

from pathlib import Path

from portopt.config import Config
from portopt.config.schema import schema_text

if __name__ == "__main__":
    target = Path(__file__).resolve().parent.parent / "docs" / "config.schema.json"
    target.write_text(schema_text(Config))
