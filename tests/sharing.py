"""Work that many tests would repeat is done once in a process, and work that a test never reads can be left out."""

from contextlib import contextmanager
from functools import lru_cache
from unittest import mock

import joblib

from tests.internals.engine import FittedModel, Fitter, cure, cure_limits, forecasting, group_curve, plateau
from tests.internals.interface import registry

_search, _draws, _draw_hazard = Fitter._search, FittedModel.draws.func, forecasting.draw_hazard
_searches, _limits, _points, _hazards = {}, {}, {}, {}
_MOST_HAZARDS = 32  # each takes megabytes


@lru_cache(maxsize=8)
def _sample_key(sample):
    return joblib.hash((sample.time, sample.event, sample.observation.kinds, sample.covariates))


def _key(candidate, sample):
    """It is None for a test's own plugin, which may have state or faults."""
    if not all(map(registry().is_built_in, candidate.plugins)):
        return None
    installed = tuple(entry.item.name for entry in registry().entries)
    return _sample_key(sample), repr(candidate.record()), type(candidate.family), candidate.structure.link, installed


def _once(known, key, compute, *arguments):
    if key is None:
        return compute(*arguments)
    if key not in known:
        known[key] = compute(*arguments)
    return known[key]


def _search_once(fitter, outset):
    key = None if outset.is_climbed else _key(outset.model.candidate, fitter.sample)
    return _once(_searches, key, _search, fitter, outset)


def _limits_once(mean_cures, level):
    key = *((each.fit.search, each.weights.tobytes()) for each in mean_cures), level
    return _once(_limits, key, cure_limits, mean_cures, level)


def _draws_once(fit):
    model = fit.model
    columns = [each.basis.vectors for each in model.predictors]
    own = joblib.hash((fit.group, model.label, model.factor, columns, fit.point, fit.spread, fit.cure_limits))
    key = _key(model.candidate, fit.sample)
    return _once(_points, key and (key, own, fit.on_boundary), _draws, fit)


def _draw_hazard_once(*arguments):
    """The last argument is a generator, which is left as the draws would leave it."""
    generator = arguments[-1].bit_generator
    if len(_hazards) > _MOST_HAZARDS:
        del _hazards[next(iter(_hazards))]
    key = joblib.hash((arguments[:-1], generator.state))
    hazard, generator.state = _once(_hazards, key, lambda: (_draw_hazard(*arguments), generator.state))
    return hazard


@contextmanager
def _computed_by(search, draws, draw_hazard):
    with (
        mock.patch.object(Fitter, "_search", search),
        mock.patch.object(FittedModel.draws, "func", draws),
        mock.patch.object(forecasting, "draw_hazard", draw_hazard),
    ):
        yield


@contextmanager
def shared_fits():
    """A sample's forecast, and a built-in model's maximum, profile intervals and draws, are computed once."""
    with (
        _computed_by(_search_once, _draws_once, _draw_hazard_once),
        mock.patch.object(cure, "cure_limits", _limits_once),
        mock.patch.object(group_curve, "cure_limits", _limits_once),
    ):
        yield


def fresh_fits():
    """Every search and every draw is made anew."""
    return _computed_by(_search, _draws, _draw_hazard)


def no_plateau_finding():
    return mock.patch.object(plateau, "fit_candidates", lambda *_: {})


@contextmanager
def only_the_fit():
    """Neither the plateau finding nor the profile interval is made. They cost more than most fits."""
    with no_plateau_finding(), mock.patch.object(cure, "cure_limits", lambda cures, _: [None] * len(cures)):
        yield
