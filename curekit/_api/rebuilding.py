"""The plugins, candidates and study plan that a stored record describes, for work that has to go on from it."""

from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any

import pandas as pd

from curekit import _defaults
from curekit import _values as values
from curekit._contract.distribution import Distribution
from curekit._contract.parameter import Transform
from curekit._contract.statistic import Statistic
from curekit._contract.structure import Structure
from curekit._errors import InputError, PluginError
from curekit._model.causes import JOIN
from curekit._model.link import LINKS
from curekit._registry import registry
from curekit._report.html.repeat import truth_keys
from curekit._results.document import plain
from curekit._study.folder import Record
from curekit._study.holdings import setting_name
from curekit._study.spec import make_plan

_KINDS: dict[str, Any] = {"family": Distribution, "structure": Structure, "statistic": Statistic}


def instances(families: Any) -> list[Any]:
    """The keyword `families` as a list."""
    return list(families.values() if isinstance(families, Mapping) else values.several(families or [None], "families"))


def stored_plugin(kind: str, name: str, given: Iterable[Any]) -> Any:
    """The "family", "structure" or "statistic" of that name: the user's instance, or else the installed one."""
    try:
        own = (each for each in given if isinstance(each, _KINDS[kind]) and each.name == name)
        return getattr(registry(), kind)(next(own, name))
    except InputError:
        lead = (
            f"The stored run needs the {kind} '{name}', which is not installed. Install its plugin, or in Python pass "
            "an instance: families=[...]."
        )
        raise PluginError(" ".join([lead, *map(str, registry().failures)])) from None


def with_plugins(keys: Mapping[str, Any], given: Sequence[Any], causes: Any) -> dict[str, Any]:
    """The table of a candidate or a truth, with plugins in place of their names."""
    model, structure = keys["model"], keys.get("structure")
    if isinstance(model, list):  # a blend
        model = [with_plugins(each, given, None) for each in model]
    else:
        name, _, suffix = model.partition(":")
        families = [stored_plugin("family", each, given) for each in (name.split(JOIN) if causes else [name])]
        model, structure = families if len(families) > 1 else families[0], structure or suffix
    links = {each.name: each for each in given if isinstance(each, Transform) and each.name not in LINKS}
    found = {"model": model, "link": links.get(keys.get("link", ""), keys.get("link"))}
    if "share" not in keys:  # a component of a blend has no structure
        found["structure"] = stored_plugin("structure", structure or _defaults.STRUCTURE, given)
    return {key: value for key, value in {**keys, **found}.items() if value is not None}


def stored_truth(setting: Record, given: Sequence[Any], *, candidates: bool = True) -> dict[str, Any]:
    """The [[truth]] table of a study that has just this setting."""
    keys = truth_keys(setting)
    models, nulls, causes = keys.pop("models"), keys.pop("nulls"), keys.get("causes")
    if candidates:
        tables = ({"model": each} if isinstance(each, str) else each for each in models)
        keys |= {"models": [with_plugins(each, given, causes) for each in tables], "nulls": nulls}
    return with_plugins(keys, given, causes)


def stored_sample(setting: Record, seed: int, run: int, events: Set[int], given: Sequence[Any]) -> pd.DataFrame:
    """The data of one run of a stored setting. `events` is their number of events, if the run is stored."""
    [rebuilt] = make_plan({"replicates": 0, "truth": [stored_truth(setting, given, candidates=False)]}).settings
    drawn = rebuilt.draw_run(seed, run)
    if plain(rebuilt.record()["data"]) != setting["data"] or not events <= {drawn.columns["event"].sum()}:
        raise InputError(
            f"Run {run} of {setting_name(setting)} can no longer be drawn as it was: the family "
            f"'{rebuilt.truth.family.name}', a life table or NumPy has changed. Restore what it was run with."
        )
    frame = rebuilt.as_frame(drawn, list(drawn.covariates))
    frame.attrs["options"] = rebuilt.fit_options(drawn)
    return frame
