"""Shared by the tests of the input stage."""

import pandas as pd
import pytest

from curekit._errors import InputError
from curekit._reading.dataset import DataOptions, read_dataset

TABLE = pd.DataFrame(
    {
        "time": [1.1, 2.0, 0.0, 4.25, 1300.0, 6.0],
        "event": [1, 0, 1, 1, 0, 1],
        "arm": ["São Paulo", "None", "São Paulo", "None", "São Paulo", "None"],
        "dose": [1.0, 2.5, 1.0, 2.5, 1.0, 2.5],
    }
)
EXPECTED = {
    "None": ([2.0, 4.25, 6.0], [False, True, True]),
    "São Paulo": ([1.1, 0.0, 1300.0], [True, True, False]),
}


def read(data, covariates=(), **options):
    return read_dataset(data, DataOptions(**options), covariates)


def only(data, covariates=(), **options):
    (group,) = read(data, covariates, **options).groups
    return group


def contents(dataset):
    return {group.label: (group.time.tolist(), group.event.tolist()) for group in dataset.groups}


def refusal(data, covariates=(), **options):
    """The message of the error that reading must raise."""
    with pytest.raises(InputError) as caught:
        read(data, covariates, **options)
    return str(caught.value)


def frame(**columns):
    """A table with the given columns, and a valid time and event unless they are given."""
    rows = len(next(iter(columns.values())))
    return pd.DataFrame({"time": range(1, rows + 1), "event": [1] * rows, **columns})


def write(folder, content, name="data.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
