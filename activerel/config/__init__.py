"""Problem files: from TOML to a problem and the settings of its analysis."""

from activerel.config.problem_file import Config, load, read_options
from activerel.config.toml import Section, read_toml

__all__ = ["Config", "Section", "load", "read_options", "read_toml"]
