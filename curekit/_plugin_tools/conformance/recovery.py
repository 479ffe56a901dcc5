"""Checks that data can tell the parameters, and that a fit finds them."""

import numpy as np
from attrs import evolve

from curekit._contract.arrays import Array
from curekit._contract.parameter import UNIT
from curekit._data.sample import Sample, make_sample
from curekit._fit.block import EFFORT
from curekit._fit.nesting import same_family
from curekit._fit.newton import variances
from curekit._fit.observed import Failure, fit_candidates
from curekit._fit.outset import observed_batch
from curekit._fit.problem import Problem
from curekit._fit.search import Ladder, maximise
from curekit._fit.starts import make_space
from curekit._model.candidate import Candidate
from curekit._model.likelihood import Likelihood
from curekit._model.model import Model
from curekit._plugin_tools.conformance.cases import DECADES, Broken, Case, Tested
from curekit._plugin_tools.conformance.checks import check
from curekit._plugin_tools.conformance.sampler import draw

_SUBJECTS, _CURE = 300, 0.3
# A fit may end on a second maximum that is this far below the truth's log-likelihood.
_SHORTFALL = 2.0


@check("Drop or merge the parameter that adds nothing.", last=True)
def identified(tested: Tested) -> None:
    for name in tested.cases[0].parameters:
        if not any(_matters(case, name) for case in tested.cases):
            raise Broken(f"'{name}' has no effect on the survival function")
    if all(_redundant(case) for case in tested.cases):
        raise Broken("a change in one parameter can be undone exactly by changes in the others")


def _matters(case: Case, name: str) -> bool:
    t = np.concatenate([case.body, DECADES])
    return not np.array_equal(case.at("log_survival", t), case.moved(name, 0.1).at("log_survival", t), equal_nan=True)


def _redundant(case: Case) -> bool:
    """Whether the parameters' effects on survival are linearly dependent, to within rounding."""
    t = case.times(0.01, 7)
    effects = np.array([case.moved(a, 1e-5).survival(t) - case.moved(a, -1e-5).survival(t) for a in case.parameters])
    lengths = np.linalg.norm(effects, axis=1)
    if not np.isfinite(lengths).all() or not lengths.any():
        return False
    directions = effects[lengths > 0] / lengths[lengths > 0, None]
    return bool(np.linalg.svd(directions, compute_uv=False)[-1] < 1e-8)


@check("Have initial return values that suit the event times, such as a scale near their median.", last=True)
def recovery(tested: Tested) -> None:
    """Fits are judged by their likelihood, since a weakly identified family's estimates may rightly be far off."""
    misses, notes = [], []
    for seed, group in enumerate(tested.groups):
        truth = group[min(1, len(group) - 1)]
        sample, candidate = _simulate(truth, seed), Candidate(truth.plugin.name, truth.plugin)
        problem, point = _problem_around(truth, Model(candidate), sample)
        if (miss := miss_of(candidate, sample, float(problem.value(point)[0]))) is None:
            continue
        miss = f"on {_SUBJECTS} subjects drawn with {truth} and cure={_CURE}, {miss.rstrip('.')}"
        search = maximise(Ladder([problem]), point, EFFORT)
        if search.found[0] and variances(search.within(problem.space)[1]).max() < np.inf:
            misses.append(miss)
        else:
            notes.append(
                f"The likelihood has no smooth maximum near the truth, as when a parameter moves a jump or "
                f"an end of the support, so fits of this family may fail: {miss}."
            )
    if 2 * len(misses) > len(tested.groups):
        raise Broken(misses[0])
    notes += [f"A better `initial`, or a `rescale`, may help: {miss}." for miss in misses]
    tested.notes.extend(notes[:1])


def _simulate(truth: Case, seed: int) -> Sample:
    """A third of the subjects may be censored early. The others are followed well into the plateau."""
    rng = np.random.default_rng([seed, 1])
    lifetime = np.maximum(draw(truth, seed, (_SUBJECTS,)), 1e-300)
    lifetime[rng.random(_SUBJECTS) < _CURE] = np.inf
    times = truth.times(0.01, 5)
    censoring = np.where(rng.random(_SUBJECTS) < 1 / 3, rng.choice(times, _SUBJECTS), times[-1])
    return make_sample(np.minimum(lifetime, censoring), lifetime <= censoring)


def _problem_around(truth: Case, model: Model, sample: Sample) -> tuple[Problem, Array]:
    """The likelihood of the sample, and the true point as the optimiser sees it."""
    anchor, scale = np.append(truth.free, UNIT.to_real(_CURE)), np.append(truth.scale, 1)
    space = evolve(make_space(model, sample), anchor=anchor[:, None], scale=scale[:, None])
    return Problem(Likelihood.of(model, observed_batch(sample, 1.0)), space), space.anchor / space.scale


def miss_of(candidate: Candidate, sample: Sample, true_loglik: float) -> str | None:
    """How a fit from the family's own guess fails to agree with the truth, if it does."""
    (fit,) = fit_candidates(sample, [candidate]).values()
    if isinstance(fit, Failure):
        return f"the fit failed: {fit.reason.what}"
    if not same_family(fit.candidate.family, candidate.family):
        return None  # it took new settings from this sample, and so no longer holds the truth
    gain = fit.loglik - true_loglik
    # Twice the gain is about χ² with a degree for each parameter, which passes this less than once in 10⁹.
    if -_SHORTFALL < gain < 25 + 2 * fit.model.size:
        return None
    return f"the fit's log-likelihood is {abs(gain):.3g} {'above' if gain > 0 else 'below'} that of the truth"
