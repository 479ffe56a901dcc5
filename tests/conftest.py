"""What every test shares. Most of it saves work that would otherwise be done again and again."""

import gc
import os
import sys
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from tests import sharing
from tests.internals.engine import settings
from tests.internals.inputs import analysis
from tests.internals.outputs import pictures

TESTS = Path(__file__).parent


def pytest_configure():
    gc.set_threshold(50_000)  # by default the collector starts after 700 new objects, and nearly always in vain
    # Starting workers takes longer than most tests do, so only those that ask for some with `jobs` get them.
    os.environ["LOKY_MAX_CPU_COUNT"] = "1"


def pytest_collection_finish():
    """The modules and the collected tests live to the end, so the garbage collector need not search them."""
    gc.freeze()


@pytest.fixture(autouse=True)
def close_figures():
    """pyplot keeps each figure, and warns whichever test opens a process's twenty-first."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


class UnrenderedFigure(Figure):
    def savefig(self, stream, **_):
        stream.write(b"<svg/>")


@pytest.fixture(autouse=True, scope="module")
def unrendered_pictures(request):
    """Every stored run gets a page. Its plots are drawn, but only the tests of reports turn them into SVG."""
    with pytest.MonkeyPatch.context() as patch:
        if not request.path.is_relative_to(TESTS / "report"):
            patch.setattr(pictures, "Figure", UnrenderedFigure)
        yield


@pytest.fixture
def rendered_pictures(monkeypatch):
    monkeypatch.setattr(pictures, "Figure", Figure)


@pytest.fixture(autouse=True, scope="session")
def shared_fits():
    with sharing.shared_fits():
        yield


@pytest.fixture
def fresh_fits():
    """For a test that patches a search or the draws, or shows that making them again gives the same."""
    with sharing.fresh_fits():
        yield


@pytest.fixture(autouse=True, scope="session")
def no_wider_search():
    """A rejected comparison searches beyond its set only in tests that name `wider`, or use `default_wider`."""
    with pytest.MonkeyPatch.context() as patch:
        options = [each._replace(default="none") if each.name == "wider" else each for each in analysis.TESTS]
        patch.setattr(settings, "TESTS", options)
        yield


@pytest.fixture
def default_wider(monkeypatch):
    monkeypatch.setattr(settings, "TESTS", analysis.TESTS)


@pytest.fixture
def no_plateau_finding():
    """For a test that reads the profile interval, but not the plateau finding."""
    with sharing.no_plateau_finding():
        yield


@pytest.fixture
def only_the_fit():
    """For a test that reads neither the plateau finding nor the profile interval."""
    with sharing.only_the_fit():
        yield
