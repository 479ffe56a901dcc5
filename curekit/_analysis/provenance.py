"""What a run records so that it can be repeated."""

import hashlib
import platform
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from curekit._analysis.group import GroupAnalysis
from curekit._contract.distribution import Distribution
from curekit._contract.statistic import Statistic
from curekit._reading.dataset import Dataset
from curekit._registry import registry


def data_record(dataset: Dataset, groups: Sequence[GroupAnalysis]) -> dict[str, Any]:
    """The hash is of the values used, so the file's format and the order of its rows do not change it."""
    digest = hashlib.sha256()
    for group in groups:
        sample = group.sample
        digest.update(repr((group.label, sample.n)).encode())
        columns: list[Any] = [sample.time, sample.event, *([] if sample.entry is None else [sample.entry])]
        if sample.covariates is not None:
            columns += [sample.covariates[name].to_numpy() for name in sorted(sample.covariates)]
        for column in columns:
            numeric = column.dtype.kind in "fiub"
            digest.update(np.asarray(column, dtype="<f8").tobytes() if numeric else repr(list(column)).encode())
    return {
        "source": dataset.source,
        "hash": f"sha256:{digest.hexdigest()}",
        "rows_read": dataset.rows_read,
        "rows_used": sum(group.sample.n for group in groups),
        "left_out": dataset.left_out,
        "time_unit": dataset.time_unit,
    }


def versions(families: Sequence[Distribution], statistics: Sequence[Statistic]) -> dict[str, Any]:
    """A plugin that was defined on the spot has no package or version."""
    plugins = {}
    for kind, items in (("family", families), ("statistic", statistics)):
        for item in items:
            source = registry().source_of(item)
            plugins[kind, item.name] = {
                "kind": kind,
                "name": item.name,
                "package": source and source.package,
                "version": source and source.version,
            } | ({"description": str(item.description)} if isinstance(item, Statistic) else {})
    return _environment() | {"plugins": list(plugins.values())}


@cache
def _environment() -> dict[str, Any]:
    import scipy

    return {
        "curekit": version("curekit"),
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
    }
