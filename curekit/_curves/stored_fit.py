"""What a run keeps of a fit so that it can predict later, and the fit rebuilt from that and checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import evolve

from curekit._contract.distribution import Distribution
from curekit._contract.structure import Structure
from curekit._curves.fitted_model import FittedModel, fitted_design
from curekit._data.sample import Sample
from curekit._errors import InputError, PluginError
from curekit._fit.observed import Fit
from curekit._fit.outset import observed_batch
from curekit._model.calls import call
from curekit._model.candidate import Candidate
from curekit._model.causes import only_causes
from curekit._model.likelihood import Likelihood
from curekit._model.model import Model
from curekit._model.predictors import Basis
from curekit._model.settings import split_settings
from curekit._model.structure import LinkedStructure
from curekit._results.document import plain
from curekit._results.records import FitRecord, StoredCurve, StoredFormula


def fitted_record(fit: Fit, sample: Sample) -> FitRecord:
    model, candidate, fitted = fit.model, fit.candidate, FittedModel.of(fit, sample)
    point, spread, flat = (model.to_coefficients @ each for each in (fitted.point, fitted.spread, fitted.flat))
    times = np.array([sample.event_times.min(), sample.unit, sample.event_times.max()])
    return FitRecord(
        family=candidate.family.name,
        settings=candidate.settings,
        structure=candidate.structure.name,
        link=model.structure.link.name if model.structure.has_cure else None,
        formulas=tuple(
            StoredFormula(target.name, basis.formula, basis.names, tuple(basis.centre), dict(basis.levels))
            for target, basis, _ in model.predictors
        ),
        fixed=dict(candidate.fixed),
        time_factor=model.factor,
        status=fit.status,
        loglik=fit.loglik,
        names=model.names,
        point=tuple(point),
        spread=tuple(map(tuple, spread.T)),
        flat=tuple(map(tuple, flat.T)),
        check=StoredCurve(tuple(times), tuple(fitted.central_survival(times))),
    )


def restore(
    label: str, record: FitRecord, family: Distribution, structure: LinkedStructure, sample: Sample
) -> FittedModel:
    if competing := sample.observation.competing:
        family = only_causes(family, competing.labels)
    of_family, of_structure = split_settings(family, structure.plugin, record.settings)
    family = _with_stored(family, of_family)
    structure = evolve(structure, plugin=_with_stored(structure.plugin, of_structure))
    bases = {each.target: _basis(label, each, sample) for each in record.formulas}
    candidate = Candidate(label, family, structure, {name: each.formula for name, each in bases.items()}, record.fixed)
    model = Model(candidate, record.time_factor, bases)
    if model.names != record.names:
        raise _changed(model, f"has the parameters {', '.join(model.names)}", ", ".join(record.names))
    spread, flat = (np.array(each, dtype=float).reshape(-1, model.size).T for each in (record.spread, record.flat))
    point = np.array(record.point, dtype=float)
    if candidate.is_cox:  # its baseline is not stored, since the data and the point fix it
        from curekit._fit.cox import with_baseline

        model, loglik = with_baseline(model, sample.seen, point)
    else:
        loglik = float(Likelihood.of(model, observed_batch(sample, model.factor)).value(point[:, None])[0])
    fit = FittedModel(model, sample, point, spread, flat)
    _require_same_fit(fit, record, loglik + float(model.unit_shift(sample.seen)))
    return fit


def _with_stored(plugin: Distribution | Structure, settings: Mapping[str, Any]) -> Any:
    current = plain(dict(plugin.settings))
    changed = {key: value for key, value in settings.items() if current.get(key) != value}
    return call(plugin, "with_settings", **changed) if changed else plugin


def _require_same_fit(fit: FittedModel, record: FitRecord, loglik: float) -> None:
    model, sample = fit.model, fit.sample
    if not abs(loglik - record.loglik) <= 1e-5 + 1e-8 * sample.n:
        raise _changed(model, f"gives the stored rows a log-likelihood of {loglik:.6f}", f"{record.loglik:.6f}")
    # The likelihood alone misses a changed survival function if everyone is censored on the plateau.
    times, stored = (np.array(each, dtype=float) for each in (record.check.time, record.check.survival))
    for time, now, then in zip(times, fit.central_survival(times), stored, strict=True):
        if abs(now - then) > 1e-7:
            raise _changed(model, f"has a survival of {now:.7f} at {time:g}", f"{then:.7f}")


def _basis(label: str, part: StoredFormula, sample: Sample) -> Basis:
    design = fitted_design(part.formula, part.levels, sample)
    if design.names != part.columns:
        raise InputError(
            f"The formula '{part.formula}' of '{label}' no longer makes the columns that were fitted "
            f"({', '.join(part.columns)}). Fit the model again."
        )
    return Basis.plain(design, np.array(part.centres, float))


def _changed(model: Model, now: str, then: str) -> PluginError:
    return PluginError(
        f"With the present family '{model.family.name}' and structure '{model.structure.name}', '{model.label}' {now}, "
        f"but the stored fit has {then}. A plugin or the run has changed since. Install the version that run.json "
        "names, or fit the model again."
    )
