"""Shared by the tests of the input stage."""

import re
import shlex

import pandas as pd
import pytest

from curekit import InputError
from tests.internals.inputs import DataOptions, read_dataset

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


def follow(data, condition, covariates=(), **options):
    """Read again with the options that the refusal advises in its sentence with the words `condition`."""
    (sentence,) = (
        each for each in re.split(r"\.(?: (?=[A-Z])|$)", refusal(data, covariates, **options)) if condition in each
    )
    for flag, word in re.findall(
        r'--([a-z-]+) ("[^"]*"|\S*[^\s,])', sentence[re.search("give |add |as in ", sentence).end() :]
    ):
        name, (value,) = flag.replace("-", "_"), shlex.split(word)
        is_repeatable = name in ("event_value", "censored", "missing", "not_missing", "where")
        options[name] = [*([options[name]] if name in options else []), value] if is_repeatable else value
    return read(data, covariates, **options)


def events(dataset):
    (group,) = dataset.groups
    return group.event.tolist()


def frame(**columns):
    """A table with the given columns, and a valid time and event unless they are given."""
    rows = len(next(iter(columns.values())))
    return pd.DataFrame({"time": range(1, rows + 1), "event": [1] * rows, **columns})


def write(folder, content, name="data.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
