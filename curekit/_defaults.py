"""The defaults of the options that the functions and the commands share."""

import tomllib
from pathlib import Path

_NAMED = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))

MODELS: tuple[str, ...] = tuple(_NAMED["models"])
STATISTIC: str = _NAMED["statistic"]
REPLICATES = 499
ALPHA = 0.05
CENSORING = "auto"
