"""The names of the plugins that are used unless others are asked for."""

import tomllib
from pathlib import Path

_NAMED = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))

MODELS: tuple[str, ...] = tuple(_NAMED["models"])
STATISTIC: str = _NAMED["statistic"]
SMALL_SET: int = _NAMED["small_set"]
COMPETITORS: tuple[str, ...] = tuple(_NAMED["competitors"])
VERDICT: str = _NAMED["verdict"]
WIDER: str = _NAMED["wider"]
PLATEAU: tuple[str, ...] = tuple(_NAMED["plateau"])
TRIAL: tuple[str, ...] = tuple(_NAMED["trial"])
STRUCTURE: str = _NAMED["structure"]
NO_CURE: str = _NAMED["no_cure"]
WORDING: dict[str, list[str]] = _NAMED["wording"]
