import sys

import pytest


@pytest.fixture(autouse=True)
def close_figures():
    """pyplot keeps each figure, and warns whichever test opens a process's twenty-first."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
