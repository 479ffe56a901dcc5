"""The fitted models of a run, rebuilt from what it stored."""

from collections.abc import Iterable, Mapping
from typing import Any

from attrs import evolve

from curekit._contract.distribution import Distribution
from curekit._contract.parameter import Transform
from curekit._contract.structure import Structure
from curekit._curves.fitted_model import FittedModel
from curekit._curves.options import FORECAST, Families, choose_models
from curekit._curves.stored_fit import restore
from curekit._data.sample import Sample
from curekit._errors import CurekitError, InputError, PluginError
from curekit._fit.observed import BOUNDARY
from curekit._model.breslow import COX
from curekit._model.candidate import find_family
from curekit._model.causes import JOIN
from curekit._model.link import LINKS, LOGIT, RIDGE, find_link
from curekit._model.structure import LinkedStructure
from curekit._registry import registry
from curekit._results.records import FitRecord, StoredFit
from curekit._results.run import Run
from curekit._values import several


def restored(run: Run, stored: StoredFit, sample: Sample, families: Families) -> FittedModel:
    label = stored.model
    try:
        family = _family(label, stored.record.family, families, run)
        structure = _structure(label, stored.record, families, run)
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


def _family(label: str, name: str, given: Families, run: Run) -> Distribution:
    """The user's instance, or else the one that was fitted, or else the installed one."""
    given = _by_name(given, Distribution)
    causes = run.summary.settings.causes
    if label in given or name in given:
        return find_family(given.get(label, given.get(name)), causes)
    if label in run.families or name == COX:
        return run.families.get(label) or find_family(COX, causes)
    return find_family(
        [given.get(each) or _installed(label, each, "family") for each in (name.split(JOIN) if causes else [name])],
        causes,
    )


def _structure(label: str, record: FitRecord, given: Families, run: Run) -> LinkedStructure:
    """The structure is chosen as the family is, and so is its link."""
    name, link = record.structure, record.link
    plugin = _by_name(given, Structure).get(name) or run.structures.get(label) or _installed(label, name, "structure")
    if link in (None, RIDGE.name, *LINKS):
        return LinkedStructure(plugin, LINKS.get(str(link), LOGIT))
    if not (own := _by_name(given, Transform).get(str(link)) or run.links.get(label)):
        raise InputError(
            f"'{label}' was stored with a link, {link}, that is not known. In Python, pass its Transform in "
            "families=[...], or fit it again."
        )
    return LinkedStructure(plugin, find_link(own))


def _by_name(given: Families, kind: type) -> dict[str, Any]:
    """The families, the structures or the links among those given."""

    def kind_of(item: object) -> type:
        return next((each for each in (Structure, Transform) if isinstance(item, each)), Distribution)

    if isinstance(given, Mapping):
        return {name: item for name, item in given.items() if kind_of(item) is kind}
    items = [item for item in (several(given, "families") if given else ()) if kind_of(item) is kind]
    return {item.name: item for item in (map(registry().family, items) if kind is Distribution else items)}


def _installed(label: str, name: str, kind: str) -> Any:
    try:
        return getattr(registry(), kind)(name)
    except InputError:
        lead = (
            f"'{label}' needs the {kind} '{name}', which is not installed. Install its plugin, leave it out "
            "with --models, or in Python pass an instance: families=[...]."
        )
        raise PluginError(" ".join([lead, *map(str, registry().failures)])) from None
