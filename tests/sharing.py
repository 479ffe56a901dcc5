"""Work that many tests would repeat is done once in a process, and work that a test never reads can be left out."""

from contextlib import contextmanager
from functools import lru_cache
from unittest import mock

import joblib

from tests.internals.engine import Fitter, cure, cure_limits, plateau, projection
from tests.internals.interface import registry

_search, _searches, _limits = Fitter._search, {}, {}


@lru_cache(maxsize=8)
def _situation(fitter):
    """All that a search depends on besides its model: the sample, and which plugins are installed."""
    sample, installed = fitter.sample, [entry.item.name for entry in registry().entries]
    return joblib.hash((sample.time, sample.event, sample.observation.kinds, sample.covariates, " ".join(installed)))


def _search_once(fitter, model):
    """A test's own plugin may have state or faults, so only the built-in ones are remembered."""
    candidate = model.candidate
    if not all(map(registry().is_built_in, candidate.plugins)):
        return _search(fitter, model)
    key = _situation(fitter), repr(candidate.record()), type(candidate.family), candidate.structure.link
    if key not in _searches:
        _searches[key] = _search(fitter, model)
    return _searches[key]


def _limits_once(mean_cure, level):
    key = mean_cure.fit.search, mean_cure.weights.tobytes(), level
    if key not in _limits:
        _limits[key] = cure_limits(mean_cure, level)
    return _limits[key]


@contextmanager
def shared_fits():
    """A built-in model's maximum on a sample, and its profile intervals, are found once."""
    with (
        mock.patch.object(Fitter, "_search", _search_once),
        mock.patch.object(cure, "cure_limits", _limits_once),
        mock.patch.object(projection, "cure_limits", _limits_once),
    ):
        yield


def fresh_fits():
    """Every search is made anew."""
    return mock.patch.object(Fitter, "_search", _search)


def no_plateau_finding():
    return mock.patch.object(plateau, "fit_candidates", lambda *_: {})


@contextmanager
def only_the_fit():
    """Neither the plateau finding nor the profile interval is made. They cost more than most fits."""
    with no_plateau_finding(), mock.patch.object(cure, "cure_limits", lambda *_: None):
        yield
