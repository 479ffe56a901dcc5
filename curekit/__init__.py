"""J and MJ tests for parametric survival models with a cure fraction."""

from importlib import import_module
from typing import Any

import lazy_loader

# The public names are listed in __init__.pyi. Each is imported on first use, so that `curekit --help` does not wait for
# NumPy and pandas.
_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    return import_module("importlib.metadata").version("curekit") if name == "__version__" else _public(name)
