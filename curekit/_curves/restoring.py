"""The fitted models of a run, rebuilt from what it stored."""

from collections.abc import Iterable

from attrs import evolve

from curekit._curves.fitted_model import FittedModel
from curekit._curves.options import FORECAST, Families, choose_family, choose_models, choose_structure
from curekit._curves.stored_fit import restore
from curekit._data.sample import Sample
from curekit._errors import CurekitError, InputError
from curekit._fit.observed import BOUNDARY
from curekit._results.records import StoredFit
from curekit._results.run import Run


def restored(run: Run, stored: StoredFit, sample: Sample, families: Families) -> FittedModel:
    label = stored.model
    try:
        family = choose_family(label, stored.record.family, families, run)
        structure = choose_structure(label, stored.record, families, run)
        fit = restore(label, stored.record, family, structure, sample)
        result = run.summary.group(stored.group).model(label)
        cure = result.cure_interval if result.has_profile_interval else None
        limits = (cure.lower or 0.0, cure.upper or 0.0) if cure else None
        return evolve(fit, on_boundary=result.status == BOUNDARY, cure_limits=limits, group=stored.group)
    except CurekitError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"The stored fit of '{label}' is damaged ({type(error).__name__}: {error}). Fit it again."
        ) from error


def restored_fits(
    run: Run, models: str | Iterable[str] | None, families: Families
) -> dict[tuple[str | None, str], FittedModel]:
    """The fits of these models, or of all, by group and model."""
    entries, with_forecast = choose_models(run.fitted, models)
    if with_forecast and models is not None:
        raise InputError(f"'{FORECAST}' is not one fit, as this needs. Name candidates, or see `curekit backtest`.")
    samples = {group: run.sample(group) for group in {each.group for each in entries}}
    return {(each.group, each.model): restored(run, each, samples[each.group], families) for each in entries}
