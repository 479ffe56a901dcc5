"""What a run records so that it can be repeated."""

import hashlib
import platform
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version

import numpy as np

from curekit._analysis.comparison import GroupAnalysis
from curekit._contract.distribution import Distribution
from curekit._contract.statistic import Statistic
from curekit._data.sample import COVARIATE
from curekit._model.causes import lifetimes
from curekit._reading.dataset import Dataset
from curekit._registry import registry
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


def versions(families: Sequence[Distribution], statistics: Sequence[Statistic]) -> Versions:
    plugins = {}
    for kind, items in (
        ("family", [each.family for family in families for each in lifetimes(family)]),
        ("statistic", statistics),
    ):
        for item in items:
            source = registry().source_of(item)
            package, release = (source.package, source.version) if source else (None, None)
            description = str(item.description) if isinstance(item, Statistic) else None
            plugins[kind, item.name] = PluginVersion(kind, item.name, package, release, description)
    return Versions(*_environment(), tuple(plugins.values()))


@cache
def _environment() -> tuple[str, str, str, str]:
    import scipy

    return version("curekit"), platform.python_version(), np.__version__, scipy.__version__
