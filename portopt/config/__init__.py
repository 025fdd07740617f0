"""Reading a YAML configuration into the library's objects."""

from portopt.config.file import load_config
from portopt.config.sections import Config

__all__ = ["Config", "load_config"]
