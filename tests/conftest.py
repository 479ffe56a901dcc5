"""What every test shares. Most of it saves work that would otherwise be done again and again."""

import gc
import sys
from pathlib import Path

import joblib
import pytest
from matplotlib.figure import Figure

from tests.internals.engine import cure, plateau
from tests.internals.outputs import pictures

TESTS = Path(__file__).parent
# These folders and files get real pictures in their pages.
RENDERED = ("report", "stored", "test_docs.py")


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
    """Every stored run gets a page. Its plots are drawn, but the slow step of turning them into SVG is left out."""
    with pytest.MonkeyPatch.context() as patch:
        if request.path.relative_to(TESTS).parts[0] not in RENDERED:
            patch.setattr(pictures, "Figure", UnrenderedFigure)
        yield


@pytest.fixture(autouse=True, scope="session")
def shared_reference_fits():
    """Every analysis fits the same built-in models to judge the plateau. For one sample, that is done once."""
    fit_candidates, known = plateau.fit_candidates, {}

    def fit_once(sample, candidates):
        key = joblib.hash((sample.time, sample.event, sample.observation, [each.label for each in candidates]))
        if key not in known:
            known[key] = fit_candidates(sample, candidates)
        return known[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plateau, "fit_candidates", fit_once)
        yield


@pytest.fixture
def only_the_fit(monkeypatch):
    """For a test that reads neither the plateau finding nor the profile interval, which cost more than most fits."""
    monkeypatch.setattr(plateau, "fit_candidates", lambda *_: {})
    monkeypatch.setattr(cure, "cure_limits", lambda *_: None)
