"""What a run records so that it can be repeated."""

import hashlib
import platform
from collections.abc import Iterable, Sequence
from functools import cache
from importlib.metadata import version

import numpy as np

from curekit._analysis.comparison import GroupAnalysis
from curekit._contract.statistic import Statistic
from curekit._contract.structure import Structure
from curekit._data.sample import COVARIATE
from curekit._reading.dataset import Dataset
from curekit._registry import Plugin, noun, registry
from curekit._results.records import DataAccount, PluginVersion, StatusAccount, Versions


def data_record(dataset: Dataset, groups: Sequence[GroupAnalysis]) -> DataAccount:
    digest = hashlib.sha256()
    for group in groups:
        sample = group.sample
        digest.update(repr((group.label, sample.n)).encode())
        table = sample.table()
        covariates = sorted(name for name in table if name.startswith(COVARIATE))
        for column in (table[name] for name in [*(name for name in table if name not in covariates), *covariates]):
            numeric = column.dtype.kind in "fiub"
            digest.update(np.asarray(column, dtype="<f8").tobytes() if numeric else repr(list(column)).encode())
    if dataset.life_table:
        digest.update(dataset.life_table.hazard.astype("<f8").tobytes())
    used = sum(group.time.size for group in dataset.groups)
    hashed = f"sha256:{digest.hexdigest()}"
    status = StatusAccount(**dataset.status) if dataset.status else None
    return DataAccount(dataset.source, hashed, dataset.rows_read, used, dataset.left_out, dataset.time_unit, status)


def versions(used: Iterable[Plugin]) -> Versions:
    """The built-in structures are left out, as they are in runs of format 1."""
    plugins = {}
    for item in used:
        if isinstance(item, Structure) and registry().is_built_in(item):
            continue
        source = registry().source_of(item)
        package, release = (source.package, source.version) if source else (None, None)
        description = str(item.description) if isinstance(item, Statistic) else None
        plugins[noun(item), item.name] = PluginVersion(noun(item), item.name, package, release, description)
    return Versions(*_environment(), tuple(plugins.values()))


def changed_plugins(then: Versions, now: Versions) -> list[str]:
    """The other packages' plugins that are now of another version, each as a part of a sentence."""
    stored = {(each.kind, each.name): each.version for each in then.plugins if each.package != "curekit"}
    return [
        f"the version of the {each.kind} '{each.name}' was {old or 'none'} and is now {each.version or 'none'}"
        for each in now.plugins
        if (old := stored.get((each.kind, each.name), each.version)) != each.version
    ]


@cache
def _environment() -> tuple[str, str, str, str]:
    import scipy

    return version("curekit"), platform.python_version(), np.__version__, scipy.__version__
