"""Whether one model with terms for the groups does as well as a separate fit to each group."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from attrs import evolve

from curekit._analysis.comparison import GroupAnalysis, fit_group, with_own_causes
from curekit._curves.pairs import chi_square_tail
from curekit._data.sample import Sample, make_sample
from curekit._errors import InputError
from curekit._fit.observed import BOUNDARY, Fit
from curekit._model.candidate import Candidate
from curekit._model.predictors import OWN_OPTIONS, own_coordinates, targets
from curekit._results.records import JointFit

_GROUP = "group_of_by"  # the covariate's name in the joint models
_OWN_KNOTS = re.compile(r"\b(bs|cr|cc)\s*\(")
_SHORTFALL = 1e-3  # how closely a search finds a maximum on a boundary, in twice the log-likelihood


def joint_fits(groups: Sequence[GroupAnalysis], candidates: Sequence[Candidate]) -> list[JointFit]:
    """A row for each candidate that was fitted in every group that could be analysed."""
    groups = [group for group in groups if not group.refusal]
    if len(groups) < 2:
        raise InputError("--joint needs two or more groups that can be analysed. Check --by, or leave --joint out.")
    if all(each.is_cox for each in candidates):
        raise InputError("--joint rests on AIC, which 'cox' does not have. Name a family beside it.")
    if groups[0].sample.seen.weight is not None:
        raise InputError(
            "--joint rests on AIC and the likelihood ratio, which do not hold with sampling weights. Leave it out, and "
            "read the groups' coefficients in a fit with --on all=COL in place of --by."
        )
    shared = [_with_group(each) for each in candidates if all(each.label in group.fits for group in groups)]
    sample = _pooled(groups)
    pooled = fit_group(None, sample, with_own_causes(shared, sample))
    return [_compared(each.label, pooled.fits.get(each.label), groups) for each in shared]


def _pooled(groups: Sequence[GroupAnalysis]) -> Sample:
    samples = [group.sample for group in groups]
    own = pd.concat(pd.DataFrame(each.observation.columns(), index=range(each.n)) for each in samples)
    covariates = pd.concat(
        pd.DataFrame(each.covariates, index=range(each.n)).assign(**{_GROUP: f"group {position}"})
        for position, each in enumerate(samples)
    )
    time, event = np.concatenate([each.time for each in samples]), np.concatenate([each.event for each in samples])
    columns = {name: own[name].to_numpy() for name in own}
    return make_sample(time, event, columns, covariates, samples[0].observation.given)


def _with_group(candidate: Candidate) -> Candidate:
    """The group acts on cure, the latency and the causes' shares, unless they are held fixed."""
    own, formulas = own_coordinates(candidate.family, candidate.structure), dict(candidate.formulas)
    for target in targets(candidate.family, candidate.structure):
        is_fixed = any(own[j].answers_to(name) for j in target.positions for name in candidate.fixed)
        if (name := target.kind.value) in OWN_OPTIONS and not is_fixed:
            formulas[name] = f"({candidate.formulas[name]}) + {_GROUP}" if name in candidate.formulas else _GROUP
    return evolve(candidate, formulas=formulas)


def _compared(label: str, joint: Fit | None, groups: Sequence[GroupAnalysis]) -> JointFit:
    fits = [group.fits[label] for group in groups]
    if joint is None:
        return JointFit(label, None, sum(fit.aic for fit in fits), note="The joint model could not be fitted.")
    notes, family = [], joint.candidate.family
    if any(fit.candidate.family.settings != family.settings for fit in fits):
        # Only with the same cuts or knots do the separate fits contain the joint one.
        candidate = evolve(fits[0].candidate, family=family)
        again = [fit_group(None, each.sample, with_own_causes([candidate], each.sample)).fits for each in groups]
        if not all(again):
            return JointFit(label, joint.aic, None, note="A group could not be fitted with the joint model's settings.")
        fits, notes = [own[label] for own in again], ["The groups were refitted with the joint model's cuts or knots."]
    found = JointFit(label, joint.aic, sum(fit.aic for fit in fits))
    gain = 2 * (sum(fit.loglik for fit in fits) - joint.loglik)
    df = sum(fit.model.estimated for fit in fits) - joint.model.estimated
    if df <= 0:
        return evolve(found, note="The joint model has as many parameters as the separate fits, so there is no test.")
    if gain < -_SHORTFALL or any(map(_OWN_KNOTS.search, joint.candidate.formulas.values())):
        return evolve(found, note="The separate fits are not known to contain the joint model, so there is no test.")
    if any(fit.status == BOUNDARY for fit in (joint, *fits)):
        notes.append("A fit is on a boundary, so the p-value is approximate.")
    statistic = max(gain, 0.0)
    return evolve(
        found, statistic=statistic, df=df, p_value=chi_square_tail(statistic, df), note=" ".join(notes) or None
    )
